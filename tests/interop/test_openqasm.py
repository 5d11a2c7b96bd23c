"""The reader, against Qiskit's matrices."""

from math import pi

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, Parameter, PowerModifier
from qiskit.circuit.library import RYGate, get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import majax
from majax.interop import from_qasm, from_qiskit, from_qubits, to_qiskit

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning", "ignore:a cutoff")

VERSION_2 = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3];'
VERSION_3 = 'OPENQASM 3.0; include "stdgates.inc"; qubit[3] q;'
STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}


def unitary(circuit, angles=()):
    return Operator(to_qiskit(circuit, (), angles))


def read(program):
    return unitary(from_qasm(program, clifford_frame=False))


def spins(circuit):
    size = circuit.num_modes
    return majax.expectation([majax.pauli_operator(size, {f"Z{k}": 1}) for k in range(size)], circuit, ())


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("x q[0:-1];", "x q;"),
        ("x q[-2:-1];", "x q[1]; x q[2];"),
        ("x q[2:-1:0];", "x q;"),
        ("x q[:1]; z q[1:]; h q[0:2:2];", "x q[0]; x q[1]; z q[1]; z q[2]; h q[0]; h q[2];"),
        ("cx q[-1], q[{0, 1}];", "cx q[2], q[0]; cx q[2], q[1];"),
        ("let r = q[2:-1:1] ++ q[0]; cx r[0], r[2]; h r[1];", "cx q[2], q[0]; h q[1];"),
        ("const int n = 3; for int k in [0:n-2] cx q[k], q[k+1];", "cx q[0], q[1]; cx q[1], q[2];"),
        ("for uint k in [2:-1:1] { const float a = k / 4.; rx(a) q[k / 2]; }", "rx(0.5) q[1]; rx(0.25) q[0];"),
        ("for int j in {1, 2} for int k in [1:j] ry(k) q[j];", "ry(1) q[1]; ry(3) q[2];"),
        ("const angle a = -pi / 2; rx(a / 2) q[0];", "rx(3 * pi / 4) q[0];"),
        ("gate g(a) r { rx(a / 2) r; } g(1) q[0];", "rx(0.5) q[0];"),
        ("reset q; sxdg q[0]; reset q[1]; box { delay[10ns] q; barrier; }", "rx(-pi / 2) q[0];"),
        ("rx(-2**2 + arccos(0) * 1e-1) q[0];", "rx(-4 + pi / 20) q[0];"),
        ("ctrl @ U(pi, 0, pi) q[0], q[1];", "cx q[0], q[1]; s q[0];"),
        ("ctrl @ u3(0, 0, 0.4) q[0], q[1];", "crz(0.4) q[0], q[1];"),
        ("gate g r { U(pi, 0, pi) r; gphase(-pi / 2); } ctrl @ g q[0], q[1];", "cx q[0], q[1];"),
        ("ctrl @ gphase(0.3) q[1];", "rz(0.3) q[1];"),
        ("negctrl @ ctrl @ x q[0], q[1], q[2];", "x q[0]; ccx q[0], q[1], q[2]; x q[0];"),
        ("inv @ ctrl @ pow(0.5) @ z q[0], q[1];", "cp(-pi / 2) q[0], q[1];"),
        ("pow(0.5) @ ctrl @ x q[0], q[1];", "h q[1]; cp(pi / 2) q[0], q[1]; h q[1];"),
        ("pow(2) @ pow(0.5) @ h q[0]; pow(-3) @ u2(1, 2) q[1];", "h q[0]; for int k in [1:3] inv @ u2(1, 2) q[1];"),
    ],
)
def test_version_3(written, plain):
    assert read(VERSION_3 + written).equiv(read(VERSION_3 + plain))


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("gphase(0.3) ; gphase(0.1) q[0],q[1]; h q[0];", "h q[0];"),
        ("ry(3/4*pi) q[0]; rx(-2^2) q[1];", "ry(0.75*pi) q[0]; rx(-4) q[1];"),
        ("opaque delay(t) a; delay(3) q[0]; x q[0];", "x q[0];"),
        (
            'include "hqslib1.inc"; U1q(0.3,0.5*pi) q[0]; ZZ q[0],q[1]; Rz(0.2) q[1]; Rxxyyzz(1,0,2) q[1],q[2];',
            "ry(0.3) q[0]; rzz(pi/2) q[0],q[1]; rz(0.2) q[1]; rxx(1) q[1],q[2]; rzz(2) q[1],q[2];",
        ),
    ],
)
def test_version_2(written, plain):
    assert read(VERSION_2 + written).equiv(read(VERSION_2 + plain))


