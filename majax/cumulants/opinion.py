"""The check of a cumulant surrogate: a state vector where that is affordable, or else the difference of the orders."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from majax.checks.bound import distances_to_far_end
from majax.checks.effort import Effort
from majax.checks.opinion import CircuitOpinion, ExactFunction, Values, exact_values, unchecked_values
from majax.checks.result import Estimate, Method
from majax.cumulants.exact import ExactUcj, from_fock_state, mesh_circuit
from majax.cumulants.in_place.evaluation import final_state
from majax.cumulants.in_place.measurement import measured
from majax.cumulants.ucj import UcjSchedule
from majax.support.memory import Size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem

if TYPE_CHECKING:
    from majax.cumulants.surrogate import CumulantSurrogate

# Where the orders' cumulants differ by more than this fraction, their values can agree only by chance. A lower one
# would give up on estimates that still hold.
_LARGEST_DISAGREEMENT = 0.5
# Far from a determinant, the orders can agree and both be wrong. This is the most that a natural occupation may be from
# 0 or 1. A lower one would give up on molecules where the estimate holds; docs/lucj.md has the measurements.
_LARGEST_DEPLETION = 0.1
_ROUNDING = 1e-12  # of a cumulant's norm


class CumulantOpinion(CircuitOpinion):
    remedy = "keep the phases smaller"

    def __init__(
        self, surrogate: "CumulantSurrogate", effort: Effort | None, max_error: float | None, max_memory: Size | None
    ) -> None:
        super().__init__(surrogate.problem, 0, effort, max_error, max_memory)
        self._surrogate = surrogate
        self._plan = surrogate.plan

    @property
    def is_exact(self) -> bool:
        """Whether there is one phase gate at most. It then meets a Slater determinant, which has no cumulants."""
        return self._plan.schedule.pairs[..., 0].size <= 1

    def ready_successor(self) -> "CumulantSurrogate | None":
        return self._surrogate.with_order(2) if self._surrogate.order == 1 else None

    def _at(self, angles: np.ndarray) -> Values:
        if self.is_exact:
            return exact_values(np.atleast_1d(self._surrogate(angles)), Method.UNTRUNCATED)
        if self.state_vectors is not None:
            return self._on_state_vectors(angles)
        if not self._may_use(Method.ORDERS):
            return unchecked_values(np.atleast_1d(self._surrogate(angles)))

        with np.errstate(over="ignore", invalid="ignore"):
            states = [final_state(self._plan, angles, order) for order in (1, 2)]
            lower, higher = (measured(self._plan.measurement, state) for state in states)
            first, second = (cumulant for _, cumulant in states)
            tolerated = _LARGEST_DISAGREEMENT * min(np.linalg.norm(first), np.linalg.norm(second)) + _ROUNDING
            if np.linalg.norm(second - first) <= tolerated and depletion(states[1][0]) <= _LARGEST_DEPLETION:
                return Estimate(higher, np.abs(higher - lower), Method.ORDERS)
        return Estimate(higher, distances_to_far_end(self.problem, higher), Method.RANGE)

    def _state_vector(self, problem: Problem, max_work: float, budget: Budget) -> ExactFunction | None:
        restated = replace(self._for_state_vector, observables=problem.observables, is_vector=False)
        vector = super()._state_vector(restated, max_work, budget)
        schedule = self._plan.schedule
        return ExactUcj(vector, schedule) if vector is not None and isinstance(schedule, UcjSchedule) else vector

    @cached_property
    def _for_state_vector(self) -> Problem:
        if isinstance(self._plan.schedule, UcjSchedule):
            return replace(self.problem, circuit=mesh_circuit(self._plan.schedule))
        return from_fock_state(self.problem, self._plan.one, self._surrogate.species)


def depletion(one: ArrayLike) -> float:
    """Give the most that a natural occupation is from 0 or 1."""
    occupations = np.linalg.eigvalsh(np.asarray(one))
    return float(np.minimum(np.abs(occupations), np.abs(1 - occupations)).max())
