"""The coefficients of a walk's live monomials at known angles.

They are the frontier's field `values[position, observable]`. A build with `min_coefficient` also has the field
`derivative_bounds[position]`, which bounds a coefficient's derivative by the angle of any one gate that stands at zero.
A monomial is kept while either reaches the threshold, so that such gates keep their gradients.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import (
    WORD_BITS,
    ZERO,
    lowest_bit,
    only_lowest_bit,
    popcount,
    without_lowest_bit,
)
from majax.native.groups import FACTOR_TABLE_WORDS, fill_factor_table, scale_group
from majax.native.jit import inline, kernel, subroutine
from majax.native.memory import CACHE_LINE_BYTES, address_of, pointer, prefetch, stack_words
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.frontier import Frontier

_ZERO_SINE = 1e-12
_NO_BOUNDS = np.empty(0)
_DENSE = 2  # with more bits in a word, its 64 monomials are quicker taken all at once
_LOOKAHEAD = 6  # words of a bit set
_BRANCH_LOOKAHEAD = 32
_GROUP_BYTES = WORD_BITS * np.dtype(np.float64).itemsize  # one observable's values for one word of a bit set


class Dropped(NamedTuple):
    """The sums of the magnitudes and of the squares of the coefficients dropped so far."""

    magnitudes: float = 0.0
    squares: float = 0.0

    def plus(self, values: np.ndarray) -> "Dropped":
        return Dropped(self.magnitudes + float(np.abs(values).sum()), self.squares + float(np.square(values).sum()))


class Rotation(NamedTuple):
    """What one step does to coefficients. The sine includes the step's sign."""

    cos: float
    sin: float
    threshold: float
    is_free_at_zero: bool  # a partner's derivative is then the monomial's value


class Coefficients:
    """Evolves a frontier's values and derivative bounds, and drops the monomials that fall below `threshold`.

    Args:
        dropped: what was dropped before. Given this, the attribute `dropped` is kept up to date.
    """

    def __init__(
        self, frontier: Frontier, steps: HeisenbergSteps, theta: np.ndarray, threshold: float, dropped: Dropped | None
    ) -> None:
        self.dropped = dropped
        self._frontier = frontier
        self._steps = steps
        self.factors = steps.cosines_and_sines(theta)
        self._threshold = threshold
        self._has_bounds = "derivative_bounds" in frontier.fields

    def scale_and_drop(self, step: int, anticommuting: np.ndarray, unmixed: np.ndarray, drops: bool = True) -> int:
        """Multiply the `unmixed` by the cosine. If it `drops`, drop the small `anticommuting` and count them."""
        threshold = self._threshold if drops else 0.0
        cos, _ = self.factors[step]
        fields = self._frontier.fields
        bounds = fields.get("derivative_bounds", _NO_BOUNDS)
        count, magnitudes, squares = scale_and_drop(
            fields["values"], bounds, anticommuting, unmixed, cos, threshold, self._frontier.alive
        )
        if self.dropped is not None:
            self.dropped = Dropped(self.dropped.magnitudes + magnitudes, self.dropped.squares + squares)
        return count

    def is_free_at_zero(self, step: int) -> bool:
        """Whether derivatives are bounded, and the step has a parameter whose value makes its sine vanish."""
        _, sin = self.factors[step]
        is_zero = self._has_bounds and abs(sin) <= _ZERO_SINE
        return is_zero and self._steps.angles[step] < len(self._steps.table.parameters)


@inline
def _signed(sin: float, branch: int) -> float:
    return sin * (1 - 2 * np.int64(branch & NEGATIVE))


@inline
def _largest(values: np.ndarray, position: np.uint64) -> float:
    largest = abs(values[position, 0])
    for k in range(1, values.shape[1]):
        largest = max(largest, abs(values[position, k]))
    return largest


@inline
def _new_bound(own: float, partner_bound: float, partner_size: float, rotation: Rotation) -> float:
    bound = abs(rotation.cos) * own + abs(rotation.sin) * partner_bound
    return max(bound, partner_size) if rotation.is_free_at_zero else bound


@subroutine
def start_partners(
    values: np.ndarray, bounds: np.ndarray, parents: np.ndarray, children: np.ndarray, rotation: Rotation
) -> None:
    """Give the new partners at `children` what the branches `parents` carry."""
    for i in range(len(parents) if len(bounds) else 0):
        parent = np.uint64(parents[i] >> POSITION_SHIFT)
        bounds[children[i]] = _new_bound(0.0, bounds[parent], _largest(values, parent), rotation)
    for k in range(values.shape[1]):
        for i in range(len(parents)):
            parent = np.uint64(parents[i] >> POSITION_SHIFT)
            values[children[i], k] = _signed(rotation.sin, parents[i]) * values[parent, k]


