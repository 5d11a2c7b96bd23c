"""Minimisation with any optax optimiser, in a jitted loop."""

import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from majax.runtime.arguments import real_vectors, require_x64
from majax.support.errors import InputError
from majax.support.progress import progress

_REASONS = ("max_steps", "tolerance", "stalled", "not_finite")
_RUNNING, _TOLERANCE, _STALLED, _NOT_FINITE = range(4)
_STALLED_STEPS = 10
_LONGEST_CHUNK = 1024
_CHUNK_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """The point where the tolerance was met, or else the lowest one seen.

    Attributes:
        history: the energy at the start and after each step.
        reason: why it stopped. "tolerance": the gradient is small enough. "stalled": the energy no longer changes
            in float64. "max_steps". "not_finite": the optimiser ran off.
    """

    energy: float
    angles: np.ndarray
    history: np.ndarray
    reason: str

    @property
    def converged(self) -> bool:
        return self.reason == "tolerance"

    @property
    def steps(self) -> int:
        return len(self.history) - 1

    def __repr__(self) -> str:
        return f"<MinimizeResult: energy {self.energy:.10g} after {self.steps} steps; stopped by {self.reason}>"


class _Loop(NamedTuple):
    theta: Any
    optimizer_state: Any
    last_energy: Any
    best_energy: Any
    best_theta: Any
    flat_steps: Any
    status: Any


def minimize(
    energy: Callable[[Any], Any],
    theta0: Any = None,
    optimizer: Any = None,
    *,
    tolerance: float = 1e-6,
    max_steps: int = 1000,
) -> MinimizeResult:
    """Minimise a surrogate, or any scalar JAX function of a vector.

    Args:
        theta0: where to start; for a surrogate, zeros by default.
        optimizer: an optax optimiser; `optax.lbfgs()` by default.
        tolerance: stop once no component of the gradient is larger.

    >>> import majax
    >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
    >>> result = minimize(majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]), [0.5])
    >>> round(result.energy, 9), result.reason
    (-1.0, 'tolerance')
    """
    import optax

    require_x64()
    if not isinstance(max_steps, numbers.Integral) or int(max_steps) < 0:
        raise InputError(f"max_steps must be a whole number from 0 up, not {max_steps!r}")
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < math.inf:
        raise InputError(f"tolerance must be a finite number from 0 up, not {tolerance!r}")
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(1e-2), not {optimizer!r}")
    theta = _start(energy, theta0)
    shape = jax.eval_shape(lambda angles: energy(angles), theta).shape
    if shape:
        raise InputError(f"minimize needs a scalar function, but this one gives the shape {shape}")
    if not len(theta):
        value = float(energy(theta))
        return MinimizeResult(value, theta, np.array([value]), "tolerance")

    # The default's line search knows the next point's value and gradient. A user's chain may move past that point.
    remembers = optimizer is None
    optimizer = optax.with_extra_args_support(optax.lbfgs() if remembers else optimizer)
    infinity, zero = np.float64(np.inf), np.int64(0)
    loop = _Loop(theta, optimizer.init(jnp.asarray(theta)), infinity, infinity, theta, zero, zero)
    loop = jax.tree.map(lambda leaf: np.asarray(leaf) if getattr(leaf, "weak_type", False) else leaf, loop)
    run = jax.jit(lambda loop, count: _run_steps(energy, optimizer, remembers, tolerance, loop, count))
    history: list[float] = []
    chunk = 1
    with progress("minimising", max_steps + 1, "step") as advance:
        while loop.status == _RUNNING and len(history) <= max_steps:
            started = time.perf_counter()
            loop, count, energies = jax.block_until_ready(run(loop, min(chunk, max_steps + 1 - len(history))))
            history += np.asarray(energies)[: int(count)].tolist()
            advance(int(count), f"energy {history[-1]:.9g}")
            if time.perf_counter() - started < _CHUNK_SECONDS:  # compiled code cannot be interrupted
                chunk = min(2 * chunk, _LONGEST_CHUNK)
    best = float(loop.best_energy) if np.isfinite(loop.best_energy) else history[0]
    return MinimizeResult(best, np.array(loop.best_theta), np.array(history), _REASONS[int(loop.status)])


def _start(energy: Any, theta0: Any) -> np.ndarray:
    circuit = getattr(energy, "circuit", None)
    if circuit is not None:
        return np.zeros(circuit.num_parameters) if theta0 is None else circuit.angle_vector(theta0)
    if theta0 is None or isinstance(theta0, Mapping) or np.ndim(theta0) != 1:
        raise InputError("theta0 must be a vector of starting angles")
    return np.asarray(real_vectors(theta0, len(theta0), "angles"))


def _run_steps(
    energy: Callable[[Any], Any], optimizer: Any, remembers: bool, tolerance: float, loop: _Loop, count: Any
) -> Any:
    """Look at up to `count` points. Returns the loop, how many it looked at, and their energies."""
    import optax

    def function(theta: Any) -> Any:
        return energy(theta)

    def step(carry: tuple[_Loop, Any, Any]) -> tuple[_Loop, Any, Any]:
        loop, done, energies = carry
        if remembers:
            value, gradient = optax.value_and_grad_from_state(function)(loop.theta, state=loop.optimizer_state)
        else:
            value, gradient = jax.value_and_grad(function)(loop.theta)
        is_flat = jnp.abs(value - loop.last_energy) <= 4 * np.finfo(float).eps * jnp.abs(value)
        flat_steps, slope = jnp.where(is_flat, loop.flat_steps + 1, 0), jnp.abs(gradient).max()
        conditions = [~jnp.isfinite(value + slope), slope <= tolerance, flat_steps >= _STALLED_STEPS]
        status = jnp.select(conditions, [_NOT_FINITE, _TOLERANCE, _STALLED], _RUNNING).astype(np.int64)
        is_best = (status == _TOLERANCE) | ((value < loop.best_energy) & jnp.isfinite(value))
        best = jnp.where(is_best, value, loop.best_energy), jnp.where(is_best, loop.theta, loop.best_theta)
        updates, state = optimizer.update(
            gradient, loop.optimizer_state, loop.theta, value=value, grad=gradient, value_fn=function
        )
        moved = _Loop(optax.apply_updates(loop.theta, updates), state, value, *best, flat_steps, status)
        return moved, done + 1, energies.at[done].set(value)

    def goes_on(carry: tuple[_Loop, Any, Any]) -> Any:
        return (carry[0].status == _RUNNING) & (carry[1] < count)

    return jax.lax.while_loop(goes_on, step, (loop, 0, jnp.zeros(_LONGEST_CHUNK)))
