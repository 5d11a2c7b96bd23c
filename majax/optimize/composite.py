"""The check of a JAX function that calls surrogates.

The function runs uncompiled, and each call of a surrogate is answered by its second opinion. So it may weigh, square or
combine their values in any way, and give them any function of its own angles.
"""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np

from majax.algebra.angles import ThetaLike
from majax.checks.effort import Effort
from majax.checks.opinion import CircuitOpinion
from majax.checks.protocol import AnySurrogate, Opinion
from majax.checks.result import Estimate, Method, least_preferred, unchecked
from majax.optimize.descent import ValueAndGrad
from majax.optimize.successors import Successor, exact_function, on_state_vectors, truer_function
from majax.runtime.arguments import angle_array
from majax.runtime.arrays import is_traced
from majax.runtime.stand_ins import StandIn, standing_in
from majax.support.errors import InputError
from majax.support.memory import Size


class _CannotStandIn(Exception):
    """The function maps over a surrogate or differentiates it, so a value alone cannot take its place."""


class CompositeCheck:
    """A `Check`. It covers every surrogate that the function calls, of which there must be one."""

    def __init__(
        self, function: Callable[[jax.Array], jax.Array], effort: Effort, max_error: float, max_memory: Size | None
    ) -> None:
        self._function = function
        self._effort = effort
        self._max_error = max_error
        self._max_memory = max_memory
        self._opinions: dict[int, tuple[AnySurrogate, Opinion]] = {}  # by identity, for those of the last check

    def __call__(self, angles: np.ndarray) -> Estimate[float]:
        earlier = self._opinions
        self._opinions = {}
        estimates: list[Estimate] = []

        def ask(surrogate: AnySurrogate, method: str, *arguments: object) -> object:
            if method != "__call__" or any(map(is_traced, jax.tree.leaves((surrogate, arguments)))):
                raise _CannotStandIn
            known = self._opinions.get(id(surrogate)) or earlier.get(id(surrogate))
            _, opinion = self._opinions[id(surrogate)] = known or (surrogate, self._opinion_of(surrogate))
            estimates.append(opinion(*arguments))
            return estimates[-1].value

        try:
            value = float(self._run(angles, ask))
        except _CannotStandIn:
            self._opinions = {}
            return unchecked(float(self._function(jax.numpy.asarray(angles))))
        if not estimates:
            raise InputError("surrogate= names a surrogate to be checked, but the function calls none")
        method = least_preferred(each.method for each in estimates)
        if method == Method.NOT_CHECKED:
            return unchecked(value)
        return Estimate(value, self._uncertainty(angles, value, estimates), method)

    def slope(self, angles: np.ndarray) -> np.ndarray | None:
        if not self._opinions:
            return None
        return np.asarray(self._value_and_grad_with(truer_function)(angles)[1])

    def successor(self, angles: np.ndarray) -> Successor | None:
        opinions = [opinion for _, opinion in self._opinions.values() if not _is_exact(opinion)]
        exact = [each for each in opinions if isinstance(each, CircuitOpinion) and each.state_vectors is not None]
        if not exact or len(exact) < len(opinions):
            return None
        value_and_grad = self._value_and_grad_with(lambda opinion, _: exact_function(opinion))
        # A call that no state vector can answer keeps the surrogate's value, so the check stays.
        return on_state_vectors(value_and_grad, exact)._replace(check=self)

    def _opinion_of(self, surrogate: AnySurrogate) -> Opinion:
        return surrogate.second_opinion(self._effort, max_error=self._max_error, max_memory=self._max_memory)

    def _run(self, angles: np.ndarray | jax.Array, stand_in: StandIn) -> jax.Array:
        """Call the function uncompiled, so that its Python code runs again and meets the stand-in."""

        def undisturbed(*call: object) -> object:
            with standing_in(None), jax.disable_jit(False):
                return jax.tree.map(jax.numpy.asarray, stand_in(*call))

        with standing_in(undisturbed), jax.disable_jit():
            return self._function(jax.numpy.asarray(angles))

    def _uncertainty(self, angles: np.ndarray, value: float, estimates: list[Estimate]) -> float:
        """Add up the most that the function moves when each number that it was given moves by its uncertainty."""
        leaves, structure = jax.tree.flatten([each.value for each in estimates])
        uncertainties = jax.tree.leaves([each.uncertainty for each in estimates])

        def movement(which: int, change: np.ndarray) -> float:
            moved = [leaf + change if index == which else leaf for index, leaf in enumerate(leaves)]
            answers = iter(jax.tree.unflatten(structure, moved))
            try:
                distance = abs(float(self._run(angles, lambda *call: next(answers))) - value)
            except StopIteration:  # the change led the function to another branch
                return math.inf
            return math.inf if math.isnan(distance) else distance

        return sum(
            max(movement(which, change), movement(which, -change))
            for which, (leaf, uncertainty) in enumerate(zip(leaves, uncertainties, strict=True))
            for change in _single_changes(np.asarray(uncertainty), np.iscomplexobj(leaf))
        )

    def _value_and_grad_with(self, better: Callable[[CircuitOpinion, np.ndarray], ValueAndGrad | None]) -> ValueAndGrad:
        """The function's `value_and_grad`, with `better(opinion, angles)` in each surrogate's place where it can be."""

        def answer(surrogate: AnySurrogate, method: str, *arguments: ThetaLike) -> object:
            _, opinion = self._opinions.get(id(surrogate), (None, None))
            if method != "__call__" or not isinstance(opinion, CircuitOpinion) or opinion.is_exact:
                return getattr(surrogate, method)(*arguments)
            theta = angle_array(opinion.problem.circuit, *arguments)
            known = np.asarray(jax.lax.stop_gradient(theta))
            value_and_grad = better(opinion, known) if known.ndim == 1 else None
            if value_and_grad is None:
                return getattr(surrogate, method)(theta)
            value, gradient = map(np.asarray, value_and_grad(known))
            return value + gradient @ (theta - known)  # its tangent, which is all that a gradient sees

        return jax.value_and_grad(lambda angles: self._run(angles, answer))


def _is_exact(opinion: Opinion) -> bool:
    return isinstance(opinion, CircuitOpinion) and opinion.is_exact


def _single_changes(uncertainty: np.ndarray, is_complex: bool) -> Iterator[np.ndarray]:
    """Give arrays that hold one nonzero entry of `uncertainty` each: for complex values, as each part."""
    for index in map(tuple, np.argwhere(uncertainty)):
        change = np.zeros_like(uncertainty)
        change[index] = uncertainty[index]
        yield change
        if is_complex:
            yield 1j * change
