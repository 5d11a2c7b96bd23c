"""The compiled functions of the angles. Surrogates whose arrays have the same shapes share their code."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from majax.cumulants.gate_schedule import GateSchedule
from majax.cumulants.measurement import Measurement
from majax.cumulants.propagation import propagated
from majax.cumulants.ucj import UcjSchedule
from majax.runtime.arrays import Array
from majax.runtime.stand_ins import unbounded

InJax = TypeVar("InJax")
InNumPy = TypeVar("InNumPy")


class Plan(NamedTuple):
    """All the arrays of a surrogate. They are passed as arguments, since XLA would fold constants."""

    one: np.ndarray  # of the initial state
    schedule: GateSchedule | UcjSchedule
    measurement: Measurement


@partial(jax.jit, static_argnames="order")
@unbounded
def _reversible_values(plan: Plan, theta: jax.Array, order: int) -> jax.Array:
    return plan.measurement.values(propagated(jnp.asarray(plan.one), plan.schedule.layers(theta), order))


def values(plan: Plan, theta: jax.Array, order: int) -> jax.Array:
    """Give `[observable]` at one vector of angles. The phases have no forward mode, so tangents use the gradients."""

    def with_tangent(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        results, gradients = values_and_gradients(plan, *primals, order)
        return results, gradients @ tangents[0]

    function = jax.custom_jvp(lambda theta: _reversible_values(plan, theta, order))
    function.defjvp(with_tangent)
    return function(theta)


@partial(jax.jit, static_argnames="order")
def values_and_gradients(plan: Plan, theta: jax.Array, order: int) -> tuple[jax.Array, jax.Array]:
    """Also give `[observable, parameter]`. The observables take turns, so the memory is that of one."""
    results, pull_back = jax.vjp(lambda theta: _reversible_values(plan, theta, order), theta)
    return results, jax.lax.map(lambda weights: pull_back(weights)[0], jnp.eye(len(results)))


def over_batch(
    in_jax: Callable[[jax.Array], InJax], in_numpy: Callable[[np.ndarray], InNumPy], theta: Array
) -> InJax | InNumPy:
    """Apply the function for its kind of array to each vector of `[..., parameter]` in turn."""
    for_rows = partial(over_batch, in_jax, in_numpy)
    if not isinstance(theta, np.ndarray):
        return in_jax(theta) if theta.ndim == 1 else jax.lax.map(for_rows, theta)
    if theta.ndim == 1:
        return in_numpy(theta)
    if not len(theta):
        return jax.tree.map(lambda each: np.empty(each.shape), jax.eval_shape(for_rows, theta))
    return jax.tree.map(lambda *rows: np.stack(rows), *map(for_rows, theta))
