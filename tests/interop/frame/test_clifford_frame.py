import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PermutationGate, XXPlusYYGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector, random_clifford
from qiskit.transpiler import CouplingMap

import majax
from majax.algebra.monomials import lengths
from majax.interop import from_qiskit, to_qiskit
from tests.interop.problems import assert_same_terms

OCCUPIED = (0, 1, 4)
CUTOFF = majax.Truncation(max_length=4)
no_warning = pytest.mark.filterwarnings("error::majax.MajaxWarning")


def transpiled(source, level, **options):
    return transpile(
        source, basis_gates=["rz", "sx", "x", "cz"], optimization_level=level, seed_transpiler=1, **options
    )


def assert_same_unitary(circuit, source, angles=()):
    assert Operator(to_qiskit(circuit, (), angles)).equiv(Operator(source), atol=1e-9, rtol=0)


def hamiltonian():
    rng = np.random.default_rng(0)
    return majax.MajoranaOperator(8, {tuple(rng.permutation(16)[:4].tolist()): rng.normal() for _ in range(600)})


def excitations():
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(8), (9, 1)), axis=1)
    ranks = [1, 2, 2] * 3
    gates = [majax.excitation(orders[k, :rank], orders[k, rank : 2 * rank], k) for k, rank in enumerate(ranks)]
    return majax.Circuit(8, gates)


def hubbard_steps(size):
    rng = np.random.default_rng(1)
    source = QuantumCircuit(8)
    source.x(OCCUPIED)
    for _ in range(3):
        for site in (0, 2, 4, 6, 1, 5):
            source.append(XXPlusYYGate(*size * rng.normal(size=2)), [site, site + 1])
        for site in range(4):
            source.cp(size * rng.normal(), site, site + 4)
    return source


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("size", [0.2, 2.0])
@pytest.mark.parametrize("is_bound", [False, True])
@no_warning
def test_transpiled_excitations_truncate_as_before(level, size, is_bound):
    circuit = excitations()
    angles = size * np.random.default_rng(2).normal(size=9)
    imported = from_qiskit(transpiled(to_qiskit(circuit, OCCUPIED, angles if is_bound else None), level))
    expected = majax.expectation(hamiltonian(), circuit, OCCUPIED, angles, CUTOFF)
    actual = majax.expectation(hamiltonian(), imported, (), [] if is_bound else angles, CUTOFF)
    assert actual == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("size", [0.2, 2.0])
@no_warning
def test_routed_hubbard_steps_truncate_as_before(level, size):
    source = hubbard_steps(size)
    routed = transpiled(source, level, coupling_map=CouplingMap.from_line(10))
    expected = majax.expectation(hamiltonian(), from_qiskit(source), (), [], CUTOFF)
    actual = majax.expectation(hamiltonian(), from_qiskit(routed, apply_layout=True), (), [], CUTOFF)
    # Routing reorders gates that commute, which moves the truncation error a little.
    exact = Statevector(source).expectation_value(to_qiskit(hamiltonian())).real
    assert actual == pytest.approx(expected, abs=0.1 * abs(expected - exact))


@no_warning
@pytest.mark.parametrize("basis", [["u", "cx"], ["rz", "sx", "x", "ecr"]])
def test_resynthesised_blocks_come_back_short(basis):
    source = hubbard_steps(0.3)
    imported = from_qiskit(transpile(source, basis_gates=basis, optimization_level=3, seed_transpiler=1))
    assert Statevector(to_qiskit(imported, (), [])).equiv(Statevector(source))


@pytest.mark.filterwarnings("ignore::majax.MajaxWarning")
@pytest.mark.parametrize("seed", range(24))
def test_any_frame_keeps_the_unitary(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed % 3
    t = Parameter("t")
    source = QuantumCircuit(size)
    for _ in range(1 + seed // 6):
        source.append(random_clifford(size, seed=rng), rng.permutation(size).tolist())
        source.u(*rng.choice([0.4, np.pi / 2, np.pi, -2.0], 3), rng.integers(size))
        source.rzz(t + rng.integers(4) * np.pi / 2, *rng.permutation(size)[:2])
        source.append(PermutationGate(rng.permutation(size)), rng.permutation(size).tolist())
    assert_same_unitary(from_qiskit(source), source.assign_parameters([0.3]), [0.3])


@no_warning
def test_a_gaussian_frame_keeps_every_length():
    source = QuantumCircuit(6)
    for qubit in (0, 1, 2, 3, 4, 2, 0):
        source.swap(qubit, qubit + 1)
        source.cz(qubit, qubit + 1)
        source.s(qubit)
    source.rxx(np.pi / 2, 2, 3)
    imported = from_qiskit(transpiled(source, 1))
    assert set(lengths(imported.steps.generators)[np.abs(imported.steps.offsets) != np.pi]) == {2}
    assert_same_unitary(imported, source)


@no_warning
def test_gates_stay_whole():
    source = QuantumCircuit(4)
    source.append(XXPlusYYGate(0.6), [1, 2])
    source.cp(0.4, 0, 3)
    assert from_qiskit(source).gates == (
        majax.hopping((1, 2), angle=0.3),
        majax.number_number_phase((0, 3), angle=-0.4),
    )


def test_a_state_preparation_stays_first():
    source = QuantumCircuit(8)
    source.h(3)
    source.cx(3, range(4, 8))
    with pytest.warns(majax.MajaxWarning, match="not Gaussian") as caught:
        imported = from_qiskit(source.compose(hubbard_steps(0.2)))
    assert "are long" not in str(caught[0].message)
    assert caught[0].filename == __file__
    assert_same_unitary(imported, source.compose(hubbard_steps(0.2)))


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda source: source.ry(0.3, 5), "up to 11"),
        (lambda source: source.h(5), "not Gaussian"),
        (lambda source: source.swap(2, 3), "not Gaussian"),
    ],
)
def test_what_stays_long_is_named(add, message):
    source = QuantumCircuit(6)
    add(source)
    with pytest.warns(majax.MajaxWarning, match=message):
        from_qiskit(source)


@pytest.mark.filterwarnings("error::majax.MajaxWarning", "ignore:a cutoff")
def test_a_layout_is_named_or_applied():
    source = QuantumCircuit(3)
    source.x(0)
    source.swap(0, 2)
    elided = transpile(source, optimization_level=2)
    z = from_qiskit(SparsePauliOp("IIZ"))
    with pytest.warns(majax.MajaxWarning, match="apply_layout=True"):
        assert majax.expectation(z, from_qiskit(elided), ()) == -1
    assert majax.expectation(z, from_qiskit(elided, apply_layout=False), ()) == -1
    assert majax.expectation(z, from_qiskit(elided, apply_layout=True), ()) == 1


@no_warning
def test_boxes_and_sparse_observables_come_in():
    source = QuantumCircuit(3)
    with source.box():
        source.x(2)
        source.rxx(0.3, 2, 1)
    assert_same_unitary(from_qiskit(source), QuantumCircuit(3).compose(source[0].operation.body, source[0].qubits))
    assert_same_terms(from_qiskit(SparseObservable("1X")), from_qiskit(SparsePauliOp(["IX", "ZX"], [0.5, -0.5])))
    with pytest.raises(majax.InputError, match="40 projectors"):
        from_qiskit(SparseObservable("0" * 40))
