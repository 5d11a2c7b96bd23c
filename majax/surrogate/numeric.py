"""Propagation at known angles: no tape, and memory for the live monomials only."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import LinearMap
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.support.progress import progress
from majax.surrogate.branching import light_cone
from majax.surrogate.budget import Budget
from majax.surrogate.factors import heisenberg_steps
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation
from majax.surrogate.walk import Dropped, Walk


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


class Evolution:
    """Carries a problem's observables through its circuit, `repeats` times over. `walk` holds the result so far.

    Args:
        for_state: leave out the monomials that cannot change the expectation in the problem's state.
    """

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        *,
        repeats: int = 1,
        for_state: bool = False,
        count_dropped: bool = False,
    ) -> None:
        circuit = problem.circuit
        self._problem, self._budget, self._count_dropped = problem, budget, count_dropped
        self._total = repeats * len(circuit.gates)
        self._maps = {index: gate for index, gate in enumerate(circuit.gates) if isinstance(gate, LinearMap)}
        self._order = np.tile(np.arange(len(circuit.steps.generators))[::-1], repeats)
        # A step's time is the number of gates that propagation has met before the step's own.
        passes = np.repeat(np.arange(1, repeats + 1), len(circuit.steps.generators))
        self._times = passes * len(circuit.gates) - 1 - circuit.steps.gates[self._order]
        self._seeds = problem.state.patterns() if for_state and not self._maps else None
        rows, term_rows = problem.distinct_rows()
        budget.require(16 * len(rows) * len(problem.observables), len(circuit.gates) - 1, len(rows))
        self._begin_stretch(0, rows, problem.values(len(rows), term_rows), None, Dropped())

    def gates(self) -> Iterator[int]:
        """Take one gate at a time, and yield how many have been taken."""
        with progress("propagating", self._total, "gate") as advance:
            for time in range(self._total):
                while self._step_times[self.walk.step] == time:
                    self.walk.advance()
                if self._maps and self._gate_at(time) in self._maps:
                    self._apply_map(time)
                advance(1, f"{self.walk.num_live:,} monomials")
                yield time + 1

    def operator(self) -> MajoranaOperator:
        rows, values = self.walk.live(), self.walk.live("values")[:, 0]
        if not values.all():
            rows, values = rows[values != 0], values[values != 0]
        make = MajoranaOperator.adopt if self._problem.truncation.max_sines is None else MajoranaOperator.from_rows
        return make(self._problem.circuit.num_modes, rows, values)

    def expectation(self) -> Any:
        values = self._problem.state.expectations(self.walk.live()) @ self.walk.live("values")
        return values if self._problem.is_vector else values[0]

    def _gate_at(self, time: int) -> int:
        return (-1 - time) % len(self._problem.circuit.gates)

    def _begin_stretch(
        self, time: int, rows: np.ndarray, values: np.ndarray, sines: np.ndarray | None, dropped: Dropped
    ) -> None:
        """Start a walk through the steps from `time` to the next linear map."""
        circuit = self._problem.circuit
        stop = min(
            (time + (self._gate_at(time) - gate) % len(circuit.gates) for gate in self._maps), default=self._total
        )
        stretch = np.arange(*np.searchsorted(self._times, (time, stop)))
        stretch = stretch[light_cone(rows, circuit.steps.generators[self._order[stretch]])]
        steps = heisenberg_steps(circuit.steps, self._order[stretch])
        self._step_times = [*self._times[stretch[steps.positions]].tolist(), -1]
        self.walk = Walk(
            rows,
            circuit.num_modes,
            steps,
            self._problem.truncation,
            self._budget,
            seeds=self._seeds,
            values=values,
            theta=self._problem.reference_angles,
            sines=sines,
            dropped=dropped if self._count_dropped else None,
        )

    def _apply_map(self, time: int) -> None:
        """A map acts on each observable, and on each count of sines, by itself."""
        problem, rows, values = self._problem, self.walk.live(), self.walk.live("values")
        sines = np.zeros(len(rows), np.int32) if problem.truncation.max_sines is None else self.walk.live("sines")
        parts = [(rows[:0], values[:0], sines[:0])]
        for level in np.unique(sines):
            chosen = sines == level
            operators = [
                MajoranaOperator.from_rows(problem.circuit.num_modes, rows[chosen], column, distinct=True)
                for column in values[chosen].T
            ]
            mapped = Problem.checked(
                map(self._maps[self._gate_at(time)].apply, operators), problem.circuit, problem.state, None
            )
            new_rows, term_rows = mapped.distinct_rows()
            parts.append((new_rows, mapped.values(len(new_rows), term_rows), np.full(len(new_rows), level)))
        rows, values, sines = map(np.concatenate, zip(*parts, strict=True))
        self._begin_stretch(time + 1, rows, values, sines, self.walk.dropped or Dropped())


@overload
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: Any = ...,
    truncation: Truncation | None = ...,
    *,
    report: Literal[False] = ...,
    max_memory: Size | None = ...,
) -> MajoranaOperator: ...
@overload
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: Any = ...,
    truncation: Truncation | None = ...,
    *,
    report: Literal[True],
    max_memory: Size | None = ...,
) -> tuple[MajoranaOperator, PropagationReport]: ...
def propagate(
    observable: MajoranaOperator,
    circuit: Circuit,
    theta: Any = (),
    truncation: Truncation | None = None,
    *,
    report: bool = False,
    max_memory: Size | None = None,
) -> MajoranaOperator | tuple[MajoranaOperator, PropagationReport]:
    """The evolved operator `U(θ)† observable U(θ)`; with `report`, also a `PropagationReport`.

    >>> import majax
    >>> circuit = majax.Circuit(1, [majax.rotation((0, 1), parameter=0)])
    >>> evolved = propagate(majax.MajoranaOperator(1, {(0,): 1.0}), circuit, [0.5])
    >>> {monomial: round(value, 4) for monomial, value in evolved.terms.items()}
    {(0,): 0.8776, (1,): 0.4794}
    """
    if not isinstance(observable, MajoranaOperator):
        raise InputError(f"propagate takes one majax.MajoranaOperator, not {type(observable).__name__}")
    evolution = Evolution(
        Problem.at_angles(observable, circuit, (), theta, truncation), Budget(max_memory), count_dropped=report
    )
    history = [(evolution.walk.num_live, *(evolution.walk.dropped or Dropped()))]
    history += [(evolution.walk.num_live, *(evolution.walk.dropped or Dropped())) for _ in evolution.gates()]
    if not report:
        return evolution.operator()
    counts, magnitudes, squares = np.array(history).T
    return evolution.operator(), PropagationReport(counts.astype(np.int64), np.sqrt(squares), magnitudes)


def expectation(
    observable: Observables,
    circuit: Circuit,
    state: State | Any,
    theta: Any = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> Any:
    """`⟨state| U(θ)† observable U(θ) |state⟩`, or an array of them for a list of observables.

    It equals `propagate(...).expectation(state)`, but never makes the monomials that cannot reach the state.
    """
    evolution = Evolution(
        Problem.at_angles(observable, circuit, state, theta, truncation), Budget(max_memory), for_state=True
    )
    for _ in evolution.gates():
        pass
    return evolution.expectation()


def expectation_series(
    observable: Observables,
    circuit: Circuit,
    state: State | Any,
    theta: Any = (),
    truncation: Truncation | None = None,
    *,
    steps: int,
    max_memory: Size | None = None,
) -> np.ndarray:
    """The expectation after 0, 1, ..., `steps` applications of `circuit`, such as one Trotter step.

    It costs one propagation through all of them. A list of observables adds a last axis.
    """
    if isinstance(steps, bool) or not isinstance(steps, numbers.Integral) or steps < 0:
        raise InputError(f"steps must be a whole number from 0 up, not {steps!r}")
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    evolution = Evolution(problem, Budget(max_memory), repeats=steps, for_state=True)
    series = [evolution.expectation()] * (1 if circuit.gates else steps + 1)
    series += [evolution.expectation() for taken in evolution.gates() if taken % len(circuit.gates) == 0]
    return np.array(series)
