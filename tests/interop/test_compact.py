"""The compact export prepares the same state as the plain one, from fewer CNOTs."""

import json
import re

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp, Statevector

import majax
from benchmarks.cnots import largest_gates
from majax.algebra.monomials import index_tuples
from majax.interop import cnot_count, compact_order, export, from_qiskit, to_qasm, to_qiskit
from majax.interop.compact import carrying, order, plan
from majax.interop.qubit_gates import QubitGate
from tests.shared import shared_ansatz

NUM_PARAMETERS = 4


def random_excitation(random, num_modes, rank, controls=0):
    modes = random.permutation(num_modes).tolist()
    shared = modes[2 * rank : 2 * rank + controls]
    sources = random.permutation(modes[:rank] + shared)
    targets = random.permutation(modes[rank : 2 * rank] + shared)
    return majax.excitation(sources, targets, parameter=int(random.integers(NUM_PARAMETERS)), offset=random.normal())


def random_gate(random, num_modes, kind):
    modes = random.permutation(num_modes).tolist()
    parameter = int(random.integers(NUM_PARAMETERS))
    match kind:
        case "single" | "double" | "triple":
            return random_excitation(random, num_modes, ["single", "double", "triple"].index(kind) + 1)
        case "controlled":
            return random_excitation(random, num_modes, int(random.integers(1, 3)), int(random.integers(1, 3)))
        case "spin":
            half = num_modes // 2
            alpha, beta = random.permutation(half), half + random.permutation(half)
            return majax.excitation((alpha[0], beta[0]), (alpha[1], beta[1]), parameter)
        case "pair":
            half = num_modes // 2
            source, target = random.permutation(half)[:2]
            return majax.excitation((source, half + source), (target, half + target), parameter)
        case "rotation":
            return majax.rotation(random.permutation(2 * num_modes)[: random.integers(7)], parameter, random.normal())
        case "quarter turn":
            return majax.rotation(random.permutation(2 * num_modes)[:4], angle=np.pi / 2)
        case "pauli":
            return majax.pauli_rotation([(mode, str(random.choice(list("XYZ")))) for mode in modes[:3]], parameter)
        case "hop":
            return majax.hopping(modes[:2], parameter)
        case "phase":
            return majax.number_number_phase(modes[:2], parameter)
        case "orbitals":
            unitary, _ = np.linalg.qr(random.normal(size=(3, 3)) + 1j * random.normal(size=(3, 3)))
            return majax.orbital_rotation(unitary, modes[:3])


def givens_rotations(num_orbitals):
    """An orbital rotation of each spin, between neighbouring modes."""
    starts = [mode for first in range(num_orbitals) for mode in range(num_orbitals - 2, first - 1, -1)]
    return [
        majax.excitation((spin + mode,), (spin + mode + 1,), parameter=number % NUM_PARAMETERS)
        for spin in (0, num_orbitals)
        for number, mode in enumerate(starts)
    ]


def reordered(amplitudes, mode_order):
    """The same fermionic state with mode `mode_order[k]` on qubit `k`, from the definition."""
    result = np.zeros_like(amplitudes)
    for index, amplitude in enumerate(amplitudes):
        qubits = [qubit for qubit, mode in enumerate(mode_order) if index >> mode & 1]
        swaps = sum(mode_order[left] > mode_order[right] for left in qubits for right in qubits if left < right)
        result[sum(1 << qubit for qubit in qubits)] = (-1) ** swaps * amplitude
    return result


def assert_same_state(circuit, random):
    occupied = np.flatnonzero(random.integers(2, size=circuit.num_modes)).tolist()
    angles = random.normal(size=circuit.num_parameters)
    if random.integers(2):
        compact = to_qiskit(circuit, occupied, angles, compact=True)
    else:
        compact = to_qiskit(circuit, occupied, compact=True).assign_parameters(angles)
    expected = reordered(Statevector(to_qiskit(circuit, occupied, angles)).data, compact.metadata["mode_order"])
    found = Statevector(compact).data
    np.testing.assert_allclose(found, np.vdot(expected, found) * expected, atol=1e-11)
    assert set(compact.count_ops()) <= {"x", "h", "s", "sdg", "rz", "cx"}
    assert compact.count_ops().get("cx", 0) == cnot_count(circuit, compact=True) <= cnot_count(circuit)


