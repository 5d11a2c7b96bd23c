"""Majorana terms of `H = Σ h[p, q] a†[p] a[q] + ½ Σ (pq|rs) a†[p] a†[r] a[s] a[q]`.

With `V[p, r, q, s] = (pq|rs) − (ps|rq)`, the terms of length 4 follow from `V` as if all ladder operators
anticommuted. What is left over is the mean field of half-filled modes, which gives the shorter terms.
Every monomial is computed once, so nothing has to be sorted or merged.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import Any

import numpy as np

from majax.algebra.checks import SYMMETRY_TOLERANCE, mode_count
from majax.algebra.monomials import pack, sorting_sign
from majax.algebra.sums import Terms
from majax.support.checks import finite_array, whole_number
from majax.support.errors import InputError

# a† and a in terms of a mode's two Majorana operators.
_CREATE, _ANNIHILATE = np.array([0.5, -0.5j]), np.array([0.5, 0.5j])
_BITS = np.array(list(product((0, 1), repeat=4)), np.int32)
# The ways to name four ascending modes p, r, q, s with p before r and q before s.
_SPLITS = [(*pair, *(k for k in range(4) if k not in pair)) for pair in combinations(range(4), 2)]
_MIXED_SPLITS = [split for split in _SPLITS if split[0] < 2 <= split[1]]


def spatial_terms(one_body: Any, two_body: Any, constant: float, tolerance: float) -> tuple[int, Terms]:
    """The number of modes and the terms, for alpha and beta orbitals."""
    h_alpha, h_beta = _blocks(one_body, "one_body", 2, 2)
    same_alpha, mixed, same_beta = _blocks(two_body, "two_body", 4, 3)
    n = _common_size(h_alpha, h_beta, same_alpha, mixed, same_beta)
    terms = _Collector(2 * n, (h_alpha, h_beta), (same_alpha, mixed, same_beta), tolerance)
    fields = (
        _mean_field(same_alpha) + np.einsum("pqrr->pq", mixed) / 2,
        _mean_field(same_beta) + np.einsum("rrpq->pq", mixed) / 2,
    )
    terms.add_short(constant, (h_alpha, h_beta), fields)
    terms.add_same_spin(same_alpha, 0)
    terms.add_opposite_spins(mixed)
    terms.add_same_spin(same_beta, n)
    return 2 * n, terms.result()


def spin_orbital_terms(one_body: Any, two_body: Any, constant: float, tolerance: float) -> tuple[int, Terms]:
    """The number of modes and the terms, for one mode per index."""
    (h,), (eri,) = _blocks(one_body, "one_body", 2, 1), _blocks(two_body, "two_body", 4, 1)
    terms = _Collector(_common_size(h, eri), (h,), (eri,), tolerance)
    terms.add_short(constant, (h,), (_mean_field(eri),))
    terms.add_same_spin(eri, 0)
    return len(h), terms.result()


def _blocks(integrals: Any, name: str, rank: int, count: int) -> list[np.ndarray]:
    """One array for each of `count` spin blocks, from one for each or one for all."""
    is_listed = isinstance(integrals, list | tuple) and len(integrals) == count
    if is_listed and all(getattr(block, "ndim", None) == rank for block in integrals):
        return [finite_array(block, name) for block in integrals]
    array = finite_array(integrals, name)
    if array.ndim == rank:
        return [array] * count
    if array.ndim == rank + 1 and len(array) == count:
        return list(array)
    blocks = f", or be {count} such arrays for the spin blocks" if count > 1 else ""
    raise InputError(f"{name} must have {rank} axes{blocks}, but its shape is {array.shape}")


def _common_size(*arrays: np.ndarray) -> int:
    if len({size for array in arrays for size in array.shape}) > 1:
        shapes = " and ".join(dict.fromkeys(str(array.shape) for array in arrays))
        raise InputError(f"all axes of the integrals must count the same orbitals, but the shapes are {shapes}")
    return whole_number(len(arrays[0]), "the number of orbitals", 1)


def _mean_field(eri: np.ndarray) -> np.ndarray:
    """`½ Σ_r V[p, r, q, r]`."""
    coulomb = np.einsum("pqrr->pq", eri) + np.einsum("rrpq->pq", eri)
    return (coulomb - np.einsum("prrq->pq", eri) - np.einsum("rqpr->pq", eri)) / 4


def _largest(arrays: tuple[np.ndarray, ...]) -> float:
    return max((float(np.abs(slab).max()) for array in arrays for slab in array), default=0.0)


def _ascending(n: int, count: int) -> np.ndarray:
    """All tuples `a ≤ b ≤ ...` below `n` in lexical order, as `[count, tuple]`."""
    grid = np.indices((n,) * count, np.int32).reshape(count, -1)
    return grid[:, (np.diff(grid, axis=0) >= 0).all(axis=0)]


def _split_weights(splits: list[tuple[int, ...]]) -> np.ndarray:
    """`[split, bits]`: the share of `a†[p] a†[r] a[s] a[q]` in each monomial on four ascending modes."""
    first, second, third, fourth = (_BITS.T[list(positions)] for positions in zip(*splits, strict=True))
    signs = np.array([[-sorting_sign(split)] for split in splits])
    return signs * _CREATE[first] * _CREATE[second] * _ANNIHILATE[third] * _ANNIHILATE[fourth]


class _Collector:
    """Gathers terms in chunks, checks that they are real and leaves out those at the level of rounding."""

    def __init__(
        self, num_modes: int, one_body: tuple[np.ndarray, ...], two_body: tuple[np.ndarray, ...], tolerance: float
    ) -> None:
        self._num_modes, self._tolerance = mode_count(num_modes), tolerance
        self._long_scale = _largest(two_body)
        self._short_scale = max(_largest(one_body), self._long_scale)
        self._rows: list[np.ndarray] = []
        self._values: list[np.ndarray] = []

    def add_short(self, constant: float, one_body: tuple[np.ndarray, ...], fields: tuple[np.ndarray, ...]) -> None:
        trace = sum(np.trace(h) / 2 + np.trace(field) / 4 for h, field in zip(one_body, fields, strict=True))
        self._rows.append(pack(np.zeros((1, 0), np.int32), self._num_modes))
        self._values.append(np.array([constant + trace.real]))
        bits = _BITS[:4, 2:]
        weights = -1j * _CREATE[bits[:, 0]] * _ANNIHILATE[bits[:, 1]]
        for block, (h, field) in enumerate(zip(one_body, fields, strict=True)):
            (p, q), fock = np.triu_indices(len(h)), h + field
            values = np.outer(fock[p, q], weights) + np.outer(fock[q, p], weights.conj())
            self._add(np.stack([p, q]) + block * len(h), bits, values, self._short_scale)

    def add_same_spin(self, eri: np.ndarray, offset: int) -> None:
        def interaction(p: np.ndarray, r: np.ndarray, q: np.ndarray, s: np.ndarray) -> np.ndarray:
            return ((eri[p, q, r, s] - eri[p, s, r, q]) + (eri[r, s, p, q] - eri[r, q, p, s])) / 2

        rest = _ascending(len(eri), 3)
        for modes, values in _quartic(((a, rest[:, rest[0] >= a]) for a in range(len(eri))), _SPLITS, interaction):
            self._add(modes + offset, _BITS, values, self._long_scale)

    def add_opposite_spins(self, eri: np.ndarray) -> None:
        n = len(eri)
        grid = np.indices((n, n, n), np.int32).reshape(3, -1)
        rest = grid[:, grid[1] <= grid[2]]
        chunks = ((a, rest[:, rest[0] >= a]) for a in range(n))
        for modes, values in _quartic(chunks, _MIXED_SPLITS, lambda p, r, q, s: eri[p, q, r, s]):
            self._add(modes + np.array([[0], [0], [n], [n]], np.int32), _BITS, values, self._long_scale)

    def result(self) -> Terms:
        return np.concatenate(self._rows), np.concatenate(self._values)

    def _add(self, modes: np.ndarray, bits: np.ndarray, values: np.ndarray, scale: float) -> None:
        """`values[t, b]` belongs to the operators `2 modes[:, t] + bits[b]`, if these ascend."""
        for position in range(len(modes) - 1):
            values[np.ix_(modes[position] == modes[position + 1], bits[:, position] >= bits[:, position + 1])] = 0
        if np.abs(values.imag).max(initial=0) > SYMMETRY_TOLERANCE * scale:
            worst = tuple(modes[:, np.abs(values.imag).max(axis=1).argmax()].tolist())
            raise InputError(
                f"the integrals are not Hermitian on the modes {worst}: they need h[p, q] = conj(h[q, p]) "
                "and, in chemists' order, (pq|rs) = conj((qp|sr))"
            )
        tuples, choices = np.nonzero(np.abs(values.real) > self._tolerance * scale)
        self._rows.append(pack((2 * modes[:, tuples] + bits.T[:, choices]).T, self._num_modes))
        self._values.append(values.real[tuples, choices])


def _quartic(
    chunks: Iterator[tuple[int, np.ndarray]], splits: list[tuple[int, ...]], interaction: Callable[..., np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each first mode and triples of others: the quadruples that interact, and their 16 coefficients."""
    weights = _split_weights(splits)
    for first, rest in chunks:
        modes = np.vstack([np.full(rest.shape[1], first, np.int32), rest])
        strengths = np.stack([interaction(*modes[list(split)]) for split in splits], axis=1)
        interacts = strengths.any(axis=1)
        yield modes[:, interacts], strengths[interacts] @ weights
