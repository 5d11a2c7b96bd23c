import numpy as np
import pytest
from qiskit import qasm3

import majax
from majax.interop import from_qasm, to_qasm
from tests.shared import shared_path

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")

VERSION_2 = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; creg c[1];'
VERSION_3 = 'OPENQASM 3.0; include "stdgates.inc"; qubit[1] q; bit[1] c;'


def occupation(circuit, angles=()):
    return majax.expectation(majax.number_operator(1), circuit, (), angles)


def test_parameters_keep_their_declared_order():
    circuit = majax.Circuit(13, [majax.hopping((k, k + 1), parameter=k) for k in range(12)], 13)
    assert from_qasm(to_qasm(circuit)).bind(np.arange(13)) == circuit.bind(np.arange(13))
    names = [parameter.name for parameter in qasm3.loads(to_qasm(circuit, padded_names=True)).parameters]
    assert names == [f"theta_{k:02}" for k in range(13)]


@pytest.mark.parametrize("header", [VERSION_2, VERSION_3])
def test_arguments_of_a_gate_keep_their_order(header):
    gates = "gate g(y, unused, x) a { ry(y) a; rz(x) a; } gate f(y, x) a { g(2 * y, 0, x) a; }"
    assert occupation(from_qasm(f"{header} {gates} f(0.3, 1.1) q[0];")) == pytest.approx(np.sin(0.3) ** 2)


def test_a_programs_own_gate_comes_before_qiskits():
    assert occupation(from_qasm(VERSION_2 + "gate p(t) a { rx(t) a; } p(0.6) q[0];")) == pytest.approx(np.sin(0.3) ** 2)
    assert occupation(from_qasm(VERSION_2 + "sx q[0]; sx q[0]; measure q -> c;")) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_read(tmp_path, encoding):
    path = tmp_path / "circuit.qasm"
    path.write_text(f"// OPENQASM 2.0; θ\r\n{VERSION_3}\r\ninput float θ; rx(2 * θ) q[0];", encoding)
    assert occupation(from_qasm(path), [0.3]) == pytest.approx(np.sin(0.3) ** 2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (VERSION_3 + "\nx q[0", "line [23]"),
        (VERSION_3 + "mystery q[0];", "mystery"),
        (VERSION_2 + "mystery q[0];", "mystery"),
        (VERSION_2 + "measure q -> c; x q[0];", "before its end"),
        (VERSION_3 + "x q[0]; reset q[0];", "'reset'"),
        ("OPENQASM 4.0;", "not 2 or 3"),
        ("// nothing\n", "empty"),
        ("missing.qasm", "missing.qasm"),
        (3, "expected an OpenQASM"),
    ],
)
def test_faults_are_named(source, message):
    with pytest.raises(majax.MajaxError, match=message):
        from_qasm(source)


def test_the_anderson_circuit_keeps_its_particles():
    circuit = from_qasm(shared_path("circuits/anderson_NO_trotter1.qasm"))
    truncation = majax.Truncation(4, min_coefficient=1e-5)
    assert majax.expectation(majax.number_operator(64), circuit, (), [], truncation) == pytest.approx(32, abs=1e-8)
