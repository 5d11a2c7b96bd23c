"""Operators and circuits in from Qiskit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra import Circuit, MajoranaOperator, Rotation, rotation
from majax.algebra.monomials import index_tuples, unique_rows
from majax.interop.checks import complex_coefficients, real_coefficients, wrong_type
from majax.interop.jordan_wigner import from_paulis
from majax.interop.qiskit_gates import STANDARD_GATES, QiskitAngle, Rotations
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import Pauli, SparsePauliOp


class _PauliRotation(NamedTuple):
    """exp(−i angle P / 2), where P has `letters` on `qubits`."""

    gate_name: str
    letters: str
    qubits: list[int]
    angle: QiskitAngle


def from_qiskit(source: "SparsePauliOp | Pauli | QuantumCircuit") -> MajoranaOperator | Circuit:
    """A `SparsePauliOp` as a `MajoranaOperator`, or a `QuantumCircuit` as a `Circuit`. Mode j is qubit j.

    The circuit starts from |0…0⟩, which is the state with no occupied modes, `()`. Parameter k is
    `source.parameters[k]`, and angles must be linear in the parameters.
    """
    info = require("qiskit.quantum_info", "qiskit")
    circuits = require("qiskit.circuit", "qiskit")
    if isinstance(source, circuits.QuantumCircuit):
        return _circuit(source)
    if not isinstance(source, info.SparsePauliOp | info.Pauli):
        raise wrong_type("a Qiskit SparsePauliOp, Pauli or QuantumCircuit", source)
    return _operator(info.SparsePauliOp(source))


def _operator(operator: "SparsePauliOp") -> MajoranaOperator:
    rows, signs = from_paulis(operator.paulis.x, operator.paulis.z)
    rows, places = unique_rows(rows)
    coefficients = np.zeros(len(rows), complex)
    np.add.at(coefficients, places, signs * complex_coefficients(operator.coeffs))
    return MajoranaOperator.from_rows(operator.num_qubits, rows, real_coefficients(coefficients), distinct=True)


def _circuit(source: "QuantumCircuit") -> Circuit:
    positions = {parameter: position for position, parameter in enumerate(source.parameters)}
    rotations = list(_pauli_rotations(source, range(source.num_qubits)))
    x, z = np.zeros((2, len(rotations), source.num_qubits), bool)
    for row, pauli_rotation in enumerate(rotations):
        x[row, pauli_rotation.qubits] = [letter in "XY" for letter in pauli_rotation.letters]
        z[row, pauli_rotation.qubits] = [letter in "ZY" for letter in pauli_rotation.letters]
    rows, signs = from_paulis(x, z)
    gates: list[Rotation] = []
    for indices, sign, pauli_rotation in zip(index_tuples(rows), signs, rotations, strict=True):
        if indices:  # The identity gives a global phase.
            gates += _gates(indices, sign, pauli_rotation, positions)
    return Circuit(source.num_qubits, gates, len(positions))


def _gates(
    indices: tuple[int, ...], sign: float, source: _PauliRotation, positions: Mapping["Parameter", int]
) -> Iterator[Rotation]:
    """A gate has at most one parameter, so each term of the angle gets a gate of its own."""
    offset, scales = _linear_form(source.angle, source.gate_name)
    if offset:
        yield rotation(indices, angle=sign * offset)
    for parameter in sorted(scales, key=positions.__getitem__):
        yield rotation(indices, parameter=positions[parameter], scale=sign * scales[parameter])


def _pauli_rotations(circuit: "QuantumCircuit", wires: Sequence[int], within: str = "") -> Iterator[_PauliRotation]:
    """`wires` are the circuit's qubits in the outermost circuit. `within` names the enclosing gates, for errors."""
    qiskit = require("qiskit.circuit", "qiskit")
    library = require("qiskit.circuit.library", "qiskit")
    for instruction in circuit.data:
        operation = instruction.operation
        name = instruction.name
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.is_standard_gate() and name in STANDARD_GATES:
            for letters, angle in STANDARD_GATES[name](*operation.params):
                yield _PauliRotation(name, letters, qubits, angle)
        elif isinstance(operation, library.PauliEvolutionGate):
            for letters, angle in _evolution(operation):
                yield _PauliRotation(name, letters, qubits, angle)
        elif getattr(operation, "definition", None) is not None:
            yield from _pauli_rotations(operation.definition, qubits, f" in {name!r}{within}")
        elif not isinstance(operation, qiskit.Barrier | qiskit.Delay):
            advice = "; call remove_final_measurements() first" if name == "measure" else ""
            raise InputError(f"{name!r}{within} on qubits {qubits} is not a supported unitary gate{advice}")


def _evolution(gate: "PauliEvolutionGate") -> Rotations:
    sparse = require("qiskit.quantum_info", "qiskit").SparsePauliOp
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    operator = sparse.sum([part if isinstance(part, sparse) else sparse.from_sparse_observable(part) for part in parts])
    if not all(operator.paulis.commutes(pauli).all() for pauli in operator.paulis):
        raise InputError(f"the terms of {gate.name!r} do not commute; call decompose() to choose a product formula")
    weights = real_coefficients(complex_coefficients(operator.coeffs)).tolist()
    strings = [label[::-1] for label in operator.paulis.to_labels()]  # Qiskit writes qubit 0 last.
    return [(letters, 2 * weight * gate.time) for letters, weight in zip(strings, weights, strict=True)]


def _linear_form(angle: "ParameterExpression", name: str) -> tuple[float, dict["Parameter", float]]:
    """The angle as an offset and each parameter's factor. A plain number has no parameters."""
    parameters = getattr(angle, "parameters", ())
    if not parameters:
        return float(angle), {}
    try:
        scales = {parameter: float(angle.gradient(parameter)) for parameter in parameters}
        return float(angle.bind(dict.fromkeys(parameters, 0.0))), scales
    except (TypeError, RuntimeError, ZeroDivisionError):
        raise InputError(f"the angle {angle} of {name!r} is not linear in its parameters") from None
