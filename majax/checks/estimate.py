"""The practical error estimate: how far the value moves along a schedule of higher and higher cutoffs."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.checks.bound import distance_to_far_end
from majax.checks.excursion import FAR, excursion
from majax.checks.movement import MovementGauge
from majax.checks.probes import TERMS_FACTOR, Prober, Sizes
from majax.checks.scrambling import scrambled_error
from majax.support.memory import Size
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.truncation import Truncation

_MARGIN = 2.0  # the sum of a series whose terms halve, over its first term
_CONVERGED = 0.1  # a level that adds less than this share to the movement is the last
_LAST_LEVEL = 4  # which truncates nothing
_LEAST_ALLOWANCE = 5e7  # work, as `Probe` counts it: some tenths of a second
_FIRST_LEVEL_ALLOWANCES = 4  # the first level carries most of the error, so it may cost more

# Under normal order, a level costs far more than the one before, and errors fall less evenly:
_STRING_MARGIN = 2.5
_LEAST_STRING_ALLOWANCES = 30  # for the first level
_SHORT_STRINGS = 4
_SHORT_STRING_ALLOWANCES = 12  # the step from these is the largest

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

    Under normal order the factor is 2.5. Far from the reference, where its cutoffs need not converge, the estimate is
    twice the distance to the exact value if that is cheap, and else to the far end of the observable's range.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        circuit: on the observable's modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the circuit's parameters, in radians, as a vector or a dict by name.
        truncation: the one to judge; by default nothing is dropped.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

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
    return estimate(Prober(problem, max_memory), problem.truncation)


def estimate(prober: Prober, truncation: Truncation, enough: float = math.inf) -> float:
    """Takes an unused prober. Once the estimate is sure to pass `enough`, it gives what it has so far."""
    if prober.is_exact(truncation):
        return 0.0
    if truncation.normal_order:
        return _in_normal_order(prober, truncation, enough)
    climb = _climb(prober, truncation, enough / _MARGIN)
    if climb.highest is None:
        return _MARGIN * float(climb.movement.max())
    beyond = scrambled_error(prober.problem, _with_budget_as_threshold(prober, climb.highest, truncation))
    return _MARGIN * float((climb.movement + beyond).max())


def _with_budget_as_threshold(prober: Prober, level: Truncation, start: Truncation) -> Truncation:
    """The level with `max_terms` as the largest coefficient that it drops; or that `start` does, if it has not run."""
    if level.max_terms is None:
        return level
    cut = prober.run(level if prober.has_run(level) else start).highest_cut
    return replace(level, max_terms=None, min_coefficient=max(level.min_coefficient or 0.0, cut))


def _in_normal_order(prober: Prober, truncation: Truncation, enough: float) -> float:
    problem = prober.problem
    values = prober.run(truncation).values
    # Other cutoffs can run off further than this one, but the exact value stays in the observable's range.
    most = _MARGIN * max(map(distance_to_far_end, problem.observables, values))
    if math.isinf(most):
        return math.inf
    if excursion(problem) <= FAR:
        climb = _climb(prober, truncation, enough / _STRING_MARGIN)
        return min(_STRING_MARGIN * float(climb.movement.max()), most)
    # Higher cutoffs prove nothing here, unless they drop nothing.
    prober.allowance = _LEAST_STRING_ALLOWANCES * _LEAST_ALLOWANCE
    exact = prober.attempt(Truncation(normal_order=True))
    return most if exact is None else _MARGIN * float(np.abs(exact.values - values).max())


class _Climb(NamedTuple):
    """How far each observable's value moved, and the highest level at which that was measured."""

    movement: np.ndarray
    highest: Truncation | None  # None if the climb was cut short


def _climb(prober: Prober, truncation: Truncation, enough: float) -> _Climb:
    """Raise the cutoffs level by level, until the value settles or has moved by more than `enough`."""
    gauge = MovementGauge(prober, truncation, enough)
    allowance = max(_LEAST_ALLOWANCE, prober.run(truncation).work)
    total_movement = np.zeros(len(prober.problem.observables))
    current = truncation

    for level in range(1, _LAST_LEVEL + 1):
        is_first = level == 1
        prober.allowance = _first_allowance(prober, truncation) if is_first else allowance
        measure = gauge.at_any_cost if is_first else gauge.within_allowance
        movement = np.zeros_like(total_movement)
        # One rule at a time, because their errors may cancel.
        for rule, cutoff in _next_cutoffs(current, gauge.sizes).items():
            change: dict[str, Any] = {rule: None if level == _LAST_LEVEL else cutoff}
            higher = replace(current, **change)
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


def _first_allowance(prober: Prober, truncation: Truncation) -> float:
    work = prober.run(truncation).work
    if not truncation.normal_order:
        return _FIRST_LEVEL_ALLOWANCES * max(_LEAST_ALLOWANCE, work)
    multiple = _SHORT_STRING_ALLOWANCES if prober.key(truncation).length <= _SHORT_STRINGS else _FIRST_LEVEL_ALLOWANCES
    return max(_LEAST_STRING_ALLOWANCES * _LEAST_ALLOWANCE, multiple * work)


def _next_cutoffs(truncation: Truncation, sizes: Sizes) -> dict[str, float]:
    """The next level of each rule in use, cheapest first. It is high enough to admit the observable's own terms."""
    cutoffs: dict[str, float] = {}
    if truncation.min_coefficient:
        cutoffs["min_coefficient"] = min(truncation.min_coefficient, sizes.coefficient) / _THRESHOLD_DIVISOR
    if truncation.max_terms is not None:
        cutoffs["max_terms"] = max(truncation.max_terms * TERMS_FACTOR, sizes.terms)
    if truncation.max_unpaired is not None:
        cutoffs["max_unpaired"] = max(truncation.max_unpaired + _UNPAIRED_INCREMENT, sizes.unpaired)
    if truncation.max_support is not None:
        cutoffs["max_support"] = max(truncation.max_support + sizes.growth // 2, sizes.support)
    if truncation.max_pauli_weight is not None:
        cutoffs["max_pauli_weight"] = max(truncation.max_pauli_weight + sizes.pauli_growth, sizes.pauli_weight)
    if truncation.max_sines is not None:
        cutoffs["max_sines"] = truncation.max_sines + _SINES_INCREMENT
    if truncation.max_length is not None:
        cutoffs["max_length"] = max(truncation.max_length + sizes.growth, sizes.length)
    return cutoffs
