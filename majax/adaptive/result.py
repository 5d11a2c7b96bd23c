"""What a search returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.checks.result import Estimate, Method
from majax.support.extras import require
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Round(NamedTuple):
    """The circuit after one round. `seconds` counts from the search's start, across resumptions."""

    num_gates: int
    energy: float
    uncertainty: float
    search_energy: float
    seconds: float

    @property
    def estimate(self) -> Estimate[float]:
        return Estimate(self.energy, self.uncertainty, Method.SCREENED if self.uncertainty else Method.UNTRUNCATED)


@dataclass(frozen=True, eq=False, repr=False)
class AdaptResult:
    """A circuit that `adapt` found. Energies are in the Hamiltonian's units.

    Attributes:
        circuit: `num_gates` gates, each with its own parameter; then the orbital rotations, if any.
        angles: the value of each parameter, in radians.
        reference: the occupied modes of the Fock state that the circuit acts on.
        num_gates: the number of gates before the orbital rotations.
        energy: `⟨reference| U† H U |reference⟩` at `angles`, checked with no limit on length.
        checked_energy: the same, under the name that it has in a `MinimizeResult`.
        uncertainty: of `energy`, from what the check dropped and how far it last moved. An estimate, not a bound.
        trusted: whether `uncertainty` is within the tolerance, so that `energy` can be relied on.
        search_energy: what the optimiser saw, under `truncation`. After a round with no surrogate, its checked energy.
        surrogate_energy: the same, under the name that it has in a `MinimizeResult`.
        method: how `energy` was checked: "screened propagation", or "nothing dropped" if it is exact.
        truncation: the one that the search had reached. On a state vector it drops nothing.
        rounds: the reference, then each round: its `num_gates`, `energy`, `uncertainty`, `search_energy` and `seconds`.
        history: the energy of each of `rounds`.
        reason: why the search stopped: "max_gates", "min_gain", "target_energy", "time_limit", "truncation" or
            "memory". None while it is running.
        orbitals: the new orbitals as columns over the old ones, with a first axis for alpha and beta if they differ.
            None if the search has kept the given ones.
        orbital_choice: the orbitals that it started in: "given", "restricted" or "unrestricted".
        bare_circuit: the `num_gates` gates alone, for the Hamiltonian in the new orbitals: see `Molecule.rotated`.
        bare_angles: their angles.
        spin_squared: `⟨S²⟩`, to about 0.02. None while the search is running, and unless the Hamiltonian has the same
            one- and two-body integrals for both spins.

    Example:
        >>> import majax
        >>> hop = majax.MajoranaOperator(2, {(0, 3): 0.5, (1, 2): -0.5})
        >>> result = majax.adapt(hop, [0], pool=[majax.excitation((0,), (1,), parameter=0)])
        >>> result.num_gates, round(result.energy, 6), result.reason
        (1, -1.0, 'min_gain')
        >>> print(f"{majax.expectation(hop, result.circuit, result.reference, result.angles):.6f}")
        -1.000000
    """

    circuit: Circuit
    angles: np.ndarray
    reference: tuple[int, ...]
    truncation: Truncation
    trusted: bool
    rounds: tuple[Round, ...]
    reason: str | None
    orbitals: np.ndarray | None
    orbital_choice: str = "given"
    spin_squared: float | None = None

    @property
    def bare_circuit(self) -> Circuit:
        return Circuit(self.circuit.num_modes, self.circuit.gates[: self.num_gates])

    @property
    def bare_angles(self) -> np.ndarray:
        return self.angles[: self.num_gates]

    @property
    def num_gates(self) -> int:
        return self.rounds[-1].num_gates

    @property
    def energy(self) -> float:
        return self.rounds[-1].energy

    @property
    def checked_energy(self) -> float:
        return self.energy

    @property
    def surrogate_energy(self) -> float:
        return self.search_energy

    @property
    def method(self) -> str:
        return self.rounds[-1].estimate.method

    @property
    def uncertainty(self) -> float:
        return self.rounds[-1].uncertainty

    @property
    def search_energy(self) -> float:
        return self.rounds[-1].search_energy

    @property
    def history(self) -> np.ndarray:
        """The energy of each of `rounds`."""
        return np.array([each.energy for each in self.rounds])

    def plot(self, *, exact: float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw both energies against the gate count.

        Args:
            exact: the ground state's energy, above which the heights are then drawn. By default the energies are.
            ax: matplotlib's axes to draw on. By default those of a new figure.

        Returns:
            The axes.

        Raises:
            MissingExtraError: without the `plot` extra.

        Example:
            >>> from matplotlib.figure import Figure
            >>> import majax
            >>> hop = majax.MajoranaOperator(2, {(0, 3): 0.5, (1, 2): -0.5})
            >>> result = majax.adapt(hop, [0], pool=[majax.excitation((0,), (1,), parameter=0)])
            >>> result.plot(ax=Figure().subplots()).get_xlabel()
            'gates'
        """
        if ax is None:
            _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
        gates = [each.num_gates for each in self.rounds]
        energies = self.history
        search_energies = np.array([each.search_energy for each in self.rounds])
        ax.plot(gates, energies - (exact or 0.0), "o-", label="checked")
        ax.plot(gates, search_energies - (exact or 0.0), "x--", label="seen by the optimiser")
        ax.set(xlabel="gates", ylabel="energy" if exact is None else "energy above the exact one")
        if exact is not None and min(energies.min(), search_energies.min()) > exact:
            ax.set_yscale("log")  # otherwise it would hide an optimiser that went below the exact energy
        ax.legend()
        return ax

    def __repr__(self) -> str:
        doubt = "" if self.trusted else " (NOT TRUSTED)"
        spin = "" if self.spin_squared is None else f", S² {self.spin_squared:z.3f}"
        status = f"stopped by {self.reason}" if self.reason else "running"
        return (
            f"<AdaptResult: {self.num_gates:,} gates, energy {self.energy:.6f} ± {self.uncertainty:.1e}{doubt}, "
            f"search energy {self.search_energy:.6f}{spin}; {status}>"
        )
