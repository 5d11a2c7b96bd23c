"""A propagation at known angles, gate by gate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from majax.algebra.operators import MajoranaOperator
from majax.support.progress import progress
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.base_walk import BaseWalk
from majax.surrogate.walks.coefficients import Dropped

_NEVER = -1  # the time of the step after a walk's last


class Evolution(ABC):
    """Carries a problem's observables through its circuit, `repeats` times over. `walk` holds the result so far.

    `numeric.evolution_of` makes the kind that a truncation needs.
    """

    walk: BaseWalk

    def __init__(self, problem: Problem, budget: Budget, repeats: int) -> None:
        self._problem = problem
        self._budget = budget
        self._end_time = repeats * len(problem.circuit.gates)

    @property
    def dropped(self) -> Dropped:
        """Return what has been dropped, which is zero unless it is counted."""
        return self.walk.dropped or Dropped()

    def gates(self) -> Iterator[int]:
        """Take one gate at a time, and yield how many have been taken."""
        with progress("propagating", self._end_time, "gate") as advance:
            for time in range(self._end_time):
                self._take_gate(time)
                advance(1, f"{self.walk.num_live:,} monomials")
                yield time + 1

    def finish(self) -> None:
        """Take all the gates."""
        for _ in self.gates():
            pass

    @abstractmethod
    def operator(self) -> MajoranaOperator:
        """Return the first observable, as evolved so far."""

    def expectation(self) -> float | np.ndarray:
        """Return the expectation in the problem's state of each observable, as evolved so far."""
        values = self._row_expectations() @ self._row_values()
        return values if self._problem.is_vector else values[0]

    @abstractmethod
    def _row_expectations(self) -> np.ndarray:
        """Return the state's expectation of each live row; or at least of each that it can read."""

    def _row_values(self) -> np.ndarray:
        """Return the coefficients `[row, observable]` of the rows that `_row_expectations` covers."""
        return self.walk.live("values")

    def _begin_walk(self, walk: BaseWalk, step_times: np.ndarray) -> None:
        self.walk = walk
        self._step_times = [*step_times.tolist(), _NEVER]

    def _take_gate(self, time: int) -> None:
        while self._step_times[self.walk.step] == time:
            self.walk.advance()
