"""The loops over the row of `a` under a phase gate on `a` and `b`.

An entry is *inside* if `q`, `r` or `s` is one of those two modes. The indices `i, j, k` are the orbitals of `q, r, s`.
"""

from typing import NamedTuple

import numpy as np

from majax.native.complex_numbers import times
from majax.native.jit import in_place_kernel, inline


class Operands(NamedTuple):
    """What `add_outside` multiplies, or the cotangents of that."""

    scaled_one: np.ndarray  # z ⟨p† r⟩
    row: np.ndarray  # λ[a, q, r, s]
    partner_row: np.ndarray  # λ[b, q, r, s]
    plane: np.ndarray  # λ[a, q, b, s]
    partner_plane: np.ndarray  # λ[b, q, b, s]
    pair_matrix: np.ndarray  # ⟨a† b† s r⟩


@in_place_kernel
def add_outside(a: int, b: int, operands: Operands, new_row: np.ndarray) -> None:
    """Add the row, and the terms of `z ⟨a† q† b† b s r⟩` with no three-body cumulant that do not change the wedge."""
    one, row, partner_row, plane, partner_plane, pair_matrix = operands
    size = row.shape[1]
    for species in range(len(row)):
        first = species * size
        for i in range(size):
            for j in range(size):
                q, r = first + i, a - a % size + j
                line = new_row[species, i, j]
                _add(line, 1 + one[b, b], row[species, i, j])
                _add(line, -one[a, b], partner_row[species, i, j])
                _add(line, one[a, r], partner_plane[q, first:])
                _add(line, -one[b, r], plane[q, first:])
                _add(line, -partner_plane[q, r], one[a, first:])
                _add(line, plane[q, r], one[b, first:])
                _add(line, -one[q, b], pair_matrix[r, first:])


@in_place_kernel
def pull_back_outside(a: int, b: int, operands: Operands, by_new_row: np.ndarray, by: Operands) -> None:
    one, row, partner_row, plane, partner_plane, pair_matrix = operands
    by_one, by_row, by_partner_row, by_plane, by_partner_plane, by_pair_matrix = by
    size = row.shape[1]
    for species in range(len(row)):
        first = species * size
        for i in range(size):
            for j in range(size):
                q, r = first + i, a - a % size + j
                line = by_new_row[species, i, j]
                by_one[b, b] += _pull_back(line, 1 + one[b, b], row[species, i, j], by_row[species, i, j])
                by_one[a, b] -= _pull_back(line, -one[a, b], partner_row[species, i, j], by_partner_row[species, i, j])
                by_one[a, r] += _pull_back(line, one[a, r], partner_plane[q, first:], by_partner_plane[q, first:])
                by_one[b, r] -= _pull_back(line, -one[b, r], plane[q, first:], by_plane[q, first:])
                by_partner_plane[q, r] -= _pull_back(line, -partner_plane[q, r], one[a, first:], by_one[a, first:])
                by_plane[q, r] += _pull_back(line, plane[q, r], one[b, first:], by_one[b, first:])
                by_one[q, b] -= _pull_back(line, -one[q, b], pair_matrix[r, first:], by_pair_matrix[r, first:])


@in_place_kernel
def set_inside(
    a: int, b: int, z: complex, one: np.ndarray, new_one: np.ndarray, row: np.ndarray, new_row: np.ndarray
) -> None:
    """Give these entries of the two-body matrix their phase, and take the new wedge away."""
    size = row.shape[1]
    for species in range(len(row)):
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    q, r, s = species * size + i, a - a % size + j, species * size + k
                    if _is_inside(a, b, q, r, s):
                        two_body = row[species, i, j, k] + _wedge(one, a, q, r, s)
                        phase = _phase(z, _turns(a, b, q, r, s))
                        new_row[species, i, j, k] = times(phase, two_body) - _wedge(new_one, a, q, r, s)


@in_place_kernel
def pull_back_inside(
    a: int,
    b: int,
    z: complex,
    one: np.ndarray,
    new_one: np.ndarray,
    row: np.ndarray,
    by_new_row: np.ndarray,
    by_one: np.ndarray,
    by_new_one: np.ndarray,
    by_row: np.ndarray,
) -> float:
    """Clear the cotangents of the entries that were set, and give the derivative by the angle."""
    size = row.shape[1]
    by_angle = 0.0
    for species in range(len(row)):
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    q, r, s = species * size + i, a - a % size + j, species * size + k
                    if _is_inside(a, b, q, r, s):
                        by_entry = by_new_row[species, i, j, k]
                        by_new_row[species, i, j, k] = 0
                        turns = _turns(a, b, q, r, s)
                        by_two_body = times(_phase(z, turns), by_entry)
                        by_row[species, i, j, k] += by_two_body
                        _pull_back_wedge(one, a, q, r, s, by_two_body, by_one)
                        _pull_back_wedge(new_one, a, q, r, s, -by_entry, by_new_one)
                        if turns:
                            two_body = row[species, i, j, k] + _wedge(one, a, q, r, s)
                            by_angle += turns * times(by_two_body, two_body).imag
    return by_angle


@in_place_kernel
def add_outer(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(len(left)):
        _add(matrix[i], left[i], right)


@inline
def _add(line: np.ndarray, factor: complex, entries: np.ndarray) -> None:
    for k in range(len(line)):
        line[k] += times(factor, entries[k])


@inline
def _pull_back(by_line: np.ndarray, factor: complex, entries: np.ndarray, by_entries: np.ndarray) -> complex:
    """Apply the transpose of `_add` in its entries, and give the cotangent of its factor."""
    _add(by_entries, factor, by_line)
    by_factor = 0j
    for k in range(len(by_line)):
        by_factor += times(by_line[k], entries[k])
    return by_factor


@inline
def _is_inside(a: int, b: int, q: int, r: int, s: int) -> bool:
    return (q == a) | (q == b) | (r == a) | (r == b) | (s == a) | (s == b)


@inline
def _turns(a: int, b: int, q: int, r: int, s: int) -> int:
    """Give 1 if `a† q† s r` creates the pair, −1 if it removes it, and 0 if it does both or neither."""
    return int(q == b) - int((r == a) & (s == b) | (r == b) & (s == a))


@inline
def _phase(z: complex, turns: int) -> complex:
    return complex(1 + abs(turns) * z.real, turns * z.imag)


@inline
def _wedge(one: np.ndarray, p: int, q: int, r: int, s: int) -> complex:
    return times(one[p, r], one[q, s]) - times(one[p, s], one[q, r])


@inline
def _pull_back_wedge(one: np.ndarray, p: int, q: int, r: int, s: int, by_wedge: complex, by_one: np.ndarray) -> None:
    by_one[p, r] += times(by_wedge, one[q, s])
    by_one[q, s] += times(by_wedge, one[p, r])
    by_one[p, s] -= times(by_wedge, one[q, r])
    by_one[q, r] -= times(by_wedge, one[p, s])
