"""A program that runs as JAX operations alone."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from majax.compile.network.atoms import atom_values
from majax.compile.network.nodes import network_of
from majax.compile.xla.layout import Layout, lay_out
from majax.compile.xla.solve import outlet_values, product, weighted_sum
from majax.runtime.program import Program
from majax.runtime.rows import like, map_rows, on_device
from majax.surrogate.budget import Budget
from majax.surrogate.factors import AngleTable


class _Arrays(NamedTuple):
    angles: AngleTable
    layout: Layout  # with one outlet for each term that the tape reads
    owners: Any


class _Sizes(NamedTuple):
    largest_atom: int
    outputs: tuple[int, ...]  # the shape of one value


class XlaProgram(Program):
    """Its engine only holds the tape, and is the way back to the native kernel."""

    def value(self, theta: Any, used: Any) -> Any:
        return like(theta, _values(*self._graph, theta, used))

    def value_and_grad(self, theta: Any, used: Any) -> tuple[Any, Any]:
        return like(theta, _values_and_gradients(*self._graph, theta, used))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return XlaProgram, (self.problem, self.engine, self.max_memory)  # the graph is larger than the tape

    @cached_property
    def _graph(self) -> tuple[_Sizes, _Arrays]:
        layout = lay_out(network_of(self.tape, Budget(self.max_memory)))
        layout = layout._replace(outlets=layout.outlets[self.tape.term_inputs])
        sizes = _Sizes(int(layout.factors.max()), self.value_shape)
        return sizes, on_device(_Arrays(self.tape.angles, layout, self.owners))


def _value(sizes: _Sizes, arrays: _Arrays, used: Any, theta: Any) -> Any:
    angles, layout, owners = jax.lax.optimization_barrier(arrays)  # or XLA would fold these constants, slowly
    factors = product(atom_values(angles, theta, sizes.largest_atom), layout.factors)
    if not sizes.outputs:
        return weighted_sum(layout, factors, used)
    return jnp.zeros(sizes.outputs).at[owners].add(outlet_values(layout, factors) * used, indices_are_sorted=True)


def _with_jacobian(function: Callable[[Any], Any], sizes: _Sizes, size: int, theta: Any) -> tuple[Any, Any]:
    """One sweep for each observable or for each parameter, whichever are fewer."""
    if sizes.outputs[0] <= len(theta):
        value, pull = jax.vjp(function, theta)
        return value, map_rows(lambda row: pull(row)[0], jnp.eye(len(value)), size)
    value, push = jax.linearize(function, theta)
    return value, map_rows(push, jnp.eye(len(theta)), size).T


def _row_size(arrays: _Arrays) -> int:
    return 3 * arrays.layout.scalings[0].size + arrays.layout.factors.size + len(arrays.owners)


@partial(jax.jit, static_argnums=0)
def _values(sizes: _Sizes, arrays: _Arrays, theta: Any, used: Any) -> Any:
    return map_rows(partial(_value, sizes, arrays, used), theta, _row_size(arrays))


@partial(jax.jit, static_argnums=0)
def _values_and_gradients(sizes: _Sizes, arrays: _Arrays, theta: Any, used: Any) -> Any:
    function, size = partial(_value, sizes, arrays, used), _row_size(arrays)
    if not sizes.outputs:
        return map_rows(jax.value_and_grad(function), theta, size)
    sweeps = min(sizes.outputs[0], theta.shape[-1])
    return map_rows(partial(_with_jacobian, function, sizes, size), theta, size * sweeps)
