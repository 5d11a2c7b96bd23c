"""How far and how fast gates turn the state, in the radians of an excitation."""

from collections.abc import Sequence

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import Excitation, UnitaryGate


def gate_rates(gates: Sequence[UnitaryGate]) -> np.ndarray:
    """The most radians by which a unit of its parameter makes each gate turn the state."""
    weights = [1.0 if isinstance(gate, Excitation) else np.abs(gate.expansion()[1]).sum() / 2 for gate in gates]
    return np.abs([gate.scale for gate in gates]) * weights


def parameter_rates(circuit: Circuit) -> np.ndarray:
    """The largest rate among each parameter's gates; 1 if it turns nothing."""
    steps = circuit.steps
    is_free = steps.scales != 0
    rates = np.zeros(circuit.num_parameters)
    np.maximum.at(rates, steps.parameters[is_free], _turns(circuit, steps.scales)[steps.gates[is_free]])
    return np.where(rates > 0, rates, 1.0)


def gate_angles(circuit: Circuit, theta: np.ndarray) -> np.ndarray:
    """The most radians by which each gate turns the state at these parameters."""
    return _turns(circuit, step_angles(circuit, theta))


def step_angles(circuit: Circuit, theta: np.ndarray) -> np.ndarray:
    """The angle of each rotation at these parameters."""
    steps = circuit.steps
    with_zero = np.append(theta, 0.0)  # for the fixed steps, whose parameter is −1
    return steps.scales * with_zero[steps.parameters] + steps.offsets


def _turns(circuit: Circuit, angles_of_steps: np.ndarray) -> np.ndarray:
    """Add up the half angles of each gate's rotations."""
    return np.bincount(circuit.steps.gates, np.abs(angles_of_steps) / 2, len(circuit.gates))
