"""`minimize`: its arguments, and the choice between L-BFGS and the user's optimiser."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.algebra.energy_scale import CHEMICAL_ACCURACY, energy_unit
from majax.algebra.rates import parameter_rates
from majax.checks.effort import Effort, checked_effort
from majax.checks.opinion import CircuitSurrogate
from majax.checks.protocol import AnySurrogate
from majax.checks.result import Method
from majax.optimize.checked import CheckedMinimizer
from majax.optimize.descent import Box, Descent, ValueAndGrad
from majax.optimize.lbfgs import Lbfgs
from majax.optimize.result import MinimizeResult
from majax.optimize.successors import SurrogateCheck
from majax.optimize.units import function_unit
from majax.runtime.arguments import real_vectors, require_x64
from majax.runtime.stand_ins import calls_unbounded
from majax.support.arguments import nonnegative_number, positive_number, real_array, real_number, whole_number
from majax.support.errors import InputError, warn
from majax.support.forks import require_usable_jax
from majax.support.memory import Size, parse_size

if TYPE_CHECKING:
    import jax
    import optax

Energy = Callable[["jax.Array"], Any]  # a surrogate's call is overloaded by the kind of array


_DEFAULT_TOLERANCE = 1e-6  # in the energy's unit; the energy is then within about its square of the minimum


def minimize(
    energy: Energy,
    theta0: ThetaLike | None = None,
    optimizer: "optax.GradientTransformation | optax.MultiSteps | None" = None,
    *,
    tolerance: float | None = None,
    max_steps: int = 1000,
    curvatures: ArrayLike | None = None,
    trust_radius: ArrayLike | None = None,
    min_gain: float | None = None,
    deadline: float | None = None,
    check: bool = True,
    max_error: float | None = None,
    max_memory: Size | None = None,
    surrogate: AnySurrogate | None = None,
    effort: Effort | None = None,
) -> MinimizeResult:
    """Minimise a surrogate, or any scalar JAX function of a vector.

    An optimiser seeks out a truncation's errors. So a truncated or pruned surrogate is followed only inside a trust
    region, and only while a second opinion confirms its gains; at the end, that must find no slope. A plain function is
    checked only if `surrogate` is given. No function's search ends on a saddle.

    Defaults are in the energy's *unit*. That is 1 for molecules in hartree and lattices in units of their hopping, and
    follows the size of any other observable. For a plain function it is 1, unless the slopes near `theta0` are tiny.

    Args:
        energy: a surrogate of one observable, or a function that JAX can compile and differentiate.
        theta0: where to start, in radians; for a surrogate, zeros by default.
        optimizer: an optax optimiser; by default L-BFGS. Only L-BFGS takes `curvatures`, `trust_radius`, `min_gain`
            and `deadline`.
        tolerance: stop once no component of the gradient is larger; by default 10⁻⁶ units per radian.
        max_steps: stop after so many steps. Those that a check takes back do not count.
        curvatures: about `d²E/dθ²`, for each angle or for all, to precondition the steps; by default none.
        trust_radius: how far an angle may move from `theta0`, in radians, for each angle or for all; by default any
            distance.
        min_gain: stop once two steps together gain less energy than this; by default no such stop.
        deadline: stop after the first step that ends later than this reading of `time.monotonic()`; by default never.
        check: with False, the surrogate is taken at its word, and the first stationary point ends the search.
        max_error: warn if the surrogate may be further than this from the truth at the end; by default 0.0016 units.
        max_memory: for the checks, and for any surrogate that is rebuilt: bytes, or text such as "4GB"; by default 80%
            of what is free.
        surrogate: one of any kind that the function `energy` calls, as when that adds a penalty or is jitted. The
            function is then checked, with a second opinion in the place of every surrogate that it calls. By default a
            plain function is not checked.
        effort: the methods and the budget of the checks; by default all methods, and a second or two for each check.

    Returns:
        The best point that was checked, which is no worse than the start.

    Raises:
        InputError: for a function that is not scalar, or an argument that does not fit it.

    Warns:
        MajaxWarning: if the surrogate and the second opinion part, or end more than `max_error` apart; and for a
            plain function that calls a cumulant surrogate, if `surrogate` is not given.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> energy = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0])  # cos 2θ
        >>> result = majax.minimize(energy)  # from the maximum
        >>> round(result.energy, 9), result.reason
        (-1.0, 'tolerance')
    """
    require_x64()
    max_steps = whole_number(max_steps, "max_steps", highest=None)
    if not isinstance(check, bool | np.bool_):
        raise InputError(f"check must be True or False, not {check!r}")
    if optimizer is not None and any(option is not None for option in (curvatures, trust_radius, min_gain, deadline)):
        raise InputError("curvatures, trust_radius, min_gain and deadline are for L-BFGS, not for an optimizer")
    if surrogate is not None and not isinstance(surrogate, AnySurrogate):
        raise InputError(f"surrogate must be what one of majax's build functions gives, not {type(surrogate).__name__}")
    effort = checked_effort(effort)
    direct = energy if isinstance(energy, CircuitSurrogate) else None
    if optimizer is not None or direct is None:
        require_usable_jax()
    start = _starting_angles(direct, theta0)
    _require_scalar(energy, start)

    value_and_grad = _value_and_grad(energy)
    named = direct or surrogate
    if isinstance(named, CircuitSurrogate):
        unit = min(map(energy_unit, named.problem.observables))
    else:
        unit = function_unit(value_and_grad, start)
    max_error = CHEMICAL_ACCURACY * unit if max_error is None else positive_number(max_error, "max_error")
    max_memory = None if max_memory is None else parse_size(max_memory)
    radii = math.inf if trust_radius is None else _for_each_angle(trust_radius, len(start), "trust_radius")
    lbfgs = Lbfgs(
        value_and_grad,
        start,
        unit,
        tolerance=_DEFAULT_TOLERANCE * unit if tolerance is None else nonnegative_number(tolerance, "tolerance"),
        bounds=Box.around(start, radii),
        curvatures=None if curvatures is None else _checked_curvatures(curvatures, len(start)),
        min_gain=None if min_gain is None else positive_number(min_gain, "min_gain"),
        deadline=math.inf if deadline is None else real_number(deadline, "deadline"),
    )
    descent: Descent = lbfgs
    if optimizer is not None:
        from majax.optimize.optax_loop import OptaxDescent  # optax is slow to import

        descent = OptaxDescent.of(energy, value_and_grad, start, optimizer, tolerance=lbfgs.tolerance, unit=unit)

    if not check:
        leg, _ = descent.leg(Box.around(start, math.inf), max_steps)
        return MinimizeResult(leg.energy, leg.angles, np.array(leg.history), leg.reason, surrogate_energy=leg.energy)
    if direct is not None:
        opinion = direct.second_opinion(effort, max_error=max_error, max_memory=max_memory)
        minimizer = CheckedMinimizer(lbfgs, parameter_rates(direct.problem.circuit), max_error, opinion.remedy)
        if opinion.is_exact:
            return minimizer.run_at_its_word(descent, Method.UNTRUNCATED, max_steps)
        return minimizer.run(descent, SurrogateCheck(opinion, effort, max_error), max_steps)
    minimizer = CheckedMinimizer(lbfgs, np.ones(len(start)), max_error)
    if surrogate is None:
        if calls_unbounded(energy, start):
            warn(
                "this function calls a cumulant surrogate, whose error an optimiser can drive without bound, and the "
                "minimum is not checked; name that surrogate with surrogate="
            )
        return minimizer.run_at_its_word(descent, Method.NOT_CHECKED, max_steps)

    from majax.optimize.composite import CompositeCheck  # it imports JAX

    return minimizer.run(descent, CompositeCheck(energy, effort, max_error, max_memory), max_steps)


def _starting_angles(direct: CircuitSurrogate | None, theta0: ThetaLike | None) -> np.ndarray:
    if direct is not None:
        circuit = direct.problem.circuit
        return np.zeros(circuit.num_parameters) if theta0 is None else circuit.angle_vector(theta0)
    if theta0 is None or isinstance(theta0, Mapping) or np.ndim(theta0) != 1:
        raise InputError("theta0 must be a vector of starting angles")
    return np.array(real_vectors(theta0, np.size(theta0), "angles"))


def _require_scalar(energy: Energy, start: np.ndarray) -> None:
    if isinstance(energy, CircuitSurrogate):
        shape = (len(energy.problem.observables),) if energy.problem.is_vector else ()
    else:
        import jax

        shape = jax.eval_shape(lambda angles: energy(angles), start).shape
    if shape:
        raise InputError(f"minimize needs a scalar function, but this one gives the shape {shape}")


def _value_and_grad(energy: Energy) -> ValueAndGrad:
    if isinstance(energy, CircuitSurrogate):
        return energy.value_and_grad  # needs no XLA compilation
    import jax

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
