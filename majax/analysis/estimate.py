"""The practical error estimate: how far the value moves along a schedule of higher and higher cutoffs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.analysis.movement import MovementGauge
from majax.analysis.probes import Prober, Sizes
from majax.analysis.scrambling import scrambled_error
from majax.support.memory import Size
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation

_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
_CONVERGED = 0.1  # a level that adds less than this share to the movement is the last
_LAST_LEVEL = 4  # which truncates nothing
_LEAST_ALLOWANCE = 5e7  # work, as `Probe` counts it: some tenths of a second
_FIRST_LEVEL_ALLOWANCES = 4  # the first level carries most of the error, so it may cost more

# From one level to the next:
_THRESHOLD_DIVISOR = 10
_UNPAIRED_INCREMENT = 2
_SINES_INCREMENT = 2  # symmetry often empties every other order


def estimate_error(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> float:
    """An estimate of `|truncated value − exact value|` at `theta`. It is no guarantee; `error_bound` is one.

    Every cutoff is raised by a level, two to four times over, and the estimate is twice the distance that the value
    moves, plus twice what random circuits would return of the weight beyond the last level. A level that costs too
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
    if prober.key(truncation) == prober.key(Truncation()):
        return 0.0
    gauge = MovementGauge(prober, truncation)
    allowance = max(_LEAST_ALLOWANCE, prober.run(truncation).work)
    total_movement = np.zeros(len(prober.problem.observables))
    current = truncation

    for level in range(1, _LAST_LEVEL + 1):
        is_first = level == 1
        prober.allowance = _FIRST_LEVEL_ALLOWANCES * allowance if is_first else allowance
        measure = gauge.at_any_cost if is_first else gauge.within_allowance
        movement = np.zeros_like(total_movement)
        # One rule at a time, because their errors may cancel.
        for rule, cutoff in _next_cutoffs(current, gauge.sizes).items():
            change: dict[str, Any] = {rule: None if level == _LAST_LEVEL else cutoff}
            higher = replace(current, **change)
            movement += measure(current, higher)
            current = higher
            so_far = _MARGIN * float((total_movement + movement).max())
            if so_far > enough:
                return so_far
        total_movement += movement
        if is_first or prober.has_run(current):
            highest_measured = current
        if not is_first and movement.max() < _CONVERGED * total_movement.max():
            break

    return _MARGIN * float((total_movement + scrambled_error(prober.problem, highest_measured)).max())


def _next_cutoffs(truncation: Truncation, sizes: Sizes) -> dict[str, float]:
    """The next level of each rule in use, cheapest first. It is high enough to admit the observable's own terms."""
    cutoffs: dict[str, float] = {}
    if truncation.min_coefficient:
        cutoffs["min_coefficient"] = min(truncation.min_coefficient, sizes.coefficient) / _THRESHOLD_DIVISOR
    if truncation.max_unpaired is not None:
        cutoffs["max_unpaired"] = max(truncation.max_unpaired + _UNPAIRED_INCREMENT, sizes.unpaired)
    if truncation.max_support is not None:
        cutoffs["max_support"] = max(truncation.max_support + sizes.growth // 2, sizes.support)
    if truncation.max_sines is not None:
        cutoffs["max_sines"] = truncation.max_sines + _SINES_INCREMENT
    if truncation.max_length is not None:
        cutoffs["max_length"] = max(truncation.max_length + sizes.growth, sizes.length)
    return cutoffs
