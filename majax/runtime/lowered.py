"""A program that runs as JAX operations alone."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from majax.compile.network.construction import network_of
from majax.compile.network.factor_table import formula_angles
from majax.compile.xla.atom_values import atom_values
from majax.compile.xla.layout import Layout, lay_out
from majax.compile.xla.sharding import on_any_mesh
from majax.compile.xla.solve import outlet_values, product, weighted_sum
from majax.runtime.arrays import Array, Value
from majax.runtime.program import JacobianMode, Program
from majax.runtime.rows import map_rows, numpy_if_given_numpy, on_device
from majax.runtime.workspace import Output
from majax.support.forks import require_usable_jax
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import AngleTable

_ARRAYS_PER_NODE = 3  # that one row holds at a time, roughly


class _Arrays(NamedTuple):
    angles: AngleTable
    layout: Layout  # with one outlet for each term that the tape reads
    owners: Array


class _Static(NamedTuple):
    """What the compiled code depends on, beside the shapes of the arrays."""

    largest_atom: int
    value_shape: tuple[int, ...]
    jacobian_mode: JacobianMode


class XlaProgram(Program):
    """A program that runs as an XLA graph. Its engine only holds the tape, and serves a later `lower("native")`."""

    backend = "xla"

    def value(self, theta: Array, used: Array) -> Value:
        require_usable_jax()
        return numpy_if_given_numpy(theta, _values(*self._graph, theta, used))

    def value_and_grad(self, theta: Array, used: Array) -> tuple[Value, Array]:
        require_usable_jax()
        return numpy_if_given_numpy(theta, _values_and_gradients(*self._graph, theta, used))

    def vector_kernel(self, output: Output, used: np.ndarray) -> None:
        return None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return XlaProgram, (self.problem, self.engine, self.max_memory)  # the graph is larger than the tape

    @cached_property
    def _graph(self) -> tuple[_Static, _Arrays]:
        layout = lay_out(network_of(self.tape, Budget(self.max_memory)))
        layout = layout._replace(outlets=layout.outlets[self.tape.term_inputs])
        static = _Static(int(layout.factors.max()), self.value_shape, self.jacobian_mode)
        return static, on_device(_Arrays(formula_angles(self.tape), layout, self.owners))


@partial(jax.jit, static_argnums=0)
@on_any_mesh
def _values(static: _Static, arrays: _Arrays, theta: jax.Array, used: jax.Array) -> jax.Array:
    return map_rows(partial(_value, static, arrays, used), theta, _row_size(arrays))


@partial(jax.jit, static_argnums=0)
@on_any_mesh
def _values_and_gradients(
    static: _Static, arrays: _Arrays, theta: jax.Array, used: jax.Array
) -> tuple[jax.Array, jax.Array]:
    function = partial(_value, static, arrays, used)
    size = _row_size(arrays)
    if not static.value_shape:
        return map_rows(jax.value_and_grad(function), theta, size)
    mode = static.jacobian_mode
    with_jacobian = _with_reverse_jacobian if mode.is_reverse else _with_forward_jacobian
    return map_rows(partial(with_jacobian, function, size), theta, size * mode.num_sweeps)


def _value(static: _Static, arrays: _Arrays, used: jax.Array, theta: jax.Array) -> jax.Array:
    angles, layout, owners = jax.lax.optimization_barrier(arrays)  # or XLA would fold these constants, slowly
    factors = product(atom_values(angles, theta, static.largest_atom), layout.factors)
    if not static.value_shape:
        return weighted_sum(layout, factors, used)
    terms = outlet_values(layout, factors) * used
    return jnp.zeros(static.value_shape).at[owners].add(terms, indices_are_sorted=True)


def _with_reverse_jacobian(
    function: Callable[[jax.Array], jax.Array], size: int, theta: jax.Array
) -> tuple[jax.Array, jax.Array]:
    value, vjp = jax.vjp(function, theta)
    return value, map_rows(lambda cotangent: vjp(cotangent)[0], jnp.diag(jnp.ones_like(value)), size)


def _with_forward_jacobian(
    function: Callable[[jax.Array], jax.Array], size: int, theta: jax.Array
) -> tuple[jax.Array, jax.Array]:
    value, jvp = jax.linearize(function, theta)
    return value, map_rows(jvp, jnp.diag(jnp.ones_like(theta)), size).T


def _row_size(arrays: _Arrays) -> int:
    """Return the numbers that one vector of angles needs."""
    return _ARRAYS_PER_NODE * arrays.layout.scalings[0].size + arrays.layout.factors.size + len(arrays.owners)
