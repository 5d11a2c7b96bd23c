"""A search between two rounds."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from majax.adaptive.orbitals import OrbitalLayer, Spins, spin_blocks
from majax.adaptive.result import AdaptResult, Round
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.checks.result import is_trusted
from majax.surrogate.truncation import Truncation

GIVEN = "given"


@dataclass(frozen=True, eq=False)
class SearchState:
    """`angles` and `curvatures` have an entry for each of `gates`.

    Attributes:
        rounds: with the energies that are minimised, which include `penalties`.
        penalties: for each round, the part of its energies that holds the total spin at `spin`.
        orbital_choice: the orbitals that the search started in.
    """

    num_modes: int
    reference: tuple[int, ...]
    truncation: Truncation
    gates: list[UnitaryGate] = field(default_factory=list)
    angles: np.ndarray = field(default_factory=lambda: np.empty(0))
    curvatures: np.ndarray = field(default_factory=lambda: np.empty(0))
    layer: OrbitalLayer = field(default_factory=OrbitalLayer)
    orbital_choice: str = GIVEN
    optimises_orbitals: bool = False
    spin: float | None = None
    rounds: tuple[Round, ...] = ()
    penalties: tuple[float, ...] = ()
    reason: str | None = None

    @property
    def has_begun(self) -> bool:
        """Whether there is a round after the reference's."""
        return len(self.rounds) > 1

    @property
    def circuit(self) -> Circuit:
        """The gates, without the orbital rotations."""
        return numbered(self.num_modes, self.gates)

    @property
    def energy(self) -> float:
        """The last round's, without its penalty."""
        return self.rounds[-1].energy - self.penalties[-1]

    def gains_at_least(self, least_gain: float) -> np.ndarray:
        """For each gate, whether its angle is far enough from zero to gain so much."""
        return self.curvatures * self.angles**2 / 2 >= least_gain

    def with_gates_that_gain(self, least_gain: float) -> "SearchState":
        is_kept = self.gains_at_least(least_gain)
        gates = list(compress(self.gates, is_kept))
        return replace(self, gates=gates, angles=self.angles[is_kept], curvatures=self.curvatures[is_kept])

    def without_last_round(self) -> "SearchState":
        return replace(self, rounds=self.rounds[:-1], penalties=self.penalties[:-1])

    def without_penalties(self) -> "SearchState":
        rounds = tuple(
            each._replace(energy=each.energy - penalty, search_energy=each.search_energy - penalty)
            for each, penalty in zip(self.rounds, self.penalties, strict=True)
        )
        return replace(self, rounds=rounds, penalties=(0.0,) * len(rounds), spin=None)

    def result(self, tolerance: float, spins: Spins) -> AdaptResult:
        orbitals = None
        if self.layer.gates or self.optimises_orbitals:
            unitary = self.layer.unitary(self.num_modes)
            blocks = spin_blocks(unitary, spins)
            orbitals = unitary if blocks is None else blocks if len(blocks) > 1 else blocks[0]
        rounds = self.without_penalties().rounds
        return AdaptResult(
            circuit=numbered(self.num_modes, self.gates, self.layer.gates),
            angles=np.append(self.angles, self.layer.angles),
            reference=self.reference,
            truncation=self.truncation,
            trusted=is_trusted(rounds[-1].estimate, tolerance),
            rounds=rounds,
            reason=self.reason,
            orbitals=orbitals,
            orbital_choice=self.orbital_choice,
        )
