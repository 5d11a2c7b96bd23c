"""A value to a tolerance, from lower and lower thresholds on the coefficients.

A threshold does not depend on lengths or weights, so it suits a circuit of any kind.
"""

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from majax.checks.bound import distances_to_far_end
from majax.checks.effort import Effort, budget_of
from majax.checks.result import Estimate, Method
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.monomials.evolution import MonomialEvolution
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.levels import scaled
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.layout import state_vector_of
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.coefficients import Dropped

_FIRST_THRESHOLDS = (1e-4, 1e-2)  # of the largest coefficient; between these, the first is the tolerance
_RUNS_PER_LEVEL = 2  # more would stop nearer to the cheapest threshold that will do, after more runs
_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
# Runs agree if no coefficient lies between their thresholds. On 576 runs of random spin circuits, 10 errors passed the
# estimate with no thresholds added, and none with ten. Routed chains need more; each one adds a little to the time.
_THRESHOLDS_OF_DOUBT = 15
_MOST_WORK = 5e9  # of one run, as `Effort` counts it
_STEPS_PER_COUNT = 64
_MOST_STATE_VECTOR_MODES = 26
_STATE_VECTOR_ALLOWANCE = 20  # times the work of the last run: about what the next two would take


class Settled(NamedTuple):
    estimate: Estimate[float]
    truncation: Truncation


class _Run(NamedTuple):
    value: float
    dropped: Dropped
    work: float


def settled_value(problem: Problem, tolerance: float, effort: Effort, max_memory: Size | None = None) -> Settled:
    """Lower the threshold on one observable until the uncertainty is within the tolerance, or a run costs too much."""
    (observable,) = problem.observables
    magnitudes = np.abs(observable.coefficients[observable.rows.any(axis=1)])
    norm = float(np.linalg.norm(magnitudes))
    unit = float(magnitudes.max()) if norm else 1.0
    first = Truncation(min_coefficient=unit * float(np.clip(tolerance / unit, *_FIRST_THRESHOLDS)))
    max_work = budget_of(effort, _MOST_WORK)
    best = Settled(Estimate(math.nan, math.inf, Method.NOT_CHECKED), first)
    values: list[float] = []
    for number in count():
        truncation = scaled(first, number / _RUNS_PER_LEVEL)
        truncated = replace(problem, truncation=truncation)
        run = _run(truncated, max_work, max_memory)
        if run is not None:
            values.append(run.value)
            best = Settled(_estimate(truncated, values, run.dropped, norm), truncation)
            if best.estimate.uncertainty <= tolerance:
                break
        allowance = max_work if run is None else min(max_work, _STATE_VECTOR_ALLOWANCE * run.work)
        if (exact := _exact_value(problem, allowance, max_memory)) is not None:
            return Settled(Estimate(exact, 0.0, Method.STATE_VECTOR), Truncation())
        if run is None:
            break
    return best


def _run(problem: Problem, max_work: float, max_memory: Size | None) -> _Run | None:
    """Propagate; give None if that takes too much work or memory."""
    try:
        evolution = MonomialEvolution(problem, Budget(max_memory), repeats=1, for_state=True, count_dropped=True)
        walk = evolution.walk
        work = 0
        for start in range(0, walk.steps.size, _STEPS_PER_COUNT):
            stop = min(start + _STEPS_PER_COUNT, walk.steps.size)
            while walk.step < stop:
                walk.advance_towards(stop)
            work += walk.num_live * (stop - start)
            if work > max_work:
                return None
        return _Run(float(np.ravel(evolution.expectation())[0]), evolution.dropped, work)
    except MemoryLimitError:
        return None


def _estimate(problem: Problem, values: list[float], dropped: Dropped, norm: float) -> Estimate[float]:
    """Judge the last of the values by the better of two guarantees, or by how it moved over the last level.

    Runs that all lose most of the weight agree, and are all wrong if the circuit goes on to undo itself. So the weight
    that was lost counts as well.
    """
    value = values[-1]
    dropped_sum, dropped_squares = dropped
    if not dropped_sum:
        return Estimate(value, 0.0, Method.UNTRUNCATED)
    estimates = [
        Estimate(value, float(dropped_sum), Method.DROPPED_SUM),
        Estimate(value, float(distances_to_far_end(problem, np.array([value]))[0]), Method.RANGE),
    ]
    if len(values) > _RUNS_PER_LEVEL:
        movement = max(_MARGIN * abs(value - values[-2]), abs(value - values[-1 - _RUNS_PER_LEVEL]))
        unseen = _MARGIN * dropped_squares / norm + _THRESHOLDS_OF_DOUBT * (problem.truncation.min_coefficient or 0.0)
        estimates.append(Estimate(value, movement + unseen, Method.RISING_LEVELS))
    return min(estimates, key=lambda estimate: estimate.uncertainty)


def _exact_value(problem: Problem, max_work: float, max_memory: Size | None) -> float | None:
    if problem.circuit.num_modes > _MOST_STATE_VECTOR_MODES:
        return None
    vector = state_vector_of(problem, max_work, Budget(max_memory))
    assert problem.reference_angles is not None
    return None if vector is None else float(vector.value_and_grad(problem.reference_angles)[0])
