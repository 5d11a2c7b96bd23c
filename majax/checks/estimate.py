"""The practical error estimate: how far the value moves over higher and higher levels."""

import math
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.checks.bound import distances_to_far_end
from majax.checks.effort import Effort, budget_of, checked_effort
from majax.checks.excursion import FAR, excursion
from majax.checks.movement import MovementGauge
from majax.checks.probes import Prober
from majax.checks.result import Estimate, Method
from majax.checks.scrambling import scrambling_margin
from majax.support.memory import Size
from majax.surrogate.problem.levels import keeps_all, raised
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, Truncation, cutoffs_of, with_cutoff

_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
_CONVERGED = 0.1  # a level that adds less than this fraction to the movement is the last
_LAST_LEVEL = 4  # which truncates nothing
_LEAST_ALLOWANCE = 5e7  # work, as `Probe` counts it: some tenths of a second
_FIRST_LEVEL_ALLOWANCES = 4  # the first level carries most of the error, so it may cost more

# Under normal order, a level costs far more than the one before, and errors fall less evenly:
_STRING_MARGIN = 2.5
_LEAST_STRING_ALLOWANCES = 30  # for the first level
_SHORT_STRING_ALLOWANCES = 12  # at the default length, whose step is the largest


def estimate_error(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
    effort: Effort | None = None,
) -> float:
    """An estimate of `|truncated value − exact value|` at `theta`. It is no guarantee; `error_bound` is one.

    Every cutoff is raised by a level, two to four times over, and the estimate is twice the distance that the value
    moves, plus twice what random circuits would return of the weight beyond the last level. A level that costs too
    much is measured on its monomials with few unpaired modes or large coefficients.

    Under normal order the factor is 2.5. Far from the reference, where its cutoffs need not converge, the estimate is
    twice the distance to the exact value if that is cheap, and else to the far end of the observable's range.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        circuit: on the observable's modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the circuit's parameters, in radians, as a vector or a dict by name.
        truncation: the one to judge; by default nothing is dropped.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.
        effort: its `work` is the least that a level may cost; by default 5·10⁷.

    Returns:
        The estimate, in the observable's units; for a list, the largest. It is 0.0 if nothing is truncated, and
        infinite if the value overflows under normal order.

    Raises:
        InputError: if the arguments do not fit each other.
        MemoryLimitError: if the propagations that it needs would pass `max_memory`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> round(majax.estimate_error(observable, circuit, [0], [0.1], majax.Truncation(2)), 4)  # true: sin²θ
        0.0199
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    found = estimate(Prober(problem, max_memory), problem.truncation, checked_effort(effort))
    return 0.0 if found is None else float(found.uncertainty.max())


def estimate(
    prober: Prober, truncation: Truncation, effort: Effort, enough: float = math.inf
) -> Estimate[np.ndarray] | None:
    """The truncated values with their errors; None if the truncation can drop nothing, so that nothing need run.

    It takes an unused prober. Once an error is sure to pass `enough`, it gives what it has so far.
    """
    if keeps_all(truncation, prober.problem.circuit.num_modes):
        return None
    least_allowance = budget_of(effort, _LEAST_ALLOWANCE)
    if truncation.normal_order:
        return _in_normal_order(prober, truncation, least_allowance, enough)
    climb = _climb(prober, truncation, least_allowance, enough / _MARGIN)
    beyond = 0.0 if climb.highest is None else scrambling_margin(prober, climb.highest, truncation)
    return Estimate(prober.run(truncation).values, _MARGIN * climb.movement + beyond, Method.RISING_LEVELS)


def _in_normal_order(
    prober: Prober, truncation: Truncation, least_allowance: float, enough: float
) -> Estimate[np.ndarray]:
    values = prober.run(truncation).values
    # Other cutoffs can run off further than this one, but the exact value stays in the observable's range.
    by_range = Estimate(values, _MARGIN * distances_to_far_end(prober.problem, values), Method.RANGE)
    if np.isinf(by_range.uncertainty).any():
        return by_range
    if excursion(prober.problem) <= FAR:
        climb = _climb(prober, truncation, least_allowance, enough / _STRING_MARGIN)
        errors = np.minimum(_STRING_MARGIN * climb.movement, by_range.uncertainty.max())
        return Estimate(values, errors, Method.RISING_LEVELS)
    # Higher cutoffs prove nothing here, unless they drop nothing.
    prober.allowance = _LEAST_STRING_ALLOWANCES * least_allowance
    exact = prober.attempt(Truncation(normal_order=True))
    return by_range if exact is None else Estimate(values, _MARGIN * np.abs(exact.values - values), Method.UNTRUNCATED)


class _Climb(NamedTuple):
    """How far each observable's value moved, and the highest level at which that was measured."""

    movement: np.ndarray
    highest: Truncation | None  # None if the climb was cut short


def _climb(prober: Prober, truncation: Truncation, least_allowance: float, enough: float) -> _Climb:
    """Raise the cutoffs level by level, until the value settles or has moved by more than `enough`."""
    gauge = MovementGauge(prober, truncation, enough)
    allowance = max(least_allowance, prober.run(truncation).work)
    total_movement = np.zeros(len(prober.problem.observables))
    current = truncation

    for level in range(1, _LAST_LEVEL + 1):
        is_first = level == 1
        prober.allowance = _first_allowance(prober, truncation, least_allowance) if is_first else allowance
        measure = gauge.at_any_cost if is_first else gauge.within_allowance
        movement = np.zeros_like(total_movement)
        # One rule at a time, because their errors may cancel.
        for rule in cutoffs_of(current):
            higher = with_cutoff(current, rule, None) if level == _LAST_LEVEL else raised(current, rule, gauge.sizes)
            movement += measure(current, higher)
            current = higher
            if (total_movement + movement).max() > enough:
                return _Climb(total_movement + movement, None)
        total_movement += movement
        if is_first or prober.has_run(current):
            highest = current
        if not is_first and movement.max() < _CONVERGED * total_movement.max():
            break
    return _Climb(total_movement, highest)


def _first_allowance(prober: Prober, truncation: Truncation, least_allowance: float) -> float:
    work = prober.run(truncation).work
    if not truncation.normal_order:
        return _FIRST_LEVEL_ALLOWANCES * max(least_allowance, work)
    has_short_strings = prober.key(DEFAULT_NORMAL_ORDER).limits.length >= prober.key(truncation).limits.length
    multiple = _SHORT_STRING_ALLOWANCES if has_short_strings else _FIRST_LEVEL_ALLOWANCES
    return max(_LEAST_STRING_ALLOWANCES * least_allowance, multiple * work)
