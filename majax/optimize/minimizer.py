"""`minimize`: its arguments, and the choice between L-BFGS and the user's optimiser."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.optimize.lbfgs import StoppingRules, ValueAndGrad, minimize_by_lbfgs
from majax.optimize.result import MinimizeResult
from majax.runtime.arguments import real_vectors, require_x64
from majax.runtime.surrogate import Surrogate
from majax.support.checks import nonnegative_number, positive_number, real_array, real_number, whole_number
from majax.support.errors import InputError
from majax.support.forks import require_usable_jax

if TYPE_CHECKING:
    import optax

Energy = Surrogate | Callable[[jax.Array], jax.Array]


def minimize(
    energy: Energy,
    theta0: ThetaLike | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    *,
    tolerance: float = 1e-6,
    max_steps: int = 1000,
    curvatures: ArrayLike | None = None,
    trust_radius: ArrayLike | None = None,
    min_gain: float | None = None,
    deadline: float | None = None,
    check: bool = True,
) -> MinimizeResult:
    """Minimise a surrogate, or any scalar JAX function of a vector.

    Args:
        theta0: where to start; for a surrogate, zeros by default.
        optimizer: an optax optimiser, in place of L-BFGS. It takes none of the last four arguments.
        tolerance: stop once no component of the gradient is larger.
        curvatures: about `d²E/dθ²`, for each angle or for all. They precondition the steps.
        trust_radius: how far an angle may move from `theta0`, for each angle or for all.
        min_gain: stop once two steps together gain less energy than this.
        deadline: stop after the first step that ends later than this reading of `time.monotonic()`.
        check: with False, the surrogate is taken at its word, and the first stationary point ends the search.

    >>> import majax
    >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
    >>> result = minimize(majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]), [0.5])
    >>> round(result.energy, 9), result.reason
    (-1.0, 'tolerance')
    """
    require_x64()
    max_steps = whole_number(max_steps, "max_steps", highest=None)
    tolerance = nonnegative_number(tolerance, "tolerance")
    if optimizer is not None or not isinstance(energy, Surrogate):
        require_usable_jax()
    start = _starting_angles(energy, theta0)
    _require_scalar(energy, start)

    if optimizer is not None:
        from majax.optimize.optax_loop import minimize_by_optax  # optax is slow to import

        if any(option is not None for option in (curvatures, trust_radius, min_gain, deadline)):
            raise InputError("curvatures, trust_radius, min_gain and deadline are for L-BFGS, not for an optimizer")
        return minimize_by_optax(energy, start, optimizer, tolerance, max_steps)

    rules = StoppingRules(
        tolerance=tolerance,
        max_steps=max_steps,
        min_gain=None if min_gain is None else positive_number(min_gain, "min_gain"),
        deadline=math.inf if deadline is None else real_number(deadline, "deadline"),
    )
    return minimize_by_lbfgs(
        _value_and_grad(energy),
        start,
        rules,
        curvatures=None if curvatures is None else _checked_curvatures(curvatures, len(start)),
        trust_radius=math.inf if trust_radius is None else _for_each_angle(trust_radius, len(start), "trust_radius"),
    )


def _starting_angles(energy: Energy, theta0: ThetaLike | None) -> np.ndarray:
    if isinstance(energy, Surrogate):
        return np.zeros(energy.num_parameters) if theta0 is None else energy.circuit.angle_vector(theta0)
    if theta0 is None or isinstance(theta0, Mapping) or np.ndim(theta0) != 1:
        raise InputError("theta0 must be a vector of starting angles")
    return np.array(real_vectors(theta0, np.size(theta0), "angles"))


def _require_scalar(energy: Energy, start: np.ndarray) -> None:
    if isinstance(energy, Surrogate):
        shape = (len(energy.problem.observables),) if energy.problem.is_vector else ()
    else:
        shape = jax.eval_shape(lambda angles: energy(angles), start).shape
    if shape:
        raise InputError(f"minimize needs a scalar function, but this one gives the shape {shape}")


def _value_and_grad(energy: Energy) -> ValueAndGrad:
    if isinstance(energy, Surrogate):
        return energy.value_and_grad  # needs no XLA compilation
    # A new function, so that JAX's caches keep nothing that `energy` holds once this one is gone.
    return jax.jit(jax.value_and_grad(lambda angles: energy(angles)))


def _checked_curvatures(curvatures: ArrayLike, num_angles: int) -> np.ndarray:
    array = _for_each_angle(curvatures, num_angles, "curvatures")
    if not array.all():
        raise InputError("curvatures must be positive, but one is zero")
    return array


def _for_each_angle(values: ArrayLike, num_angles: int, what: str) -> np.ndarray:
    array = real_array(values, what)
    if array.shape not in ((), (num_angles,)):
        raise InputError(f"{what} must be one number or {num_angles} numbers, not an array of shape {array.shape}")
    if (array < 0).any():
        raise InputError(f"{what} must not be negative")
    return np.broadcast_to(array, num_angles)