@pytest.mark.parametrize("header", ["OPENQASM 2.0; qreg p[2];", "OPENQASM 3.0; qubit[2] p;"])
def test_a_register_may_have_a_gates_name(header):
    assert spins(from_qasm(header + "x p[1]; p(0.3) p[1];")).tolist() == [1, -1]


@pytest.mark.parametrize("gate", [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name != "delay"])
def test_qiskits_undefined_gates(gate):
    angles = ",".join(map(str, range(1, gate.num_params + 1)))
    qubits = ",".join(f"q[{k}]" for k in range(gate.num_qubits))
    program = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{gate.num_qubits}]; {gate.name}({angles}) {qubits};'
    assert read(program).equiv(Operator(qasm2.loads(program, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)))


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(3))
def test_what_qiskit_writes(dumps, seed):
    source = random_circuit(4, 5, seed=seed)
    assert unitary(from_qasm(dumps(source))).equiv(Operator(source))


@pytest.mark.parametrize("name", [name for name, gate in STANDARD.items() if gate.num_qubits < 4])
def test_annotated_controls_keep_each_gates_phase(name):
    gate = STANDARD[name].base_class(*[0.3, 1.1, -0.7, 2.0][: len(STANDARD[name].params)])
    source = QuantumCircuit(gate.num_qubits + 1)
    source.append(AnnotatedOperation(gate, [InverseModifier(), ControlModifier(1, 0)]), source.qubits)
    assert unitary(from_qiskit(source, clifford_frame=False)).equiv(Operator(source))


def test_powers_loops_and_an_opening_initialize():
    plain = QuantumCircuit(3)
    plain.prepare_state([0.6, 0, 0.48j, 0.64], [0, 2])
    source = QuantumCircuit(3)
    source.reset(1)
    source.initialize([0.6, 0, 0.48j, 0.64], [0, 2])
    with source.for_loop(range(1, 4)) as k:
        source.rx(0.1 * k, 1)
    plain.rx(0.6, 1)
    for circuit in (source, plain):
        circuit.append(AnnotatedOperation(STANDARD["ecr"], [PowerModifier(0.3), ControlModifier(1)]), [1, 0, 2])
        circuit.append(RYGate(Parameter("t")).control(2, annotated=True), [2, 1, 0])
    imported = from_qiskit(source)
    expected = plain.copy_empty_like().compose(plain)
    expected.data.pop()
    expected.append(RYGate(0.7).control(2, annotated=False), [2, 1, 0])
    assert Statevector(to_qiskit(imported, (), [0.7] * imported.num_parameters)).equiv(Statevector(expected))


def test_many_controls():
    controls = ", ".join(f"q[{k}]" for k in range(10))
    program = f"OPENQASM 3; qubit[10] q; x q[1:7]; h q[8]; negctrl @ ctrl(8) @ sx {controls};"
    expected = QuantumCircuit(10)
    expected.x(range(1, 8))
    expected.h(8)
    expected.csx(8, 9)
    assert Statevector(to_qiskit(from_qasm(program, clifford_frame=False), (), ())).equiv(Statevector(expected))


@pytest.mark.parametrize(
    "statement", ["ry(3/4*pi) q[0];", "ry(-1/4*pi) q[0];", "pow(1/2) @ x q[0];", "const float a = 1/2; rx(a) q[0];"]
)
def test_a_quotient_that_is_rounded_down_warns(statement):
    with pytest.warns(majax.MajaxWarning, match="line 2: OpenQASM 3 divides whole numbers"):
        from_qasm(VERSION_3 + "\n" + statement)


