"""Kernels for the coefficients of live monomials at known angles: `values[position, observable]`."""

import numpy as np

from majax.native.bits import ONE, bit, lowest_bit, popcount
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, offset, pointer, prefetch

_DENSE = 6  # with more bits in a word, its 64 monomials are quicker taken all at once
_LOOKAHEAD = 4  # words of a bit set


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


@inline
def _damp(
    observables: int,
    values: np.ndarray,
    slopes: np.ndarray,
    anticommuting: np.ndarray,
    unmixed: np.ndarray,
    cos: float,
    threshold: float,
    alive: np.ndarray,
) -> tuple[int, float, float]:
    flat, count, magnitudes, squares = pointer(address_of(values), np.float64), 0, 0.0, 0.0
    for w in range(len(unmixed)):
        for k in range(8):
            prefetch(address_of(values) + 512 * (w + _LOOKAHEAD) * observables + 64 * k)
        word, plain = anticommuting[w] if threshold else unmixed[w], unmixed[w]
        if observables == 1 and not len(slopes) and popcount(word) > _DENSE and 64 * w + 64 <= len(values):
            small, some = np.uint64(0), offset(flat, 64 * w)
            for b in range(64):
                some[b] *= cos if plain >> np.uint64(b) & ONE else 1.0
                small |= np.uint64(abs(some[b]) < threshold) << np.uint64(b)
            word, plain = word & small, np.uint64(0)
        while word:
            p, flag = 64 * w + lowest_bit(word), word & (~word + ONE)
            factor, largest = cos if plain & flag else 1.0, 0.0
            for k in range(p * observables, (p + 1) * observables):
                flat[k] *= factor
                largest = max(largest, abs(flat[k]))
            if len(slopes):
                slopes[p] *= abs(factor)
                largest = max(largest, slopes[p])
            if largest < threshold:
                alive[w] &= ~flag
                count += 1
                for k in range(p * observables, (p + 1) * observables):
                    magnitudes, squares = magnitudes + abs(flat[k]), squares + flat[k] ** 2
            word ^= flag
    return count, magnitudes, squares


@kernel
def damp(
    values: np.ndarray,
    slopes: np.ndarray,
    anticommuting: np.ndarray,
    unmixed: np.ndarray,
    cos: float,
    threshold: float,
    alive: np.ndarray,
) -> tuple[int, float, float]:
    """Multiply the `unmixed` by the cosine, then take the `anticommuting` below the threshold out of `alive`.

    Returns how many those were, and the sums of their magnitudes and of their squares.
    """
    if values.shape[1] == 1:  # a constant count of observables removes the inner loops
        return _damp(np.int64(1), values, slopes, anticommuting, unmixed, cos, threshold, alive)
    return _damp(values.shape[1], values, slopes, anticommuting, unmixed, cos, threshold, alive)


@kernel
def large_turns(
    values: np.ndarray, slopes: np.ndarray, turns: np.ndarray, factor: float, threshold: float
) -> np.ndarray:
    """The turns whose monomial has a coefficient or a slope that, times `factor`, reaches the threshold."""
    chosen, count = np.empty(len(turns), np.uint32), 0
    for first in range(0, len(turns), 64):
        large, some = np.uint64(0), turns[first : first + 64]
        for i in range(len(some)):
            p = np.uint64(some[i] >> 1)
            largest = slopes[p] if len(slopes) else 0.0
            for k in range(values.shape[1]):
                largest = max(largest, abs(values[p, k]))
            large |= np.uint64(factor * largest >= threshold) << np.uint64(i)
        while large:
            chosen[np.uint64(count)] = some[lowest_bit(large)]
            count, large = count + 1, large & (large - ONE)
    return chosen[:count]
