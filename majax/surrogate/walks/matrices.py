"""Small matrices whose entries are trigonometric polynomials of one angle: how a whole gate mixes a few coefficients.

A *matrix update* multiplies its operands, as many as the matrix has rows, by the matrix. An operand is
`2 * index + is negative`: the coefficient of that position, label or node enters and leaves with that sign.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# An entry is a weighted sum of `cos(φ)**a * sin(φ)**b` over these `(a, b)`.
TRIG_POWERS = ((0, 0), (1, 0), (0, 1), (1, 1), (0, 2))
NUM_POWERS = len(TRIG_POWERS)
CONSTANT, COSINE, SINE, COSINE_SINE, SINE_SQUARED = range(NUM_POWERS)

LAYOUT_COLUMNS = 2
FIRST_ENTRY, ARITY = range(LAYOUT_COLUMNS)

NEGATIVE = 1  # an operand's sign bit
INDEX_SHIFT = 1
NO_INDEX = 2**31 - 1  # of an operand that enters as zero, and whose result nothing reads
NO_OPERAND = NO_INDEX << INDEX_SHIFT


class Matrices(NamedTuple):
    """Matrix `k` is `layout[k, ARITY]` rows of as many `entries`, from `layout[k, FIRST_ENTRY]` on."""

    layout: np.ndarray
    entries: np.ndarray  # [entry, power]

    @classmethod
    def of(cls, matrices: Sequence[np.ndarray]) -> "Matrices":
        """Gather matrices that are given as arrays `[target, source, power]`."""
        arities = np.array([len(matrix) for matrix in matrices], np.int64)
        layout = np.stack([np.cumsum(arities**2) - arities**2, arities], axis=1)
        entries = [np.empty((0, NUM_POWERS)), *(matrix.reshape(-1, NUM_POWERS) for matrix in matrices)]
        return cls(layout, np.concatenate(entries))

    def matrix(self, index: int) -> np.ndarray:
        """Return one matrix as an array `[target, source, power]`."""
        first, arity = self.layout[index]
        return self.entries[first : first + arity**2].reshape(arity, arity, NUM_POWERS)


def trig_powers(cos: float, sin: float) -> np.ndarray:
    """Return what an entry's weights multiply."""
    return np.array([1.0, cos, sin, cos * sin, sin * sin])


def trig_power_derivatives(cos: float, sin: float) -> np.ndarray:
    """Return the derivatives of `trig_powers` by the angle."""
    return np.array([0.0, -sin, cos, cos * cos - sin * sin, 2 * cos * sin])
