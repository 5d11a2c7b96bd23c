"""How a value converges with a cutoff, and where along the lengths an observable's weight goes."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import lengths
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.checks.probes import Prober
from majax.support.errors import InputError, MemoryLimitError, warn
from majax.support.memory import Size
from majax.surrogate.numeric import evolution_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.rules import RULES_BY_NAME
from majax.surrogate.truncation import Truncation, with_cutoff


@dataclass(frozen=True, eq=False)
class ConvergenceStudy:
    """What `convergence` found: an entry for each cutoff, from the one that truncates most. `print` shows a table.

    Attributes:
        rule: the field of `Truncation` that the cutoffs are for.
        cutoffs: the values that it took.
        values: the expectation, in the observable's units.
        monomials: the most that were live at once.
        seconds: the time of one `expectation`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> study = majax.analysis.convergence(observable, circuit, [0], [0.5], cutoffs=[4, 2])
        >>> study.rule, study.cutoffs.tolist(), study.changes.round(4).tolist()
        ('max_length', [2, 4], [nan, -0.2298])
    """

    rule: str
    cutoffs: np.ndarray
    values: np.ndarray
    monomials: np.ndarray
    seconds: np.ndarray

    @property
    def changes(self) -> np.ndarray:
        """Each value minus the one before; NaN for the first."""
        return np.diff(self.values, prepend=np.nan)

    def __repr__(self) -> str:
        columns = [
            [self.rule, *(f"{cutoff:g}" for cutoff in self.cutoffs)],
            ["value", *(f"{value:.10f}" for value in self.values)],
            ["change", "", *(f"{change:+.2e}" for change in self.changes[1:])],
            ["monomials", *(f"{count:,}" for count in self.monomials)],
            ["seconds", *(f"{seconds:.3f}" for seconds in self.seconds)],
        ]
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))


class _Row(NamedTuple):
    cutoff: float
    value: float
    monomials: int
    seconds: float


def convergence(
    observable: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike = (),
    cutoffs: Iterable[float] = (4, 6, 8),
    *,
    rule: str = "max_length",
    truncation: Truncation | None = None,
    max_memory: Size | None = None,
) -> ConvergenceStudy:
    """The expectation at `theta` for each of the `cutoffs`, with its size and time.

    Args:
        observable: one `MajoranaOperator`.
        circuit: on the observable's modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the circuit's parameters, in radians, as a vector or a dict by name.
        cutoffs: the values for the rule, in any order.
        rule: the field of `Truncation` to vary: "max_length", "max_unpaired", "max_support", "max_sines",
            "min_coefficient", "max_pauli_weight" or "max_terms".
        truncation: the other rules, which stay as they are, also `normal_order=True`; by default none.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The study, from the cutoff that truncates most.

    Raises:
        InputError: if the arguments do not fit each other, the rule is unknown, or there is no cutoff.
        MemoryLimitError: if the first cutoff would pass `max_memory`.

    Warns:
        MajaxWarning: if a later one would. The study then ends before it.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> study = majax.analysis.convergence(observable, circuit, [0], [0.5], cutoffs=[2, 4])
        >>> study.values.round(4).tolist()  # cos²θ, then the exact cos 2θ
        [0.7702, 0.5403]
    """
    problem = _single_problem(observable, circuit, state, theta, truncation)
    return study_of(problem, rule, cutoffs, max_memory)


def study_of(
    problem: Problem, rule: str, cutoffs: Iterable[float], max_memory: Size | None, max_work: float = math.inf
) -> ConvergenceStudy:
    """`convergence` for a problem of one observable. It ends before a later cutoff whose work passes `max_work`."""
    schedule = _cutoff_schedule(problem.truncation, rule, cutoffs)
    rows: list[_Row] = []
    Prober(problem, max_memory).run(schedule[0])  # loads the kernels, which is no part of a cutoff's time
    for level in schedule:
        cutoff = getattr(level, rule)
        start = time.perf_counter()
        try:
            probe = Prober(problem, max_memory).within(level, max_work if rows else math.inf)
        except MemoryLimitError as error:
            if not rows:
                raise
            warn("the study ends before ", RULES_BY_NAME[rule].argument, f"={cutoff}: ", error)
            break
        if probe is None:
            break
        rows.append(_Row(cutoff, probe.values[0], probe.monomials, time.perf_counter() - start))
    return ConvergenceStudy(rule, *(np.array(column) for column in zip(*rows, strict=True)))


def _cutoff_schedule(other_rules: Truncation, rule: str, cutoffs: object) -> list[Truncation]:
    """A truncation for each distinct cutoff, from the one that truncates most."""
    if rule not in RULES_BY_NAME:
        raise InputError(f"rule must be one of {', '.join(sorted(RULES_BY_NAME))}, not {rule!r}")
    listed: list[Any] = list(cutoffs) if isinstance(cutoffs, Iterable) else []
    if not listed or any(cutoff is None for cutoff in listed):
        raise InputError(f"cutoffs must be a list of numbers, such as [4, 6, 8], not {cutoffs!r}")
    distinct = {with_cutoff(other_rules, RULES_BY_NAME[rule], cutoff) for cutoff in listed}
    return sorted(distinct, key=lambda each: getattr(each, rule), reverse=RULES_BY_NAME[rule].keeps_more_as_it_falls)


def length_weights(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: ThetaLike = (),
    truncation: Truncation | None = None,
    *,
    state: StateLike | None = None,
    max_memory: Size | None = None,
) -> np.ndarray:
    """How the observable's weight `Σ c²` spreads over the lengths, gate by gate.

    Rotations keep the sum of a row. Truncation and noise take from it. Under normal order these are still the
    weights of monomials, as `propagate` gives them, and truncation can add to their sum.

    Args:
        observable: one `MajoranaOperator`.
        circuit: on its modes.
        theta: the circuit's parameters, in radians, as a vector or a dict by name.
        truncation: by default nothing is dropped.
        state: the reference of `Truncation(normal_order=True)`. None will do for the plain cutoff, which needs none.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        `weights[g, w]`: the sum of the squared coefficients of length `w`, after the last `g` gates of the circuit.

    Raises:
        InputError: if the arguments do not fit each other, or normal order is given no state.
        MemoryLimitError: if the propagation would pass `max_memory`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> weights = majax.analysis.length_weights(observable, circuit, [0.5])
        >>> weights[:, 4].round(4).tolist()  # 0, sin²θ, sin²2θ
        [0.0, 0.2298, 0.7081]
    """
    problem = _single_problem(observable, circuit, () if state is None else state, theta, truncation)
    if problem.truncation.normal_order and state is None:
        raise InputError("normal order is taken about the initial state: pass state= to length_weights")
    evolution = evolution_of(problem, Budget(max_memory, truncation=problem.truncation))

    def by_length() -> np.ndarray:
        operator = evolution.operator()
        return np.bincount(lengths(operator.rows), operator.coefficients**2, 2 * circuit.num_modes + 1)

    weights = [by_length()]
    for _ in evolution.gates():
        weights.append(by_length())
    return np.array(weights, np.float64)


def _single_problem(
    observable: object, circuit: Circuit, state: StateLike, theta: ThetaLike, truncation: Truncation | None
) -> Problem:
    if not isinstance(observable, MajoranaOperator):
        raise InputError(f"expected one majax.MajoranaOperator, not {type(observable).__name__}")
    return Problem.at_angles(observable, circuit, state, theta, truncation)
