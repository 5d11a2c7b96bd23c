"""The coefficients of a walk's live monomials at known angles.

They are the frontier's field `values[position, observable]`. A build that judges them has two more fields, and a
monomial's *size* is the largest magnitude in all three:

- `nearby_values[position]`, its coefficient at the nearby point, which no symmetry of the reference makes zero. It
  counts in full only where the values vanish, so that in general position a build drops much what `propagate` does;
- `derivative_bounds[position]`, which bounds its derivative by the angle of any one step whose sine or cosine is zero.
  With it, the gradients of such gates are as accurate as the value.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, lowest_bit, only_lowest_bit, popcount, without_lowest_bit
from majax.native.groups import scale_group, small_in_group
from majax.native.jit import in_place_kernel, inline
from majax.native.loops import keep_scalar
from majax.native.memory import CACHE_LINE_BYTES, address_of, offset, pointer, prefetch
from majax.surrogate.problem.factors import ZERO_FACTOR, HeisenbergSteps
from majax.surrogate.walks.frontier import Frontier

# The nearby value counts in full if the value is at most _VANISHING of it, and else by _NEARBY_WEIGHT. More of either
# keeps slopes further from a symmetry, but makes builds at small angles keep more than `propagate` does.
_VANISHING = 1e-7
_NEARBY_WEIGHT = 1e-4
_NO_FIELD = np.empty(0)
_DENSE = 2  # with more bits in a word, its 64 monomials are quicker taken all at once
_FLOATS_PER_LINE = CACHE_LINE_BYTES // np.dtype(np.float64).itemsize


class Dropped(NamedTuple):
    """The sums of the magnitudes and of the squares of the coefficients dropped so far."""

    magnitudes: float = 0.0
    squares: float = 0.0

    def plus(self, values: np.ndarray) -> "Dropped":
        return Dropped(self.magnitudes + float(np.abs(values).sum()), self.squares + float(np.square(values).sum()))


class CoefficientFields(NamedTuple):
    """Pointers to the three fields. Outside a build, the last two are null."""

    values: np.ndarray
    bounds: np.ndarray
    nearby: np.ndarray
    observables: int
    whole_groups: int  # of 64 positions


class Branch(NamedTuple):
    """What the cosine branch of a step, or its sine branch, multiplies by."""

    factor: float
    nearby_factor: float
    is_zero: bool  # at a parameter's value, so that the branch's derivative is the monomial's value


class Coefficients:
    """Evolves a frontier's coefficients, and drops the monomials whose size falls below `threshold`.

    Args:
        nearby_angles: the parameters of the nearby point, in a build.
        dropped: what was dropped before. Given this, the attribute `dropped` is kept up to date.

    Attributes:
        factors, nearby_factors, is_zero: the fields of each step's two branches `[step, cosine or sine]`, before the
            step's sign.
    """

    def __init__(
        self,
        frontier: Frontier,
        steps: HeisenbergSteps,
        theta: np.ndarray,
        nearby_angles: np.ndarray | None,
        threshold: float,
        dropped: Dropped | None,
    ) -> None:
        self.dropped = dropped
        self._frontier = frontier
        self._threshold = threshold
        self.factors = steps.cosines_and_sines(theta)
        self.nearby_factors = self.factors if nearby_angles is None else steps.cosines_and_sines(nearby_angles)
        has_derivative = (steps.angles < len(steps.table.parameters)) & (nearby_angles is not None)
        self.is_zero = (np.abs(self.factors) <= ZERO_FACTOR) & has_derivative[:, None]

    def scale_and_drop(self, step: int, anticommuting: np.ndarray, unmixed: np.ndarray, drops: bool = True) -> int:
        """Multiply the `unmixed` by the cosine. If it `drops`, drop the small `anticommuting` and count them."""
        threshold = self._threshold if drops else 0.0
        cosine = Branch(self.factors.item(step, 0), self.nearby_factors.item(step, 0), self.is_zero.item(step, 0))
        count, magnitudes, squares = scale_and_drop(
            *SizedFields.of(self._frontier.fields), anticommuting, unmixed, *cosine, threshold, self._frontier.alive
        )
        if self.dropped is not None:
            self.dropped = Dropped(self.dropped.magnitudes + magnitudes, self.dropped.squares + squares)
        return count


class SizedFields(NamedTuple):
    """The arrays that make up the monomials' sizes. Outside a build, the last two are empty."""

    values: np.ndarray
    bounds: np.ndarray
    nearby: np.ndarray

    @classmethod
    def of(cls, fields: dict[str, np.ndarray]) -> "SizedFields":
        return cls(fields["values"], fields.get("derivative_bounds", _NO_FIELD), fields.get("nearby_values", _NO_FIELD))

    def sizes(self, positions: np.ndarray | slice = slice(None)) -> np.ndarray:
        sizes: np.ndarray = np.abs(self.values[positions]).max(axis=1, initial=0.0)
        if len(self.nearby):
            sizes = with_nearby(sizes, np.abs(self.nearby[positions]))
        if len(self.bounds):
            sizes = np.maximum(sizes, np.abs(self.bounds[positions]))
        return sizes


