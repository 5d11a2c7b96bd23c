"""The default optimiser: SciPy's L-BFGS-B, driven from Python so that a new surrogate compiles nothing.

Near a molecule's minimum the energy stops changing in float64 long before the gradient does, and a line search on
the energy would fail there. So SciPy sees only changes of the energy, and a change that is lost in rounding is
integrated from the gradients.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.optimize.descent import AT_BOUNDARY, Box, Leg, ValueAndGrad
from majax.optimize.result import FLAT_CHANGE, ROUNDING, STALLED_STEPS
from majax.support.progress import progress

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_CORRECTION_PAIRS = 30  # the memory of L-BFGS; more pairs save steps, and cost more in each
_MIN_GAIN_STEPS = 2  # together they must gain `min_gain`, since one short step proves little
_NEGLIGIBLE_GAIN = 1e-6  # of `min_gain`: a run that promises less is not begun
_RESTART_GRADIENT = 1e-7  # of a run's first gradient; further gains would vanish beside the run's total


class _StoppingRules(NamedTuple):
    tolerance: float
    max_steps: int
    min_gain: float | None
    deadline: float
    region: Box


class _Point(NamedTuple):
    angles: np.ndarray
    energy: float
    gradient: np.ndarray

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.energy) and bool(np.isfinite(self.gradient).all())

    @property
    def largest_derivative(self) -> float:
        return float(np.abs(self.gradient).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Lbfgs:
    """A `Descent` by L-BFGS-B. The attributes that share a name with an argument of `minimize` are that argument.

    Attributes:
        unit: of the energy; the curvature that is assumed where none is given.
        bounds: what the user's `trust_radius` allows.
    """

    value_and_grad: ValueAndGrad
    angles: np.ndarray
    unit: float
    tolerance: float
    bounds: Box
    curvatures: np.ndarray | None = None
    min_gain: float | None = None
    deadline: float = math.inf

    def restarted(self, angles: np.ndarray) -> "Lbfgs":
        return replace(self, angles=angles)

    def leg(self, region: Box, max_steps: int) -> tuple[Leg, "Lbfgs"]:
        """Run L-BFGS-B, and restart it from where it ends, until a rule is met or a run takes no step."""
        rules = _StoppingRules(self.tolerance, max_steps, self.min_gain, self.deadline, region)
        allowed = self.bounds.within(region)
        with progress("minimising", max_steps + 1, "step") as advance:
            trajectory = _Trajectory(_evaluate(self.value_and_grad, self.angles), rules, advance)
            while trajectory.reason is None:
                steps_before = trajectory.steps
                run = _Run(self.value_and_grad, trajectory, self.curvatures, self.unit)
                if run.is_worthwhile(self.min_gain) and np.any(allowed.lowest < allowed.highest):
                    run.descend(allowed.lowest - trajectory.last.angles, allowed.highest - trajectory.last.angles)
                if trajectory.steps == steps_before:
                    trajectory.reason = "not_finite" if run.has_overflowed else "stalled"
        leg = trajectory.leg()
        return leg, self.restarted(leg.angles)


def _evaluate(value_and_grad: ValueAndGrad, angles: np.ndarray) -> _Point:
    if not np.isfinite(angles).all():  # a surrogate would refuse them
        return _Point(angles, math.nan, np.full_like(angles, math.nan))
    energy, gradient = value_and_grad(angles)
    return _Point(angles, float(np.asarray(energy)), np.asarray(gradient))


class _Trajectory:
    """The steps so far. `reason` is set once one of them meets a stopping rule."""

    def __init__(self, start: _Point, rules: _StoppingRules, advance: Callable[[int, str], None]) -> None:
        self.reason: str | None = None
        self.last = start
        self._lowest = start
        self._history: list[float] = []
        self._least_derivative = math.inf
        self._flat_steps = 0
        self._rules = rules
        self._advance = advance
        self.append(start)

    @property
    def steps(self) -> int:
        return len(self._history) - 1

    def append(self, point: _Point) -> None:
        # A gradient that still falls is progress, even if the energy cannot show it.
        is_flat = abs(point.energy - self.last.energy) <= FLAT_CHANGE * abs(point.energy)
        if is_flat and point.largest_derivative >= self._least_derivative:
            self._flat_steps += 1
        else:
            self._flat_steps = 0
        self._least_derivative = min(self._least_derivative, point.largest_derivative)
        if point.is_finite and point.energy < self._lowest.energy:
            self._lowest = point
        self.last = point
        self._history.append(point.energy)
        self._advance(1, f"energy {point.energy:.9g}")
        self.reason = self._rule_met()

    def leg(self) -> Leg:
        assert self.reason is not None
        point = self.last if self.reason == "tolerance" else self._lowest
        return Leg(point.energy, point.angles, self._history, self.reason)

    def _rule_met(self) -> str | None:
        if not self.last.is_finite:
            return "not_finite"
        if self.last.largest_derivative <= self._rules.tolerance:
            return "tolerance"
        if self._flat_steps >= STALLED_STEPS or self._gains_too_little():
            return "stalled"
        if self.steps >= self._rules.max_steps:
            return "max_steps"
        if self.steps and time.monotonic() > self._rules.deadline:
            return "deadline"
        if self.steps and self._rules.region.is_reached(self.last.angles):
            return AT_BOUNDARY
        return None

    def _gains_too_little(self) -> bool:
        if self._rules.min_gain is None or self.steps < _MIN_GAIN_STEPS:
            return False
        return self._history[-1 - _MIN_GAIN_STEPS] - self._history[-1] < self._rules.min_gain


class _Run:
    """One call of SciPy from the trajectory's last point, the origin.

    SciPy's first trial has length 1. Its units are chosen to make that Newton's step for the diagonal `curvatures`.
    """

    def __init__(
        self, value_and_grad: ValueAndGrad, trajectory: _Trajectory, curvatures: np.ndarray | None, unit: float
    ) -> None:
        self.has_overflowed = False
        self._value_and_grad = value_and_grad
        self._trajectory = trajectory
        self._origin = trajectory.last

        gradient = self._origin.gradient
        if curvatures is None:  # step by the gradient, but by one radian at most
            curvatures = np.full(len(gradient), max(unit, math.hypot(*gradient)))
        newton_length = float(np.linalg.norm(gradient / np.sqrt(curvatures)))
        self._angle_units = newton_length / np.sqrt(curvatures)
        self._energy_unit = newton_length * newton_length  # twice what Newton's step would gain

        # Heights are energies above the origin's.
        self._height = 0.0
        self._trial = self._origin
        self._trial_height = 0.0

    def is_worthwhile(self, min_gain: float | None) -> bool:
        return _NEGLIGIBLE_GAIN * (min_gain or 0.0) < self._energy_unit < math.inf

    def descend(self, lowest_moves: np.ndarray, highest_moves: np.ndarray) -> None:
        """Add steps to the trajectory, within these bounds on each angle's move from the origin."""
        from scipy.optimize import Bounds, minimize

        minimize(
            self._scaled_value_and_grad,
            np.zeros(len(self._angle_units)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lowest_moves / self._angle_units, highest_moves / self._angle_units),
            callback=self._accept_trial,
            options={"maxcor": _CORRECTION_PAIRS, "ftol": 0.0, "gtol": _RESTART_GRADIENT},
        )

    @np.errstate(over="ignore", invalid="ignore")  # the result reports a run that overflows
    def _scaled_value_and_grad(self, displacement: np.ndarray) -> tuple[float, np.ndarray]:
        last = self._trajectory.last
        angles = self._origin.angles + self._angle_units * displacement
        self._trial = _evaluate(self._value_and_grad, angles) if displacement.any() else self._origin
        if self._trial.is_finite:
            change = _energy_change(last, self._trial)
            gradient = self._trial.gradient
        else:  # SciPy gives up at a NaN, but backs away from a wall that mirrors the descent
            self.has_overflowed = True
            change = abs(float(last.gradient @ (angles - last.angles)))
            gradient = -last.gradient
        self._trial_height = self._height + change
        return self._trial_height / self._energy_unit, gradient * self._angle_units / self._energy_unit

    def _accept_trial(self, intermediate_result: "OptimizeResult") -> None:
        """SciPy calls this, by the argument's name, when a line search has ended at its latest trial."""
        self._height = self._trial_height
        self._trajectory.append(self._trial)
        if self._trajectory.reason is not None:
            raise StopIteration


def _energy_change(start: _Point, end: _Point) -> float:
    """Give the difference of the energies; or, where rounding hides it, the trapezoid rule on the gradients."""
    difference = end.energy - start.energy
    integral = float((start.gradient + end.gradient) @ (end.angles - start.angles)) / 2
    is_hidden = max(abs(difference), abs(integral)) <= ROUNDING * abs(start.energy)
    return integral if is_hidden else difference
