"""The unit that a plain function's default tolerances are measured in."""

import numpy as np

from majax.optimize.descent import ValueAndGrad

_SMALLEST_ORDINARY_SLOPE = 1e-3  # a higher one would rescale ordinary functions that start near their minimum
_PROBE_STEP = 0.1  # radians: far enough to leave a stationary point, and near enough to see its curvature


def function_unit(value_and_grad: ValueAndGrad, start: np.ndarray) -> float:
    """1, unless the function's slopes are tiny both at the start and beside it; then about its curvature."""
    moves = _PROBE_STEP * np.random.default_rng(0).uniform(-1.0, 1.0, len(start))
    slope = 0.0
    for angles in (start, start + moves, start - moves):
        slope = max(slope, float(np.abs(np.asarray(value_and_grad(angles)[1])).max(initial=0.0)))  # skips a NaN
        if slope >= _SMALLEST_ORDINARY_SLOPE:
            return 1.0
    return slope / _PROBE_STEP or 1.0
