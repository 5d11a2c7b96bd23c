import numpy as np
import pytest
import scipy.linalg

import majax
from majax.algebra.monomials import index_tuples, unpack
from tests import dense
from tests.random_problems import random_circuit, random_operator, random_unitary
from tests.shared import shared_path


def unitary_of_steps(circuit, theta=()):
    steps = circuit.steps
    n = circuit.num_modes
    angles = steps.scales * np.append(theta, 0)[steps.parameters] + steps.offsets
    pairs = zip(index_tuples(steps.generators), angles, strict=True)
    return dense.product([dense.rotation_matrix(key, angle, n) for key, angle in pairs][::-1], n)


def assert_equal_up_to_phase(a, b):
    overlap = np.vdot(a, b)
    assert np.allclose(a * overlap / abs(overlap), b, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_steps_match_the_gates(seed):
    circuit = random_circuit(seed, 4, 16)
    theta = np.random.default_rng(seed).normal(size=4)
    assert np.allclose(unitary_of_steps(circuit * 2, theta), dense.unitary(circuit * 2, theta))


def test_unsorted_rotations_take_their_sign():
    circuit = majax.Circuit(2, [majax.rotation((3, 0, 2, 1), 0, 2.0, offset=0.1)])
    assert np.allclose(unitary_of_steps(circuit, [0.3]), dense.rotation_matrix((3, 0, 2, 1), 0.7, 2))
    assert majax.rotation((1, 0), angle=0.3) == majax.rotation((0, 1), angle=-0.3)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_excitations_match_their_exponential(rank):
    for seed in range(3):
        sources, targets = np.random.default_rng(seed).choice(6, (2, rank), replace=False)
        circuit = majax.Circuit(6, [majax.excitation(sources, targets, angle=0.4)])
        assert np.allclose(unitary_of_steps(circuit), dense.unitary(circuit))


def test_excitations_come_in_the_order_of_the_reference():
    data = np.load(shared_path("workloads/thiazole28_22_fermionic.npz"))
    for indices, scales in zip(data["gate_indices"].reshape(-1, 8, 4), data["gate_scales"].reshape(-1, 8), strict=True):
        sources = [mode for mode in indices[0] // 2 if mode in data["occupied"]]
        targets = [mode for mode in indices[0] // 2 if mode not in data["occupied"]]
        steps = majax.Circuit(28, [majax.excitation(sources, targets, 0)]).steps
        assert np.array_equal(unpack(steps.generators), indices)
        assert np.allclose(steps.scales / steps.scales[0], scales / scales[0])


@pytest.mark.parametrize(
    ("gate", "terms"),
    [
        (majax.hopping((2, 0), 0), {((0, 1), (2, 0)): 1, ((2, 1), (0, 0)): 1}),
        (majax.number_phase(1, 0), {((1, 1), (1, 0)): 1}),
        (majax.number_number_phase((2, 0), 0), {((0, 1), (0, 0), (2, 1), (2, 0)): 1}),
    ],
)
def test_named_gates_match_their_exponential(gate, terms):
    expected = scipy.linalg.expm(-0.7j * dense.ladder_matrix(terms, 3))
    for each in (gate, majax.exponential(majax.MajoranaOperator.from_ladder(3, terms), angle=0.7)):
        assert_equal_up_to_phase(unitary_of_steps(majax.Circuit(3, [each]), [0.7]), expected)


@pytest.mark.parametrize(
    "matrix",
    [random_unitary(0, 4), random_unitary(1, 4, real=True), np.eye(4)[[2, 0, 3, 1]] * [1, -1, 1j, 1], np.eye(4)],
)
def test_orbital_rotations_map_the_creation_operators(matrix):
    modes = (4, 0, 3, 1)
    circuit = majax.Circuit(5, [majax.orbital_rotation(matrix, modes)])
    u = unitary_of_steps(circuit)
    creators = np.array([dense.annihilator(mode, 5).T for mode in modes])
    assert np.allclose(u @ creators @ u.conj().T, np.einsum("kj,kab->jab", matrix, creators), atol=1e-13)
    assert np.allclose(unitary_of_steps(circuit.inverse()), u.conj().T)


def test_orbital_rotations_match_ffsim():
    ffsim = pytest.importorskip("ffsim")
    matrix = random_unitary(2, 4)
    expected = ffsim.apply_orbital_rotation(ffsim.slater_determinant(4, [0, 2]), matrix, 4, 2)
    vector = unitary_of_steps(majax.Circuit(4, [majax.orbital_rotation(matrix)])) @ dense.fock_vector([0, 2], 4)
    assert_equal_up_to_phase(vector[np.bitwise_count(np.arange(16)) == 2], expected)


@pytest.mark.parametrize("order", [1, 2])
def test_trotter_errors_fall_with_their_order(order):
    operator = random_operator(0, 3, 6)
    exact = scipy.linalg.expm(-0.2j * (dense.operator_matrix(operator) - operator.terms[()] * np.eye(8)))
    circuits = [majax.trotter_circuit(operator, parameter=0, steps=steps, order=order) for steps in (8, 16)]
    coarse, fine = (np.linalg.norm(unitary_of_steps(circuit, [0.2]) - exact) for circuit in circuits)
    assert coarse / fine == pytest.approx(2**order, rel=0.02)


@pytest.mark.parametrize("probability", [0.0, 0.3, 1.0])
def test_particle_loss_matches_its_kraus_operators(probability):
    operator = random_operator(0, 3, 80, lengths=range(1, 7))
    gate = majax.particle_loss(1, probability)
    expected = dense.evolved_matrix(operator, majax.Circuit(3, [gate]))
    assert np.allclose(dense.operator_matrix(gate.apply(operator)), expected)


def test_channels_are_steps_and_maps_are_not():
    circuit = majax.Circuit(2, [majax.particle_loss(0, 0.1), majax.dephasing(1, 0.25), majax.rotation((0,), 0)])
    assert index_tuples(circuit.steps.generators) == [(2, 3), (0,)]
    assert circuit.steps.gates.tolist() == [1, 2]
    assert np.array_equal(circuit.steps.damping, [0.5, np.nan], equal_nan=True)


def test_a_users_map_is_linear():
    gate = majax.LinearMap(lambda monomial: {monomial[::-1]: 2.0, (): 1.0} if monomial else {})
    assert gate.apply(majax.MajoranaOperator(2, {(): 5, (0, 1): 3, (2,): 1})).terms == {(0, 1): -6, (): 4, (2,): 2}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: majax.rotation((0, 0), 0), "repeated"),
        (lambda: majax.rotation((-1, 0), 0), "out of range"),
        (lambda: majax.rotation((0, 1)), "parameter or an angle"),
        (lambda: majax.rotation((0, 1), 0, angle=0.1), "parameter or an angle"),
        (lambda: majax.rotation((0, 1), 0.3), "whole number"),
        (lambda: majax.rotation((0, 1), angle="0.3"), "real number"),
        (lambda: majax.rotation((0, 1), angle=np.nan), "NaN"),
        (lambda: majax.excitation((0, 1), (1, 0), 0), "nothing moves"),
        (lambda: majax.excitation((0, 1), (2,), 0), "as many"),
        (lambda: majax.hopping((0, 1, 2), 0), "two modes"),
        (lambda: majax.channel((0,), 1.5), "probability"),
        (lambda: majax.orbital_rotation(np.ones((2, 2))), "unitary"),
        (lambda: majax.orbital_rotation(np.eye(2), (0, 1, 2)), "3 modes"),
        (
            lambda: majax.exponential(majax.MajoranaOperator(3, {(4, 5): 1, (0, 1): 1, (1, 2): 1}), 0),
            r"\(0, 1\) and \(1, 2\)",
        ),
        (lambda: majax.trotter_circuit(majax.spin_z(2), 1.0, order=3), "order"),
        (lambda: majax.LinearMap(lambda monomial: 1.0).apply(majax.spin_z(2)), "must return"),
    ],
)
def test_errors_name_their_cause(make, cause):
    with pytest.raises(majax.InputError, match=cause):
        make()


@pytest.mark.parametrize(("rank", "num_controls"), [(2, 1), (3, 1), (3, 2), (4, 3)])
def test_modes_in_both_lists_control_an_excitation(rank, num_controls):
    rng = np.random.default_rng([rank, num_controls])
    for _ in range(4):
        modes = rng.permutation(5)
        targets = modes[rank - num_controls : 2 * rank - num_controls]
        gate = majax.excitation(rng.permutation(modes[:rank]), rng.permutation(targets), angle=0.7)
        circuit = majax.Circuit(5, [gate, gate.relabelled(rng.permutation(5)).inverse()])
        assert len(circuit.steps.gates) == 2 ** (2 * rank - num_controls)
        assert majax.Circuit.from_dict(circuit.to_dict()) == circuit
        np.testing.assert_allclose(unitary_of_steps(circuit), dense.unitary(circuit), atol=1e-12)
