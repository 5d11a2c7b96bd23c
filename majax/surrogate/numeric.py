"""Propagation at known angles: no tape, and memory for the live monomials only."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.support.checks import whole_number
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.budget import Budget
from majax.surrogate.evolution import Evolution
from majax.surrogate.monomial_evolution import MonomialEvolution
from majax.surrogate.normal_order.evolution import StringEvolution
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation


@dataclass(frozen=True, eq=False)
class PropagationReport:
    """What a propagation kept and dropped. Arrays have an entry for the observable, then one after each gate.

    Gates count in the order that propagation meets them, so entry 1 belongs to the circuit's last gate.

    Attributes:
        monomial_counts: the live monomials. With `max_sines`, each counts once for each number of sines it has.
        dropped_norms: the 2-norm of all the coefficients dropped up to there.
        dropped_sums: the sum of their magnitudes. For rotations and channels, no expectation value is off by more.
    """

    monomial_counts: np.ndarray
    dropped_norms: np.ndarray
    dropped_sums: np.ndarray

    @property
    def dropped_norm(self) -> float:
        return float(self.dropped_norms[-1])

    @property
    def dropped_sum(self) -> float:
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
    """The evolved operator `U(θ)† observable U(θ)`; with `report`, also a `PropagationReport`.

    Args:
        state: the reference of `Truncation(normal_order=True)`. The plain cutoff does not depend on it.

    >>> import majax
    >>> circuit = majax.Circuit(1, [majax.rotation((0, 1), parameter=0)])
    >>> evolved = propagate(majax.MajoranaOperator(1, {(0,): 1.0}), circuit, [0.5])
    >>> {monomial: round(value, 4) for monomial, value in evolved.terms.items()}
    {(0,): 0.8776, (1,): 0.4794}
    """
    if not isinstance(observable, MajoranaOperator):
        raise InputError(f"propagate takes one majax.MajoranaOperator, not {type(observable).__name__}")
    problem = Problem.at_angles(observable, circuit, () if state is None else state, theta, truncation)
    if problem.truncation.normal_order and state is None:
        raise InputError("normal order is taken about the initial state: pass state= to propagate")
    evolution = evolution_of(problem, Budget(max_memory), count_dropped=report)
    history = [(evolution.walk.num_live, *evolution.dropped)]
    for _ in evolution.gates():
        history.append((evolution.walk.num_live, *evolution.dropped))
    if not report:
        return evolution.operator()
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
    """`⟨state| U(θ)† observable U(θ) |state⟩`, or an array of them for a list of observables.

    It equals `propagate(...).expectation(state)`, but never makes the monomials that cannot reach the state.
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    evolution = evolution_of(problem, Budget(max_memory), for_state=True)
    for _ in evolution.gates():
        pass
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
    """The expectation after 0, 1, ..., `steps` applications of `circuit`, such as one Trotter step.

    It costs one propagation through all of them. A list of observables adds a last axis.
    """
    steps = whole_number(steps, "steps", 0, None)
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    evolution = evolution_of(problem, Budget(max_memory), repeats=steps, for_state=True)
    series = [evolution.expectation()]
    if not circuit.gates:
        return np.array(series * (steps + 1))
    for num_taken in evolution.gates():
        if num_taken % len(circuit.gates) == 0:
            series.append(evolution.expectation())
    return np.array(series)
