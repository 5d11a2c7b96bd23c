"""Re-optimising all the angles from a warm start."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

_MAX_STEPS = 300
_MEMORY = 30
_PATIENCE = 2


def descend(
    value_and_grad: Callable[[np.ndarray], tuple[Any, np.ndarray]],
    start: np.ndarray,
    curvatures: np.ndarray,
    reach: np.ndarray,
    precision: float,
    deadline: float,
) -> tuple[float, np.ndarray]:
    """The lowest energy that L-BFGS finds, and its angles.

    Angles are scaled to unit curvature, so the first step is nearly Newton's. SciPy drives it, because a jitted
    optimiser would compile anew for every round's surrogate.

    Args:
        reach: how far each angle may move.
        precision: stop once steps keep gaining less than this.
        deadline: on `time.monotonic`.
    """
    from scipy.optimize import Bounds, minimize

    first_energy, first_gradient = value_and_grad(start)
    first_step = np.linalg.norm(first_gradient / np.sqrt(curvatures))
    if not (reach.any() and first_step**2 > 1e-6 * precision):
        return float(first_energy), start
    # SciPy's first trial has length 1 in its own units, which these make a Newton step.
    units, energies = first_step / np.sqrt(curvatures), [0.0]

    def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = value_and_grad(start + units * point) if point.any() else (first_energy, first_gradient)
        return (energy - first_energy) / first_step**2, gradient * units / first_step**2

    def stop_when_done(intermediate_result: Any) -> None:
        energies.append(intermediate_result.fun * first_step**2)
        has_stalled = len(energies) > _PATIENCE and energies[-1 - _PATIENCE] - energies[-1] < precision
        if has_stalled or time.monotonic() > deadline:
            raise StopIteration

    options = {"maxiter": _MAX_STEPS, "maxcor": _MEMORY, "ftol": 0.0, "gtol": 1e-7, "maxls": 8}
    found = minimize(
        scaled,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-reach / units, reach / units),
        callback=stop_when_done,
        options=options,
    )
    return float(first_energy + found.fun * first_step**2), start + units * found.x
