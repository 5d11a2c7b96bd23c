"""A propagation in normal order at known angles."""

import numpy as np

from majax.algebra.operators import MajoranaOperator
from majax.surrogate.normal_order.basis import to_operator
from majax.surrogate.normal_order.problem import StringProblem
from majax.surrogate.normal_order.walk import StringWalk
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.coefficients import Dropped
from majax.surrogate.walks.evolution import Evolution


class StringEvolution(Evolution):
    """An `Evolution` of strings."""

    def __init__(self, problem: Problem, budget: Budget, repeats: int, for_state: bool, count_dropped: bool) -> None:
        super().__init__(problem, budget, repeats)
        strings = StringProblem.of(problem, budget, repeats=repeats, for_state=for_state, truncated=not count_dropped)
        values = strings.values(problem, budget)
        is_present = values.any(axis=1)
        self._reference = strings.reference
        walk = StringWalk(
            strings.terms.rows[is_present],
            problem.circuit.num_modes,
            strings.gate_steps,
            problem.truncation,
            budget,
            state_patterns=strings.state_patterns,
            values=values[is_present],
            theta=problem.reference_angles,
            dropped=Dropped() if count_dropped else None,
        )
        self._begin_walk(walk, strings.gate_steps.times)

    def operator(self) -> MajoranaOperator:
        values = self.walk.live("values")[:, 0]
        return to_operator(self.walk.live(), values, self._reference.occupations, self._budget)

    def _row_expectations(self) -> np.ndarray:
        return self._reference.expectations(self.walk.live())
