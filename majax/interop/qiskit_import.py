"""Operators and circuits in from Qiskit."""

from collections.abc import Callable, Iterator, Sequence
from math import pi
from typing import Any

import numpy as np

from majax.algebra import Circuit, MajoranaOperator, rotation
from majax.algebra.monomials import unique_rows, unpack
from majax.interop.checks import complex_coefficients, real_coefficients, wrong_type
from majax.interop.jordan_wigner import from_paulis
from majax.support.errors import InputError
from majax.support.extras import require

Rotations = list[tuple[str, Any]]  # exp(−i angle P / 2) in circuit order; letter k of P is on the gate's qubit k


def _controlled_phase(pauli: str, angle: Any) -> Rotations:
    return [("ZI", angle / 2), ("I" + pauli, angle / 2), ("Z" + pauli, -angle / 2)]


def _controlled_rotation(pauli: str, angle: Any) -> Rotations:
    return [("I" + pauli, angle / 2), ("Z" + pauli, -angle / 2)]


# Any other gate is taken apart by Qiskit's own definition of it.
_GATES: dict[str, Callable[..., Rotations]] = {
    "id": list,
    "global_phase": lambda angle: [],
    "x": lambda: [("X", pi)],
    "y": lambda: [("Y", pi)],
    "z": lambda: [("Z", pi)],
    "h": lambda: [("Z", pi), ("Y", pi / 2)],
    "sx": lambda: [("X", pi / 2)],
    "sxdg": lambda: [("X", -pi / 2)],
    "p": lambda angle: [("Z", angle)],
    "rx": lambda angle: [("X", angle)],
    "ry": lambda angle: [("Y", angle)],
    "rz": lambda angle: [("Z", angle)],
    "u": lambda theta, phi, lam: [("Z", lam), ("Y", theta), ("Z", phi)],
    "rxx": lambda angle: [("XX", angle)],
    "ryy": lambda angle: [("YY", angle)],
    "rzz": lambda angle: [("ZZ", angle)],
    "rzx": lambda angle: [("ZX", angle)],
    "cx": lambda: _controlled_phase("X", pi),
    "cy": lambda: _controlled_phase("Y", pi),
    "cz": lambda: _controlled_phase("Z", pi),
    "cs": lambda: _controlled_phase("Z", pi / 2),
    "csdg": lambda: _controlled_phase("Z", -pi / 2),
    "cp": lambda angle: _controlled_phase("Z", angle),
    "cu1": lambda angle: _controlled_phase("Z", angle),
    "crx": lambda angle: _controlled_rotation("X", angle),
    "cry": lambda angle: _controlled_rotation("Y", angle),
    "crz": lambda angle: _controlled_rotation("Z", angle),
    "swap": lambda: [("XX", pi / 2), ("YY", pi / 2), ("ZZ", pi / 2)],
    "iswap": lambda: [("XX", -pi / 2), ("YY", -pi / 2)],
    "xx_plus_yy": lambda theta, beta: [("ZI", beta), ("XX", theta / 2), ("YY", theta / 2), ("ZI", -beta)],
    "xx_minus_yy": lambda theta, beta: [("IZ", -beta), ("XX", theta / 2), ("YY", -theta / 2), ("IZ", beta)],
}


def from_qiskit(source: Any) -> Any:
    """A `SparsePauliOp` as a `MajoranaOperator`, or a `QuantumCircuit` as a `Circuit`. Mode j is qubit j.

    The circuit starts from |0…0⟩, which is the state with no occupied modes, `()`. Parameter k is
    `source.parameters[k]`, and angles must be linear in the parameters.
    """
    info, circuits = require("qiskit.quantum_info", "qiskit"), require("qiskit.circuit", "qiskit")
    if isinstance(source, circuits.QuantumCircuit):
        return _circuit(source)
    if not isinstance(source, info.SparsePauliOp | info.Pauli):
        raise wrong_type("a Qiskit SparsePauliOp, Pauli or QuantumCircuit", source)
    operator = info.SparsePauliOp(source)
    rows, signs = from_paulis(operator.paulis.x, operator.paulis.z)
    rows, places = unique_rows(rows)
    coefficients = np.zeros(len(rows), complex)
    np.add.at(coefficients, places, signs * complex_coefficients(operator.coeffs))
    return MajoranaOperator.from_rows(operator.num_qubits, rows, real_coefficients(coefficients), distinct=True)


