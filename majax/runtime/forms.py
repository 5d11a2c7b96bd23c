"""Derivatives of a tape as arrays, from whichever kind of number gives them fastest.

The tape is linear in its inputs, so each derivative is a multilinear *form* in the inputs and in directions of the
angles. `value`, `value_and_gradient` and `terms` take NumPy arrays; `primitives` has the same three for JAX's.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from majax.native.numbers import BATCH, DUAL, HYPERDUAL, JET, REAL, Algebra
from majax.runtime.arrays import NumPyValue, namespace_of
from majax.runtime.engine import Engine
from majax.runtime.workspace import Output

if TYPE_CHECKING:
    import jax

_SMALLEST_BATCH = 6
_LARGEST_BATCH_WORKSPACE = 2**28
_SMALLEST_JET_TAPE = 100_000  # pair updates; below this, the time saved hardly repays compiling for jets

UNREAD_INPUTS = np.zeros(1)  # term expectations do not depend on the inputs

ArrayT = TypeVar("ArrayT", np.ndarray, "jax.Array")
Run = Callable[[Algebra, Output, ArrayT, ArrayT], tuple[ArrayT, ArrayT]]  # an engine's call, or the same in JAX


def value(engine: Engine, theta: np.ndarray, inputs: np.ndarray) -> NumPyValue:
    values, _ = evaluate(engine, engine, Output.VALUE, theta, inputs)
    return values[()]


def value_and_gradient(engine: Engine, theta: np.ndarray, inputs: np.ndarray) -> tuple[NumPyValue, np.ndarray]:
    values, gradients = evaluate(engine, engine, Output.GRADIENT, theta, inputs)
    return values[()], gradients


def terms(engine: Engine, theta: np.ndarray, *directions: np.ndarray) -> np.ndarray:
    """Return the expectation of each input's monomial, differentiated once along each direction."""
    _, expectations = evaluate(engine, engine, Output.TERMS, theta, UNREAD_INPUTS, directions)
    return expectations


def evaluate(
    engine: Engine, run: Run[ArrayT], output: Output, theta: ArrayT, inputs: ArrayT, directions: Sequence[ArrayT] = ()
) -> tuple[ArrayT, ArrayT]:
    """Return the value and the `output`, both differentiated once along each direction.

    Args:
        run: the engine itself for NumPy arrays, or its call as a JAX operation for traced ones.
        theta, directions: `[..., parameter]`. One direction at most, or two for `Output.TERMS`.
        inputs: `[input]` for all rows alike, or `[..., input]`.
    """
    batch_shape = theta.shape[:-1]
    num_rows = math.prod(batch_shape)
    theta = theta.reshape(num_rows, theta.shape[-1])
    directions = [direction.reshape(theta.shape) for direction in directions]
    if inputs.ndim > 1:
        inputs = inputs.reshape(num_rows, inputs.shape[-1])

    if directions:
        values, details = _on_duals(run, output, theta, inputs, directions)
    elif inputs.ndim == 1 and _prefers_batches(engine, output, num_rows):
        values, details = _on_batches(run, output, theta, inputs)
    elif prefers_jets(engine, output):
        values, details = _on_jets(run, theta, inputs)
    else:
        values, details = run(REAL, output, theta[:, :, None], inputs)
    return values.reshape(batch_shape), details.reshape(*batch_shape, details.shape[1])


def prefers_jets(engine: Engine, output: Output) -> bool:
    """Say whether to take the gradient in forward mode.

    With few parameters, forward mode beats saving every pair update for the adjoint sweep.
    """
    return (
        output == Output.GRADIENT
        and engine.num_parameters < JET.width
        and engine.tape.num_pair_updates >= _SMALLEST_JET_TAPE
    )


def _prefers_batches(engine: Engine, output: Output, num_rows: int) -> bool:
    return num_rows >= _SMALLEST_BATCH and engine.workspace_bytes(BATCH, output) <= _LARGEST_BATCH_WORKSPACE


def _on_duals(
    run: Run[ArrayT], output: Output, theta: ArrayT, inputs: ArrayT, directions: Sequence[ArrayT]
) -> tuple[ArrayT, ArrayT]:
    """Evaluate on dual or hyper-dual numbers, whose last lane is the derivative along all the directions."""
    xp = namespace_of(theta)
    if len(directions) == 1:
        values, details = run(DUAL, output, xp.stack([theta, *directions], axis=-1), inputs)
    else:
        values, details = run(HYPERDUAL, output, xp.stack([theta, *directions, xp.zeros_like(theta)], axis=-1), inputs)
    return values[..., -1], details[..., -1]


def _on_batches(run: Run[ArrayT], output: Output, theta: ArrayT, inputs: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Evaluate with a row to a lane. Rows of zeros fill the last group."""
    xp = namespace_of(theta)
    num_rows, num_parameters = theta.shape
    padding = -num_rows % BATCH.width
    num_groups = (num_rows + padding) // BATCH.width
    if padding:
        theta = xp.pad(theta, ((0, padding), (0, 0)))
    groups = theta.reshape(num_groups, BATCH.width, num_parameters).swapaxes(1, 2)
    values, details = run(BATCH, output, groups, inputs)
    detail_rows = details.swapaxes(1, 2).reshape(num_rows + padding, details.shape[1])
    return values.reshape(-1)[:num_rows], detail_rows[:num_rows]


def _on_jets(run: Run[ArrayT], theta: ArrayT, inputs: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Evaluate on jets, where lane 0 is the value, and lane `1 + k` its derivative by parameter `k`."""
    xp = namespace_of(theta)
    num_parameters = theta.shape[1]
    value_lane = xp.eye(1, JET.width)
    derivative_lanes = xp.eye(num_parameters, JET.width, 1)
    jets, _ = run(JET, Output.VALUE, theta[:, :, None] * value_lane + derivative_lanes, inputs)
    return jets[:, 0], jets[:, 1 : 1 + num_parameters]