def doubling(depth):
    return "gate g0 a { }" + "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(depth)) + f"g{depth} q[0];"


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("OPENQASM 2.0; qreg q[40000];", "40,000 qubits, but the limit is 32,768"),
        ("OPENQASM 3; x $99999999999;", "the limit is 32,768"),
        (VERSION_3 + "for int k in [0:1000000000000000000000000] { }", "10,000,000 rotations"),
        (VERSION_3 + "for int j in [0:9999] for int k in [0:j] x q[0];", "10,000,000 rotations"),
        (VERSION_3 + "pow(100000000) @ h q[0];", "10,000,000 rotations"),
        (VERSION_2 + doubling(60), "10,000,000 rotations"),
        (VERSION_3 + "rx(" + "(" * 5000, "nested too deeply"),
        (VERSION_3 + "rx(1 / 0) q[0];", "cannot be worked out"),
        (VERSION_3 + "rx(1e999) q[0];", "not finite"),
        (VERSION_3 + "input float a; rx(a * a) q[0];", "not linear"),
        (VERSION_3 + "\n\nx q[3];", "line 3: the index 3 is out of range"),
        (VERSION_3 + "x q[2:0];", "is empty"),
        (VERSION_3 + "cx q[0], q;", "one qubit twice"),
        (VERSION_3 + "int k = 1; k = 2;", "cannot be changed"),
        (VERSION_3 + "x q[0]; /* x q[1];", "expected a name"),
        (VERSION_2 + "creg c[1]; if (c == 1) x q[0];", "'if' is not supported"),
        (VERSION_2 + 'include "mine.inc";', "cannot be included"),
    ],
)
def test_refusals(program, message):
    with pytest.raises(majax.InputError, match=message):
        from_qasm(program)


def test_qiskits_loops_are_counted_first():
    source = QuantumCircuit(1)
    with source.for_loop(range(10**9)):
        source.x(0)
    with pytest.raises(majax.InputError, match="10,000,000 rotations"):
        from_qiskit(source)


def test_a_wide_circuit():
    assert len(from_qasm("OPENQASM 2.0; qreg q[5000]; x q[4999]; rz(0.1) q[7];").gates) == 2


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_final_measurements_are_a_layout(dumps):
    source = QuantumCircuit(2)
    source.x(0)
    source.swap(0, 1)
    source.measure_all()
    program = dumps(transpile(source, optimization_level=2))
    with pytest.warns(majax.MajaxWarning, match="taken as a layout"):
        assert spins(from_qasm(program)).tolist() == [1, -1]
    assert spins(from_qasm(program, apply_layout=True)).tolist() == [1, -1]
    assert spins(from_qasm(program, apply_layout=False)).tolist() == [-1, 1]


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("clifford_frame", [False, True])
def test_a_routed_program_gives_the_original_values(dumps, clifford_frame):
    source = random_circuit(4, 4, max_operands=2, seed=3)
    expected = [Statevector(source).expectation_value(SparsePauliOp("Z"), [k]).real for k in range(4)]
    options = {"basis_gates": ["rz", "sx", "cx"], "coupling_map": CouplingMap.from_line(6), "seed_transpiler": 0}
    program = dumps(transpile(source.measure_all(inplace=False), initial_layout=[4, 1, 3, 0], **options))
    choices = {"apply_layout": True, "clifford_frame": clifford_frame}
    assert spins(from_qasm(program, **choices))[:4] == pytest.approx(expected, abs=1e-7)
    problem = from_qubits(program, ["Z0", "Z1", "Z2", "Z3"], **choices)
    assert majax.expectation(*problem) == pytest.approx(expected, abs=1e-7)


def test_a_partial_measurement_is_no_layout():
    with pytest.warns(majax.MajaxWarning, match="keep their numbers"):
        assert spins(from_qasm(VERSION_2 + "creg c[1]; x q[2]; measure q[2] -> c[0];")).tolist() == [1, 1, -1]


def test_a_lost_layout_is_named():
    with pytest.warns(majax.MajaxWarning, match="has no layout"):
        from_qiskit(QuantumCircuit(1), apply_layout=True)
    with pytest.warns(majax.MajaxWarning, match="no final measurements"):
        from_qasm(VERSION_2, apply_layout=True)


def test_inputs_pass_through_definitions_and_powers():
    circuit = from_qasm(VERSION_3 + "input float a; gate g(t) r { rx(2 * t - 1) r; } pow(0.5) @ g(a / 4 + pi) q[0];")
    assert unitary(circuit, [0.4]).equiv(read(VERSION_3 + f"rx({0.1 + pi - 0.5}) q[0];"))
