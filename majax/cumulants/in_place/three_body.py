"""The cumulant of `⟨a† q† b† b s r⟩` at order 2, as a row of `a`. Each of its terms is a row times a matrix."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from majax.cumulants.in_place.kernels import add_outer
from majax.cumulants.in_place.rows import Row, block_signs, stored_axes

# The axes of each term's row; its matrix takes `l` to the letter that is missing. In order, the rows are those of
# `a`, `b`, `b` conjugated, `a` and `b`.
_AXES = "qrl", "qrl", "slq", "lrs", "lrs"


class Slices(NamedTuple):
    """What the row of `a` reads of the rows of `a` and `b`, or the cotangents of that."""

    a: Row
    b: Row
    pair_plane: np.ndarray  # λ[a, b, r, s]
    plane: np.ndarray  # λ[a, q, b, s]
    partner_plane: np.ndarray  # λ[b, q, b, s]


def three_body_row(cumulant: np.ndarray, slices: Slices, sign: np.ndarray) -> Row:
    """Give the row. It is linear in `sign`, which stands for `2 one − 1`."""
    a, b = slices.a, slices.b
    total = a.zeros()
    for axes, row, matrix in zip(_AXES, (a, b, b.conj(), a, b), _matrices(slices, sign), strict=True):
        for each in _products(axes, row, total):
            factor = each.weight * matrix[each.where]
            each.result.add(total, each.row.matrix(row) @ factor)
    _add_mirror_image(total)
    weights = slices.pair_plane[:, b.mode] @ sign[:, a.modes_of(a.species)]
    total.entries[...] += (weights @ cumulant[a.species].reshape(a.size, -1)).reshape(total.entries.shape)
    return total


def pull_back_three_body(
    cumulant: np.ndarray, slices: Slices, sign: np.ndarray, by_total: Row, by_cumulant: np.ndarray, by: Slices
) -> np.ndarray:
    """Add to the cotangents of the cumulant and the slices, and give that of `sign`. This uses `by_total` up."""
    a, b, pair_plane, plane, partner_plane = slices
    own = a.modes_of(a.species)
    weights = pair_plane[:, b.mode] @ sign[:, own]
    by_weights = cumulant[a.species].reshape(a.size, -1) @ by_total.entries.ravel()
    add_outer(by_cumulant[a.species].reshape(a.size, -1), weights, by_total.entries.ravel())

    _add_mirror_image(by_total)
    by_conjugate = b.zeros()
    rows = zip((a, b, b.conj(), a, b), (by.a, by.b, by_conjugate, by.a, by.b), strict=True)
    by_matrices = np.zeros((len(_AXES), *sign.shape), complex)
    for axes, (row, by_row), matrix, by_matrix in zip(_AXES, rows, _matrices(slices, sign), by_matrices, strict=True):
        for each in _products(axes, row, by_total):
            factor = each.weight * matrix[each.where]
            by_result = each.result.matrix(by_total)
            each.row.add(by_row, by_result @ factor.T)
            by_matrix[each.where] += each.weight * (each.row.matrix(row).T @ by_result)
    by.b.entries[...] += by_conjugate.entries.conj()

    first, second, third, fourth, fifth = by_matrices
    by.partner_plane[...] += sign.T @ first + (sign @ fourth).T
    by.plane[...] -= sign.T @ second + (sign @ fifth).T
    by.pair_plane[...] += (sign @ third).T
    by.pair_plane[:, b.mode] += sign[:, own] @ by_weights
    by_sign = first @ partner_plane.T - second @ plane.T
    by_sign += (third @ pair_plane + fourth @ partner_plane - fifth @ plane).T
    by_sign[:, own] += np.outer(pair_plane[:, b.mode], by_weights)
    return by_sign


def _matrices(slices: Slices, sign: np.ndarray) -> list[np.ndarray]:
    _, _, pair_plane, plane, partner_plane = slices
    return [sign @ partner_plane, -sign @ plane, (pair_plane @ sign).T, (partner_plane @ sign).T, -(plane @ sign).T]


def _add_mirror_image(row: Row) -> None:
    """Make the block of one species antisymmetric in `r` and `s`. This is its own transpose."""
    block = row.entries[row.species]
    block -= block.swapaxes(1, 2).copy()


class _Unfolding(NamedTuple):
    """A block of a row as a matrix, whose columns are the last of these axes."""

    block: int
    axes: tuple[int, ...]

    def matrix(self, row: Row) -> np.ndarray:
        return row.entries[self.block].transpose(self.axes).reshape(-1, row.size)

    def add(self, row: Row, matrix: np.ndarray) -> None:
        block = row.entries[self.block]
        # NumPy copies a transposed array and adds the copy in half the time that it takes to add the array.
        block += np.ascontiguousarray(matrix.reshape(block.shape).transpose([*map(self.axes.index, range(3))]))


class _Product(NamedTuple):
    """A block of the result gains `weight` times a block of a row, times the block `where` of a matrix."""

    weight: float
    row: _Unfolding
    where: tuple[slice, slice]
    result: _Unfolding


def _products(axes: str, row: Row, result: Row) -> list[_Product]:
    return _products_for(axes, row.species, result.species, len(row.entries), row.size)


@cache
def _products_for(axes: str, row_species: int, result_species: int, num_species: int, size: int) -> list[_Product]:
    """List the pairs of blocks that agree on the species of the letters which they share."""
    (free,) = set("qrs") - set(axes)
    kept = axes.replace("l", "")
    products = []
    for (row_key, row_sign), (key, sign) in product(
        *(block_signs(species, num_species).items() for species in (row_species, result_species))
    ):
        of_row, of_result = dict(zip(axes, row_key, strict=True)), dict(zip("qrs", key, strict=True))
        # A term that keeps `r` and `s` is antisymmetric already, so its mirror image must not count.
        is_antisymmetric = free == "q"
        if any(of_row[letter] != of_result[letter] for letter in kept) or (is_antisymmetric and sign < 0):
            continue
        weight = row_sign * sign / (2 if is_antisymmetric and key[1] == key[2] else 1)
        summed, made = (slice(each * size, (each + 1) * size) for each in (of_row["l"], of_result[free]))
        unfolded_row = _Unfolding(row_key[0], stored_axes(axes, row_sign, kept + "l"))
        unfolded_result = _Unfolding(key[0], stored_axes("qrs", sign, kept + free))
        products.append(_Product(weight, unfolded_row, (summed, made), unfolded_result))
    return products
