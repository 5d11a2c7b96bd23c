"""A search between two rounds."""

from dataclasses import dataclass, replace

import numpy as np

from majax.adaptive.orbitals import Pairs, connected_pairs, givens_layer, orbital_curvatures, orbital_matrix
from majax.adaptive.result import AdaptResult, Round
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import FockState
from majax.checks.result import is_trusted
from majax.surrogate.truncation import Truncation


@dataclass(frozen=True, eq=False)
class SearchState:
    """`angles` and `curvatures` have an entry for each of `gates`, then one for each of `orbital_pairs`."""

    num_modes: int
    reference: tuple[int, ...]
    gates: list[UnitaryGate]
    orbital_pairs: Pairs
    angles: np.ndarray
    curvatures: np.ndarray
    truncation: Truncation
    rounds: tuple[Round, ...]
    reason: str | None = None

    @classmethod
    def initial(
        cls, hamiltonian: MajoranaOperator, reference: FockState, truncation: Truncation, with_orbitals: bool
    ) -> "SearchState":
        energy = float(hamiltonian.expectation(reference))
        pairs = connected_pairs(hamiltonian) if with_orbitals else []
        return cls(
            num_modes=hamiltonian.num_modes,
            reference=reference.occupied,
            gates=[],
            orbital_pairs=pairs,
            angles=np.zeros(len(pairs)),
            curvatures=orbital_curvatures(hamiltonian, pairs, reference.occupied),
            truncation=truncation,
            rounds=(Round(num_gates=0, energy=energy, uncertainty=0.0, search_energy=energy, seconds=0.0),),
        )

    @property
    def has_begun(self) -> bool:
        """Whether there is a round after the reference's."""
        return len(self.rounds) > 1

    @property
    def gate_angles(self) -> np.ndarray:
        return self.angles[: len(self.gates)]

    def with_orbitals_of(self, initial: "SearchState") -> "SearchState":
        """With the orbital rotations of a new search, unless this one has its own."""
        if self.orbital_pairs:
            return self
        return replace(
            self,
            orbital_pairs=initial.orbital_pairs,
            angles=np.append(self.angles, initial.angles),
            curvatures=np.append(self.curvatures, initial.curvatures),
        )

    def result(self, tolerance: float) -> AdaptResult:
        num_orbitals = self.num_modes // 2
        orbitals = None
        if self.orbital_pairs:
            orbitals = orbital_matrix(self.orbital_pairs, self.angles[len(self.gates) :], num_orbitals)
        return AdaptResult(
            circuit=numbered(self.num_modes, self.gates, givens_layer(self.orbital_pairs, num_orbitals)),
            angles=self.angles.copy(),
            reference=self.reference,
            truncation=self.truncation,
            trusted=is_trusted(self.rounds[-1].estimate, tolerance),
            rounds=self.rounds,
            reason=self.reason,
            orbitals=orbitals,
        )
