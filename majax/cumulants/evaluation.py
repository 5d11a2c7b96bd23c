"""The compiled functions of the angles. Surrogates whose arrays have the same shapes share their code."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from majax.cumulants.gate_schedule import GateSchedule
from majax.cumulants.measurement import Measurement
from majax.cumulants.phases import Cumulants
from majax.cumulants.propagation import propagated
from majax.cumulants.ucj import UcjSchedule
from majax.runtime.arrays import Array
from majax.runtime.stand_ins import unbounded

Result = TypeVar("Result")


class Plan(NamedTuple):
    """All the arrays of a surrogate. They are passed as arguments, since XLA would fold constants."""

    one: np.ndarray  # of the initial state
    schedule: GateSchedule | UcjSchedule
    measurement: Measurement


@partial(jax.jit, static_argnames="order")
def final_state(plan: Plan, theta: jax.Array, order: int) -> Cumulants:
    return propagated(jnp.asarray(plan.one), plan.schedule.layers(theta), order)


@jax.jit
@unbounded
def measured(plan: Plan, state: Cumulants) -> jax.Array:
    return plan.measurement.values(state)


def values(plan: Plan, theta: jax.Array, order: int) -> jax.Array:
    """Give `[observable]` at one vector of angles."""
    return measured(plan, final_state(plan, theta, order))


@partial(jax.jit, static_argnames="order")
def values_and_gradients(plan: Plan, theta: jax.Array, order: int) -> tuple[jax.Array, jax.Array]:
    """Also give `[observable, parameter]`. The observables take turns, so the memory is that of one."""
    results, pull_back = jax.vjp(lambda theta: values(plan, theta, order), theta)
    return results, jax.lax.map(lambda weights: pull_back(weights)[0], jnp.eye(len(results)))


def over_batch(function: Callable[[jax.Array], Result], theta: Array) -> Result:
    """Apply a function to each vector of `[..., parameter]` in turn. NumPy angles give NumPy results."""
    if not isinstance(theta, np.ndarray):
        return function(theta) if theta.ndim == 1 else jax.lax.map(partial(over_batch, function), theta)
    # Known angles give known results, also while JAX traces the caller.
    with jax.core.eval_context():
        if theta.ndim == 1 or not len(theta):
            return jax.tree.map(np.array, over_batch(function, jnp.asarray(theta)))
        return jax.tree.map(lambda *rows: np.stack(rows), *(over_batch(function, row) for row in theta))
