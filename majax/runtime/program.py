"""A tape tied to its observables: from coefficients to inputs, and from term expectations to values."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np

from majax.compile.tape.instructions import Tape
from majax.runtime import forms
from majax.runtime.arrays import Array, Value, namespace_of
from majax.runtime.engine import Engine, NativeEngine, VectorKernel
from majax.runtime.workspace import Output
from majax.support.memory import Size
from majax.surrogate.problem.statement import Problem


class JacobianMode(NamedTuple):
    """How many observables are differentiated: in reverse mode for each one, or in forward mode for each parameter."""

    is_reverse: bool
    num_sweeps: int


@dataclass(frozen=True, eq=False)
class Program:
    """The part of a surrogate that JAX treats as static. Methods take `theta[..., parameter]` and `used`, unchecked.

    `used` is what `Tape.used` gives. A NumPy `theta` needs NumPy coefficients.
    """

    backend: ClassVar[str] = "native"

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
        """Return the observable of each term that the tape reads."""
        return self.problem.owners(self.tape.terms)

    @property
    def jacobian_mode(self) -> JacobianMode:
        """Return the mode that takes fewer sweeps."""
        num_observables = len(self.problem.observables)
        num_parameters = self.engine.num_parameters
        return JacobianMode(num_observables <= num_parameters, min(num_observables, num_parameters))

    def value(self, theta: Array, used: Array) -> Value:
        if self.problem.is_vector:
            return self._sum_by_observable(_forms_for(theta).terms(self.engine, theta), used)
        return _forms_for(theta).value(self.engine, theta, self.inputs(used))

    def value_and_grad(self, theta: Array, used: Array) -> tuple[Value, Array]:
        if not self.problem.is_vector:
            return _forms_for(theta).value_and_gradient(self.engine, theta, self.inputs(used))
        mode = self.jacobian_mode
        shape = (*theta.shape[:-1], mode.num_sweeps, theta.shape[-1])
        repeated = namespace_of(theta).broadcast_to(theta[..., None, :], shape)
        if mode.is_reverse:
            return self._values_and_reverse_jacobian(repeated, used)
        return self.value(theta, used), self._forward_jacobian(repeated, used)

    def vector_kernel(self, output: Output, used: np.ndarray) -> VectorKernel | None:
        """Return the kernel call that one vector of angles comes down to, if it is a single one on plain floats."""
        if self.problem.is_vector or not isinstance(self.engine, NativeEngine):
            return None
        if forms.prefers_jets(self.engine, output):
            return None
        return self.engine.vector_kernel(output, np.asarray(self.inputs(used)))

    def inputs(self, used: Array) -> Array:
        """Return the tape's inputs, for a single observable."""
        if self.tape.term_weights is None:
            return used[self._term_of_input]
        return _add_at((self.tape.num_inputs,), self.tape.term_inputs, used)

    @cached_property
    def _term_of_input(self) -> np.ndarray:
        """Return the term of each input, where terms and inputs pair up."""
        terms = np.zeros(self.tape.num_inputs, np.int64)
        terms[self.tape.term_inputs] = np.arange(len(self.tape.term_inputs))
        return terms

    def _values_and_reverse_jacobian(self, theta: Array, used: Array) -> tuple[Array, Array]:
        """Compute the values, and the Jacobian in reverse mode.

        Row `k` of `theta[..., observable, parameter]` runs with the coefficients of observable `k` alone.
        """
        xp = namespace_of(theta)
        shape = len(self.problem.observables), self.tape.num_inputs
        inputs = _add_at(shape, self.owners * self.tape.num_inputs + self.tape.term_inputs, used)
        inputs = xp.broadcast_to(inputs, (*theta.shape[:-1], self.tape.num_inputs))
        return _forms_for(theta).value_and_gradient(self.engine, theta, inputs)

    def _forward_jacobian(self, theta: Array, used: Array) -> Array:
        """Compute the Jacobian in forward mode.

        Row `k` of `theta[..., parameter, parameter]` is differentiated along parameter `k`.
        """
        xp = namespace_of(theta)
        directions = xp.broadcast_to(xp.eye(theta.shape[-1]), theta.shape)
        derivatives = _forms_for(theta).terms(self.engine, theta, directions)
        return self._sum_by_observable(derivatives, used).swapaxes(-1, -2)

    def _sum_by_observable(self, expectations: Array, used: Array) -> Array:
        """Sum `[..., input]` into `[..., observable]`."""
        parts = expectations[..., self.tape.term_inputs] * used
        if not isinstance(parts, np.ndarray):
            from majax.runtime.rows import sums_by_owner  # late, so that NumPy calls need no JAX

            return sums_by_owner(len(self.problem.observables), self.owners, parts)
        sums = np.zeros((*parts.shape[:-1], len(self.problem.observables)))
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        sums[..., self.owners[starts]] = np.add.reduceat(parts, starts, axis=-1)
        return sums


def _add_at(shape: tuple[int, ...], places: np.ndarray, values: Array) -> Array:
    """Return an array with the sum of the values at each flat index."""
    if isinstance(values, np.ndarray):
        return np.bincount(places, values, math.prod(shape)).astype(np.float64, copy=False).reshape(shape)
    return namespace_of(values).zeros(math.prod(shape)).at[places].add(values).reshape(shape)


def _forms_for(theta: Array) -> ModuleType:
    """Return the module that has `value`, `value_and_gradient` and `terms` for this kind of array."""
    if isinstance(theta, np.ndarray):
        return forms
    from majax.runtime import primitives  # late, so that NumPy calls need no JAX

    return primitives
