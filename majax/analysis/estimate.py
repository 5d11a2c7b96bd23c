"""The practical error estimate: how far the value moves as the truncation is loosened.

A *view* is a further truncation, put on both ends of a step that would cost too much without it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.analysis.probes import Prober, Sizes
from majax.analysis.scrambling import scrambled_error
from majax.support.memory import Size
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation

_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
_SETTLED = 0.1  # a rung that adds less than this share to the movement is the last
_UNSEEN = 2.0  # a view is taken to show half of a step
_RUNGS = 4
_LEAST_ALLOWANCE = 5e7  # work, as `Probe` counts it: some tenths of a second
_FIRST_RUNG_SHARES = 4


def estimate_error(
    observable: Observables,
    circuit: Circuit,
    state: Any,
    theta: Any = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> float:
    """An estimate of `|truncated value − exact value|` at `theta`. It is no guarantee; `error_bound` is one.

    Every rule is loosened by a rung, two to four times over, and the estimate is twice the distance that the value
    travels, plus twice what random circuits would return of the weight beyond the last rung. A rung that costs too
    much is measured on its monomials with few unpaired modes or large coefficients.

    It is 0.0 if nothing is truncated. For a list of observables, it is the largest of their estimates.

    >>> import majax
    >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
    >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
    >>> round(estimate_error(observable, circuit, [0], [0.1], majax.Truncation(max_length=2)), 4)  # true: sin²θ
    0.0199
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    return estimate(Prober(problem, max_memory), problem.truncation)


def estimate(prober: Prober, truncation: Truncation, enough: float = math.inf) -> float:
    """Takes an unused prober. Once the estimate is sure to pass `enough`, it gives what it has so far."""
    problem, ladder, current = prober.problem, _Ladder(prober, truncation), truncation
    if prober.key(current) == prober.key(Truncation()):
        return 0.0
    work, travelled = prober.run(current).work, np.zeros(len(problem.observables))
    for rung in range(1, _RUNGS + 1):
        prober.allowance = max(_LEAST_ALLOWANCE, work) * (_FIRST_RUNG_SHARES if rung == 1 else 1)
        moved = np.zeros_like(travelled)
        for name, limit in _loosened(current, ladder.sizes).items():  # one rule at a time: their errors may cancel
            change: dict[str, Any] = {name: limit if rung < _RUNGS else None}
            looser = replace(current, **change)
            moved += ladder.first_step(current, looser) if rung == 1 else ladder.later_step(current, looser)
            current = looser
            if (so_far := _MARGIN * float((travelled + moved).max())) > enough:
                return so_far
        travelled += moved
        if rung == 1 or prober.has_run(current):
            reached = current
        if rung > 1 and moved.max() < _SETTLED * travelled.max():
            break
    return _MARGIN * float((travelled + scrambled_error(problem, reached)).max())


def _loosened(truncation: Truncation, sizes: Sizes) -> dict[str, float]:
    """The next rung of each rule in use, cheapest first. It is far enough to admit the observable's own terms."""
    limits: dict[str, float] = {}
    if truncation.min_coefficient:
        limits["min_coefficient"] = min(truncation.min_coefficient, sizes.coefficient) / 10
    for name, step, least in (
        ("max_unpaired", 2, sizes.unpaired),
        ("max_support", sizes.growth // 2, sizes.support),
        ("max_sines", 2, 0),  # symmetry often empties every other order
        ("max_length", sizes.growth, sizes.length),
    ):
        if (limit := getattr(truncation, name)) is not None:
            limits[name] = max(limit + step, least)
    return limits


class _Sighting(NamedTuple):
    """A step through a view. `distortion` is what the view does to the value whose error is wanted."""

    movement: np.ndarray
    distortion: np.ndarray

    def is_clear(self, share: float = 1.0) -> bool:
        return bool(self.movement.any() and self.distortion.max() <= share * self.movement.max())


class _Ladder:
    """Measures how far each observable's value moves from a `tight` truncation to a `loose` one."""

    def __init__(self, prober: Prober, start: Truncation) -> None:
        self.prober, self.sizes, self._start = prober, Sizes.of(prober.problem), start

    def first_step(self, tight: Truncation, loose: Truncation) -> np.ndarray:
        """This carries most of the error, so it must be seen. What a view may hide is counted as movement."""
        while (whole := self._distance(tight, loose)) is None:
            sightings = list(self._with_few_unpaired(tight, loose))[-1:]
            if not any(each.is_clear() for each in sightings):
                sightings += list(self._with_large_coefficients(tight, loose))[-1:]
            if informative := [each for each in sightings if each.movement.any()]:
                best = min(informative, key=lambda each: each.distortion.max())
                return _UNSEEN * best.movement + best.distortion
            self.prober.raise_allowance(loose)
        return whole

    def later_step(self, tight: Truncation, loose: Truncation) -> np.ndarray:
        """As much of it as is cheap to see."""
        if (whole := self._distance(tight, loose)) is not None:
            return whole
        sightings = list(self._with_few_unpaired(tight, loose))
        return sightings[-1].movement if sightings else np.zeros_like(self.sizes.rounding)

    def _with_few_unpaired(self, tight: Truncation, loose: Truncation) -> Iterator[_Sighting]:
        count = 2
        while count < self.prober.key(loose).unpaired:
            if (sighting := self._through(Truncation(max_unpaired=count), tight, loose)) is None:
                return
            yield sighting
            count = 2 * math.ceil(0.75 * count)  # 2, 4, 6, 10, 16, ...

    def _with_large_coefficients(self, tight: Truncation, loose: Truncation) -> Iterator[_Sighting]:
        for digits in range(2, 14):
            view = Truncation(min_coefficient=self.sizes.coefficient * 0.1**digits)
            if (sighting := self._through(view, tight, loose)) is None:
                return
            yield sighting
            if sighting.is_clear(_SETTLED):
                return

    def _through(self, view: Truncation, tight: Truncation, loose: Truncation) -> _Sighting | None:
        if (movement := self._distance(_within(tight, view), _within(loose, view))) is None:
            return None
        blurred, sharp = self.prober.run(_within(self._start, view)), self.prober.run(self._start)
        return _Sighting(movement, np.abs(blurred.values - sharp.values))

    def _distance(self, tight: Truncation, loose: Truncation) -> np.ndarray | None:
        if (after := self.prober.attempt(loose)) is None or (before := self.prober.attempt(tight)) is None:
            return None
        distance = np.abs(after.values - before.values)
        return np.where(distance > self.sizes.rounding, distance, 0.0)


def _within(truncation: Truncation, view: Truncation) -> Truncation:
    limits = [count for count in (truncation.max_unpaired, view.max_unpaired) if count is not None]
    threshold = max(truncation.min_coefficient or 0.0, view.min_coefficient or 0.0)
    return replace(truncation, max_unpaired=min(limits, default=None), min_coefficient=threshold)
