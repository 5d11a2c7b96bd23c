"""Propagation at known angles: no tape, and memory for the live monomials only."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.support.arguments import whole_number
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.monomials.evolution import MonomialEvolution
from majax.surrogate.normal_order.evolution import StringEvolution
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.early_rotations import warn_of_early_rotation
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.evolution import Evolution


@dataclass(frozen=True, eq=False)
class PropagationReport:
    """What `propagate` kept and dropped. Arrays have an entry for the observable, then one after each gate.

    Gates count in the order that propagation meets them, so entry 1 belongs to the circuit's last gate. Coefficients
    are in the observable's unit.

    Attributes:
        monomial_counts: the live monomials. With `max_sines`, each counts once for each number of sines it has.
        dropped_norms: `√(Σ c²)` over all the coefficients `c` dropped up to there, by whichever rule.
        dropped_sums: `Σ |c|` over the same. For rotations and channels, no expectation value is off by more.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.rotation((1, 2), angle=0.5)])
        >>> observable = majax.MajoranaOperator(2, {(0, 1): 1.0})
        >>> _, report = majax.propagate(observable, circuit, truncation=majax.Truncation(max_terms=1), report=True)
        >>> report.monomial_counts.tolist(), round(report.dropped_norm, 4)  # sin 0.5
        ([1, 1], 0.4794)
    """

    monomial_counts: np.ndarray
    dropped_norms: np.ndarray
    dropped_sums: np.ndarray

    @property
    def dropped_norm(self) -> float:
        """The last of `dropped_norms`: for the whole circuit."""
        return float(self.dropped_norms[-1])

    @property
    def dropped_sum(self) -> float:
        """The last of `dropped_sums`: for the whole circuit."""
        return float(self.dropped_sums[-1])


def evolution_of(
    problem: Problem, budget: Budget, *, repeats: int = 1, for_state: bool = False, count_dropped: bool = False
) -> Evolution:
    """The propagation of a problem at its reference angles, not yet begun.

    Args:
        for_state: leave out what cannot change the expectation in the problem's state.
        count_dropped: keep `dropped` up to date.
    """
    kind = StringEvolution if problem.truncation.normal_order else MonomialEvolution
    return kind(problem, budget, repeats, for_state, count_dropped)


@overload
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: ThetaLike | None = ...,
    truncation: Truncation | None = ...,
    *,
    state: StateLike | None = ...,
    report: Literal[False] = ...,
    max_memory: Size | None = ...,
) -> MajoranaOperator: ...
@overload
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: ThetaLike | None = ...,
    truncation: Truncation | None = ...,
    *,
    state: StateLike | None = ...,
    report: Literal[True],
    max_memory: Size | None = ...,
) -> tuple[MajoranaOperator, PropagationReport]: ...
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    state: StateLike | None = None,
    report: bool = False,
    max_memory: Size | None = None,
) -> MajoranaOperator | tuple[MajoranaOperator, PropagationReport]:
    """Evolve an observable at known angles: `U(θ)† observable U(θ)`.

    Args:
        observable: one `MajoranaOperator`.
        circuit: `U`, on as many modes as the observable.
        theta: the parameters in radians, in order or by name. The default suits a circuit that has none.
        truncation: by default nothing is dropped, and the cost can grow exponentially with the gates.
        state: the reference of `Truncation(normal_order=True)`. None will do for the plain cutoff.
        report: also count what is kept and dropped at each gate, which takes longer.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The evolved operator; with `report`, a pair of it and a `PropagationReport`.

    Raises:
        InputError: if the arguments do not fit each other, or normal order has no `state`.
        MemoryLimitError: if the live monomials would pass `max_memory`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.rotation((0, 1), parameter=0)])
        >>> evolved = majax.propagate(majax.MajoranaOperator(2, {(0,): 1.0}), circuit, [0.5])
        >>> {monomial: round(value, 4) for monomial, value in evolved.terms.items()}
        {(0,): 0.8776, (1,): 0.4794}
    """
    if not isinstance(observable, MajoranaOperator):
        raise InputError(f"propagate takes one majax.MajoranaOperator, not {type(observable).__name__}")
    problem = Problem.at_angles(observable, circuit, () if state is None else state, theta, truncation)
    if problem.truncation.normal_order and state is None:
        raise InputError("normal order is taken about the initial state: pass state= to propagate")
    evolution = evolution_of(problem, Budget(max_memory, truncation=problem.truncation), count_dropped=report)
    if not report:
        evolution.finish()
        return evolution.operator()
    history = [(evolution.walk.num_live, *evolution.dropped)]
    for _ in evolution.gates():
        history.append((evolution.walk.num_live, *evolution.dropped))
    counts, magnitudes, squares = np.array(history).T
    return evolution.operator(), PropagationReport(counts.astype(np.int64), np.sqrt(squares), magnitudes)


@overload
def expectation(
    observable: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = ...,
    truncation: Truncation | None = ...,
    *,
    max_memory: Size | None = ...,
) -> float: ...
@overload
def expectation(
    observable: Iterable[MajoranaOperator],
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = ...,
    truncation: Truncation | None = ...,
    *,
    max_memory: Size | None = ...,
) -> np.ndarray: ...
def expectation(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> float | np.ndarray:
    """An expectation at known angles: `⟨state| U(θ)† observable U(θ) |state⟩`.

    It equals `propagate(...).expectation(state)`, but never makes the monomials that cannot reach the state. Under
    `max_terms` it makes them all, since they have their share of the budget.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        circuit: `U`, on as many modes as the observable.
        state: the occupied modes of a Fock state, or any other state.
        theta: the parameters in radians, in order or by name. The default suits a circuit that has none.
        truncation: by default nothing is dropped, and the cost can grow exponentially with the gates.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A number in the observable's unit; for a list of observables, an array with one for each.

    Raises:
        InputError: if the arguments do not fit each other.
        MemoryLimitError: if the live monomials would pass `max_memory`.

    Warns:
        MajaxWarning: for normal order with a large orbital rotation in mid-circuit, which `build_cumulant` suits.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.hopping((0, 1), parameter=0)])
        >>> occupation = majax.MajoranaOperator(2, {(): 0.5, (0, 1): 0.5})
        >>> round(float(majax.expectation(occupation, circuit, [0], [0.5])), 4)  # cos² 0.5
        0.7702
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    warn_of_early_rotation(problem)
    evolution = evolution_of(problem, Budget(max_memory, truncation=problem.truncation), for_state=True)
    evolution.finish()
    return evolution.expectation()


