"""What a search returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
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


@dataclass(frozen=True, eq=False, repr=False)
class AdaptResult:
    """A circuit that `adapt` found.

    Attributes:
        circuit: `num_gates` gates, each with its own parameter; then the orbital rotations, if any.
        energy: of the circuit at `angles`, checked with no limit on length.
        uncertainty: of `energy`, from what the check dropped and how far it last moved. An estimate, not a bound.
        search_energy: what the optimiser saw, under `truncation`.
        trusted: whether `uncertainty` is within the tolerance, so that `energy` can be relied on.
        rounds: the reference, then each round.
        reason: why the search stopped: "max_gates", "min_gain", "target_energy", "time_limit", "truncation" or
            "memory". None while it is running.
        orbitals: the new orbitals as columns over the old ones; None if the circuit has no orbital rotations.
    """

    circuit: Circuit
    angles: np.ndarray
    reference: tuple[int, ...]
    truncation: Truncation
    trusted: bool
    rounds: tuple[Round, ...]
    reason: str | None
    orbitals: np.ndarray | None

    @property
    def num_gates(self) -> int:
        return self.rounds[-1].num_gates

    @property
    def energy(self) -> float:
        return self.rounds[-1].energy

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
        """Draw both energies against the gate count, or their height above `exact`. Returns matplotlib's axes."""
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
        status = f"stopped by {self.reason}" if self.reason else "running"
        return (
            f"<AdaptResult: {self.num_gates:,} gates, energy {self.energy:.6f} ± {self.uncertainty:.1e}{doubt}, "
            f"search energy {self.search_energy:.6f}; {status}>"
        )
