"""The sizes that defaults are measured in: a unit of energy, and radians for each parameter."""

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.optimize.descent import ValueAndGrad

# Largest coefficients for which the unit is 1: those of molecules in Hartree, and of lattices in units of the hopping.
_ORDINARY_COEFFICIENTS = (0.05, 100.0)
_SMALLEST_ORDINARY_SLOPE = 1e-3
_PROBE_STEP = 0.1


def observable_unit(observable: MajoranaOperator) -> float:
    """1 for an observable of ordinary size; for any other, its largest coefficient but the constant."""
    largest = float(np.abs(observable.coefficients[observable.rows.any(axis=1)]).max(initial=0.0))
    lowest, highest = _ORDINARY_COEFFICIENTS
    return 1.0 if largest == 0 or lowest <= largest <= highest else largest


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
