"""A circuit with its observables, and `majax expect`, against Qiskit's state vector."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import PermutationGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_pauli_list
from qiskit.transpiler import CouplingMap

import majax
from majax.algebra.monomials import lengths
from majax.cli import main
from majax.interop import from_qiskit, from_qubits, to_qiskit
from tests.shared import shared_path

no_warning = pytest.mark.filterwarnings("error::majax.MajaxWarning")


def routed_chains(size, steps):
    """Two chains of fermions that swaps route along one line, with gates written as in the hadron circuit."""
    source = QuantumCircuit(size)
    source.x([qubit for qubit in range(size) if qubit % 4 >= 2])

    def hop(low, high):
        source.cx(high, low)
        source.h(high)
        source.rz(-0.15, high)
        source.cx(low, high)
        source.rz(0.15, high)
        source.cx(low, high)
        source.h(high)
        source.cx(high, low)

    for step in range(steps):
        for first in (0, 2):
            for start in range(first, size - 3, 4):
                source.swap(start + 1, start + 2)
                hop(start, start + 1)
                hop(start + 2, start + 3)
                if step < steps - 1 or not first:
                    source.swap(start + 1, start + 2)
        for start in range(0, size, 2):
            source.cx(start, start + 1)
            source.rz(0.05, start + 1)
            source.cx(start, start + 1)
            source.rz(0.03 * (-1) ** (start // 2), start)
    return source


def exact_spins(source):
    state = Statevector(source)
    return np.array([state.probabilities([qubit]) @ [1, -1] for qubit in range(source.num_qubits)])


@pytest.fixture
def expect(tmp_path, capsys):
    def run(source, *words):
        path = tmp_path / "circuit.qasm"
        path.write_text(source if isinstance(source, str) else qasm2.dumps(source))
        code = main(["expect", str(path), *words])
        out, err = capsys.readouterr()
        return (json.loads(out) if "--json" in words else out), err, code

    return run


@no_warning
def test_routed_chains_on_16_qubits(expect):
    source = routed_chains(16, 4)
    exact = exact_spins(source)
    problem = from_qubits(qasm2.dumps(source), [f"Z{qubit}" for qubit in range(16)])
    steps = problem.circuit.steps.generators
    assert set(lengths(steps[majax.algebra.monomials.patterns(steps).any(axis=1)])) == {2}
    assert majax.expectation(*problem, truncation=majax.Truncation(6)) == pytest.approx(exact, abs=1e-4)
    found, err, _ = expect(source, "--observable", "Z", "--json")
    assert max(found["uncertainties"]) <= 1e-4 and not err
    assert (np.abs(found["values"] - exact) <= np.add(found["uncertainties"], 1e-12)).all()


@pytest.mark.parametrize("level", [1, 3])
@no_warning
def test_transpiled_swaps_are_relabellings_too(level):
    source = routed_chains(8, 2)
    device = CouplingMap.from_ring(9)
    routed = transpile(
        source, basis_gates=["rz", "sx", "cz"], coupling_map=device, optimization_level=level, seed_transpiler=0
    )
    problem = from_qubits(routed, [f"Z{qubit}" for qubit in range(8)], apply_layout=True)
    assert majax.expectation(*problem, truncation=majax.Truncation(6)) == pytest.approx(exact_spins(source), abs=1e-4)


def test_the_order_of_shuffled_strings_is_found():
    hops = majax.Circuit(12, [majax.hopping((k, k + gap), angle=0.2) for gap in (1, 3) for k in range(12 - gap)])
    shuffled = QuantumCircuit(12).compose(to_qiskit(hops, (), ()), np.random.default_rng(0).permutation(12).tolist())
    assert set(lengths(from_qubits(shuffled, "Z0").circuit.steps.generators)) == {2}


@pytest.mark.filterwarnings("ignore:a cutoff")
@pytest.mark.parametrize("clifford_frame", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_any_observable_follows(seed, clifford_frame):
    rng = np.random.default_rng(seed)
    source = routed_chains(6, 2) if seed % 3 == 0 else random_circuit(6, seed % 4 + 1, seed=seed)
    source.append(PermutationGate(rng.permutation(6)), range(6))
    source.h(seed % 6)
    source.rxx(0.3, 0, 5)
    observable = SparsePauliOp(random_pauli_list(6, 300, seed=seed, phase=False), rng.normal(size=300))
    value = majax.expectation(*from_qubits(source, observable, clifford_frame=clifford_frame))
    assert value == pytest.approx(Statevector(source).expectation_value(observable).real, abs=1e-9)


@pytest.mark.parametrize(
    ("observable", "message"),
    [("Z2", "Pauli string"), (Pauli("Z"), "on 1 qubits"), ([], "empty"), (3, "expected an observable")],
)
def test_wrong_observables(observable, message):
    with pytest.raises(majax.InputError, match=message):
        from_qubits(QuantumCircuit(2), observable)


@pytest.mark.parametrize(("size", "angles"), [(40, (0.5, 0.9)), (5, (0.5, 0.9)), (12, (1.3, 2.0))])
def test_gates_stay_where_the_frame_shortens_nothing(size, angles):
    source = QuantumCircuit(size)
    for _ in range(6):
        source.rx(angles[0], range(size))
        source.rzz(angles[1], range(size), [*range(1, size), 0])
    with pytest.warns(majax.MajaxWarning, match="are long"):
        assert from_qiskit(source) == from_qiskit(source, clifford_frame=False)


@pytest.mark.parametrize("seed", range(3))
def test_the_uncertainty_covers_the_error_of_a_spin_circuit(expect, seed):
    rng = np.random.default_rng(seed)
    source = QuantumCircuit(10)
    for _ in range(4):
        for qubit in range(10):
            source.rx(rng.uniform(0, 0.7), qubit)
            source.rzz(rng.uniform(0, 1.5), qubit, (qubit + 1) % 10)
    wide = QuantumCircuit(30).compose(source)  # too wide for the state vector
    found, _, _ = expect(wide, *(f"--observable=Z{k}" for k in range(10)), "--tolerance", "3e-3", "--json")
    assert all(found["trusted"])
    assert (np.abs(found["values"] - exact_spins(source)) <= np.add(found["uncertainties"], 1e-12)).all()


def test_an_echo_that_loses_its_weight_is_not_trusted(expect):
    source = QuantumCircuit(30)
    for _ in range(12):
        source.rx(0.9, range(30))
        source.rzz(1.1, range(29), range(1, 30))
    echo = source.copy()
    echo.rz(1e-4, range(30))  # so that the import cannot cancel the two halves
    echo.compose(source.inverse(), inplace=True)
    found, err, code = expect(echo, "--observable", "Z15", "--tolerance", "0.01", "--max-work", "2e7", "--json")
    assert (found["trusted"], code) == ([False], 0) and "did not reach the tolerance" in err
    assert abs(found["values"][0] - 1) <= found["uncertainties"][0]


def test_the_text_and_the_faults_of_the_command(expect):
    bell = "OPENQASM 3; qubit[2] q; h q[0]; cx q[0], q[1];"
    out, _, _ = expect(bell, "--observable", "y0 y1")
    assert out == "Y0 Y1  -1.000000000  ± 0.0e+00 (checked: nothing dropped)\n"
    assert expect(bell, "--observable", "Z2")[2] == 1
    assert "has inputs" in expect(bell + "input float a;", "--observable", "Z")[1]
    crossed = "OPENQASM 3; qubit[2] q; bit[2] c; x q[0]; c[1] = measure q[0]; c[0] = measure q[1];"
    found, err, _ = expect(crossed, "--observable", "Z", "--json")
    assert found["values"] == [1, -1] and "--qubits declared" in err
    assert expect(crossed, "--observable", "Z", "--qubits", "declared", "--json")[0]["values"] == [-1, 1]


@no_warning
def test_the_hadron_circuit():
    problem = from_qubits(shared_path("circuits/hadron_vacuum.qasm"), "Z59")
    value = majax.expectation(*problem, truncation=majax.Truncation(4, min_coefficient=1e-6))
    assert value == pytest.approx(-0.05888, abs=1e-5)
