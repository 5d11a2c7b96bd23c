"""The functions of one vector of angles. JAX only turns it into rotations and phases, and pulls that back."""

import jax
import numpy as np

from majax.cumulants.evaluation import Plan
from majax.cumulants.gate_schedule import GateSchedule
from majax.cumulants.in_place.measurement import measured, pull_back_observable
from majax.cumulants.in_place.propagation import Propagation, State
from majax.cumulants.propagation import Layers
from majax.cumulants.ucj import UcjSchedule


def final_state(plan: Plan, theta: np.ndarray, order: int) -> State:
    return Propagation(plan.one, known_layers(plan.schedule, theta), order).state


def values(plan: Plan, theta: np.ndarray, order: int) -> np.ndarray:
    """Give `[observable]`."""
    return measured(plan.measurement, final_state(plan, theta, order))


def values_and_gradients(plan: Plan, theta: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Also give `[observable, parameter]`. The observables take turns, so the memory is that of one."""
    propagation = Propagation(plan.one, known_layers(plan.schedule, theta), order, for_gradient=True)
    results = measured(plan.measurement, propagation.state)
    gradients = np.empty((len(results), len(theta)))
    for observable in range(len(results)):
        by_layers = propagation.pull_back(pull_back_observable(plan.measurement, propagation.state, observable))
        with jax.core.eval_context():
            gradients[observable] = _pulled_back(plan.schedule, theta, *by_layers)
    return results, gradients


def known_layers(schedule: GateSchedule | UcjSchedule, theta: np.ndarray) -> Layers:
    """Known angles give known layers, also while JAX traces the caller."""
    with jax.core.eval_context():
        return _layers(schedule, theta)


@jax.jit
def _layers(schedule: GateSchedule | UcjSchedule, theta: jax.Array) -> Layers:
    return schedule.layers(theta)


@jax.jit
def _pulled_back(
    schedule: GateSchedule | UcjSchedule, theta: jax.Array, by_rotations: jax.Array, by_angles: jax.Array
) -> jax.Array:
    def linear_part(theta: jax.Array) -> jax.Array:
        rotations, _, angles = schedule.layers(theta)
        return (by_rotations * rotations).real.sum() + (by_angles * angles).sum()

    return jax.grad(linear_part)(theta)
