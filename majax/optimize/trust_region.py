"""A descent in legs, each inside a trust region, and each accepted only if a second opinion confirms its gain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from majax.checks.result import Estimate, unchecked
from majax.optimize.descent import AT_BOUNDARY, Box, Descent, Leg
from majax.optimize.result import ROUNDING

PARTED = "parted"

FIRST_RADIUS = 0.25  # radians; a larger one saves checks, but lets the first leg reach the truncation's false minima
_FIRST_LEG_STEPS = 100  # legs double, so the checks of a long run grow as its logarithm

# The usual rules of a trust region. The *gain ratio* is the checked gain over the one that the optimiser saw.
_GROWTH = 2
_SHRINKAGE = 4
_LEAST_GAIN_RATIO = 0.25  # of a leg, for the region to grow
_LEAST_OVERALL_GAIN_RATIO = 0.75  # of the whole descent, for the surrogate to keep its say

# Each rejected step costs a leg and a check, and may find a smaller region in which the surrogate holds.
_MAX_REJECTED_STEPS = 3
_MAX_REJECTED_STEPS_AT_START = 6  # while nothing has been gained

# A minimum of the surrogate lies beside the true one, so its last steps may lose a little. In `max_error`:
_NEGLIGIBLE = 0.1
_NEGLIGIBLE_AT_START = 1e-6


class Point(NamedTuple):
    angles: np.ndarray
    seen: float  # by the optimiser
    estimate: Estimate[float]


def ceiling(estimate: Estimate[float]) -> float:
    """What points are ranked by, so that none wins by being uncertain."""
    total = estimate.value + estimate.uncertainty
    return total if math.isfinite(total) else math.inf


class Outcome(NamedTuple):
    best: Point
    history: list[float]
    reason: str


class TrustRegion:
    """One checked descent.

    Args:
        check: gives the second opinion, at some angles; None for a function that is taken at its word.
        way_down: gives lower angles near stationary ones, if there are any.
        rates: the radians in a unit of each angle.
    """

    _start: Point
    _best: Point

    def __init__(
        self,
        descent: Descent,
        check: Callable[[np.ndarray], Estimate[float]] | None,
        way_down: Callable[[np.ndarray], np.ndarray | None],
        rates: np.ndarray,
        max_error: float,
    ) -> None:
        self._descent = descent
        self._check = check
        self._way_down = way_down
        self._rates = rates
        self._max_error = max_error
        self._radius = math.inf if check is None else FIRST_RADIUS
        self._leg_steps = math.inf if check is None else _FIRST_LEG_STEPS
        self._rejected_steps = 0
        self._history: list[float] = []
        self._has_escaped = False  # from a saddle. That is a step, which ends where the next leg starts

    def run(self, max_steps: int) -> Outcome:
        reason = None
        while reason is None:
            reason = self._take_leg(max_steps)
        gain = self._start.seen - self._best.seen
        false_gain = gain - (self._start.estimate.value - self._best.estimate.value)
        if reason != "deadline" and false_gain > max(self._max_error, (1 - _LEAST_OVERALL_GAIN_RATIO) * gain):
            reason = PARTED
        return Outcome(self._best, self._history, reason)

    def _take_leg(self, max_steps: int) -> str | None:
        """Take one leg, accept or reject it, and give the reason to stop after it, if there is one."""
        steps_left = max_steps - max(len(self._history) - 1, 0) - self._has_escaped
        region = Box.around(self._descent.angles, self._radius / self._rates)
        leg, onward = self._descent.leg(region, int(min(self._leg_steps, steps_left)))
        end = self._checked_end(leg)

        gain = self._best.seen - end.seen
        is_inside = leg.reason != AT_BOUNDARY
        is_better = self._is_acceptable(end, is_inside)
        is_slight = is_inside and gain <= _NEGLIGIBLE * self._max_error
        if not (is_better or is_slight):
            self._reject_step(end)
            if self._has_escaped:
                saddle = self._best.angles
                self._descent = self._descent.restarted(saddle + (self._descent.angles - saddle) / _SHRINKAGE)
            return leg.reason if leg.reason == "deadline" else self._parting()

        if not is_inside and self._checked_gain(end) < _LEAST_GAIN_RATIO * gain:
            self._reject_step(end)
        elif not is_inside:
            self._radius *= _GROWTH
        elif leg.reason == "max_steps":
            self._leg_steps *= _GROWTH
        self._history += leg.history if self._has_escaped else leg.history[1:]
        self._descent = onward
        self._has_escaped = False
        if is_better:
            self._best = end

        if leg.reason in ("tolerance", "stalled"):
            if not is_better:
                return "stalled"
            if not self._escapes():
                return leg.reason
        elif leg.reason not in (AT_BOUNDARY, "max_steps"):
            return leg.reason
        return "max_steps" if len(self._history) > max_steps else self._parting()

    def _checked_end(self, leg: Leg) -> Point:
        if self._history:
            has_news = leg.reason == "tolerance" or leg.energy < self._best.seen
            return self._checked(leg.angles, leg.energy) if has_news else self._best
        # The end comes first: it shows what a check costs, which a start at small angles may not.
        end = self._checked(leg.angles, leg.energy)
        has_moved = not np.array_equal(leg.angles, self._descent.angles)
        self._start = self._best = self._checked(self._descent.angles, leg.history[0]) if has_moved else end
        self._history = leg.history[:1]
        return end

    def _checked(self, angles: np.ndarray, seen: float) -> Point:
        if self._check is None or not math.isfinite(seen):
            return Point(angles, seen, unchecked(seen))
        return Point(angles, seen, self._check(angles))

    def _is_acceptable(self, end: Point, is_inside: bool) -> bool:
        """Say whether the point is no worse than the best point, nor than the start."""
        if end is self._best:
            return True
        start = self._start.estimate.value
        rounding = ROUNDING * abs(start)
        slack = is_inside * self._max_error
        is_below_start = end.estimate.value <= start + rounding + _NEGLIGIBLE_AT_START * slack
        return is_below_start and self._checked_gain(end) >= -rounding - _NEGLIGIBLE * slack

    def _checked_gain(self, end: Point) -> float:
        before, after = self._best.estimate, end.estimate
        if math.isinf(after.uncertainty) and (self._best is self._start or math.isinf(before.uncertainty)):
            return before.value - after.value  # no check fits at all, and the user is told so
        return ceiling(before) - ceiling(after)

    def _reject_step(self, end: Point) -> None:
        self._rejected_steps += 1
        distance = float((np.abs(end.angles - self._best.angles) * self._rates).max())
        self._radius = min(self._radius, distance) / _SHRINKAGE

    def _parting(self) -> str | None:
        allowed = _MAX_REJECTED_STEPS_AT_START if self._best is self._start else _MAX_REJECTED_STEPS
        return PARTED if self._rejected_steps >= allowed else None

    def _escapes(self) -> bool:
        """Start the descent again below the best point if that is a saddle; say whether it was."""
        lower = self._way_down(self._best.angles)
        if lower is not None:
            self._descent = self._descent.restarted(lower)
            self._has_escaped = True
        return self._has_escaped
