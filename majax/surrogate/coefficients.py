"""Kernels for the coefficients of live monomials at known angles: `values[position, observable]`."""

import numpy as np

from majax.native.bits import bit
from majax.native.jit import inline, kernel


@kernel
def rotate(values: np.ndarray, pairs: np.ndarray, cos: float, sin: float, one_way: bool, unmixed: np.ndarray) -> None:
    """Mix each pair, or with `one_way` update only its second, and take what was updated out of `unmixed`."""
    for r in range(len(pairs)):
        i, j = pairs[r, 0], pairs[r, 1]
        for k in range(values.shape[1]):
            a, b = values[i, k], values[j, k]
            values[j, k] = cos * b + sin * a
            if not one_way:
                values[i, k] = cos * a - sin * b
        for side in range(one_way, 2):
            if pairs[r, side] >> 6 < len(unmixed):
                unmixed[pairs[r, side] >> 6] &= ~bit(pairs[r, side])


@kernel
def scale(values: np.ndarray, positions: np.ndarray, factor: float) -> None:
    for p in positions:
        for k in range(values.shape[1]):
            values[p, k] *= factor


@inline
def _largest(values: np.ndarray, slopes: np.ndarray, p: int) -> float:
    largest = slopes[p] if len(slopes) else 0.0
    for k in range(values.shape[1]):
        largest = max(largest, abs(values[p, k]))
    return largest


@kernel
def split_by_size(
    values: np.ndarray, slopes: np.ndarray, items: np.ndarray, shift: int, factor: float, threshold: float, small: bool
) -> np.ndarray:
    """The `items` whose monomial `item >> shift`, times `factor`, is below the threshold; or else the others."""
    chosen, count = np.empty(len(items) + 1, np.uint32), 0
    for item in items:
        chosen[np.uint64(count)] = item
        count += (factor * _largest(values, slopes, np.uint64(item >> shift)) < threshold) == small
    return chosen[:count]