def _circuit(source: Any) -> Circuit:
    numbers = {parameter: number for number, parameter in enumerate(source.parameters)}
    rotations = list(_rotations(source, range(source.num_qubits)))
    x, z = np.zeros((2, len(rotations), source.num_qubits), bool)
    for row, (_, letters, qubits, _) in enumerate(rotations):
        x[row, qubits], z[row, qubits] = [p in "XY" for p in letters], [p in "ZY" for p in letters]
    rows, signs = from_paulis(x, z)
    gates = []
    for padded, sign, (name, _, _, angle) in zip(unpack(rows).tolist(), signs, rotations, strict=True):
        if indices := tuple(index for index in padded if index >= 0):
            offset, scales = _linear(angle, name)
            gates += [rotation(indices, angle=sign * offset)] if offset else []
            for number, scale in sorted((numbers[parameter], scale) for parameter, scale in scales.items()):
                gates.append(rotation(indices, parameter=number, scale=sign * scale))
    return Circuit(source.num_qubits, gates, len(numbers))


def _rotations(circuit: Any, wires: Sequence[int], within: str = "") -> Iterator[tuple[str, str, list[int], Any]]:
    """(gate's name, Pauli letters, their qubits, angle) for each rotation."""
    qiskit, library = require("qiskit.circuit", "qiskit"), require("qiskit.circuit.library", "qiskit")
    for instruction in circuit.data:
        operation, name = instruction.operation, instruction.name
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.is_standard_gate() and name in _GATES:
            yield from ((name, letters, qubits, angle) for letters, angle in _GATES[name](*operation.params))
        elif isinstance(operation, library.PauliEvolutionGate):
            yield from ((name, letters, qubits, angle) for letters, angle in _evolution(operation))
        elif getattr(operation, "definition", None) is not None:
            yield from _rotations(operation.definition, qubits, f" in {name!r}{within}")
        elif not isinstance(operation, qiskit.Barrier | qiskit.Delay):
            advice = "; call remove_final_measurements() first" if name == "measure" else ""
            raise InputError(f"{name!r}{within} on qubits {qubits} is not a supported unitary gate{advice}")


def _evolution(gate: Any) -> Rotations:
    sparse = require("qiskit.quantum_info", "qiskit").SparsePauliOp
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    operator = sparse.sum([part if isinstance(part, sparse) else sparse.from_sparse_observable(part) for part in parts])
    if not all(operator.paulis.commutes(pauli).all() for pauli in operator.paulis):
        raise InputError(f"the terms of {gate.name!r} do not commute; call decompose() to choose a product formula")
    weights = real_coefficients(complex_coefficients(operator.coeffs)).tolist()
    return [(label[::-1], 2 * w * gate.time) for label, w in zip(operator.paulis.to_labels(), weights, strict=True)]


def _linear(angle: Any, name: str) -> tuple[float, dict[Any, float]]:
    """The angle as an offset and each parameter's factor."""
    parameters = getattr(angle, "parameters", ())
    if not parameters:
        return float(angle), {}
    try:
        scales = {parameter: float(angle.gradient(parameter)) for parameter in parameters}
        return float(angle.bind(dict.fromkeys(parameters, 0.0))), scales
    except (TypeError, RuntimeError, ZeroDivisionError):
        raise InputError(f"the angle {angle} of {name!r} is not linear in its parameters") from None
