"""Operators and circuits out to Qiskit."""

from typing import Any

from majax.algebra import Circuit, MajoranaOperator
from majax.interop.checks import wrong_type
from majax.interop.jordan_wigner import to_paulis
from majax.interop.qubit_gates import qubit_gates
from majax.support.errors import InputError
from majax.support.extras import require


def to_qiskit(source: MajoranaOperator | Circuit, occupied: Any = None, angles: Any = None) -> Any:
    """An operator as a `SparsePauliOp`, or a circuit as a `QuantumCircuit`. Qubit j is mode j, by Jordan-Wigner.

    Args:
        source: The operator, or a circuit without noise.
        occupied: For a circuit, the modes that X gates fill first.
        angles: For a circuit, the parameters' values. Without them, it has the `ParameterVector` theta.
    """
    if isinstance(source, Circuit):
        return _circuit(source, () if occupied is None else occupied, angles)
    if not isinstance(source, MajoranaOperator):
        raise wrong_type("a majax MajoranaOperator or Circuit", source)
    if occupied is not None or angles is not None:
        raise InputError("occupied and angles belong to a circuit, not to an operator")
    info = require("qiskit.quantum_info", "qiskit")
    if not len(source):
        return info.SparsePauliOp("I" * source.num_modes, 0.0)
    x, z, signs = to_paulis(source.rows, source.num_modes)
    return info.SparsePauliOp(info.PauliList.from_symplectic(z, x), signs * source.coefficients)


def _circuit(circuit: Circuit, occupied: Any, angles: Any) -> Any:
    qiskit = require("qiskit.circuit", "qiskit")
    result = qiskit.QuantumCircuit(circuit.num_modes)
    theta = qiskit.ParameterVector("theta", circuit.num_parameters if angles is None else 0)
    for name, qubits, angle in qubit_gates(circuit, occupied, angles):
        if angle is None:
            getattr(result, name)(*qubits)
        else:
            result.rz(angle.offset + (angle.scale * theta[angle.parameter] if angle.parameter >= 0 else 0), *qubits)
    # Qiskit binds by position among the parameters in use, so the unused ones go where they change nothing.
    result.global_phase = sum(set(theta) - set(result.parameters))
    return result
