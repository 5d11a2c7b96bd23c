"""A propagation of monomials at known angles, through rotations, channels and linear maps."""

from bisect import bisect_right
from functools import cached_property

import numpy as np

from majax.algebra.gates import LinearMap
from majax.algebra.monomials import unpack
from majax.algebra.operators import MajoranaOperator
from majax.support.progress import progress
from majax.surrogate.monomials.labelling import MOST_STEPS
from majax.surrogate.monomials.walk import Walk
from majax.surrogate.monomials.whole_gates import whole_gates_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import heisenberg_order, heisenberg_steps
from majax.surrogate.problem.light_cone import monomial_light_cone
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.coefficients import Dropped
from majax.surrogate.walks.evolution import Evolution


class MonomialEvolution(Evolution):
    """An `Evolution` of monomials. One walk covers the chunk of steps between two linear maps.

    Unless it counts what is dropped, the walk may lag some steps behind `gates`, so that those can share a burst. It
    catches up before a result is read, and at the end.
    """

    walk: Walk
    _steps_due: int

    def __init__(self, problem: Problem, budget: Budget, repeats: int, for_state: bool, count_dropped: bool) -> None:
        super().__init__(problem, budget, repeats)
        circuit = problem.circuit
        self._count_dropped = count_dropped
        self._maps = {index: gate for index, gate in enumerate(circuit.gates) if isinstance(gate, LinearMap)}
        self._order, self._times = heisenberg_order(circuit.steps, len(circuit.gates), repeats)
        self._state_patterns = problem.state.patterns() if for_state and not self._maps else None

        rows, term_rows = problem.distinct_rows()
        problem.require_values(budget, len(rows))
        self._begin_chunk(0, rows, problem.values(len(rows), term_rows), None, Dropped())

    def finish(self) -> None:
        """Take all the gates. Without linear maps one walk covers all the gates, and need not stop at each."""
        if self._maps:
            super().finish()
            return
        walk = self.walk
        with progress("propagating", walk.steps.size, "rotation") as advance:
            while (step := walk.step) < walk.steps.size:
                walk.advance_towards(walk.steps.size)
                advance(walk.step - step, f"{walk.num_live:,} monomials")

    def operator(self) -> MajoranaOperator:
        self._catch_up()
        live = self.walk.live_monomials()
        rows, values = live.rows, live.values[:, 0]
        if (values == 0).any():
            rows = rows[values != 0]
            values = values[values != 0]
        num_modes = self._problem.circuit.num_modes
        if self._problem.truncation.max_sines is None:
            return MajoranaOperator.adopt(num_modes, rows, values)
        return MajoranaOperator.from_rows(num_modes, rows, values)  # adds up a monomial's counts of sines

    def expectation(self) -> float | np.ndarray:
        """Return the expectation.

        Most monomials are unpaired where the state reads only paired ones, and the columns tell which.
        """
        self._catch_up()
        self._readable = self.walk.paired_in(self._paired_modes)
        return super().expectation()

    def _row_expectations(self) -> np.ndarray:
        return self._problem.state.expectations(self.walk.frontier.rows.take(self._readable, axis=0))

    def _row_values(self) -> np.ndarray:
        return self.walk.frontier.fields["values"].take(self._readable, axis=0)

    @cached_property
    def _paired_modes(self) -> np.ndarray:
        """Return the modes that are in no pattern that the state reads."""
        patterns = self._problem.state.patterns()
        if patterns is None:
            return np.empty(0, np.int64)
        operators = unpack(np.bitwise_or.reduce(patterns, axis=0, keepdims=True))[0]
        return np.setdiff1d(np.arange(self._problem.circuit.num_modes), operators // 2)

    def _take_gate(self, time: int) -> None:
        self._steps_due = bisect_right(self._step_times, time, self._steps_due, self.walk.steps.size)
        is_map = bool(self._maps) and self._gate_at(time) in self._maps
        is_awaited = self._count_dropped or is_map or time + 1 == self._end_time
        self._catch_up(0 if is_awaited else MOST_STEPS - 1)
        if is_map:
            self._apply_map(time)

    def _catch_up(self, lag: int = 0) -> None:
        while self._steps_due - self.walk.step > lag:
            self.walk.advance_towards(self._steps_due)

    def _gate_at(self, time: int) -> int:
        return (-1 - time) % len(self._problem.circuit.gates)

    def _next_map_time(self, time: int) -> int:
        """Return when the first linear map from `time` on is met, or the end if the circuit has none."""
        if not self._maps:
            return self._end_time
        num_gates = len(self._problem.circuit.gates)
        return time + min((self._gate_at(time) - gate) % num_gates for gate in self._maps)

    def _begin_chunk(
        self, time: int, rows: np.ndarray, values: np.ndarray, sines: np.ndarray | None, dropped: Dropped
    ) -> None:
        """Start a walk through the steps from `time` to the next linear map."""
        circuit = self._problem.circuit
        start, stop = np.searchsorted(self._times, (time, self._next_map_time(time)))
        chunk = np.arange(start, stop)
        chunk = chunk[monomial_light_cone(rows, circuit.steps.generators[self._order[chunk]])]
        steps = heisenberg_steps(circuit.steps, self._order[chunk])
        walk = Walk(
            rows,
            circuit.num_modes,
            steps,
            self._problem.truncation,
            self._budget,
            state_patterns=self._state_patterns,
            values=values,
            theta=self._problem.reference_angles,
            sines=sines,
            dropped=dropped if self._count_dropped else None,
            whole_gates=whole_gates_of(circuit, self._order[chunk[steps.positions]], self._problem.truncation),
        )
        self._steps_due = 0
        self._begin_walk(walk, self._times[chunk[steps.positions]])

    def _apply_map(self, time: int) -> None:
        """Apply a linear map, to each count of sines by itself."""
        linear_map = self._maps[self._gate_at(time)]
        rows = self.walk.live()
        values = self.walk.live("values")
        counts_sines = self._problem.truncation.max_sines is not None
        sines = self.walk.live("sines") if counts_sines else np.zeros(len(rows), np.int32)
        parts = [(rows[:0], values[:0], sines[:0])]  # gives the shapes, even if nothing is live
        for count in np.unique(sines):
            chosen = sines == count
            new_rows, new_values = self._mapped(linear_map, rows[chosen], values[chosen])
            parts.append((new_rows, new_values, np.full(len(new_rows), count)))
        rows, values, sines = map(np.concatenate, zip(*parts, strict=True))
        self._begin_chunk(time + 1, rows, values, sines, self.dropped)

    def _mapped(self, linear_map: LinearMap, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct rows and their values `[row, observable]`, once the map has acted on each observable."""
        circuit = self._problem.circuit
        operators = [MajoranaOperator.from_rows(circuit.num_modes, rows, column, distinct=True) for column in values.T]
        mapped = Problem.checked(map(linear_map.apply, operators), circuit, self._problem.state, None)
        new_rows, term_rows = mapped.distinct_rows()
        return new_rows, mapped.values(len(new_rows), term_rows)
