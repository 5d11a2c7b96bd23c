"""Applies a JAX function of one vector of angles to a batch, in bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_NUMBERS_AT_ONCE = 2**21
_ROWS_OF_A_FREE_BATCH = 512  # assumed, where an export leaves their number open


def map_rows(function: Callable[[Any], Any], theta: Any, size: int) -> Any:
    """`function` on the last axis of `theta`. One row needs arrays of `size` numbers."""
    if theta.ndim == 1:
        return function(theta)
    rows = theta.reshape(math.prod(theta.shape[:-1]), theta.shape[-1])
    count, at_once = rows.shape[0], _NUMBERS_AT_ONCE // max(size, 1)
    is_free = jax.export.is_symbolic_dim(count)
    if (_ROWS_OF_A_FREE_BATCH if is_free else count) <= at_once:
        results = jax.vmap(function)(rows)
    else:
        results = jax.lax.map(jax.checkpoint(function), rows, batch_size=None if is_free or at_once < 2 else at_once)
    return jax.tree.map(lambda result: result.reshape(*theta.shape[:-1], *result.shape[1:]), results)


def like(theta: Any, results: Any) -> Any:
    """NumPy results for NumPy angles. Inside a trace they would be staged, so they stay as they are."""
    if not isinstance(theta, np.ndarray):
        return results
    return jax.tree.map(lambda result: result if isinstance(result, jax.core.Tracer) else np.array(result)[()], results)


def on_device(arrays: Any) -> Any:
    """Arrays that can be kept beyond the trace that may be running."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)
