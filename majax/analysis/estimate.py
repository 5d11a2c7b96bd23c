"""The practical error estimate: how far the value moves as the truncation is loosened."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from majax.algebra.circuit import Circuit
from majax.analysis.probes import Prober, Sizes, known_angle_problem
from majax.surrogate.budget import Size
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation

_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
_SETTLED = 0.1  # a rung that adds less than this share to the movement is the last
_RUNGS = 4
_LEAST_ALLOWANCE = 5e7  # about a third of a second
_ALLOWANCE_PER_WORK = 2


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
    travels. A rung that costs too much is measured on its monomials with few unpaired modes or large coefficients.
    It is 0.0 if nothing is truncated. For a list of observables, it is the largest of their estimates.

    >>> import majax
    >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
    >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
    >>> round(estimate_error(observable, circuit, [0], [0.1], majax.Truncation(max_length=2)), 4)  # true: sin²θ
    0.0199
    """
    return estimate(known_angle_problem(observable, circuit, state, theta, truncation), max_memory)


def estimate(problem: Problem, max_memory: Size | None) -> float:
    prober, sizes, current = Prober(problem, max_memory), Sizes.of(problem), problem.truncation
    if prober.key(current) == prober.key(Truncation()):
        return 0.0
    prober.allowance = max(_LEAST_ALLOWANCE, _ALLOWANCE_PER_WORK * prober.run(current).work)
    travelled = np.zeros(len(problem.observables))
    for rung in range(1, _RUNGS + 1):
        moved, is_whole = np.zeros_like(travelled), True
        for name, limit in _loosened(current, sizes).items():  # one rule at a time, so that their errors cannot cancel
            change: dict[str, Any] = {name: limit if rung < _RUNGS else None}
            looser = replace(current, **change)
            step, step_is_whole = _step(prober, sizes, current, looser, insist=rung == 1)
            moved, is_whole, current = moved + step, is_whole and step_is_whole, looser
        travelled += moved
        if rung > 1 and (not is_whole or moved.max() < _SETTLED * travelled.max()):
            break
    return _MARGIN * float(travelled.max())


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


def _step(prober: Prober, sizes: Sizes, tight: Truncation, loose: Truncation, insist: bool) -> tuple[np.ndarray, bool]:
    """How far each value moves from `tight` to `loose`, and whether that was measured on all the monomials.

    If not, it is the larger of two parts of the movement. With `insist`, seeing none of it is not good enough.
    """

    def movement(view: Truncation) -> np.ndarray | None:
        after = prober.attempt(_within(loose, view))
        before = after and prober.attempt(_within(tight, view))
        if after is None or before is None:
            return None
        distance = np.abs(after.values - before.values)
        return np.where(distance > sizes.rounding, distance, 0.0)

    def in_widest(views: Iterator[Truncation]) -> np.ndarray:
        seen = np.zeros_like(sizes.rounding)
        for view in views:
            if (distance := movement(view)) is None:
                break
            seen = distance
        return seen

    while (whole := movement(Truncation())) is None:
        few_unpaired = in_widest(Truncation(max_unpaired=count) for count in _even_counts(prober.key(loose).unpaired))
        large = in_widest(Truncation(min_coefficient=sizes.coefficient * 0.1**digits) for digits in range(2, 14))
        if not insist or few_unpaired.any() or large.any():
            return np.maximum(few_unpaired, large), False
        prober.raise_allowance(loose)
    return whole, True


def _even_counts(stop: int) -> Iterator[int]:
    """2, 4, 6, 10, 16, ...: few enough even where the modes are the only limit."""
    count = 2
    while count < stop:
        yield count
        count = 2 * math.ceil(0.75 * count)


def _within(truncation: Truncation, view: Truncation) -> Truncation:
    limits = [count for count in (truncation.max_unpaired, view.max_unpaired) if count is not None]
    threshold = max(truncation.min_coefficient or 0.0, view.min_coefficient or 0.0)
    return replace(truncation, max_unpaired=min(limits, default=None), min_coefficient=threshold)
