"""All the Fock states with the reference's particles of each species, for a search that tries many circuits on them.

A one- or two-body operator is `Σ V[i, j] A†[i] A[j]`, where `A[j]` empties a group of one or two modes. So it acts by
emptying every group, mixing the results by a dense matrix, and filling the groups again. The emptied vectors also give
the slope of every single and double excitation.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from majax.algebra.conserved import Conserved
from majax.algebra.fock_action import occupation_rows
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operator_integrals import OperatorIntegrals
from majax.surrogate.state_vector.amplitudes import Pairs, Turns, turn
from majax.surrogate.state_vector.emptying import Emptying
from majax.surrogate.state_vector.layout import pairs_of
from majax.surrogate.walks.row_table import RowTable

Operator = Callable[[np.ndarray], np.ndarray]

_BYTES_PER_EMPTIED_AMPLITUDE = 100  # in three arrays, with the maps that make them and the gates' pairs


class SectorSize(NamedTuple):
    """What a sector costs, which is known before it is laid out."""

    num_states: int
    num_emptied: int  # amplitudes, of all groups together. An operator's time follows this

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_EMPTIED_AMPLITUDE * (self.num_emptied + self.num_states)

    @classmethod
    def of(cls, species: Sequence[np.ndarray], reference: tuple[int, ...]) -> "SectorSize":
        sizes = [len(modes) for modes in species]
        counts = np.array([np.isin(modes, reference).sum() for modes in species])
        num_emptied = 0
        for kind in _kinds(len(species)):
            removed = np.bincount(kind, minlength=len(species))
            num_emptied += _count_states(sizes, removed) * _count_states(sizes, counts - removed)
        return cls(_count_states(sizes, counts), num_emptied)


class Sector:
    """Vectors over it are complex arrays, whose first entry is the reference's amplitude."""

    def __init__(self, conserved: Conserved, reference: tuple[int, ...], num_modes: int) -> None:
        self.num_modes = num_modes
        self.is_real = conserved.is_real
        self._species = conserved.species
        rows = occupation_rows([()], num_modes)
        for modes in conserved.species:
            strings = occupation_rows(list(combinations(modes.tolist(), np.isin(modes, reference).sum())), num_modes)
            rows = (rows[:, None] | strings).reshape(-1, rows.shape[1])
        self._table = RowTable(rows.shape[1])
        self._table.add(occupation_rows([reference], num_modes))
        self._table.add(rows)
        self._pairs: dict[UnitaryGate, Pairs] = {}

    def __len__(self) -> int:
        return self._table.count

    @property
    def reference(self) -> np.ndarray:
        return np.eye(1, len(self), dtype=complex)[0]

    def state(self, gates: Sequence[UnitaryGate], angles: np.ndarray) -> np.ndarray:
        """The reference after these gates, each with an angle of its own."""
        vector = self.reference
        turn(self.turns(gates), angles, vector)
        return vector

    def turns(self, gates: Sequence[UnitaryGate], *, keep: bool = True) -> Turns:
        """One turn for each gate, which must keep the sector, and be made of commuting rotations of one pattern.

        Args:
            keep: whether to keep these gates' pairs for the next call, in place of those that are kept now.
        """
        new = [gate for gate in dict.fromkeys(gates) if gate not in self._pairs]
        known = self._pairs | dict(zip(new, pairs_of(numbered(self.num_modes, new), self._table), strict=True))
        if keep:
            self._pairs = {gate: known[gate] for gate in gates}
        return Turns.of_pairs([known[gate] for gate in gates])

    def operator(self, integrals: OperatorIntegrals) -> Operator:
        """The action of an operator that keeps the sector."""
        matrices = [integrals.between(emptying.groups) for emptying in self.emptyings]

        def apply(vector: np.ndarray) -> np.ndarray:
            vector = self._plain(vector)
            image = (integrals.constant * vector).astype(complex)
            for emptying, matrix in zip(self.emptyings, matrices, strict=True):
                image += (matrix @ emptying(vector)).ravel() @ emptying.matrix
            return image

        return apply

    def transitions(self, bra: np.ndarray, ket: np.ndarray) -> list[np.ndarray]:
        """`⟨bra| A†[i] A[j] |ket⟩`, for each of `emptyings`."""
        return [each(self._plain(bra)).conj() @ each(self._plain(ket)).T for each in self.emptyings]

    @cached_property
    def emptyings(self) -> list[Emptying]:
        """One for each kind of group that some state has filled."""
        kinds = _kinds(len(self._species))
        found = (Emptying.of(self._groups(kind), self._table.rows, self.num_modes) for kind in kinds)
        return [each for each in found if each.matrix.nnz]

    def _plain(self, vector: np.ndarray) -> np.ndarray:
        """Drop the imaginary part where there is none, which halves the work."""
        return np.ascontiguousarray(vector.real) if self.is_real else vector

    def _groups(self, kind: tuple[int, ...]) -> np.ndarray:
        choices = [combinations(self._species[each].tolist(), kind.count(each)) for each in sorted(set(kind))]
        return np.array([sorted(sum(parts, ())) for parts in product(*choices)], np.int64).reshape(-1, len(kind))


def _kinds(num_species: int) -> list[tuple[int, ...]]:
    """List the species of each kind of group: single modes, then pairs."""
    return [kind for rank in (1, 2) for kind in combinations_with_replacement(range(num_species), rank)]


def _count_states(sizes: Sequence[int], counts: np.ndarray) -> int:
    return math.prod(
        math.comb(size, count) if count >= 0 else 0 for size, count in zip(sizes, counts.tolist(), strict=True)
    )
