"""The coefficients of a walk's live monomials at known angles.

They are the frontier's field `values[position, observable]`. A build with `min_coefficient` also has the field
`derivative_bounds[position]`, which bounds a coefficient's derivative by the angle of any one gate that stands at zero.
A monomial is kept while either reaches the threshold, so that such gates keep their gradients.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, lowest_bit, only_lowest_bit, popcount, without_lowest_bit
from majax.native.groups import scale_group, small_in_group
from majax.native.jit import in_place_kernel, inline
from majax.native.loops import keep_scalar
from majax.native.memory import CACHE_LINE_BYTES, address_of, offset, pointer, prefetch
from majax.surrogate.problem.factors import HeisenbergSteps
from majax.surrogate.walks.frontier import Frontier

_ZERO_SINE = 1e-12
_NO_BOUNDS = np.empty(0)
_DENSE = 2  # with more bits in a word, its 64 monomials are quicker taken all at once
_FLOATS_PER_LINE = CACHE_LINE_BYTES // np.dtype(np.float64).itemsize


class Dropped(NamedTuple):
    """The sums of the magnitudes and of the squares of the coefficients dropped so far."""

    magnitudes: float = 0.0
    squares: float = 0.0

    def plus(self, values: np.ndarray) -> "Dropped":
        return Dropped(self.magnitudes + float(np.abs(values).sum()), self.squares + float(np.square(values).sum()))


class CoefficientFields(NamedTuple):
    """Pointers to the two fields. Without bounds, that one is null."""

    values: np.ndarray
    bounds: np.ndarray
    observables: int
    whole_groups: int  # of 64 positions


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
        """Say whether derivatives are bounded, and the step has a parameter whose value makes its sine vanish."""
        _, sin = self.factors[step]
        is_zero = self._has_bounds and abs(sin) <= _ZERO_SINE
        return is_zero and self._steps.angles[step] < len(self._steps.table.parameters)


@in_place_kernel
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
    first_value = pointer(address_of(values), np.float64)
    first_bound = pointer(address_of(bounds) if len(bounds) else 0, np.float64)
    fields = CoefficientFields(first_value, first_bound, values.shape[1], len(values) // WORD_BITS)
    count = 0
    sums = (0.0, 0.0)
    for w in range(len(unmixed)):
        scale(fields, w, unmixed[w], cos)
        if threshold:
            dropped = small(fields, w, anticommuting[w], 1.0, threshold)
            alive[w] &= ~dropped
            count += popcount(dropped)
            sums = add_sums(sums, fields, w, dropped, 1.0)
    return count, sums[0], sums[1]


# In what follows, `chosen` is word `w` of a bit set.


@inline
def _is_dense(fields: CoefficientFields, w: int, chosen: np.uint64) -> bool:
    return (fields.observables == 1) & (w < fields.whole_groups) & (popcount(chosen) > _DENSE)


@inline
def prefetch_values(fields: CoefficientFields, w: int, chosen: np.uint64) -> None:
    group = offset(fields.values, fields.observables * WORD_BITS * w)
    prefetch(address_of(offset(group, fields.observables * lowest_bit(chosen))))
    if _is_dense(fields, w, chosen):
        for first in range(0, WORD_BITS, _FLOATS_PER_LINE):
            prefetch(address_of(offset(group, first)))


@inline
def scale(fields: CoefficientFields, w: int, chosen: np.uint64, factor: float) -> None:
    """Multiply the chosen monomials' values and bounds by a factor."""
    values, bounds, observables, _ = fields
    if _is_dense(fields, w, chosen):
        scale_group(offset(values, WORD_BITS * w), chosen, factor)
        if address_of(bounds):
            scale_group(offset(bounds, WORD_BITS * w), chosen, abs(factor))
        return
    while chosen:
        position = WORD_BITS * w + lowest_bit(chosen)
        values[observables * position] *= factor
        for k in range(1, observables):
            values[observables * position + k] *= factor
        if address_of(bounds):
            bounds[position] *= abs(factor)
        chosen = without_lowest_bit(chosen)


@inline
def small(fields: CoefficientFields, w: int, chosen: np.uint64, factor: float, threshold: float) -> np.uint64:
    """Return those of the chosen monomials whose values and bound, times a positive factor, are all below the
    threshold.
    """
    values, bounds, _, _ = fields
    if _is_dense(fields, w, chosen):
        if address_of(bounds):
            chosen &= small_in_group(offset(bounds, WORD_BITS * w), factor, threshold)
        return chosen & small_in_group(offset(values, WORD_BITS * w), factor, threshold)
    found = ZERO
    while chosen:
        position = WORD_BITS * w + lowest_bit(chosen)
        size = largest(fields, position)
        if address_of(bounds):
            size = max(size, bounds[position])
        found |= only_lowest_bit(chosen) * np.uint64(factor * size < threshold)
        chosen = without_lowest_bit(chosen)
    return found


@inline
def largest(fields: CoefficientFields, position: int) -> float:
    """Return the largest magnitude among a monomial's values."""
    values = offset(fields.values, fields.observables * position)
    size = abs(values[0])
    for k in range(1, fields.observables):
        keep_scalar()
        size = max(size, abs(values[k]))
    return size


@inline
def add_sums(
    sums: tuple[float, float], fields: CoefficientFields, w: int, chosen: np.uint64, factor: float
) -> tuple[float, float]:
    """Add the magnitudes, and the squares, of the chosen monomials' values times a factor."""
    magnitudes, squares = sums
    while chosen:
        values = offset(fields.values, fields.observables * (WORD_BITS * w + lowest_bit(chosen)))
        for k in range(fields.observables):
            keep_scalar()
            magnitude = abs(factor * values[k])
            magnitudes += magnitude
            squares += magnitude * magnitude
        chosen = without_lowest_bit(chosen)
    return magnitudes, squares
