"""Applies a JAX function of one vector of angles to a batch, in bounded memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from majax.compile.xla.sharding import on_any_mesh
from majax.support.forks import require_usable_jax

_NUMBERS_AT_ONCE = 2**21
_ROWS_OF_A_SYMBOLIC_BATCH = 512  # assumed, where an export leaves their number open

_Tree = TypeVar("_Tree")  # a pytree of arrays


def map_rows(function: Callable[[jax.Array], _Tree], theta: jax.Array, size: int) -> _Tree:
    """Apply `function` to the last axis of `theta`. One row needs arrays of `size` numbers."""
    require_usable_jax()
    if theta.ndim == 1:
        return function(theta)
    batch = theta.shape[:-1]
    rows = theta.reshape(math.prod(batch), theta.shape[-1])
    is_symbolic = jax.export.is_symbolic_dim(rows.shape[0])
    num_rows = _ROWS_OF_A_SYMBOLIC_BATCH if is_symbolic else rows.shape[0]
    rows_at_once = _NUMBERS_AT_ONCE // max(size, 1)
    if num_rows <= rows_at_once:
        results = jax.vmap(function)(rows)
    elif is_symbolic or rows_at_once <= 1:
        results = jax.lax.map(jax.checkpoint(function), rows)
    else:
        results = jax.lax.map(jax.checkpoint(function), rows, batch_size=rows_at_once)
    return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)


@partial(jax.jit, static_argnums=0)
@partial(on_any_mesh, rows="parts")
def sums_by_owner(num_owners: int, owners: jax.Array, parts: jax.Array) -> jax.Array:
    """Sum `parts[..., term]` into `[..., owner]`, for ascending `owners`."""
    sums = jnp.zeros((*parts.shape[:-1], num_owners))
    return sums.at[..., owners].add(parts, indices_are_sorted=True)


def numpy_if_given_numpy(theta: object, results: _Tree) -> _Tree:
    """Return NumPy results for NumPy angles. Inside a trace they would be staged, so they are left as they are."""
    return jax.tree.map(_as_numpy, results) if isinstance(theta, np.ndarray) else results


def on_device(arrays: _Tree) -> _Tree:
    """Return arrays that can be kept beyond the trace that may be running."""
    require_usable_jax()
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)


def _as_numpy(result: jax.Array) -> np.ndarray | jax.Array:
    if isinstance(result, jax.core.Tracer):
        return result
    return np.array(result)[()]  # a scalar for no axes
