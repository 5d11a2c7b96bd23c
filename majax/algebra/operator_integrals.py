"""The one- and two-body integrals of an operator that keeps the particle number: the inverse of `integrals`.

    H = constant + Σ h[p, q] a†[p] a[q] + Σ V[p, r, q, s] a†[p] a†[r] a[s] a[q],  over p < r and q < s

The terms of length 4 give `V` as if all ladder operators anticommuted. The mean field of half-filled modes is then
taken out of the shorter terms.
"""

from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, sorting_sign, unpack
from majax.algebra.operators import MajoranaOperator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TWO_BODY = 4  # the length of such terms
_OF_CREATOR = np.array([1, 1j])  # its factor in m[2j] and in m[2j+1]. An annihilator's is the conjugate


class OperatorIntegrals(NamedTuple):
    """`two_body` is sparse, with `V[p, r, q, s]` in row `p n + r` and column `q n + s`."""

    constant: float
    one_body: np.ndarray
    two_body: "csr_array"

    def between(self, groups: np.ndarray) -> np.ndarray:
        """The matrix of `h` between single modes `[i, 1]`, or of `V` between pairs `[i, 2]` in either order."""
        if groups.shape[1] == 1:
            return self.one_body[np.ix_(groups[:, 0], groups[:, 0])]
        places = groups.min(axis=1) * len(self.one_body) + groups.max(axis=1)
        signs = np.sign(groups[:, 1] - groups[:, 0])
        return signs[:, None] * self.two_body[places][:, places].toarray() * signs


def has_integrals(operator: MajoranaOperator) -> bool:
    """Whether an operator that keeps the particle number has at most two-body terms."""
    return bool(lengths(operator.rows[operator.coefficients != 0]).max(initial=0) <= _TWO_BODY)


def integrals_of(operator: MajoranaOperator) -> OperatorIntegrals:
    """The integrals of the part of an operator that keeps the particle number, and has at most two-body terms.

    >>> constant, one_body, two_body = integrals_of(MajoranaOperator(2, {(0, 1, 2, 3): -1.0}))  # (2n₀ − 1)(2n₁ − 1)
    >>> constant, one_body.diagonal().tolist(), float(two_body[1, 1])
    (1.0, [-2.0, -2.0], 4.0)
    """
    size = operator.num_modes
    term_lengths = lengths(operator.rows)

    def terms_of(length: int) -> tuple[np.ndarray, np.ndarray]:
        chosen = term_lengths == length
        return unpack(operator.rows[chosen]).reshape(-1, length).T, operator.coefficients[chosen]

    two_body = _two_body(*terms_of(_TWO_BODY), size)
    fock = _one_body(*terms_of(2), size)
    field = _half_filled_field(two_body, size)
    one_body = fock - field
    constant = operator.coefficients[term_lengths == 0].sum() - np.trace(one_body) / 2 - np.trace(field) / 4
    if not one_body.imag.any() and not two_body.data.imag.any():
        return OperatorIntegrals(float(constant.real), one_body.real, two_body.real)
    return OperatorIntegrals(float(constant.real), one_body, two_body)


def _one_body(indices: np.ndarray, coefficients: np.ndarray, size: int) -> np.ndarray:
    first, second = indices
    matrix = np.zeros((size, size), complex)
    values = 1j * coefficients * _OF_CREATOR[first % 2] * _OF_CREATOR[second % 2].conj()
    np.add.at(matrix, (first // 2, second // 2), values)
    return matrix + matrix.conj().T


def _two_body(indices: np.ndarray, coefficients: np.ndarray, size: int) -> "csr_array":
    """Let the first operator and each other one be the creators in turn; the adjoint adds the remaining choices."""
    from scipy.sparse import coo_array, csr_array

    modes = indices.astype(np.int64) // 2
    half = csr_array((size * size, size * size), dtype=complex)
    for q, s in combinations(range(1, _TWO_BODY), 2):
        (r,) = {1, 2, 3} - {q, s}
        created = _OF_CREATOR[indices[0] % 2] * _OF_CREATOR[indices[r] % 2]
        annihilated = (_OF_CREATOR[indices[q] % 2] * _OF_CREATOR[indices[s] % 2]).conj()
        values = sorting_sign((0, r, s, q)) * coefficients * created * annihilated
        acts = (modes[0] != modes[r]) & (modes[q] != modes[s])
        places = (modes[0] * size + modes[r])[acts], (modes[q] * size + modes[s])[acts]
        half = half + coo_array((values[acts], places), half.shape).tocsr()
    return half + half.conj().T


def _half_filled_field(two_body: "csr_array", size: int) -> np.ndarray:
    """Give `½ Σ_r V[p, r, q, r]`, with `V` antisymmetric in each pair."""
    entries = two_body.tocoo()
    created = np.divmod(entries.row, size)
    annihilated = np.divmod(entries.col, size)
    field = np.zeros((size, size), complex)
    for left, right in np.ndindex(2, 2):
        meets = created[1 - left] == annihilated[1 - right]
        places = created[left][meets], annihilated[right][meets]
        np.add.at(field, places, (-1) ** (left + right) * entries.data[meets] / 2)
    return field
