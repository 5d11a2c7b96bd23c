"""Majorana terms of `H = Σ h[p, q] a†[p] a[q] + ½ Σ (pq|rs) a†[p] a†[r] a[s] a[q]`.

With `V[p, r, q, s] = (pq|rs) − (ps|rq)`, the terms of length 4 follow from `V` as if all ladder operators
anticommuted. What is left over is the mean field of half-filled modes, which gives the shorter terms.
Every monomial is computed once, so nothing has to be sorted or merged.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.arguments import SYMMETRY_TOLERANCE, mode_count
from majax.algebra.monomials import pack, sorting_sign
from majax.algebra.sums import Terms
from majax.support.arguments import finite_array, whole_number
from majax.support.errors import InputError

# a† and a in terms of a mode's two Majorana operators.
_CREATE = np.array([0.5, -0.5j])
_ANNIHILATE = np.array([0.5, 0.5j])
# Each choice of one operator, m[2j + bit], from each of two or four modes j.
_PAIR_BITS = np.array(list(product((0, 1), repeat=2)), np.int32)
_QUADRUPLE_BITS = np.array(list(product((0, 1), repeat=4)), np.int32)
# A *split* says which of four ascending modes are p, r, q and s, with p before r and q before s.
_SPLITS = [(*pair, *(k for k in range(4) if k not in pair)) for pair in combinations(range(4), 2)]
# If the first two modes are alpha and the others beta, p and q must be alpha.
_OPPOSITE_SPIN_SPLITS = [(p, r, q, s) for p, r, q, s in _SPLITS if p < 2 <= r]

# V[p, r, q, s], for arrays of modes.
Interaction = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def spatial_terms(one_body: ArrayLike, two_body: ArrayLike, constant: float, tolerance: float) -> tuple[int, Terms]:
    """Return the number of modes and the terms, for alpha and beta orbitals."""
    h_alpha, h_beta = _spin_blocks(one_body, "one_body", num_axes=2, count=2)
    same_alpha, opposite, same_beta = _spin_blocks(two_body, "two_body", num_axes=4, count=3)
    n = _common_size(h_alpha, h_beta, same_alpha, opposite, same_beta)
    terms = _Collector(2 * n, (h_alpha, h_beta), (same_alpha, opposite, same_beta), tolerance)
    field_alpha = _mean_field(same_alpha) + np.einsum("pqrr->pq", opposite) / 2
    field_beta = _mean_field(same_beta) + np.einsum("rrpq->pq", opposite) / 2
    terms.add_constant(constant, (h_alpha, h_beta), (field_alpha, field_beta))
    terms.add_quadratic(h_alpha + field_alpha, first_mode=0)
    terms.add_quadratic(h_beta + field_beta, first_mode=n)
    terms.add_same_spin(same_alpha, first_mode=0)
    terms.add_opposite_spins(opposite)
    terms.add_same_spin(same_beta, first_mode=n)
    return 2 * n, terms.result()


def spin_orbital_terms(
    one_body: ArrayLike, two_body: ArrayLike, constant: float, tolerance: float
) -> tuple[int, Terms]:
    """Return the number of modes and the terms, for one mode per index."""
    (h,) = _spin_blocks(one_body, "one_body", num_axes=2, count=1)
    (eri,) = _spin_blocks(two_body, "two_body", num_axes=4, count=1)
    terms = _Collector(_common_size(h, eri), [h], [eri], tolerance)
    field = _mean_field(eri)
    terms.add_constant(constant, [h], [field])
    terms.add_quadratic(h + field, first_mode=0)
    terms.add_same_spin(eri, first_mode=0)
    return len(h), terms.result()


def _spin_blocks(integrals: object, name: str, num_axes: int, count: int) -> list[np.ndarray]:
    """Return one array for each of `count` spin blocks, from one for each or one for all."""
    if (
        isinstance(integrals, list | tuple)
        and len(integrals) == count
        and all(getattr(block, "ndim", None) == num_axes for block in integrals)
    ):
        return [finite_array(block, name) for block in integrals]  # Stacking them would copy them.
    array = finite_array(integrals, name)
    if array.ndim == num_axes:
        return [array] * count
    if array.ndim == num_axes + 1 and len(array) == count:
        return list(array)
    blocks = f", or be {count} such arrays for the spin blocks" if count > 1 else ""
    raise InputError(f"{name} must have {num_axes} axes{blocks}, but its shape is {array.shape}")


def _common_size(*arrays: np.ndarray) -> int:
    if len({size for array in arrays for size in array.shape}) > 1:
        shapes = " and ".join(dict.fromkeys(str(array.shape) for array in arrays))
        raise InputError(f"all axes of the integrals must count the same orbitals, but the shapes are {shapes}")
    return whole_number(len(arrays[0]), "the number of orbitals", 1)


def _mean_field(eri: np.ndarray) -> np.ndarray:
    """Return `½ Σ_r V[p, r, q, r]`."""
    coulomb = np.einsum("pqrr->pq", eri) + np.einsum("rrpq->pq", eri)
    return (coulomb - np.einsum("prrq->pq", eri) - np.einsum("rqpr->pq", eri)) / 4


def _largest(arrays: Sequence[np.ndarray]) -> float:
    """Return the largest magnitude, read slab by slab to keep the temporaries small."""
    return max((float(np.abs(slab).max()) for array in arrays for slab in array), default=0.0)


def _ascending(n: int, count: int) -> np.ndarray:
    """Return all tuples `a ≤ b ≤ ...` below `n` in lexical order, as `[count, tuple]`."""
    grid = np.indices((n,) * count, np.int32).reshape(count, -1)
    return grid[:, (np.diff(grid, axis=0) >= 0).all(axis=0)]


def _split_weights(splits: Sequence[tuple[int, ...]]) -> np.ndarray:
    """Return `[split, bits]`: the weight of `a†[p] a†[r] a[s] a[q]` in each monomial on four ascending modes."""
    p, r, q, s = (_QUADRUPLE_BITS.T[list(positions)] for positions in zip(*splits, strict=True))
    signs = np.array([[-sorting_sign(split)] for split in splits])
    return signs * _CREATE[p] * _CREATE[r] * _ANNIHILATE[q] * _ANNIHILATE[s]


def _quartic_terms(
    num_orbitals: int, triples: np.ndarray, splits: Sequence[tuple[int, ...]], interaction: Interaction
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each first orbital's interacting quadruples with the `triples` from it on, and their 16 coefficients."""
    weights = _split_weights(splits)
    for first in range(num_orbitals):
        rest = triples[:, triples[0] >= first]
        orbitals = np.vstack([np.full(rest.shape[1], first, np.int32), rest])
        strengths = np.stack([interaction(*orbitals[list(split)]) for split in splits], axis=1)
        interacts = strengths.any(axis=1)
        yield orbitals[:, interacts], strengths[interacts] @ weights


