"""Functions that are closer to the truth than a surrogate: to take a slope from, or to go on with."""

from typing import NamedTuple, Protocol

import numpy as np

from majax.checks.effort import Effort
from majax.checks.opinion import CircuitOpinion, CircuitSurrogate
from majax.checks.result import Estimate, Method
from majax.checks.second_opinion import SecondOpinion
from majax.optimize.descent import ValueAndGrad
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError
from majax.support.messages import Message
from majax.surrogate.truncation import Truncation

# On a state vector, these trade the time of a descent against how far it gets.
_EXACT_DESCENT_WORK = 1e9  # as `StateVector` counts it: some seconds
_LEAST_EXACT_STEPS = 5


class Check(Protocol):
    """What `minimize` asks about a function that may be wrong."""

    def __call__(self, angles: np.ndarray) -> Estimate[float]: ...

    def slope(self, angles: np.ndarray) -> np.ndarray | None:
        """A gradient that is truer than the function's own, if one is affordable."""

    def successor(self, angles: np.ndarray) -> "Successor | None":
        """A function that is truer near these angles, if one is affordable."""


class Successor(NamedTuple):
    """With no `check` its values are exact, and `method` says why."""

    name: Message
    value_and_grad: ValueAndGrad
    check: Check | None
    method: Method
    max_steps: float


class SurrogateCheck:
    """The `Check` of a surrogate of one observable."""

    def __init__(self, opinion: CircuitOpinion, effort: Effort, max_error: float) -> None:
        self._opinion = opinion
        self._effort = effort
        self._max_error = max_error

    def __call__(self, angles: np.ndarray) -> Estimate[float]:
        return self._opinion(angles)

    def slope(self, angles: np.ndarray) -> np.ndarray | None:
        function = truer_function(self._opinion, angles)
        return None if function is None else np.asarray(function(angles)[1])

    def successor(self, angles: np.ndarray) -> Successor | None:
        exact = exact_function(self._opinion)
        if exact is not None:
            return on_state_vectors(exact, [self._opinion])
        better: CircuitSurrogate | None
        if isinstance(self._opinion, SecondOpinion):
            better = _rebuilt(self._opinion, self._opinion.better_truncation(), angles)
        else:
            better = self._opinion.ready_successor()
        if better is None:
            return None
        opinion = better.second_opinion(self._effort, max_error=self._max_error, max_memory=self._opinion.max_memory)
        is_rebuilt = isinstance(opinion, SecondOpinion)
        name = Message("a surrogate rebuilt with ", better.truncation) if is_rebuilt else Message("the higher order")
        check = None if opinion.is_exact else SurrogateCheck(opinion, self._effort, self._max_error)
        return Successor(name, better.value_and_grad, check, Method.UNTRUNCATED, np.inf)


def on_state_vectors(value_and_grad: ValueAndGrad, opinions: list[CircuitOpinion]) -> Successor:
    """The successor whose values come from the state vectors of these opinions."""
    work = sum(vector.work for opinion in opinions for vector in opinion.state_vectors or ())
    max_steps = max(_LEAST_EXACT_STEPS, _EXACT_DESCENT_WORK // (work + 1))
    return Successor(Message("a state vector"), value_and_grad, None, Method.STATE_VECTOR, max_steps)


def exact_function(opinion: CircuitOpinion) -> ValueAndGrad | None:
    """The surrogate's `value_and_grad` on state vectors, if they are affordable."""
    vectors = opinion.state_vectors
    if vectors is None:
        return None
    if not opinion.problem.is_vector:
        return vectors[0].value_and_grad

    def value_and_grad(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = zip(*(vector.value_and_grad(angles) for vector in vectors), strict=True)
        return np.array(values), np.array(gradients)

    return value_and_grad


def truer_function(opinion: CircuitOpinion, angles: np.ndarray) -> ValueAndGrad | None:
    """A `value_and_grad` whose gradient at these angles is truer than the surrogate's, if one is affordable."""
    exact = exact_function(opinion)
    if exact is not None:
        return exact
    better = opinion.ready_successor()
    if isinstance(opinion, SecondOpinion):
        better = _rebuilt(opinion, opinion.truncation_for_slope(angles), angles)
    return None if better is None else better.value_and_grad


def _rebuilt(opinion: CircuitOpinion, truncation: Truncation | None, angles: np.ndarray) -> Surrogate | None:
    """Build the opinion's problem under another truncation; give None if there is none, or it does not fit."""
    if truncation is None:
        return None
    problem = opinion.problem
    arguments = problem.observable, problem.circuit, problem.state, truncation
    try:
        return build(*arguments, reference_angles=angles, max_memory=opinion.max_memory)
    except MemoryLimitError:
        return None
