"""Qiskit's circuits as programs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from majax.interop.arguments import complex_coefficients, real_coefficients
from majax.interop.qubits import turns
from majax.interop.qubits.linear import Linear, Value
from majax.interop.qubits.program import Bit, Program, permutation
from majax.interop.qubits.standard_gates import STANDARD_GATES
from majax.interop.qubits.turns import Gates, Turn
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import (
        AnnotatedOperation,
        CircuitInstruction,
        Operation,
        ParameterExpression,
        QuantumCircuit,
    )
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

# Each projector in a term of a `SparseObservable` doubles its Pauli strings.
_MAX_PROJECTORS = 20


def qiskit_program(source: "QuantumCircuit", *, takes_measurements: bool = False) -> Program:
    """Read a circuit on its own qubits, whatever its layout."""
    program = Program(source.num_qubits, source.num_parameters)
    reader = _Reader({parameter.name: position for position, parameter in enumerate(source.parameters)})
    try:
        turns.require_size(reader.size(source))
        for instruction in source.data:
            qubits = [source.find_bit(qubit).index for qubit in instruction.qubits]
            if takes_measurements and instruction.name == "measure":
                program.measure(qubits[0], _bit(source, instruction))
            else:
                reader.append(program, instruction, qubits)
    except RecursionError:
        raise InputError("the circuit's definitions are nested too deeply") from None
    return program


def as_paulis(operator: "SparsePauliOp | SparseObservable | Pauli") -> "SparsePauliOp":
    info = require("qiskit.quantum_info", "qiskit")
    if not isinstance(operator, info.SparseObservable):
        return info.SparsePauliOp(operator)
    most = max((sum(letter not in "XYZ" for letter in term) for term, _, _ in operator.to_sparse_list()), default=0)
    if most > _MAX_PROJECTORS:
        raise InputError(f"a term has {most} projectors, so 2^{most} monomials; the limit is {_MAX_PROJECTORS}")
    return info.SparsePauliOp.from_sparse_observable(operator)


def synthesised_by_qiskit(matrix: np.ndarray) -> Gates:
    gate = require("qiskit.circuit.library", "qiskit").UnitaryGate(matrix)
    return _Reader({}).gates(gate, "")


def controlled_by_qiskit(gates: Gates, num_qubits: int, states: Sequence[int]) -> Gates:
    """Do `turns.controlled` with Qiskit's multi-controlled X: a turn's second half is undone unless that flips it."""
    library = require("qiskit.circuit.library", "qiskit")
    count = len(states)
    flip = _Reader({}).gates(library.MCXGate(count, ctrl_state=sum(bit << k for k, bit in enumerate(states))), "")
    turns.require_size(2 * sum(map(len, flip)) * sum(map(len, gates)))
    result: Gates = []
    for each in (each for gate in turns.placed(gates, range(count, count + num_qubits)) for each in gate):
        if not each.letters:  # a phase is a gate on the last control
            on_last = [turns.controlled_turns([each], states[-1:])]
            result += turns.controlled(on_last, 1, states[:-1])
            continue
        target = each.qubits[0]
        flips = turns.placed(flip, [*range(count), target])
        if each.letters[0] == "X":
            hadamard = turns.placed(STANDARD_GATES["h"].at(), [target])
            flips = hadamard + flips + hadamard
        half = [[each._replace(angle=each.angle / 2)]]
        result += half + flips + turns.inverse(half) + flips
    return result


def _bit(circuit: "QuantumCircuit", measurement: "CircuitInstruction") -> Bit:
    index, registers = circuit.find_bit(measurement.clbits[0])
    return Bit(circuit.cregs.index(registers[0][0]) if registers else len(circuit.cregs), index)


class _Reader:
    """Takes operations apart. `positions` has each parameter's place in θ. `within` names the enclosing gates."""

    def __init__(self, positions: Mapping[str, int]) -> None:
        self._positions = positions
        self._qiskit = require("qiskit.circuit", "qiskit")
        self._library = require("qiskit.circuit.library", "qiskit")
        self._info = require("qiskit.quantum_info", "qiskit")
        self._sizes: dict[int, tuple[QuantumCircuit, int]] = {}  # each keeps its circuit, whose id it has, alive

    def size(self, circuit: "QuantumCircuit") -> int:
        """Count the gates, with loops and definitions written out, without writing them out."""
        if id(circuit) not in self._sizes:
            total = 0
            for each in circuit.data:
                total += 1 if each.is_standard_gate() else self._operation_size(each.operation)
                turns.require_size(total)
            self._sizes[id(circuit)] = circuit, max(total, 1)
        return self._sizes[id(circuit)][1]

    def _operation_size(self, operation: "Operation") -> int:
        if isinstance(operation, self._qiskit.ForLoopOp):
            return len(operation.params[0]) * self.size(operation.blocks[0])
        if isinstance(operation, self._qiskit.BoxOp):
            return self.size(operation.blocks[0])
        if isinstance(operation, self._qiskit.AnnotatedOperation):
            return self._operation_size(operation.base_op)
        # Library gates work out their definitions when asked, which they may not need.
        is_plain = type(operation) in (self._qiskit.Gate, self._qiskit.Instruction)
        return self.size(operation.definition) if is_plain and operation.definition is not None else 1

    def append(self, program: Program, instruction: "CircuitInstruction", qubits: list[int], within: str = "") -> None:
        """Append one instruction, which may be or hold an opening reset."""
        name = instruction.name
        if instruction.is_standard_gate() and name in STANDARD_GATES:
            program.apply(self._standard_gate(name, instruction.params), qubits)
            return
        operation = instruction.operation
        if isinstance(operation, self._qiskit.Reset):
            program.reset(qubits[0], within)
        elif (bodies := self._bodies(operation)) is not None:
            for body in bodies:
                for inner in body.data:
                    wires = [qubits[body.find_bit(qubit).index] for qubit in inner.qubits]
                    self.append(program, inner, wires, f" in {name!r}{within}")
        else:
            program.apply(self.gates(operation, f"{within} on qubits {qubits}"), qubits)

    def gates(self, operation: "Operation", within: str) -> Gates:
        """Return a unitary operation's gates on its own qubits, with its phase."""
        name = operation.name
        if self._is_standard(operation):
            return self._standard_gate(name, operation.params)
        if isinstance(operation, self._qiskit.Barrier | self._qiskit.Delay):
            return []
        if isinstance(operation, self._library.PauliEvolutionGate):
            return self._evolution(operation)
        if isinstance(operation, self._library.PermutationGate):
            return permutation(operation.pattern.tolist())
        if isinstance(operation, self._qiskit.AnnotatedOperation):
            return self._annotated(operation, within)
        if self._is_plainly_controlled(operation):
            base = self._standard_gate(operation.base_gate.name, operation.params)
            return turns.controlled(base, operation.base_gate.num_qubits, _control_states(operation))

        bodies = self._bodies(operation)
        if isinstance(operation, self._info.Clifford):
            bodies = [operation.to_circuit()]
        elif bodies is None and getattr(operation, "definition", None) is not None:
            bodies = [operation.definition]
        if bodies is None:
            advice = "; call remove_final_measurements() first" if name == "measure" else ""
            raise InputError(f"{name!r}{within} is not a supported unitary gate{advice}")
        parts = [part for body in bodies for part in self._circuit_gates(body, f" in {name!r}{within}")]
        return turns.defined(parts, operation.num_qubits)

    def _bodies(self, operation: "Operation") -> "list[QuantumCircuit] | None":
        """Return the circuits that run in turn, for an operation that is not one gate."""
        if isinstance(operation, self._qiskit.ForLoopOp):
            values, variable, body = operation.params
            if variable is None or variable not in body.parameters:
                return [body] * len(values)
            return [body.assign_parameters({variable: value}) for value in values]
        if isinstance(operation, self._qiskit.BoxOp):
            return list(operation.blocks)
        is_instruction = type(operation) is self._qiskit.Instruction or isinstance(operation, self._library.Initialize)
        if is_instruction and operation.definition is not None and _has_reset(operation.definition):
            return [operation.definition]
        return None

    def _circuit_gates(self, circuit: "QuantumCircuit", within: str) -> Gates:
        gates = []
        for instruction in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            gates += turns.placed(self.gates(instruction.operation, within), qubits)
        try:
            return [*gates, [turns.phase(self._value(circuit.global_phase, "a phase"))]]
        except (InputError, KeyError):  # It shows only under a control, which then refuses it.
            return [*gates, [turns.phase(np.nan)]]

    def _is_standard(self, operation: "Operation") -> bool:
        if operation.name not in STANDARD_GATES:
            return False
        return self._qiskit.CircuitInstruction(operation).is_standard_gate()

    def _is_plainly_controlled(self, operation: "Operation") -> bool:
        """Say whether it is a standard gate under a few controls, with no further qubit or angle."""
        if not isinstance(operation, self._qiskit.ControlledGate) or not self._is_standard(operation.base_gate):
            return False
        base = STANDARD_GATES[operation.base_gate.name]
        fits = operation.num_qubits == operation.num_ctrl_qubits + base.num_qubits
        is_few = operation.num_ctrl_qubits <= turns.MAX_PLAIN_CONTROLS
        return fits and is_few and len(operation.params) == base.num_angles

    def _standard_gate(self, name: str, angles: Sequence["float | ParameterExpression"]) -> Gates:
        return STANDARD_GATES[name].at(*(self._value(angle, name) for angle in angles))

    def _annotated(self, operation: "AnnotatedOperation", within: str) -> Gates:
        gates = self.gates(operation.base_op, within)
        num_qubits = operation.base_op.num_qubits
        for modifier in operation.modifiers:
            if isinstance(modifier, self._qiskit.ControlModifier):
                gates = turns.controlled(gates, num_qubits, _control_states(modifier))
                num_qubits += modifier.num_ctrl_qubits
            elif isinstance(modifier, self._qiskit.PowerModifier):
                gates = turns.power(gates, num_qubits, float(self._value(modifier.power, "a power")))
            else:
                gates = turns.inverse(gates)
        return gates

    def _evolution(self, gate: "PauliEvolutionGate") -> Gates:
        parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
        operator = self._info.SparsePauliOp.sum([as_paulis(part) for part in parts])
        if not all(operator.paulis.commutes(pauli).all() for pauli in operator.paulis):
            raise InputError(f"the terms of {gate.name!r} do not commute; call decompose() to choose a product formula")
        weights = real_coefficients(complex_coefficients(operator.coeffs)).tolist()
        time = self._value(gate.time, gate.name)
        terms: list[Turn] = [
            turns.turn(label[::-1], 2 * weight * time)  # Qiskit writes qubit 0 last.
            for label, weight in zip(operator.paulis.to_labels(), weights, strict=True)
        ]
        (shared,) = turns.as_gate(terms, gate.num_qubits)
        return turns.defined([[each] for each in shared], gate.num_qubits)

    def _value(self, angle: "ParameterExpression", name: str) -> Value:
        parameters = getattr(angle, "parameters", ())
        if not parameters:
            return float(angle)
        try:
            terms = sorted((self._positions[each.name], float(angle.gradient(each))) for each in parameters)
            return Linear(float(angle.bind(dict.fromkeys(parameters, 0.0))), tuple(terms))
        except (TypeError, RuntimeError, ZeroDivisionError):
            raise InputError(f"the angle {angle} of {name!r} is not linear in its parameters") from None


def _has_reset(circuit: "QuantumCircuit") -> bool:
    return not {"reset", "initialize"}.isdisjoint(circuit.count_ops())


def _control_states(control: "Operation") -> list[int]:
    return [control.ctrl_state >> qubit & 1 for qubit in range(control.num_ctrl_qubits)]