class _Collector:
    """Gathers terms in batches, checks that they are real and leaves out those at the level of rounding."""

    def __init__(
        self, num_modes: int, one_body: Sequence[np.ndarray], two_body: Sequence[np.ndarray], tolerance: float
    ) -> None:
        self._num_modes = mode_count(num_modes)
        self._tolerance = tolerance
        self._quartic_scale = _largest(two_body)
        self._quadratic_scale = max(_largest(one_body), self._quartic_scale)
        self._rows: list[np.ndarray] = []
        self._values: list[np.ndarray] = []

    def add_constant(self, constant: float, one_body: Sequence[np.ndarray], fields: Sequence[np.ndarray]) -> None:
        trace = sum(np.trace(h) / 2 + np.trace(field) / 4 for h, field in zip(one_body, fields, strict=True))
        identity = pack(np.zeros((1, 0), np.int32), self._num_modes)
        self._rows.append(identity)
        self._values.append(np.array([constant + trace.real]))

    def add_quadratic(self, fock: np.ndarray, first_mode: int) -> None:
        weights = -1j * _CREATE[_PAIR_BITS[:, 0]] * _ANNIHILATE[_PAIR_BITS[:, 1]]
        p, q = np.triu_indices(len(fock))
        values = np.outer(fock[p, q], weights) + np.outer(fock[q, p], weights.conj())
        self._add(np.stack([p, q]) + first_mode, _PAIR_BITS, values, self._quadratic_scale)

    def add_same_spin(self, eri: np.ndarray, first_mode: int) -> None:
        def interaction(p: np.ndarray, r: np.ndarray, q: np.ndarray, s: np.ndarray) -> np.ndarray:
            return ((eri[p, q, r, s] - eri[p, s, r, q]) + (eri[r, s, p, q] - eri[r, q, p, s])) / 2

        n = len(eri)
        for orbitals, values in _quartic_terms(n, _ascending(n, 3), _SPLITS, interaction):
            self._add(orbitals + first_mode, _QUADRUPLE_BITS, values, self._quartic_scale)

    def add_opposite_spins(self, eri: np.ndarray) -> None:
        def interaction(p: np.ndarray, r: np.ndarray, q: np.ndarray, s: np.ndarray) -> np.ndarray:
            return eri[p, q, r, s]

        n = len(eri)
        # The second alpha orbital, and two ascending beta orbitals.
        triples = np.indices((n, n, n), np.int32).reshape(3, -1)
        triples = triples[:, triples[1] <= triples[2]]
        first_modes = np.array([[0], [0], [n], [n]], np.int32)
        for orbitals, values in _quartic_terms(n, triples, _OPPOSITE_SPIN_SPLITS, interaction):
            self._add(orbitals + first_modes, _QUADRUPLE_BITS, values, self._quartic_scale)

    def result(self) -> Terms:
        return np.concatenate(self._rows), np.concatenate(self._values)

    def _add(self, modes: np.ndarray, bits: np.ndarray, values: np.ndarray, scale: float) -> None:
        """Collect a batch of terms.

        `values[t, b]` belongs to the operators `2 modes[:, t] + bits[b]`, if these ascend.
        """
        for position in range(len(modes) - 1):
            same_mode = modes[position] == modes[position + 1]
            not_ascending = bits[:, position] >= bits[:, position + 1]
            values[np.ix_(same_mode, not_ascending)] = 0
        if np.abs(values.imag).max(initial=0) > SYMMETRY_TOLERANCE * scale:
            worst = tuple(modes[:, np.abs(values.imag).max(axis=1).argmax()].tolist())
            raise InputError(
                f"the integrals are not Hermitian on the modes {worst}: they need h[p, q] = conj(h[q, p]) "
                "and, in chemists' order, (pq|rs) = conj((qp|sr))"
            )
        tuples, choices = np.nonzero(np.abs(values.real) > self._tolerance * scale)
        indices = 2 * modes[:, tuples] + bits.T[:, choices]
        self._rows.append(pack(indices.T, self._num_modes))
        self._values.append(values.real[tuples, choices])
