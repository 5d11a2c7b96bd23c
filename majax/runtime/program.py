"""A tape tied to its observables: from coefficients to inputs, and from term expectations to values."""

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from majax.compile.tape.instructions import Tape
from majax.runtime.engine import Engine
from majax.runtime.forms import evaluate
from majax.runtime.workspace import Output
from majax.support.memory import Size
from majax.surrogate.problem import Problem


@dataclass(frozen=True, eq=False)
class Program:
    """The part of a surrogate that JAX treats as static. Methods take `theta[..., parameter]` and `used`.

    `used` is the coefficients of the terms that the tape reads. A NumPy `theta` needs NumPy coefficients.
    """

    problem: Problem
    engine: Engine
    max_memory: Size | None = None  # of the build; it also limits the XLA graph and the path table

    @property
    def tape(self) -> Tape:
        return self.engine.tape

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (len(self.problem.observables),) if self.problem.is_vector else ()

    @cached_property
    def owners(self) -> np.ndarray:
        """The observable of each term that the tape reads."""
        return self.problem.owners(self.tape.terms)

    def value(self, theta: Any, used: Any) -> Any:
        if self.problem.is_vector:
            return self._by_observable(self._terms(theta), used)
        if isinstance(theta, np.ndarray):
            return evaluate(self.engine, Output.VALUE, theta, self.inputs(used))[0][()]
        return _primitives().value(self.engine, theta, self.inputs(used))

    def value_and_grad(self, theta: Any, used: Any) -> tuple[Any, Any]:
        if not self.problem.is_vector:
            return self._gradient(theta, self.inputs(used))
        xp = theta.__array_namespace__()
        count, num_parameters = len(self.problem.observables), theta.shape[-1]
        rows = (*theta.shape[:-1], min(count, num_parameters), num_parameters)
        repeated = xp.broadcast_to(theta[..., None, :], rows)
        if count > num_parameters:  # one sweep per parameter, else one per observable
            slopes = self._by_observable(self._terms(repeated, xp.broadcast_to(xp.eye(num_parameters), rows)), used)
            return self.value(theta, used), slopes.swapaxes(-1, -2)
        inputs = xp.zeros((count, self.tape.num_inputs))
        if xp is np:
            inputs[self.owners, self.tape.term_inputs] = used
        else:
            inputs = inputs.at[self.owners, self.tape.term_inputs].set(used)
        return self._gradient(repeated, xp.broadcast_to(inputs, (*rows[:-1], self.tape.num_inputs)))

    def inputs(self, used: Any) -> Any:
        """The tape's inputs for a single observable, whose terms and inputs pair up."""
        return used[self._term_of_input]

    @cached_property
    def _term_of_input(self) -> np.ndarray:
        terms = np.zeros(self.tape.num_inputs, np.int64)
        terms[self.tape.term_inputs] = np.arange(len(self.tape.term_inputs))
        return terms

    def _gradient(self, theta: Any, inputs: Any) -> tuple[Any, Any]:
        if isinstance(theta, np.ndarray):
            value, gradient = evaluate(self.engine, Output.GRADIENT, theta, inputs)
            return value[()], gradient
        return tuple(_primitives().gradient_p.bind(theta, inputs, engine=self.engine))

    def _terms(self, theta: Any, *directions: Any) -> Any:
        if isinstance(theta, np.ndarray):
            return evaluate(self.engine, Output.TERMS, theta, np.zeros(1), directions)[1]
        return _primitives().terms(self.engine, theta, *directions)

    def _by_observable(self, expectations: Any, used: Any) -> Any:
        parts = expectations[..., self.tape.term_inputs] * used
        shape = (*parts.shape[:-1], len(self.problem.observables))
        if not isinstance(parts, np.ndarray):
            zeros = parts.__array_namespace__().zeros(shape)
            return zeros.at[..., self.owners].add(parts, indices_are_sorted=True)
        sums, starts = np.zeros(shape), np.flatnonzero(np.diff(self.owners, prepend=-1))
        sums[..., self.owners[starts]] = np.add.reduceat(parts, starts, axis=-1)
        return sums


def _primitives() -> Any:
    """Imported late, so that NumPy calls need no JAX."""
    return importlib.import_module("majax.runtime.primitives")
