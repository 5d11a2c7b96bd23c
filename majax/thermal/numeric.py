"""Imaginary time at known couplings: no tape, and one propagation for all the temperatures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.energy_scale import largest_coefficient
from majax.algebra.operators import MajoranaOperator
from majax.checks import thermal as thermal_checks
from majax.support.arguments import positive_number, real_array
from majax.support.errors import MemoryLimitError, warn
from majax.support.memory import Size
from majax.support.messages import RAISE_MAX_MEMORY
from majax.support.progress import Advance, progress
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Observables
from majax.surrogate.truncation import Truncation
from majax.thermal.problem import ThermalProblem, require_nonnegative
from majax.thermal.values import ThermalValues, log_divisor, thermal_values
from majax.thermal.walk import ThermalWalk

_DEFAULT_STEP = 0.05  # times the largest coefficient
_ROUNDING = 1e-12  # of an interval that is meant as a multiple of the step
_STATIONARY = 1e-14  # the most that a Trotter step changes an expectation by rounding alone


class _Readings(NamedTuple):
    """The arrays have an entry for each β."""

    measured: np.ndarray  # [β, operator of `ThermalProblem.measured`]
    log_traces: np.ndarray
    largest: np.ndarray  # of the monomials' expectations
    cut: float  # the expectation below which a monomial may have been dropped
    tighter: Truncation | None = None  # to check them against; None if nothing was dropped, or the trace was lost
    looser: Truncation | None = None  # likewise; None also if that would be costly


def thermal_expectation(
    observable: Observables,
    hamiltonian: MajoranaOperator,
    beta: ArrayLike,
    truncation: Truncation | None = None,
    *,
    step: float | None = None,
    check: bool = True,
    max_memory: Size | None = None,
) -> ThermalValues:
    """`Tr(observable exp(−βH)) / Tr exp(−βH)`, with the energy and the free energy, at one β or many.

    The state is cooled from infinite temperature by second-order Trotter steps, once for all the values of β. A
    `MajaxWarning` says where the truncated state is not physical or has not converged.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        hamiltonian: `H`. The trace covers every particle number, so include any chemical potential.
        beta: inverse temperatures from 0 up, in any order and shape. Their unit is the inverse of that of `H`.
        truncation: of the state; None drops nothing. `min_coefficient` and `max_terms` judge the monomials'
            expectations, and `keep_paired` plays no part.
        step: the most that one Trotter step adds to β; the error falls as its square. By default, 0.05 over the
            largest coefficient of `H` but for its constant.
        check: warn if a nearby truncation, or longer steps, change the results much. That takes up to three more runs,
            each rougher than the first or else small.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A `ThermalValues` of NumPy arrays.

    Raises:
        InputError: for `max_sines` or `normal_order`, or limits that drop a term of `H` or of an observable.
        MemoryLimitError: if the monomials outgrow `max_memory`.

    Example:
        >>> import majax
        >>> level = majax.number_operator(1)
        >>> majax.thermal_expectation(level, level, [0.0, 1.0]).expectation.round(6)  # 1 / (1 + exp β)
        array([0.5     , 0.268941])
    """
    problem = ThermalProblem.checked(observable, hamiltonian, truncation)
    problem = replace(problem, hamiltonian=hamiltonian.simplified())
    given = real_array(beta, "the values of beta")
    require_nonnegative(given)
    betas, places = np.unique(given.ravel(), return_inverse=True)
    counts = _step_counts(problem, betas, step)

    steps = np.diff(betas, prepend=0.0) / np.maximum(counts, 1)
    thermal_checks.check_step(steps.max(initial=0.0) * problem.largest_coupling)
    readings = _cool(problem, steps, counts, max_memory)
    thermal_checks.check_weak_terms(readings.cut, np.abs(problem.times(1.0)), steps, counts)
    if thermal_checks.check_state(betas, readings.largest) and check:
        try:
            _check_by_other_runs(problem, betas, steps, counts, readings, max_memory)
        except MemoryLimitError:
            warn("the result is unchecked: a run to compare it with does not fit", remedies=[RAISE_MAX_MEMORY])

    places = places.reshape(given.shape)
    couplings = problem.hamiltonian.coefficients
    return thermal_values(problem, given, couplings, readings.measured[places], readings.log_traces[places])


def _step_counts(problem: ThermalProblem, betas: np.ndarray, step: float | None) -> np.ndarray:
    """Count how many equal Trotter steps lead to each β from the one before."""
    intervals = np.diff(betas, prepend=0.0)
    with np.errstate(over="ignore"):
        if step is None:
            counts = intervals * problem.largest_coupling / _DEFAULT_STEP
        else:
            counts = intervals / positive_number(step, "step")
    counts = np.maximum(np.ceil(counts * (1 - _ROUNDING)), intervals > 0)
    problem.require_few_steps(counts.sum())
    return counts.astype(np.int64)


def _cool(problem: ThermalProblem, steps: np.ndarray, counts: np.ndarray, max_memory: Size | None) -> _Readings:
    """Cool, and read after each of the `counts` of Trotter steps. Readings are NaN once the trace is not positive."""
    walk = ThermalWalk(problem, Budget(max_memory, truncation=problem.truncation), with_values=True, record=False)
    measured = np.full((len(counts), len(problem.measured)), np.nan)
    log_traces = np.full(len(counts), np.nan)
    largest = np.full(len(counts), np.nan)
    log_divisors = 0.0
    with progress("cooling", int(counts.sum()) * walk.steps.size, "step") as advance:
        for index, (step, count) in enumerate(zip(steps, counts, strict=True)):
            times = problem.times(step)
            walk.set_times(times)
            _take_trotter_steps(walk, count, advance)
            if np.isnan(walk.log_trace):
                return _Readings(measured, log_traces, largest, walk.cut)
            log_divisors += count * log_divisor(problem, times)
            expectations = walk.live("values")[:, 0]
            measured[index] = _measure(problem, expectations, walk.find(problem.measured_rows))
            log_traces[index] = walk.log_trace + log_divisors
            largest[index] = np.abs(expectations).max()
    if not walk.has_dropped:
        return _Readings(measured, log_traces, largest, walk.cut)
    tighter = thermal_checks.tighter(problem.truncation, walk.live(), problem.num_modes)
    looser = thermal_checks.looser(problem.truncation, walk.num_live)
    return _Readings(measured, log_traces, largest, walk.cut, tighter, looser)


def _take_trotter_steps(walk: ThermalWalk, count: int, advance: Advance) -> None:
    """Take the steps, until the trace is lost. Once one leaves the state as it was, the rest only scale the trace."""
    for remaining in reversed(range(count)):
        rows, expectations, log_trace = walk.live(), walk.live("values"), walk.log_trace
        for _ in range(walk.steps.size):
            walk.advance()
            advance(1, f"{walk.num_live:,} monomials")
        if np.isnan(walk.log_trace):
            return
        if np.array_equal(walk.live(), rows) and np.abs(walk.live("values") - expectations).max() <= _STATIONARY:
            walk.log_trace += remaining * (walk.log_trace - log_trace)
            advance(remaining * walk.steps.size)
            return


def _check_by_other_runs(
    problem: ThermalProblem,
    betas: np.ndarray,
    steps: np.ndarray,
    counts: np.ndarray,
    readings: _Readings,
    max_memory: Size | None,
) -> None:
    """Change the truncation each way; then halve the tighter one's number of steps, for the largest β alone."""
    found = changes = _changes(problem, readings)
    for truncation in filter(None, (readings.looser, readings.tighter)):
        problem = replace(problem, truncation=truncation)
        changes = _changes(problem, _cool(problem, steps, counts, max_memory))
        if not thermal_checks.check_truncation(betas, thermal_checks.compared(found, changes)):
            return
    half = counts.sum(keepdims=True) // 2
    if half.any() and thermal_checks.may_shift_weights(steps * problem.largest_coupling, counts):
        coarse = _changes(problem, _cool(problem, betas[-1:] / half, half, max_memory))
        thermal_checks.check_trotter_error(betas[-1], thermal_checks.compared(changes[-1], coarse[0]))


def _measure(problem: ThermalProblem, expectations: np.ndarray, places: np.ndarray) -> list[float]:
    """Give each measured operator's value, from the live monomials' expectations and its own terms' places."""
    stops = np.cumsum([len(operator) for operator in problem.measured])
    parts = np.split(np.where(places >= 0, expectations[places], 0.0), stops[:-1])
    return [float(part @ operator.coefficients) for part, operator in zip(parts, problem.measured, strict=True)]


def _changes(problem: ThermalProblem, readings: _Readings) -> np.ndarray:
    """Give each operator's change from infinite temperature, in units of its largest coefficient."""
    changes = np.zeros_like(readings.measured)
    for index, operator in enumerate(problem.measured):
        acts = operator.rows.any(axis=1)
        unit = largest_coefficient(operator) or 1.0
        changes[:, index] = (readings.measured[:, index] - operator.coefficients[~acts].sum()) / unit
    return changes
