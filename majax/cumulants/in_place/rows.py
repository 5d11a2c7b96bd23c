"""A mode's row of the cumulant: its blocks, its planes, and the places where the cumulant holds it."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from majax.native.jit import in_place_kernel


class Row(NamedTuple):
    """`λ[mode, q, r, s]`, or its cotangent, as `entries[species of q and s, q, r, s]`."""

    mode: int
    entries: np.ndarray

    @classmethod
    def of(cls, cumulant: np.ndarray, mode: int) -> "Row":
        """Give a view into the cumulant."""
        return cls(mode, cumulant[divmod(mode, cumulant.shape[1])])

    @property
    def size(self) -> int:
        return self.entries.shape[1]

    @property
    def species(self) -> int:
        return self.mode // self.size

    def copy(self) -> "Row":
        return Row(self.mode, self.entries.copy())

    def conj(self) -> "Row":
        return Row(self.mode, self.entries.conj())

    def zeros(self) -> "Row":
        return Row(self.mode, np.zeros(self.entries.shape, complex))

    def modes_of(self, species: int) -> slice:
        return slice(species * self.size, (species + 1) * self.size)

    def plane(self, axis: int, mode: int) -> np.ndarray:
        """Give the matrix in which `q` (axis 0) or `r` (axis 1) is fixed at a mode."""
        matrix = np.zeros((len(self.entries) * self.size,) * 2, complex)
        for where, sign, view in self._blocks_of_plane(axis, mode):
            matrix[where] = sign * view
        return matrix

    def add_to_plane(self, axis: int, mode: int, matrix: np.ndarray) -> None:
        """Apply the transpose of `plane`."""
        for where, sign, view in self._blocks_of_plane(axis, mode):
            view += sign * matrix[where]

    def _blocks_of_plane(self, axis: int, mode: int) -> Iterator[tuple[tuple[slice, ...], int, np.ndarray]]:
        num_species, size = self.entries.shape[:2]
        for where, sign, block, axes in _plane_blocks(self.mode // size, num_species, size, axis, mode // size):
            yield where, sign, self.entries[block].transpose(axes)[mode % size]


class _PlaneBlock(NamedTuple):
    where: tuple[slice, ...]
    sign: int
    block: int
    axes: tuple[int, ...]  # they put the fixed one first


def block_signs(own: int, num_species: int) -> dict[tuple[int, int, int], int]:
    """Give the species of `q, r, s` in a row's blocks. One of sign −1 is kept as minus its mirror image in `r, s`."""
    mirrored = {(species, species, own): -1 for species in range(num_species)}
    return mirrored | {(species, own, species): 1 for species in range(num_species)}


@cache
def _plane_blocks(own: int, num_species: int, size: int, axis: int, species: int) -> list[_PlaneBlock]:
    """List the blocks of a plane whose fixed mode is of this species."""
    return [
        _PlaneBlock(
            where=tuple(slice(each * size, (each + 1) * size) for each in key[:axis] + key[axis + 1 :]),
            sign=sign,
            block=key[0],
            axes=stored_axes("qrs", sign, ("qrs", "rqs")[axis]),
        )
        for key, sign in block_signs(own, num_species).items()
        if key[axis] == species
    ]


def stored_axes(letters: str, sign: int, wanted: str) -> tuple[int, ...]:
    """Give the transposition that takes what is kept of a block with these axes to the wanted ones."""
    stored = letters if sign > 0 else letters[0] + letters[2] + letters[1]
    return tuple(map(stored.index, wanted))


@in_place_kernel
def write_row(cumulant: np.ndarray, mode: int, row: np.ndarray) -> None:
    """Set every entry that holds a mode."""
    size = row.shape[1]
    own, p = mode // size, mode % size
    for species in range(len(row)):
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    cumulant[own, p, species, i, j, k] = row[species, i, j, k]
                    cumulant[species, i, own, p, j, k] = row[species, i, k, j]
                    cumulant[own, i, species, j, p, k] = row[species, k, i, j].conjugate()
                    cumulant[species, i, own, j, k, p] = row[species, k, j, i].conjugate()


@in_place_kernel
def pull_back_row(by_cumulant: np.ndarray, a: int, b: int, by_row: np.ndarray) -> None:
    """Set the cotangent of the row of `a`, which was written with that of `b`. An entry's writers share it."""
    size = by_row.shape[1]
    own, p = a // size, a % size
    for species in range(len(by_row)):
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    as_creator = by_cumulant[own, p, species, i, j, k] + by_cumulant[species, i, own, p, k, j]
                    as_annihilator = by_cumulant[own, j, species, k, p, i] + by_cumulant[species, k, own, j, i, p]
                    by_row[species, i, j, k] = as_creator + as_annihilator.conjugate()
                    q, r, s = species * size + i, own * size + j, species * size + k
                    writers = 1 + (q in (a, b)) + (r in (a, b)) + (s in (a, b))
                    if writers > 1:
                        by_row[species, i, j, k] *= 1 / writers