KINDS = [
    "single",
    "double",
    "triple",
    "controlled",
    "spin",
    "pair",
    "rotation",
    "quarter turn",
    "pauli",
    "hop",
    "phase",
    "orbitals",
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("num_gates", [1, 3, 12])
def test_each_kind_of_gate_gives_the_same_state(kind, num_gates):
    random = np.random.default_rng([KINDS.index(kind), num_gates])
    assert_same_state(majax.Circuit(8, [random_gate(random, 8, kind) for _ in range(num_gates)]), random)


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 300))])
def test_mixed_circuits_give_the_same_state(seed):
    random = np.random.default_rng(seed)
    num_modes = int(random.integers(6, 10))
    kinds = random.choice(random.choice(KINDS, 3), random.integers(1, 20))
    gates = [random_gate(random, num_modes, kind) for kind in kinds for _ in range(random.choice([1, 1, 1, 2]))]
    ending = givens_rotations(num_modes // 2) if seed % 3 == 0 else []
    assert_same_state(majax.Circuit(num_modes, gates + ending), random)


def test_a_wide_circuit_has_the_same_stabilisers():
    """Past any state vector: at these angles every rotation is a Clifford gate."""
    random = np.random.default_rng(0)
    gates = [random_gate(random, 70, "spin") for _ in range(50)] + [random_gate(random, 70, "hop") for _ in range(20)]
    monomials = index_tuples(majax.Circuit(70, gates).steps.generators)
    circuit = majax.Circuit(70, [majax.rotation(each, angle=random.integers(4) * np.pi / 2) for each in monomials])
    occupied = range(0, 70, 3)
    compact = to_qiskit(circuit, occupied, compact=True)
    mode_order = compact.metadata["mode_order"]
    assert cnot_count(circuit, compact=True) < cnot_count(circuit) / 2
    preparation = Clifford(compact)
    for label in Clifford(to_qiskit(circuit, occupied)).to_labels(mode="S"):
        stabiliser = to_qiskit(from_qiskit(SparsePauliOp(Pauli(label))), order=mode_order)
        at_start = stabiliser.paulis[0].evolve(preparation)
        assert not at_start.x.any()
        assert (-1j) ** at_start.phase * stabiliser.coeffs[0] == 1


def test_observables_follow_the_order_that_the_program_records():
    random = np.random.default_rng(1)
    circuit = majax.Circuit(8, [random_gate(random, 8, kind) for kind in ["double", "single", "rotation"] * 4], 4)
    angles = random.normal(size=4)
    monomials = [tuple(sorted(random.permutation(16)[: random.integers(1, 7)].tolist())) for _ in range(200)]
    observable = majax.MajoranaOperator(8, {monomial: random.normal() for monomial in monomials})
    program = to_qasm(circuit, (0, 1, 5), compact=True)
    mode_order = json.loads(re.search(r"^// Modes on the qubits, in Jordan-Wigner order: (.*)$", program, re.M)[1])
    assert tuple(mode_order) == compact_order(circuit) == compact_order(circuit.bind(angles)) != tuple(range(8))
    state = Statevector(qasm3.loads(program).assign_parameters(angles))
    expected = Statevector(to_qiskit(circuit, (0, 1, 5), angles)).expectation_value(to_qiskit(observable))
    assert state.expectation_value(to_qiskit(observable, order=mode_order)) == pytest.approx(expected, abs=1e-11)
    assert "//" not in to_qasm(circuit)


@pytest.mark.parametrize(
    ("sources", "targets", "count"),
    [((0,), (1,), 2), ((0, 2), (1, 2), 5), ((0, 1), (2, 3), 12), ((0, 1, 2), (3, 4, 5), 40)],
)
def test_the_cnots_of_one_excitation_on_qubits_in_use(sources, targets, count):
    in_use = [majax.pauli_rotation([(qubit, "X")], angle=0.3) for qubit in range(6)]
    assert cnot_count(majax.Circuit(6, [*in_use, majax.excitation(sources, targets, 0)]), compact=True) == count


def test_pair_excitations_take_two_cnots_each():
    random = np.random.default_rng(4)
    circuit = majax.Circuit(12, [random_gate(random, 12, "pair") for _ in range(40)])
    assert cnot_count(circuit, compact=True) <= 2 * len(circuit) + 6


def test_an_orbital_rotation_at_the_end_keeps_its_two_cnots_a_rotation():
    random = np.random.default_rng(2)
    body = majax.Circuit(20, [random_gate(random, 20, "spin") for _ in range(30)])
    ending = majax.Circuit(20, givens_rotations(10))
    assert compact_order(body) != compact_order(body + ending) == tuple(range(20))
    return_to_order = 2 * 20
    assert cnot_count(body + ending, compact=True) <= cnot_count(body, compact=True) + 2 * len(ending) + return_to_order


def test_the_plain_gates_are_kept_where_they_are_fewer(monkeypatch):
    monkeypatch.setattr(export, "planned_gates", lambda *_: [QubitGate("cx", (0, 1))] * 100)
    circuit = majax.Circuit(5, [majax.excitation((0,), (4,), parameter=0, scale=0.123)])
    assert cnot_count(circuit, compact=True) == cnot_count(circuit)
    assert compact_order(circuit) == (0, 1, 2, 3, 4)
    assert to_qiskit(circuit, [0], [0.3], compact=True) == to_qiskit(circuit, [0], [0.3])
    export._compact_choice.cache_clear()


@pytest.mark.parametrize(("module", "limit"), [(carrying, "_MOST_NODES"), (plan, "_MOST_MODES"), (order, "_WORK")])
def test_a_circuit_too_large_for_a_search_gives_the_same_state(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    random = np.random.default_rng(len(limit))
    assert_same_state(majax.Circuit(8, [random_gate(random, 8, "double") for _ in range(8)]), random)


def test_the_search_repeats_itself():
    random = np.random.default_rng(3)
    circuit = majax.Circuit(12, [random_gate(random, 12, "double") for _ in range(20)])
    program = to_qasm(circuit, compact=True)
    export._compact_choice.cache_clear()
    assert to_qasm(circuit, compact=True) == program


def test_an_empty_circuit_only_fills_its_modes():
    assert dict(to_qiskit(majax.Circuit(3), [0, 2], compact=True).count_ops()) == {"x": 2}


def test_arguments_that_do_not_fit_are_refused():
    operator = majax.number_operator(3)
    with pytest.raises(majax.InputError, match="compact_order"):
        to_qiskit(operator, compact=True)
    with pytest.raises(majax.InputError, match="order belongs to an operator"):
        to_qiskit(majax.Circuit(3), order=(0, 1, 2))
    for wrong in [(0, 1), (0, 1, 1), (0, 1, 3), 3]:
        with pytest.raises(majax.InputError, match="the order"):
            to_qiskit(operator, order=wrong)
    with pytest.raises(majax.InputError, match="not unitary"):
        compact_order(majax.Circuit(1, [majax.dephasing(0, 0.1)]))
    with pytest.raises(majax.InputError, match="only occupied modes"):
        to_qasm(majax.Circuit(1), majax.ProductState([0.5]), compact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "num_gates", "plain", "target"),
    [
        ("thiazole28_1000", 300, 9340, 4700),
        ("thiazole52_20000", 300, 12128, 5500),
        ("thiazole52_20000", 3000, 150582, 65000),
    ],
)
def test_coupled_cluster_circuits_need_half_the_cnots(name, num_gates, plain, target):
    circuit = largest_gates(shared_ansatz(name), num_gates)
    assert cnot_count(circuit) == plain
    assert cnot_count(circuit, compact=True) <= target
