"""Minimisation by a user's optax optimiser, in a jitted loop."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax

from majax.optimize.descent import AT_BOUNDARY, Box, Leg, ValueAndGrad
from majax.optimize.result import FLAT_CHANGE, STALLED_STEPS
from majax.support.errors import InputError
from majax.support.progress import progress

_REASONS = ("max_steps", "tolerance", "stalled", "not_finite", AT_BOUNDARY)  # by the status at the end
_RUNNING, _TOLERANCE, _STALLED, _NOT_FINITE, _AT_BOUNDARY, _NEEDS_RESCALING = range(len(_REASONS) + 1)

# Compiled code cannot be interrupted, so it runs in chunks of steps, which double until one takes this long.
_CHUNK_SECONDS = 0.2
_LONGEST_CHUNK = 1024

# Updates may be zero by design. That is a stall only after a first move, and far beyond any earlier pause.
_LEAST_IDLE_STEPS = 100  # more would allow longer warm-ups, and waste more steps in a true stall
_WARMING_UP = 1 + 1e-6  # an update that is this much larger than all before it
_SMALLEST_FIRST_UPDATE = 1e-8  # a smaller one means that the optimiser was not set up for the energy's tiny unit

# Optimisers refuse arguments that they do not know. Line searches need the first set, and `contrib.sam` the second.
_EXTRA_ARGUMENTS = (("value", "grad", "value_fn"), ("grad_fn",), ("value", "grad", "value_fn", "grad_fn"), ())
# A chain hides its members' signatures, so a refusal is known only by its words: Python's, or optax's own.
_REFUSES_KEYWORD = re.compile(r"(?is)(unexpected keyword|missing \d+ required).*'(value|grad)(_fn)?'")
_LACKS_KEYWORD = re.compile(r"update\w*\(\) missing \d+ required keyword|_fn must be provided")
_LACKS_GRAD_FN = re.compile(r"\bgrad_fn\b|'NoneType' object is not callable")

_Function = Callable[[jax.Array], jax.Array]
_Parameters: TypeAlias = jax.Array | optax.LookaheadParams


class _Pace(NamedTuple):
    """What tells a stall from a pause."""

    flat_steps: jax.Array
    idle_steps: jax.Array
    longest_pause: jax.Array
    largest_update: jax.Array


class _Loop(NamedTuple):
    parameters: _Parameters
    optimizer_state: optax.OptState
    divisor: jax.Array  # of the energy that the optimiser sees
    energy: jax.Array
    gradient: jax.Array
    best_energy: jax.Array
    best_theta: jax.Array
    pace: _Pace
    status: jax.Array


class _Chunk(NamedTuple):
    loop: _Loop
    num_steps: jax.Array
    energies: jax.Array  # the first `num_steps` are filled


class _Stepper:
    """An optimiser and an energy, compiled once for all legs."""

    def __init__(
        self, energy: _Function, value_and_grad: ValueAndGrad, optimizer: object, tolerance: float, unit: float
    ) -> None:
        if isinstance(optimizer, optax.MultiSteps):
            optimizer = optimizer.gradient_transformation()
        if not isinstance(optimizer, optax.GradientTransformation):
            raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(1e-2), not {optimizer!r}")
        self.unit = unit
        self._value_and_grad = value_and_grad
        self._optimizer = optax.with_extra_args_support(optimizer)
        self._tolerance = tolerance
        # A new function, so that JAX's caches keep nothing that `energy` holds once this one is gone.
        step = partial(_step, lambda theta: energy(theta), self._optimizer, tolerance, unit)
        self.run_chunk = jax.jit(partial(_run_chunk, step))

    def first_loop(self, start: np.ndarray, divisor: float) -> _Loop:
        theta = jnp.asarray(start)
        energy, gradient = (np.asarray(part, np.float64) for part in self._value_and_grad(start))
        largest_derivative = np.abs(gradient).max(initial=0.0)
        status = _TOLERANCE if largest_derivative <= self._tolerance else _RUNNING
        parameters = optax.LookaheadParams.init_synced(theta) if self._looks_ahead(theta) else theta
        zero = np.int64(0)
        loop = _Loop(
            parameters=parameters,
            optimizer_state=self._optimizer.init(parameters),
            divisor=jnp.asarray(np.float64(divisor)),
            energy=jnp.asarray(energy),
            gradient=jnp.asarray(gradient),
            best_energy=jnp.asarray(energy),
            best_theta=theta,
            pace=_Pace(*map(jnp.asarray, (zero, zero, zero, np.float64(0)))),
            status=jnp.asarray(np.int64(status if np.isfinite(energy + largest_derivative) else _NOT_FINITE)),
        )
        # A weakly typed leaf would come back with a strong type, and the second chunk would compile again.
        return jax.tree.map(lambda leaf: np.asarray(leaf) if getattr(leaf, "weak_type", False) else leaf, loop)

    def _looks_ahead(self, theta: jax.Array) -> bool:
        """Whether the optimiser is, or holds, `optax.lookahead`, which steps a fast and a slow copy of the angles."""

        def is_lookahead(node: object) -> bool:
            return isinstance(node, optax.LookaheadState)

        try:
            state = jax.eval_shape(self._optimizer.init, optax.LookaheadParams.init_synced(theta))
        except (TypeError, ValueError, AttributeError):  # it takes a plain vector only
            return False
        return any(map(is_lookahead, jax.tree.leaves(state, is_leaf=is_lookahead)))


@dataclass(frozen=True, eq=False)
class OptaxDescent:
    """A `Descent` by an optax optimiser, whose state carries over from one leg to the next."""

    stepper: _Stepper
    loop: _Loop

    @classmethod
    def of(
        cls,
        energy: _Function,
        value_and_grad: ValueAndGrad,
        start: np.ndarray,
        optimizer: object,
        *,
        tolerance: float,
        unit: float,
    ) -> "OptaxDescent":
        stepper = _Stepper(energy, value_and_grad, optimizer, tolerance, unit)
        return cls(stepper, stepper.first_loop(start, 1.0))

    @property
    def angles(self) -> np.ndarray:
        return np.array(_fast(self.loop.parameters))

    def restarted(self, angles: np.ndarray) -> "OptaxDescent":
        return replace(self, loop=self.stepper.first_loop(angles, float(self.loop.divisor)))

    def leg(self, region: Box, max_steps: int) -> tuple[Leg, "OptaxDescent"]:
        loop = self.loop._replace(best_energy=self.loop.energy, best_theta=_fast(self.loop.parameters))
        if int(loop.status) == _AT_BOUNDARY:
            loop = loop._replace(status=jnp.asarray(np.int64(_RUNNING)))
        history = [float(loop.energy)]
        chunk_length = 1
        with progress("minimising", max_steps, "step") as advance:
            while int(loop.status) == _RUNNING and len(history) <= max_steps:
                started = time.perf_counter()
                chunk = self.stepper.run_chunk(loop, region, min(chunk_length, max_steps + 1 - len(history)))
                loop = chunk.loop
                history += np.asarray(chunk.energies)[: int(chunk.num_steps)].tolist()
                advance(int(chunk.num_steps), f"energy {history[-1]:.9g}")
                if time.perf_counter() - started < _CHUNK_SECONDS:
                    chunk_length = min(2 * chunk_length, _LONGEST_CHUNK)
        if int(loop.status) == _NEEDS_RESCALING:
            in_units = replace(self, loop=self.stepper.first_loop(self.angles, self.stepper.unit))
            return in_units.leg(region, max_steps)
        leg = Leg(float(loop.best_energy), np.array(loop.best_theta), history, _REASONS[int(loop.status)])
        return leg, replace(self, loop=loop)


def _fast(parameters: _Parameters) -> jax.Array:
    """The angles at which the gradient is taken."""
    return jnp.asarray(parameters.fast if isinstance(parameters, optax.LookaheadParams) else parameters)


def _run_chunk(step: Callable[[_Loop, Box], _Loop], loop: _Loop, region: Box, max_steps: jax.Array) -> _Chunk:
    def goes_on(chunk: _Chunk) -> jax.Array:
        return (chunk.loop.status == _RUNNING) & (chunk.num_steps < max_steps)

    def extend(chunk: _Chunk) -> _Chunk:
        moved = step(chunk.loop, region)
        return _Chunk(moved, chunk.num_steps + 1, chunk.energies.at[chunk.num_steps].set(moved.energy))

    return jax.lax.while_loop(goes_on, extend, _Chunk(loop, jnp.asarray(0), jnp.zeros(_LONGEST_CHUNK)))


def _step(
    energy: _Function,
    optimizer: optax.GradientTransformationExtraArgs,
    tolerance: float,
    unit: float,
    loop: _Loop,
    region: Box,
) -> _Loop:
    """Move on, no further than the region's boundary, and judge the new point."""
    updates, optimizer_state = _update(energy, optimizer, loop)
    wanted = optax.apply_updates(loop.parameters, updates)
    parameters = jax.tree.map(lambda angles: jnp.clip(angles, *region), wanted)
    theta = _fast(parameters)
    value, gradient = jax.value_and_grad(energy)(theta)
    value = value.astype(np.float64)

    largest_derivative = jnp.abs(gradient).max()
    update = jnp.abs(_fast(updates)).max().astype(np.float64)
    pace = _next_pace(loop.pace, update, is_flat=jnp.abs(value - loop.energy) <= FLAT_CHANGE * jnp.abs(value))
    is_first_move = (loop.pace.largest_update == 0) & (update > 0)
    statuses = {
        _NOT_FINITE: ~jnp.isfinite(value + largest_derivative),
        _TOLERANCE: largest_derivative <= tolerance,
        _NEEDS_RESCALING: is_first_move & (update < _SMALLEST_FIRST_UPDATE) & (loop.divisor > unit),
        _STALLED: _has_stalled(pace),
        _AT_BOUNDARY: (theta != _fast(wanted)).any(),
    }
    status = jnp.select(list(statuses.values()), list(statuses), _RUNNING)
    is_best = (status == _TOLERANCE) | ((value < loop.best_energy) & jnp.isfinite(value))
    return _Loop(
        parameters=parameters,
        optimizer_state=optimizer_state,
        divisor=loop.divisor,
        energy=value,
        gradient=gradient,
        best_energy=jnp.where(is_best, value, loop.best_energy),
        best_theta=jnp.where(is_best, theta, loop.best_theta),
        pace=pace,
        status=status.astype(np.int64),
    )


