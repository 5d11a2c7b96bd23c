"""What the checks of all surrogates of a circuit share: their call, and the state vector that they try first."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.algebra.energy_scale import CHEMICAL_ACCURACY, energy_unit
from majax.checks.effort import Effort, budget_of, checked_effort
from majax.checks.protocol import AnySurrogate
from majax.checks.result import Estimate, Method, least_preferred
from majax.support.arguments import positive_number
from majax.support.memory import Size, parse_size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.layout import state_vector_of

# Budgets trade a check's time against its uncertainty. They are in work as `Probe` counts it.
LEAST_ALLOWANCE = 2e8  # a second or two
_STATE_VECTOR_SPEED = 2  # its units of work in the time of one of a propagation's
_STATE_VECTOR_WORK_PER_UPDATE = 20  # some tens of the surrogate's gradients

Values = Estimate[np.ndarray]  # an entry for each observable


class ExactFunction(Protocol):
    """One observable's expectation on a state vector. `work` is that of one evaluation, as `StateVector` counts it."""

    work: int

    def value_and_grad(self, theta: np.ndarray) -> tuple[float, np.ndarray]: ...


@runtime_checkable
class CircuitSurrogate(AnySurrogate, Protocol):
    """A surrogate of expectations after a circuit, which has its own gradient."""

    @property
    def problem(self) -> Problem: ...

    def value_and_grad(self, theta: np.ndarray) -> tuple[ArrayLike, ArrayLike]: ...

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> "CircuitOpinion": ...


class CircuitOpinion(ABC):
    """Checks one `CircuitSurrogate`.

    Args:
        num_updates: the pair updates of its tape, if it has one. A longer tape earns a larger state vector.
        max_error: no effort goes into uncertainties far below this; by default chemical accuracy.
    """

    remedy = "truncate less"  # what brings the surrogate nearer to the truth

    def __init__(
        self,
        problem: Problem,
        num_updates: int,
        effort: Effort | None,
        max_error: float | None,
        max_memory: Size | None,
    ) -> None:
        self.problem = problem
        self._num_updates = num_updates
        self.max_memory = None if max_memory is None else parse_size(max_memory)
        self._effort = checked_effort(effort)
        if max_error is None:
            max_error = CHEMICAL_ACCURACY * min(map(energy_unit, self.problem.observables))
        self._max_error = positive_number(max_error, "max_error")

    @property
    @abstractmethod
    def is_exact(self) -> bool:
        """Whether the surrogate is exact at all angles."""

    def ready_successor(self) -> CircuitSurrogate | None:
        """A truer surrogate that needs no build, if there is one."""
        return None

    def __call__(self, theta: ThetaLike = ()) -> Estimate:
        """The estimate, in the shape of the surrogate's value. A batch names its least preferred method."""
        is_batch = not isinstance(theta, dict) and np.ndim(np.asarray(theta)) > 1
        if is_batch:
            values, uncertainties, methods = zip(*map(self, np.asarray(theta)), strict=True)
            return Estimate(np.array(values), np.array(uncertainties), least_preferred(methods))
        values, uncertainties, method = self._at(self.problem.circuit.angle_vector(theta))
        if self.problem.is_vector:
            return Estimate(values, uncertainties, method)
        return Estimate(float(values[0]), float(uncertainties[0]), method)

    @cached_property
    def state_vectors(self) -> list[ExactFunction] | None:
        """One for each observable, if all are affordable."""
        if not self._may_use(Method.STATE_VECTOR):
            return None
        max_work = _STATE_VECTOR_SPEED * budget_of(self._effort, LEAST_ALLOWANCE)
        if self._effort.work is None:
            max_work = max(max_work, _STATE_VECTOR_WORK_PER_UPDATE * self._num_updates)
        observables = self.problem.observables
        budget = Budget(Budget(self.max_memory).limit / len(observables) + 1)
        vectors = []
        for observable in observables:
            alone = replace(self.problem, observables=(observable,), is_vector=False)
            vector = self._state_vector(alone, max_work / len(observables), budget)
            if vector is None:
                return None
            vectors.append(vector)
        return vectors

    @abstractmethod
    def _at(self, angles: np.ndarray) -> Values:
        """Check one vector of angles."""

    def _may_use(self, method: Method) -> bool:
        return method in self._effort.methods

    def _state_vector(self, problem: Problem, max_work: float, budget: Budget) -> ExactFunction | None:
        """Lay out the state vector for a problem of one observable, if it is affordable."""
        return state_vector_of(problem, max_work, budget)

    def _on_state_vectors(self, angles: np.ndarray) -> Values:
        assert self.state_vectors is not None
        return exact_values([vector.value_and_grad(angles)[0] for vector in self.state_vectors], Method.STATE_VECTOR)


def exact_values(values: ArrayLike, method: Method) -> Values:
    array = np.asarray(values, np.float64)
    return Estimate(array, np.zeros_like(array), method)


def unchecked_values(values: np.ndarray) -> Values:
    return Estimate(values, np.full_like(values, math.inf), Method.NOT_CHECKED)
