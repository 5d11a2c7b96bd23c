"""Derivatives of a tape as arrays, from whichever algebra gives them fastest.

The tape is linear in its inputs, so each derivative is a multilinear *form* in the inputs and in directions of the
angles.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from majax.native.numbers import BATCH, DUAL, HYPERDUAL, JET, REAL
from majax.runtime.engine import Engine
from majax.runtime.workspace import Output

_SMALLEST_BATCH = 6
_LARGEST_BATCH_WORKSPACE = 2**28
_SMALLEST_JET_TAPE = 1_000_000  # rotations; from about here, what the way back saves no longer stays in cache


def prefers_jets(engine: Engine) -> bool:
    """With few parameters, carrying their derivatives forwards beats saving every rotation for the way back."""
    return engine.num_parameters < JET.width and engine.tape.num_pair_updates >= _SMALLEST_JET_TAPE


def evaluate(
    engine: Engine, output: Output, theta: Any, inputs: Any, directions: Sequence[Any] = (), *, traced: bool = False
) -> tuple[Any, Any]:
    """The value and the `output`, both differentiated once along each direction.

    Args:
        theta, directions: `[..., parameter]`. One direction at most, or two for `Output.TERMS`.
        inputs: `[input]` for all rows alike, or `[..., input]`.
        traced: the arrays are being compiled by JAX, not NumPy's.
    """
    xp, run = _in_jax(engine) if traced else (np, engine)
    batch, num_parameters = theta.shape[:-1], theta.shape[-1]
    rows = math.prod(batch)
    theta, *directions = (array.reshape(rows, num_parameters) for array in (theta, *directions))
    inputs = inputs if inputs.ndim == 1 else inputs.reshape(rows, inputs.shape[-1])

    if directions:
        lanes = [theta, *directions] + [xp.zeros_like(theta)] * (len(directions) - 1)
        values, details = run(DUAL if len(directions) == 1 else HYPERDUAL, output, xp.stack(lanes, axis=-1), inputs)
        values, details = values[..., -1], details[..., -1]
    elif (
        inputs.ndim == 1
        and rows >= _SMALLEST_BATCH
        and engine.workspace_bytes(BATCH, output) <= _LARGEST_BATCH_WORKSPACE
    ):
        groups = -(-rows // BATCH.width)
        padded = xp.pad(theta, ((0, -rows % BATCH.width), (0, 0))) if rows % BATCH.width else theta
        values, details = run(BATCH, output, padded.reshape(groups, BATCH.width, num_parameters).swapaxes(1, 2), inputs)
        details = details.swapaxes(1, 2).reshape(groups * BATCH.width, details.shape[1])
        values, details = values.reshape(-1)[:rows], details[:rows]
    elif output == Output.GRADIENT and prefers_jets(engine):
        jets = theta[:, :, None] * xp.eye(1, JET.width) + xp.eye(num_parameters, JET.width, 1)
        values, _ = run(JET, Output.VALUE, jets, inputs)
        values, details = values[:, 0], values[:, 1 : 1 + num_parameters]
    else:
        values, details = run(REAL, output, theta[:, :, None], inputs)
    return values.reshape(batch), details.reshape(*batch, details.shape[1])


def _in_jax(engine: Engine) -> tuple[Any, Callable[..., Any]]:
    import jax.numpy as jnp

    from majax.runtime.ffi import run_in_jax

    return jnp, partial(run_in_jax, engine)