def with_nearby(magnitudes: np.ndarray, nearby_magnitudes: np.ndarray) -> np.ndarray:
    weights = np.where(magnitudes <= _VANISHING * nearby_magnitudes, 1.0, _NEARBY_WEIGHT)
    sizes: np.ndarray = np.maximum(magnitudes, weights * nearby_magnitudes)
    return sizes


@in_place_kernel
def scale_and_drop(
    values: np.ndarray,
    bounds: np.ndarray,
    nearby: np.ndarray,
    anticommuting: np.ndarray,
    unmixed: np.ndarray,
    cos: float,
    nearby_cos: float,
    is_zero: bool,
    threshold: float,
    alive: np.ndarray,
) -> tuple[int, float, float]:
    """Multiply the `unmixed` by the cosine, then take the `anticommuting` below the threshold out of `alive`.

    Returns how many those were, and the sums of their magnitudes and of their squares.
    """
    first_value = pointer(address_of(values), np.float64)
    first_bound = pointer(address_of(bounds) if len(bounds) else 0, np.float64)
    first_nearby = pointer(address_of(nearby) if len(nearby) else 0, np.float64)
    fields = CoefficientFields(first_value, first_bound, first_nearby, values.shape[1], len(values) // WORD_BITS)
    cosine = Branch(cos, nearby_cos, is_zero)
    count = 0
    sums = (0.0, 0.0)
    for w in range(len(unmixed)):
        scale(fields, w, unmixed[w], cosine)
        if threshold:
            dropped = small(fields, w, anticommuting[w], threshold)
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
def scale(fields: CoefficientFields, w: int, chosen: np.uint64, branch: Branch) -> None:
    """Replace the chosen monomials' coefficients by what the branch carries."""
    values, bounds, nearby, observables, _ = fields
    if _is_dense(fields, w, chosen) and not branch.is_zero:
        scale_group(offset(values, WORD_BITS * w), chosen, branch.factor)
        if address_of(bounds):
            scale_group(offset(bounds, WORD_BITS * w), chosen, abs(branch.factor))
            scale_group(offset(nearby, WORD_BITS * w), chosen, branch.nearby_factor)
        return
    while chosen:
        position = WORD_BITS * w + lowest_bit(chosen)
        if address_of(bounds):
            bounds[position] = carried_bound(fields, position, branch)
            nearby[position] *= branch.nearby_factor
        values[observables * position] *= branch.factor
        for k in range(1, observables):
            values[observables * position + k] *= branch.factor
        chosen = without_lowest_bit(chosen)


@inline
def carried_bound(fields: CoefficientFields, position: int, branch: Branch) -> float:
    """Return the derivative bound of what a monomial's branch carries."""
    bound = abs(branch.factor) * fields.bounds[position]
    return max(bound, largest(fields, position)) if branch.is_zero else bound


@inline
def small(fields: CoefficientFields, w: int, chosen: np.uint64, threshold: float) -> np.uint64:
    """Return those of the chosen monomials whose size is below the threshold."""
    return with_small_branch(fields, w, chosen, Branch(1.0, 1.0, False), threshold)


@inline
def with_small_branch(
    fields: CoefficientFields, w: int, chosen: np.uint64, branch: Branch, threshold: float
) -> np.uint64:
    """Return those of the chosen monomials whose branch carries a size below the threshold."""
    values, bounds, nearby, _, _ = fields
    factor, nearby_factor = abs(branch.factor), abs(branch.nearby_factor)
    value_factor = 1.0 if branch.is_zero else factor
    found = ZERO
    if _is_dense(fields, w, chosen):
        chosen &= small_in_group(offset(values, WORD_BITS * w), value_factor, threshold)
        if not address_of(bounds):
            return chosen
        chosen &= small_in_group(offset(bounds, WORD_BITS * w), factor, threshold)
        found = chosen & small_in_group(offset(nearby, WORD_BITS * w), nearby_factor, threshold)
        chosen &= ~found
    while chosen:
        position = WORD_BITS * w + lowest_bit(chosen)
        magnitude = largest(fields, position)
        size = value_factor * magnitude
        if address_of(bounds):
            nearby_size = nearby_factor * abs(nearby[position])
            weight = 1.0 if factor * magnitude <= _VANISHING * nearby_size else _NEARBY_WEIGHT
            size = max(size, factor * bounds[position], weight * nearby_size)
        found |= only_lowest_bit(chosen) * np.uint64(size < threshold)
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
