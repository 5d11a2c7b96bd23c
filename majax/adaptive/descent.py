"""The inner loop: from a round's starting angles to a minimum of its surrogate."""

import math
from typing import NamedTuple

import numpy as np

from majax.optimize.minimizer import minimize
from majax.optimize.result import MinimizeResult
from majax.runtime.surrogate import Surrogate

MAX_STEPS = 300  # a descent that needs more has lost its way in the truncation's error


class Descent(NamedTuple):
    """`step_gain` is the least that two steps must gain, and `pruning_tolerance` the error that pruning may add."""

    energy: Surrogate
    curvatures: np.ndarray
    step_gain: float
    pruning_tolerance: float
    deadline: float
    steps_before_pruning: int = 12  # most descents end within these, and pruning costs about as much
    worth_pruning: int = 500_000  # pair updates; with fewer, a gradient is mostly overhead

    def angles_from(self, start: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The lowest point found within `radii` of `start`, which may be infinite."""
        if self.energy.num_rotations < self.worth_pruning:
            return self._minimum(self.energy, start, radii, MAX_STEPS).angles
        rough = self._minimum(self.energy, start, radii, self.steps_before_pruning)
        if rough.reason != "max_steps":
            return rough.angles
        pruned = self.energy.pruned(rough.angles, self.pruning_tolerance)
        fine = self._minimum(pruned, rough.angles, np.maximum(radii - np.abs(rough.angles - start), 0.0), MAX_STEPS)
        return fine.angles if self.energy(fine.angles) < rough.energy else rough.angles

    def _minimum(self, energy: Surrogate, start: np.ndarray, radii: np.ndarray, max_steps: int) -> MinimizeResult:
        return minimize(
            energy,
            start,
            tolerance=0.0,
            max_steps=max_steps,
            curvatures=self.curvatures,
            trust_radius=radii if np.isfinite(radii).all() else None,
            min_gain=self.step_gain,
            deadline=self.deadline if math.isfinite(self.deadline) else None,
            check=False,
        )
