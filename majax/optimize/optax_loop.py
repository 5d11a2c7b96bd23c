"""Minimisation by a user's optax optimiser, in a jitted loop."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from majax.optimize.result import FLAT_CHANGE, STALLED_STEPS, MinimizeResult
from majax.support.errors import InputError
from majax.support.progress import progress

_REASONS = ("max_steps", "tolerance", "stalled", "not_finite")  # by the status at the end
_RUNNING, _TOLERANCE, _STALLED, _NOT_FINITE = range(len(_REASONS))

# Compiled code cannot be interrupted, so it runs in chunks of steps, which double until one takes this long.
_CHUNK_SECONDS = 0.2
_LONGEST_CHUNK = 1024

_Function = Callable[[jax.Array], jax.Array]


class _Loop(NamedTuple):
    theta: jax.Array
    optimizer_state: optax.OptState
    last_energy: jax.Array
    best_energy: jax.Array
    best_theta: jax.Array
    flat_steps: jax.Array
    status: jax.Array


class _Chunk(NamedTuple):
    loop: _Loop
    num_points: jax.Array
    energies: jax.Array  # the first `num_points` are filled


def minimize_by_optax(
    energy: _Function, start: np.ndarray, optimizer: optax.GradientTransformation, tolerance: float, max_steps: int
) -> MinimizeResult:
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(1e-2), not {optimizer!r}")
    if not len(start):
        value = float(energy(jnp.asarray(start)))
        return MinimizeResult(value, start, np.array([value]), "tolerance")

    optimizer = optax.with_extra_args_support(optimizer)
    # A new function, so that JAX's caches keep nothing that `energy` holds once this one is gone.
    step = partial(_step, lambda theta: energy(theta), optimizer, tolerance)
    run_chunk = jax.jit(partial(_run_chunk, step))
    loop = _first_loop(start, optimizer)
    history: list[float] = []
    max_points = max_steps + 1
    chunk_length = 1
    with progress("minimising", max_points, "step") as advance:
        while loop.status == _RUNNING and len(history) < max_points:
            started = time.perf_counter()
            chunk = jax.block_until_ready(run_chunk(loop, min(chunk_length, max_points - len(history))))
            loop = chunk.loop
            history += np.asarray(chunk.energies)[: int(chunk.num_points)].tolist()
            advance(int(chunk.num_points), f"energy {history[-1]:.9g}")
            if time.perf_counter() - started < _CHUNK_SECONDS:
                chunk_length = min(2 * chunk_length, _LONGEST_CHUNK)
    best_energy = float(loop.best_energy) if np.isfinite(loop.best_energy) else history[0]
    return MinimizeResult(best_energy, np.array(loop.best_theta), np.array(history), _REASONS[int(loop.status)])


def _first_loop(start: np.ndarray, optimizer: optax.GradientTransformation) -> _Loop:
    theta = jnp.asarray(start)
    loop = _Loop(
        theta=theta,
        optimizer_state=optimizer.init(theta),
        last_energy=jnp.asarray(np.float64(np.inf)),
        best_energy=jnp.asarray(np.float64(np.inf)),
        best_theta=theta,
        flat_steps=jnp.asarray(np.int64(0)),
        status=jnp.asarray(np.int64(_RUNNING)),
    )
    # A weakly typed leaf would come back with a strong type, and the second chunk would compile again.
    return jax.tree.map(lambda leaf: np.asarray(leaf) if getattr(leaf, "weak_type", False) else leaf, loop)


def _run_chunk(step: Callable[[_Loop], _Loop], loop: _Loop, max_points: jax.Array) -> _Chunk:
    def goes_on(chunk: _Chunk) -> jax.Array:
        return (chunk.loop.status == _RUNNING) & (chunk.num_points < max_points)

    def extend(chunk: _Chunk) -> _Chunk:
        moved = step(chunk.loop)
        return _Chunk(moved, chunk.num_points + 1, chunk.energies.at[chunk.num_points].set(moved.last_energy))

    return jax.lax.while_loop(goes_on, extend, _Chunk(loop, jnp.asarray(0), jnp.zeros(_LONGEST_CHUNK)))


def _step(energy: _Function, optimizer: optax.GradientTransformationExtraArgs, tolerance: float, loop: _Loop) -> _Loop:
    """Judge the point `loop.theta`, and move on from it."""
    value, gradient = jax.value_and_grad(energy)(loop.theta)
    largest_derivative = jnp.abs(gradient).max()
    is_flat = jnp.abs(value - loop.last_energy) <= FLAT_CHANGE * jnp.abs(value)
    flat_steps = jnp.where(is_flat, loop.flat_steps + 1, 0)
    status = jnp.select(
        [~jnp.isfinite(value + largest_derivative), largest_derivative <= tolerance, flat_steps >= STALLED_STEPS],
        [_NOT_FINITE, _TOLERANCE, _STALLED],
        _RUNNING,
    )
    is_best = (status == _TOLERANCE) | ((value < loop.best_energy) & jnp.isfinite(value))
    updates, optimizer_state = optimizer.update(
        gradient, loop.optimizer_state, loop.theta, value=value, grad=gradient, value_fn=energy
    )
    return _Loop(
        theta=optax.apply_updates(loop.theta, updates),
        optimizer_state=optimizer_state,
        last_energy=value,
        best_energy=jnp.where(is_best, value, loop.best_energy),
        best_theta=jnp.where(is_best, loop.theta, loop.best_theta),
        flat_steps=flat_steps,
        status=status.astype(np.int64),
    )
