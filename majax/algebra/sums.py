"""Complex sums of monomials, the intermediate results that make a Hermitian operator."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.algebra.monomials import POWERS_OF_I, index_tuples, lengths, product_power, unique_rows
from majax.support.errors import InputError

# A sum this much smaller than its parts is taken to have cancelled.
ROUNDING = 1e-14
# A product is formed in batches of about this many words.
_BATCH_WORDS = 1 << 20

# Rows, and their coefficients.
Terms = tuple[np.ndarray, np.ndarray]


class Sum(NamedTuple):
    """A sum of monomials.

    `magnitudes` adds up the absolute values of each value's parts, to tell a small value from a cancelled one.
    """

    rows: np.ndarray
    values: np.ndarray
    magnitudes: np.ndarray

    @classmethod
    def empty(cls, num_words: int) -> "Sum":
        return cls(np.zeros((0, num_words), np.uint64), np.zeros(0, complex), np.zeros(0))

    @classmethod
    def joined(cls, parts: Iterable["Sum"]) -> "Sum":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: np.ndarray) -> "Sum":
        return Sum(*(field[chosen] for field in self))

    def merged(self) -> "Sum":
        rows, inverse = unique_rows(self.rows)
        return Sum(rows, add_by(inverse, self.values, len(rows)), add_by(inverse, self.magnitudes, len(rows)))

    def hermitian(self, what: str) -> Terms:
        """Return the rows and real coefficients of a merged sum, without the terms that cancelled."""
        values = hermitian_part(self.rows, self.values, self.magnitudes, what)
        kept = np.abs(values) > ROUNDING * self.magnitudes
        return self.rows[kept], values[kept]


def add_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of the values in each of `count` groups."""
    total = np.zeros(count, values.dtype)
    with np.errstate(over="ignore"):
        np.add.at(total, groups, values)
    return total


def hermitian_part(rows: np.ndarray, values: np.ndarray, magnitudes: np.ndarray, what: str) -> np.ndarray:
    """Return the real parts, if the imaginary ones are negligible. A large constant must not hide any."""
    if not np.isfinite(magnitudes).all():
        raise InputError(f"{what} has a coefficient that is too large for a float")
    if not np.iscomplexobj(values):
        return values
    scale = magnitudes[lengths(rows) > 0].max(initial=0)
    wrong = np.flatnonzero(np.abs(values.imag) > SYMMETRY_TOLERANCE * np.maximum(magnitudes, scale))
    if len(wrong):
        (monomial,) = index_tuples(rows[wrong[:1]])
        value = values[wrong[0]]
        raise InputError(f"{what} is not Hermitian: the monomial {monomial} has the complex coefficient {value:.6g}")
    return values.real.copy()


def product(left: Terms, right: Terms) -> Sum:
    """Return all products of a left and a right term, merged as they come so that memory follows the result."""
    left_rows, left_values = left
    right_rows, right_values = right
    width = left_rows.shape[1]
    parts = [Sum.empty(width)]  # The first is merged already.
    stride = max(1, _BATCH_WORDS // max(1, right_rows.size))
    for start in range(0, len(left_rows), stride):
        batch = left_rows[start : start + stride, None]
        values = left_values[start : start + stride, None] * right_values
        phased = values * POWERS_OF_I[product_power(batch, right_rows)]
        parts.append(Sum((batch ^ right_rows).reshape(-1, width), phased.ravel(), np.abs(values).ravel()))
        num_unmerged = sum(len(part.rows) for part in parts[1:])
        if num_unmerged > len(parts[0].rows):
            parts = [Sum.joined(parts).merged()]
    return Sum.joined(parts).merged() if len(parts) > 1 else parts[0]