@subroutine
def update_pairs(
    values: np.ndarray,
    bounds: np.ndarray,
    branches: np.ndarray,
    partners: np.ndarray,
    rotation: Rotation,
    both_ways: bool,
) -> None:
    """Update each branch's partner, and with `both_ways` its own monomial too."""
    for r in range(len(branches) if len(bounds) else 0):
        i, j = np.uint64(branches[r] >> POSITION_SHIFT), np.uint64(partners[r])
        a, b = bounds[i], bounds[j]
        bounds[j] = _new_bound(b, a, _largest(values, i), rotation)
        if both_ways:
            bounds[i] = _new_bound(a, b, _largest(values, j), rotation)
    if values.shape[1] == 1:  # a constant count of observables removes the inner loop
        _update_values(np.int64(1), values, branches, partners, rotation, both_ways)
    else:
        _update_values(values.shape[1], values, branches, partners, rotation, both_ways)


@inline
def _update_values(
    observables: int | np.int64,
    values: np.ndarray,
    branches: np.ndarray,
    partners: np.ndarray,
    rotation: Rotation,
    both_ways: bool,
) -> None:
    for r in range(len(branches)):
        i, j = np.uint64(branches[r] >> POSITION_SHIFT), np.uint64(partners[r])
        sin = _signed(rotation.sin, branches[r])
        for k in range(observables):
            a, b = values[i, k], values[j, k]
            values[j, k] = rotation.cos * b + sin * a
            if both_ways:
                values[i, k] = rotation.cos * a - sin * b


@subroutine
def sum_sine_branches(values: np.ndarray, positions: np.ndarray, sin: float) -> tuple[float, float]:
    """The sums of the magnitudes and of the squares of what the monomials' sine branches carry."""
    magnitudes = 0.0
    squares = 0.0
    for p in positions:
        for k in range(values.shape[1]):
            magnitudes += abs(sin * values[p, k])
            squares += (sin * values[p, k]) ** 2
    return magnitudes, squares


@kernel
def scale_and_drop(
    values: np.ndarray,
    bounds: np.ndarray,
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
        return _scale_and_drop_loop(np.int64(1), values, bounds, anticommuting, unmixed, cos, threshold, alive)
    return _scale_and_drop_loop(values.shape[1], values, bounds, anticommuting, unmixed, cos, threshold, alive)


@inline
def _scale_and_drop_loop(
    observables: int | np.int64,
    values: np.ndarray,
    bounds: np.ndarray,
    anticommuting: np.ndarray,
    unmixed: np.ndarray,
    cos: float,
    threshold: float,
    alive: np.ndarray,
) -> tuple[int, float, float]:
    flat = pointer(address_of(values), np.float64)
    factor_table = stack_words(FACTOR_TABLE_WORDS)
    fill_factor_table(factor_table, cos)
    count = 0
    magnitudes = 0.0
    squares = 0.0
    for w in range(len(unmixed)):
        if anticommuting[min(w + _LOOKAHEAD, len(unmixed) - 1)]:
            for line in range(_GROUP_BYTES // CACHE_LINE_BYTES):
                prefetch(address_of(values) + _GROUP_BYTES * (w + _LOOKAHEAD) * observables + CACHE_LINE_BYTES * line)
        to_visit = anticommuting[w] if threshold else unmixed[w]
        to_scale = unmixed[w]
        first = WORD_BITS * w
        if observables == 1 and not len(bounds) and popcount(to_visit) > _DENSE and first + WORD_BITS <= len(values):
            to_visit &= scale_group(address_of(values) + _GROUP_BYTES * w, to_scale, factor_table, threshold)
            to_scale = ZERO
        while to_visit:
            p = first + lowest_bit(to_visit)
            flag = only_lowest_bit(to_visit)
            factor = cos if to_scale & flag else 1.0
            largest = 0.0
            for k in range(p * observables, (p + 1) * observables):
                flat[k] *= factor
                largest = max(largest, abs(flat[k]))
            if len(bounds):
                bounds[p] *= abs(factor)
                largest = max(largest, bounds[p])
            if largest < threshold:
                alive[w] &= ~flag
                count += 1
                for k in range(p * observables, (p + 1) * observables):
                    magnitudes += abs(flat[k])
                    squares += flat[k] ** 2
            to_visit ^= flag
    return count, magnitudes, squares


@subroutine
def large_branches(values: np.ndarray, bounds: np.ndarray, branches: np.ndarray, rotation: Rotation) -> np.ndarray:
    """The branches whose new partner would have a value or a derivative bound that reaches the threshold."""
    factor = 1.0 if rotation.is_free_at_zero else abs(rotation.sin)
    has_bounds = len(bounds) > 0 and not rotation.is_free_at_zero
    chosen = np.empty(len(branches), np.uint32)
    count = 0
    for first in range(0, len(branches), WORD_BITS):
        large = ZERO
        group = branches[first : first + WORD_BITS]
        for i in range(len(group)):
            ahead = np.uint64(min(first + i + _BRANCH_LOOKAHEAD, len(branches) - 1))
            prefetch(address_of(values) + values.strides[0] * np.int64(branches[ahead] >> POSITION_SHIFT))
            p = np.uint64(group[i] >> POSITION_SHIFT)
            largest = max(_largest(values, p), bounds[p] if has_bounds else 0.0)
            large |= np.uint64(factor * largest >= rotation.threshold) << np.uint64(i)
        while large:
            chosen[np.uint64(count)] = group[lowest_bit(large)]
            count += 1
            large = without_lowest_bit(large)
    return chosen[:count]
