import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate, get_standard_gate_name_mapping
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list

import majax
from majax.interop import cnot_count, from_qiskit, to_qasm, to_qiskit
from tests import dense
from tests.interop.problems import assert_same_terms, random_monomial, random_operator

STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}


def qiskit_energy(observable, circuit):
    return Statevector(circuit).expectation_value(observable).real


@pytest.mark.parametrize("seed", range(4))
def test_exported_circuits_give_the_energy(seed):
    rng = np.random.default_rng(seed)
    gates = [majax.rotation(random_monomial(rng, 5), parameter=k, scale=rng.normal()) for k in range(1, 12)]
    gates += [majax.rotation(indices, angle=rng.normal()) for indices in ((0,), (2, 3), (0, 1, 2, 3), (3, 4))]
    for rank in (1, 1, 2, 2):
        modes = rng.permutation(5).tolist()
        gates.append(majax.excitation(modes[:rank], modes[rank : 2 * rank], parameter=rank))
    gates += [majax.excitation((0, 1), (1, 2), parameter=3), majax.excitation((4, 0, 2), (1, 2, 3), parameter=4)]
    circuit = majax.Circuit(5, [gates[k] for k in rng.permutation(len(gates))])
    operator = random_operator(rng, 5, 200)
    angles = rng.normal(size=12)
    program = qasm3.loads(to_qasm(circuit, (0, 3)))
    exports = [
        to_qiskit(circuit, (0, 3), angles),
        to_qiskit(circuit, (0, 3)).assign_parameters(angles),
        qasm3.loads(to_qasm(circuit, (0, 3), angles)),
        program.assign_parameters({p: angles[int(p.name.removeprefix("theta_"))] for p in program.parameters}),
    ]
    expected = dense.expectation(operator, circuit, (0, 3), angles)
    for exported in exports:
        assert qiskit_energy(to_qiskit(operator), exported) == pytest.approx(expected, abs=1e-11)
        assert exported.count_ops()["cx"] == cnot_count(circuit)


@pytest.mark.parametrize(("sources", "targets", "count"), [((0,), (1,), 4), ((0,), (5,), 12), ((0, 4), (2, 7), 20)])
def test_rotations_of_one_excitation_share_their_cnots(sources, targets, count):
    assert cnot_count(majax.Circuit(8, [majax.excitation(sources, targets, parameter=0)])) == count


@pytest.mark.filterwarnings("ignore::majax.MajaxWarning")
@pytest.mark.parametrize("name", STANDARD)
def test_every_standard_gate_comes_in(name):
    rng = np.random.default_rng(list(name.encode()))
    theta = ParameterVector("theta", 4)
    source = QuantumCircuit(4)
    for qubit in range(4):
        source.u(*rng.normal(size=3), qubit)
    gate = STANDARD[name]
    angles = [2 * theta[k] - theta[k - 1] / 3 + 0.4 for k in range(len(gate.params))]
    source.append(gate.base_class(*angles), rng.permutation(4)[: gate.num_qubits].tolist())
    source.barrier()
    observable = SparsePauliOp(random_pauli_list(4, 40, seed=1, phase=False), rng.normal(size=40))
    values = rng.normal(size=source.num_parameters)
    expected = qiskit_energy(observable, source.assign_parameters(values))
    assert dense.expectation(from_qiskit(observable), from_qiskit(source), (), values) == pytest.approx(
        expected, abs=1e-11
    )


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning", "ignore::majax.MajaxWarning")
def test_nested_open_controlled_and_evolution_gates_come_in():
    inner = QuantumCircuit(2, name="cx")
    inner.h(0)
    inner.cy(0, 1, ctrl_state=0)
    source = QuantumCircuit(3)
    source.append(inner.to_gate(), [2, 0])
    source.append(PauliEvolutionGate(SparsePauliOp(["XYZ", "YXI"], [0.3, -0.8]), Parameter("t")), [1, 2, 0])
    operator = random_operator(np.random.default_rng(0), 3)
    expected = qiskit_energy(to_qiskit(operator), source.assign_parameters([0.7]))
    assert dense.expectation(operator, from_qiskit(source), (), [0.7]) == pytest.approx(expected)


def test_neighbouring_hops_remain_quadratic():
    source = QuantumCircuit(40)
    source.append(XXPlusYYGate(0.3, 0.2), [31, 32])
    assert np.bitwise_count(from_qiskit(source).steps.generators).sum(axis=1).tolist() == [2] * 4


@pytest.mark.parametrize("num_modes", [1, 32, 70])
def test_operators_come_back(num_modes):
    operator = random_operator(np.random.default_rng(0), num_modes)
    assert_same_terms(from_qiskit(to_qiskit(operator)), operator)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda circuit: circuit.measure_all(), "'measure'"),
        (lambda circuit: (circuit.x(0), circuit.reset(0)), "'reset'"),
        (lambda circuit: (circuit.x(0), circuit.initialize([0, 1], 0)), "'initialize'"),
        (lambda circuit: circuit.append(Gate("mystery", 1, []), [0]), "'mystery'"),
        (lambda circuit: circuit.rx(Parameter("a") * Parameter("b"), 0), "not linear"),
        (lambda circuit: circuit.rx(Parameter("a").sin(), 0), "not linear"),
        (lambda circuit: circuit.rx(Parameter("a").abs(), 0), "not linear"),
        (lambda circuit: circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"])), [0]), "do not commute"),
    ],
)
def test_unsupported_gates_are_named(add, message):
    circuit = QuantumCircuit(1)
    add(circuit)
    with pytest.raises(majax.InputError, match=message):
        from_qiskit(circuit)


def test_unsupported_operators_are_named():
    for source, message in [
        (SparsePauliOp("X", 1j), "not Hermitian"),
        (SparsePauliOp("X", np.array([Parameter("a")])), "symbolic"),
        ("XX", "expected a Qiskit"),
    ]:
        with pytest.raises(majax.InputError, match=message):
            from_qiskit(source)


def test_noise_and_other_states_are_not_exported():
    for gate in (majax.dephasing(0, 0.1), majax.particle_loss(0, 0.1)):
        with pytest.raises(majax.InputError, match="gate 1 is not unitary"):
            to_qasm(majax.Circuit(1, [majax.rotation((0,), angle=1.0), gate]))
    with pytest.raises(majax.InputError, match="ProductState"):
        to_qasm(majax.Circuit(1, []), majax.ProductState([0.5]))
