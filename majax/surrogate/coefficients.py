"""The coefficients of a walk's live monomials at known angles.

They are the frontier's field `values[position, observable]`. A build with `min_coefficient` also has the field
`derivative_bounds[position]`, which bounds a coefficient's derivative by the angle of any one gate that stands at zero.
A monomial is kept while either reaches the threshold, so that such gates keep their gradients.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import (
    ONE,
    WORD_BITS,
    ZERO,
    bit,
    lowest_bit,
    only_lowest_bit,
    popcount,
    without_lowest_bit,
    word_of,
)
from majax.native.jit import inline, kernel
from majax.native.memory import CACHE_LINE_BYTES, address_of, offset, pointer, prefetch
from majax.surrogate.branching import POSITION_SHIFT
from majax.surrogate.columns import discard, members
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.frontier import Frontier
from majax.surrogate.mixing import Mixing

_ZERO_SINE = 1e-12
_NO_BOUNDS = np.empty(0)
_DENSE = 6  # with more bits in a word, its 64 monomials are quicker taken all at once
_LOOKAHEAD = 4  # words of a bit set
_GROUP_BYTES = WORD_BITS * np.dtype(np.float64).itemsize  # one observable's values for one word of a bit set


class Dropped(NamedTuple):
    """The sums of the magnitudes and of the squares of the coefficients dropped so far."""

    magnitudes: float = 0.0
    squares: float = 0.0

    def plus(self, values: np.ndarray) -> "Dropped":
        return Dropped(self.magnitudes + float(np.abs(values).sum()), self.squares + float(np.square(values).sum()))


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

    def needs_branches(self, step: int) -> bool:
        """Whether the step's sine branches carry anything: a value or a derivative."""
        _, sin = self.factors[step]
        return sin != 0 or self._has_bounds

    def large_branches(self, step: int, branches: np.ndarray) -> np.ndarray:
        """The branches whose new partner would reach the threshold."""
        if not self._threshold:
            return branches
        fields = self._frontier.fields
        if self.is_free_at_zero(step):  # the partner's derivative is the parent's value
            return _large_branches(fields["values"], _NO_BOUNDS, branches, 1.0, self._threshold)
        _, sin = self.factors[step]
        bounds = fields.get("derivative_bounds", _NO_BOUNDS)
        return _large_branches(fields["values"], bounds, branches, abs(sin), self._threshold)

    def evolve(self, step: int, mixings: list[Mixing], anticommuting: np.ndarray, old_count: int) -> int:
        """Apply a step whose mixings hold positions, and return how many monomials it drops.

        The positions from `old_count` on are new in this step.
        """
        cos, sin = self.factors[step]
        values = self._frontier.fields["values"]
        if self.dropped is not None:
            truncated = _without_partner(anticommuting, mixings, old_count)
            self.dropped = self.dropped.plus(sin * values.take(truncated, axis=0))
        unmixed = anticommuting.copy()
        for pairs, sign, one_way in mixings:
            if self._has_bounds:
                self._evolve_bounds(step, pairs, one_way)
            _update_pairs(values, pairs, cos, sign * sin, one_way, unmixed)
        return self.scale_and_drop(step, anticommuting, unmixed)

    def scale_and_drop(self, step: int, anticommuting: np.ndarray, unmixed: np.ndarray, drops: bool = True) -> int:
        """Multiply the `unmixed` by the cosine. If it `drops`, drop the small `anticommuting` and count them."""
        threshold = self._threshold if drops else 0.0
        cos, _ = self.factors[step]
        fields = self._frontier.fields
        bounds = fields.get("derivative_bounds", _NO_BOUNDS)
        count, magnitudes, squares = _scale_and_drop(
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

    def _evolve_bounds(self, step: int, pairs: np.ndarray, one_way: bool) -> None:
        cos, sin = self.factors[step]
        fields = self._frontier.fields
        bounds = fields["derivative_bounds"]
        partners = pairs[:, ::-1]
        new_bounds = abs(cos) * bounds[pairs] + abs(sin) * bounds[partners]
        if self.is_free_at_zero(step):
            new_bounds = np.maximum(new_bounds, np.abs(fields["values"][partners]).max(axis=2))
        first_updated = 1 if one_way else 0
        bounds[pairs[:, first_updated:]] = new_bounds[:, first_updated:]


def _without_partner(anticommuting: np.ndarray, mixings: list[Mixing], old_count: int) -> np.ndarray:
    """The positions of the anticommuting monomials whose sine branch no mixing takes."""
    remaining = anticommuting.copy()
    for pairs, _, one_way in mixings:
        sources = pairs[:, 0].copy() if one_way else pairs.ravel()
        discard(remaining, sources[sources < old_count])
    return members(remaining)


@kernel
def _update_pairs(
    values: np.ndarray, pairs: np.ndarray, cos: float, sin: float, one_way: bool, unmixed: np.ndarray
) -> None:
    """Update each pair, or with `one_way` only its second, and take what was updated out of `unmixed`."""
    for r in range(len(pairs)):
        i, j = pairs[r, 0], pairs[r, 1]
        for k in range(values.shape[1]):
            a, b = values[i, k], values[j, k]
            values[j, k] = cos * b + sin * a
            if not one_way:
                values[i, k] = cos * a - sin * b
        for side in range(one_way, 2):
            if word_of(pairs[r, side]) < len(unmixed):  # new monomials lie past the bit set
                unmixed[word_of(pairs[r, side])] &= ~bit(pairs[r, side])


@kernel
def _scale_and_drop(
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
    count = 0
    magnitudes = 0.0
    squares = 0.0
    for w in range(len(unmixed)):
        for line in range(_GROUP_BYTES // CACHE_LINE_BYTES):
            prefetch(address_of(values) + _GROUP_BYTES * (w + _LOOKAHEAD) * observables + CACHE_LINE_BYTES * line)
        to_visit = anticommuting[w] if threshold else unmixed[w]
        to_scale = unmixed[w]
        first = WORD_BITS * w
        if observables == 1 and not len(bounds) and popcount(to_visit) > _DENSE and first + WORD_BITS <= len(values):
            small = ZERO
            group = offset(flat, first)
            for b in range(WORD_BITS):
                group[b] *= cos if to_scale >> np.uint64(b) & ONE else 1.0
                small |= np.uint64(abs(group[b]) < threshold) << np.uint64(b)
            to_visit &= small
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


@kernel
def _large_branches(
    values: np.ndarray, bounds: np.ndarray, branches: np.ndarray, factor: float, threshold: float
) -> np.ndarray:
    """The branches whose monomial has a value or a derivative bound that, times `factor`, reaches the threshold."""
    chosen = np.empty(len(branches), np.uint32)
    count = 0
    for first in range(0, len(branches), WORD_BITS):
        large = ZERO
        group = branches[first : first + WORD_BITS]
        for i in range(len(group)):
            p = np.uint64(group[i] >> POSITION_SHIFT)
            largest = bounds[p] if len(bounds) else 0.0
            for k in range(values.shape[1]):
                largest = max(largest, abs(values[p, k]))
            large |= np.uint64(factor * largest >= threshold) << np.uint64(i)
        while large:
            chosen[np.uint64(count)] = group[lowest_bit(large)]
            count += 1
            large = without_lowest_bit(large)
    return chosen[:count]
