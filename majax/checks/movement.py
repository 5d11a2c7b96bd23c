"""How far each observable's value moves from a lower cutoff to a higher one.

A *view* is a further truncation, put on both of them when the higher would cost too much without it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.checks.probes import Prober
from majax.surrogate.problem.levels import sizes_of, with_threshold
from majax.surrogate.rules import PARITY_STEP
from majax.surrogate.truncation import Truncation

_VIEW_CORRECTION = 2.0  # a view is taken to show half of the movement
_STRING_DISTORTION_FRACTION = 0.25  # the rest is on short strings, and the same at both cutoffs
NEGLIGIBLE_DISTORTION = 0.1  # of the movement; a lower one would be surer, and cost another propagation
_SUMMATION_ERROR = 8 * np.finfo(np.float64).eps  # over the sum of the magnitudes that are added
_UNPAIRED_GROWTH = 1.5  # rounded up to even, the views keep 2, 4, 6, 10, 16, ... unpaired modes
_THRESHOLD_DIGITS = np.arange(2.0, 14.0)  # how far below the largest coefficient the views' thresholds lie
_STRING_THRESHOLD_DIGITS = np.arange(2.5, 14.0, 0.5)  # strings multiply faster as the threshold falls


class _Measurement(NamedTuple):
    """A movement through a view. `distortion` is what the view does to the value whose error is wanted."""

    movement: np.ndarray
    distortion: np.ndarray

    def is_clear(self, tolerated_fraction: float = 1.0) -> bool:
        return bool(self.movement.any() and self.distortion.max() <= tolerated_fraction * self.movement.max())


class MovementGauge:
    """Measures movements for the error estimate of the truncation `start`. One past `enough` is not refined."""

    def __init__(self, prober: Prober, start: Truncation, enough: float) -> None:
        self.sizes = sizes_of(prober.problem)
        norms = np.array([np.abs(observable.coefficients).sum() for observable in prober.problem.observables])
        self._rounding = _SUMMATION_ERROR * norms  # a change of value that summing in another order could make
        self._prober = prober
        self._start = start
        self._enough = enough

    def at_any_cost(self, lower: Truncation, higher: Truncation) -> np.ndarray:
        """Raises the prober's allowance until a movement shows. What a view may hide is counted as movement."""
        while True:
            movement = self._distance(lower, higher)
            if movement is not None:
                return movement
            measurement = self._through_best_view(lower, higher)
            if measurement is not None:
                fraction = _STRING_DISTORTION_FRACTION if self._start.normal_order else 1.0
                return _VIEW_CORRECTION * measurement.movement + fraction * measurement.distortion
            self._prober.raise_allowance(higher)

    def within_allowance(self, lower: Truncation, higher: Truncation) -> np.ndarray:
        """Give as much of the movement as is cheap to see."""
        movement = self._distance(lower, higher)
        if movement is not None:
            return movement
        view = self._with_large_coefficients if self._start.normal_order else self._with_few_unpaired
        measurement = view(lower, higher)
        return np.zeros_like(self._rounding) if measurement is None else measurement.movement

    def _through_best_view(self, lower: Truncation, higher: Truncation) -> _Measurement | None:
        """Give the least distorted of the measurements that show a movement."""
        # Under normal order, much of the movement comes from strings that have no paired mode.
        by_unpaired = None if self._start.normal_order else self._with_few_unpaired(lower, higher)
        if by_unpaired is not None and by_unpaired.is_clear():
            return by_unpaired
        by_coefficient = self._with_large_coefficients(lower, higher)
        informative = [each for each in (by_unpaired, by_coefficient) if each is not None and each.movement.any()]
        return min(informative, key=lambda each: each.distortion.max(), default=None)

    def _with_few_unpaired(self, lower: Truncation, higher: Truncation) -> _Measurement | None:
        """Measure through the highest `max_unpaired` that the allowance affords."""
        best = None
        max_unpaired = PARITY_STEP
        while max_unpaired < self._prober.key(higher).limits.unpaired:
            measurement = self._through(Truncation(max_unpaired=max_unpaired), lower, higher)
            if measurement is None:
                break
            best = measurement
            max_unpaired = 2 * math.ceil(_UNPAIRED_GROWTH * max_unpaired / 2)
        return best

    def _with_large_coefficients(self, lower: Truncation, higher: Truncation) -> _Measurement | None:
        """Measure through the first threshold that hardly distorts, or else the smallest that is affordable."""
        best = None
        for digits in _STRING_THRESHOLD_DIGITS if self._start.normal_order else _THRESHOLD_DIGITS:
            view = Truncation(min_coefficient=self.sizes.coefficient * 0.1**digits)
            measurement = self._through(view, lower, higher)
            if measurement is None:
                break
            best = measurement
            if best.is_clear(NEGLIGIBLE_DISTORTION) or (best.is_clear() and best.movement.max() > self._enough):
                break
        return best

    def _through(self, view: Truncation, lower: Truncation, higher: Truncation) -> _Measurement | None:
        movement = self._distance(_within(lower, view), _within(higher, view))
        if movement is None:
            return None
        distorted = self._prober.run(_within(self._start, view))
        undistorted = self._prober.run(self._start)
        return _Measurement(movement, distorted.distance(undistorted))

    def _distance(self, lower: Truncation, higher: Truncation) -> np.ndarray | None:
        """Give how far the values move between two truncations; None if either costs too much."""
        after = self._prober.attempt(higher)
        if after is None:
            return None
        before = self._prober.attempt(lower)
        if before is None:
            return None
        movement = after.distance(before)
        return np.where(movement > self._rounding, movement, 0.0)


def _within(truncation: Truncation, view: Truncation) -> Truncation:
    """The truncation that drops what either of the two drops."""
    unpaired_cutoffs = [count for count in (truncation.max_unpaired, view.max_unpaired) if count is not None]
    fewer_unpaired = replace(truncation, max_unpaired=min(unpaired_cutoffs, default=None))
    return with_threshold(fewer_unpaired, view.min_coefficient or 0.0)