def _update(
    energy: _Function, optimizer: optax.GradientTransformationExtraArgs, loop: _Loop
) -> tuple[optax.Updates, optax.OptState]:
    """Give the optimiser's update, with the first set of extra arguments that it takes.

    Any error but a refusal of those arguments is the optimiser's or the energy's own, and is left as it is.
    """

    def value_fn(theta: jax.Array) -> jax.Array:
        return energy(theta) / loop.divisor

    gradient = loop.gradient / loop.divisor
    extras = {
        "value": loop.energy / loop.divisor,
        "grad": gradient,
        "value_fn": value_fn,
        "grad_fn": lambda theta, _: jax.grad(value_fn)(theta),
    }
    refusals = []
    for names in _EXTRA_ARGUMENTS:
        try:
            return optimizer.update(
                gradient, loop.optimizer_state, loop.parameters, **{name: extras[name] for name in names}
            )
        except (TypeError, ValueError) as error:
            if not _is_refusal(str(error), names):
                raise
            refusals.append(error)
    raise InputError(
        f"minimize can give an optimiser {', '.join(extras)}, but this one fails with them: {refusals[0]}"
    ) from refusals[0]


def _is_refusal(message: str, names: tuple[str, ...]) -> bool:
    """Say whether an error's message is about the extra arguments, of which those with these names were given."""
    if _REFUSES_KEYWORD.search(message) or _LACKS_KEYWORD.search(message):
        return True
    return "grad_fn" not in names and bool(_LACKS_GRAD_FN.search(message))


def _next_pace(pace: _Pace, update: jax.Array, is_flat: jax.Array) -> _Pace:
    is_idle = update == 0
    is_warming_up = update > _WARMING_UP * pace.largest_update
    flat_steps = jnp.where(is_flat & ~is_warming_up, pace.flat_steps + 1, 0)
    return _Pace(
        flat_steps=jnp.where(is_idle, pace.flat_steps, flat_steps),
        idle_steps=jnp.where(is_idle, pace.idle_steps + 1, 0),
        longest_pause=jnp.where(is_idle, pace.longest_pause, jnp.maximum(pace.longest_pause, pace.idle_steps)),
        largest_update=jnp.maximum(pace.largest_update, update),
    )


def _has_stalled(pace: _Pace) -> jax.Array:
    patience = jnp.maximum(_LEAST_IDLE_STEPS, STALLED_STEPS * pace.longest_pause)
    return (pace.flat_steps >= STALLED_STEPS) | ((pace.largest_update > 0) & (pace.idle_steps >= patience))