def expectation_series(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    steps: int,
    max_memory: Size | None = None,
) -> np.ndarray:
    """The expectation after each of 0, 1, ..., `steps` applications of a circuit, for the cost of one propagation.

    Entry `k` is `⟨state| (U(θ)†)ᵏ observable U(θ)ᵏ |state⟩`.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        circuit: `U`, such as one Trotter step.
        state: the occupied modes of a Fock state, or any other state.
        theta: the parameters in radians, in order or by name. The default suits a circuit that has none.
        truncation: by default nothing is dropped, and the cost can grow exponentially with the gates.
        steps: how often the circuit is applied.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        An array of `steps + 1` values in the observable's unit. A list of observables adds a last axis.

    Raises:
        InputError: if the arguments do not fit each other, or `steps` is not a whole number.
        MemoryLimitError: if the live monomials would pass `max_memory`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.hopping((0, 1), parameter=0)])
        >>> occupation = majax.MajoranaOperator(2, {(): 0.5, (0, 1): 0.5})
        >>> majax.expectation_series(occupation, circuit, [0], [0.25], steps=2).round(4).tolist()  # cos² 0.25k
        [1.0, 0.9388, 0.7702]
    """
    steps = whole_number(steps, "steps", 0, None)
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    evolution = evolution_of(problem, Budget(max_memory, truncation=problem.truncation), repeats=steps, for_state=True)
    series = [evolution.expectation()]
    if not circuit.gates:
        return np.array(series * (steps + 1))
    for num_taken in evolution.gates():
        if num_taken % len(circuit.gates) == 0:
            series.append(evolution.expectation())
    return np.array(series)
