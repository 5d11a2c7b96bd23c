"""The sizes that defaults are measured in: a unit of energy, and radians for each parameter."""

import numpy as np

from majax.algebra.circuit import Circuit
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


def parameter_rates(circuit: Circuit) -> np.ndarray:
    """The most radians by which a unit of each parameter turns the state in one gate; 1 if it turns nothing."""
    steps = circuit.steps
    gate_rates = np.bincount(steps.gates, np.abs(steps.scales)) / 2
    is_free = steps.scales != 0
    rates = np.zeros(circuit.num_parameters)
    np.maximum.at(rates, steps.parameters[is_free], gate_rates[steps.gates[is_free]])
    return np.where(rates > 0, rates, 1.0)
