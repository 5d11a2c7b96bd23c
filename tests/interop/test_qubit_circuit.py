"""`clifford_frame=False`, against Qiskit's matrices and Pauli propagation one whole gate at a time."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import majax
from majax.interop import from_qasm, from_qiskit, to_qiskit
from tests import brute_force

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")

QUBITS = 4
OBSERVABLE = SparsePauliOp(["IZII", "IIXY", "ZZII"], [1.0, 0.5, -0.3])
THETA = np.random.default_rng(0).uniform(-1, 1, 2 * QUBITS)


def ansatz():
    angles = iter(ParameterVector("a", len(THETA)))
    circuit = QuantumCircuit(QUBITS)
    for entangler in (circuit.cx, circuit.cz):
        for qubit in range(QUBITS):
            circuit.ry(next(angles) + 0.3, qubit)
        for qubit in range(QUBITS - 1):
            entangler(qubit, qubit + 1)
        circuit.h(1)
        circuit.rx(1.2, 2)
        circuit.rzz(-np.pi / 2, 0, 3)
    return circuit


def cut_after_each_gate(bound, weight, keep_paired=False):
    operator = OBSERVABLE
    for instruction in reversed(bound.data):
        gate = bound.copy_empty_like()
        gate.append(instruction)
        unitary = Operator(gate).data
        operator = SparsePauliOp.from_operator(unitary.conj().T @ operator.to_matrix() @ unitary, 1e-14, 1e-14)
        is_light = (operator.paulis.x | operator.paulis.z).sum(axis=1) <= weight
        operator = operator[is_light | (keep_paired & ~operator.paulis.x.any(axis=1))]
    return Statevector.from_int(0, 2**QUBITS).expectation_value(operator).real


@pytest.mark.parametrize("weight", [2, 3, 4])
def test_the_cutoff_is_that_of_whole_gates(weight):
    circuit = from_qiskit(ansatz(), clifford_frame=False)
    truncation = majax.Truncation(keep_paired=False, max_pauli_weight=weight)
    energy = majax.build(from_qiskit(OBSERVABLE), circuit, (), truncation)
    value, gradient = energy.value_and_grad(THETA)
    assert value == pytest.approx(cut_after_each_gate(ansatz().assign_parameters(THETA), weight), abs=1e-11)
    assert gradient == pytest.approx(brute_force.derivative(energy, THETA), abs=1e-8)


@pytest.mark.parametrize("keep_paired", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_no_gate_is_cut_inside(seed, keep_paired):
    source = random_circuit(QUBITS, 4, max_operands=3, seed=seed)
    weight = 2 + seed % 2
    truncation = majax.Truncation(keep_paired=keep_paired, max_pauli_weight=weight)
    expected = cut_after_each_gate(source, weight, keep_paired)
    for circuit in (from_qiskit(source, clifford_frame=False), from_qasm(qasm3.dumps(source), clifford_frame=False)):
        problem = from_qiskit(OBSERVABLE), circuit, ()
        assert majax.expectation(*problem, (), truncation) == pytest.approx(expected, abs=1e-11)
    assert majax.build(*problem, truncation)([]) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("gates", "string", "value"),
    [
        ("x q[1]; swap q[0], q[1];", "Z0", -1),
        ("h q[2]; ccx q[0], q[1], q[2];", "X2", 1),
        ("x q[0]; cx q[0], q[1];", "Z1", -1),
    ],
)
def test_a_string_that_a_gate_leaves_admissible_is_kept(gates, string, value):
    circuit = from_qasm("OPENQASM 3; qubit[3] q;" + gates, clifford_frame=False)
    observable = majax.pauli_operator(3, {string: 1})
    assert majax.expectation(observable, circuit, (), (), majax.Truncation(max_pauli_weight=1)) == pytest.approx(value)


def test_qasm_gives_the_same_unitary():
    bound = ansatz().assign_parameters(THETA)
    circuit = from_qasm(qasm3.dumps(bound), clifford_frame=False)
    assert Operator(to_qiskit(circuit, (), ())).equiv(Operator(bound), atol=1e-9, rtol=0)


def test_a_layout_is_undone_and_idle_ancillas_are_left_out():
    bound = ansatz().assign_parameters(THETA)
    device = CouplingMap.from_full(QUBITS + 2)
    placed = transpile(bound, basis_gates=["rz", "sx", "cz"], coupling_map=device, initial_layout=[5, 0, 3, 1])
    circuit = from_qiskit(placed, apply_layout=True, clifford_frame=False)
    expected = Statevector(bound).expectation_value(OBSERVABLE).real
    assert majax.expectation(from_qiskit(OBSERVABLE), circuit, ()) == pytest.approx(expected, abs=1e-9)


def test_the_default_names_the_option():
    with pytest.warns(majax.MajaxWarning, match="For max_pauli_weight, import with clifford_frame=False"):
        from_qiskit(ansatz())


def test_the_option_is_checked():
    with pytest.raises(majax.InputError, match="True or False"):
        from_qiskit(ansatz(), clifford_frame="no")
    with pytest.raises(majax.InputError, match="belongs to a circuit"):
        from_qiskit(OBSERVABLE, clifford_frame=False)
