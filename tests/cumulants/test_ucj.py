import warnings

import ffsim
import jax
import numpy as np
import pytest

import majax
from majax.cumulants.ucj import UcjForm
from majax.interop import from_ffsim_ucj, to_ffsim, to_ffsim_ucj, ucj_energy
from tests import dense
from tests.chemistry.molecules import random_molecule
from tests.shared import shared_path

ELECTRONS = (2, 1)
KINDS = {
    "balanced": (ffsim.random.random_ucj_op_spin_balanced, ([(1, 2), (0, 0), (0, 1)], [(0, 0), (1, 2)])),
    "unbalanced": (ffsim.random.random_ucj_op_spin_unbalanced, ([(0, 1), (2, 2)], [(2, 0), (1, 1)], [(1, 2)])),
    "spinless": (ffsim.random.random_ucj_op_spinless, [(0, 1), (1, 1), (0, 2)]),
}


def molecule():
    integrals = random_molecule(1, unrestricted=False, kind="complex")
    return majax.Molecule(integrals.one_body, integrals.two_body, ELECTRONS, occupied=(0, 1, 3))


def ansatz_of(kind, final=True, scale=1.0):
    make, pairs = KINDS[kind]
    options = {"n_reps": 2, "interaction_pairs": pairs, "with_final_orbital_rotation": final}
    ansatz = make(3, seed=1, **options)
    ansatz.diag_coulomb_mats[:] *= scale
    return ansatz, pairs, lambda theta: type(ansatz).from_parameters(theta, norb=3, **options)


def state_of(ansatz):
    return ffsim.apply_unitary(ffsim.hartree_fock_state(3, ELECTRONS), ansatz, 3, ELECTRONS)


def exact_energy(ansatz):
    vector = state_of(ansatz)
    return np.vdot(vector, ffsim.linear_operator(to_ffsim(molecule()), 3, ELECTRONS) @ vector).real


def slope(function, theta, direction):
    return (function(theta + 1e-6 * direction) - function(theta - 1e-6 * direction)) / 2e-6


@pytest.mark.parametrize(("kind", "final"), [("balanced", True), ("unbalanced", False), ("spinless", True)])
def test_the_parameters_are_ffsims(kind, final, tmp_path):
    ansatz, pairs, from_parameters = ansatz_of(kind, final)
    ucj_energy(molecule(), ansatz, interaction_pairs=pairs).save(tmp_path / "f.majax")
    energy = majax.load(tmp_path / "f.majax")
    assert np.array_equal(energy.angles, ansatz.to_parameters(interaction_pairs=pairs))
    (exact,) = energy.second_opinion().state_vectors
    value, gradient = exact.value_and_grad(energy.angles)
    assert value == pytest.approx(exact_energy(ansatz), abs=1e-10)
    direction = np.random.default_rng(0).normal(size=len(gradient))
    expected = slope(lambda theta: exact_energy(from_parameters(theta)), energy.angles, direction)
    assert gradient @ direction == pytest.approx(expected, abs=1e-6)


def test_the_gradient_at_order_2():
    ansatz, pairs, from_parameters = ansatz_of("balanced", scale=0.01)
    energy = ucj_energy(molecule(), ansatz, interaction_pairs=pairs)
    value_and_grad = energy.value_and_grad
    assert value_and_grad(energy.angles)[0] == pytest.approx(exact_energy(ansatz), abs=1e-4)
    rng = np.random.default_rng(0)
    direction, theta = rng.normal(size=(2, energy.num_parameters))
    expected = slope(lambda theta: value_and_grad(theta)[0], theta / 3, direction)
    assert value_and_grad(theta / 3)[1] @ direction == pytest.approx(expected, abs=1e-6)
    # At the identity, all eigenvalues are equal.
    expected = slope(lambda theta: exact_energy(from_parameters(theta)), 0 * theta, direction)
    assert value_and_grad(0 * theta)[1] @ direction == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_jax_gives_the_same_gradient_at_order_2():
    ansatz, pairs, _ = ansatz_of("balanced")
    energy = ucj_energy(molecule(), ansatz, interaction_pairs=pairs)
    batch = np.stack([energy.angles, 0 * energy.angles])
    for found, expected in zip(
        energy.value_and_grad(jax.numpy.array(batch)), energy.value_and_grad(batch), strict=True
    ):
        assert np.asarray(found) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_small_phases_are_near_ffsim(kind):
    """The shell is open, the integrals are complex, and one rotation has the eigenvalue −1."""
    ansatz, pairs, _ = ansatz_of(kind, scale=0.01)
    ansatz.orbital_rotations[1] = np.eye(3)[[2, 1, 0]]
    energy = ucj_energy(molecule(), ansatz, interaction_pairs=pairs)
    assert energy(energy.angles) == pytest.approx(exact_energy(ansatz), abs=1e-6)


def test_what_does_not_fit_is_refused():
    ansatz, (same, opposite), _ = ansatz_of("balanced")
    for pairs, message in [
        ((same, opposite[:1]), r"interaction at \(1, 2\)"),
        ((same, [(2, 1)]), "the lower one first"),
        ((same, opposite * 2), "repeated"),
        (same, "2 lists"),
    ]:
        with pytest.raises(majax.InputError, match=message):
            ucj_energy(molecule(), ansatz, interaction_pairs=pairs)
    with pytest.raises(majax.InputError, match="has 2 orbitals"):
        ucj_energy(molecule(), ffsim.random.random_ucj_op_spin_balanced(2, seed=0))
    assert UcjForm("spin unbalanced", 3, 2, 2, None, False).num_parameters == ffsim.UCJOpSpinUnbalanced.n_params(3, 2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("from_zero", [False, True])
def test_the_way_back_to_ffsim(kind, from_zero):
    ansatz, pairs, from_parameters = ansatz_of(kind, final=from_zero)
    options = {}
    if from_zero:
        parameters = ansatz.to_parameters(interaction_pairs=pairs)
        ansatz, options = from_parameters(0 * parameters), {"interaction_pairs": pairs}
    circuit, angles = from_ffsim_ucj(ansatz, **options)
    assert not from_zero or len(angles) == len(parameters)
    angles = np.random.default_rng(0).normal(size=len(angles))
    back = to_ffsim_ucj(ansatz, angles, **options)
    if kind == "spinless":
        hamiltonian = ffsim.random.random_molecular_hamiltonian_spinless(3, seed=1)
        vector = ffsim.apply_unitary(ffsim.hartree_fock_state(3, 2), back, 3, 2)
        expected = np.vdot(vector, ffsim.linear_operator(hamiltonian, 3, 2) @ vector).real
        found = dense.expectation(majax.interop.from_ffsim(hamiltonian), circuit, (0, 1), angles)
    else:
        expected = exact_energy(back)
        found = dense.expectation(molecule().hamiltonian, circuit, (0, 1, 3), angles)
    assert found == pytest.approx(expected, abs=1e-10)


def test_normal_order_warns_of_a_large_rotation_in_mid_circuit():
    hamiltonian, state, truncation = molecule().hamiltonian, (0, 1, 3), majax.Truncation(4, normal_order=True)
    circuit, angles = from_ffsim_ucj(ansatz_of("balanced")[0])
    rotation = majax.orbital_rotation([[0.6, -0.8], [0.8, 0.6]], (1, 2))
    double = majax.excitation((0, 3), (2, 4), angle=0.1)
    for call in (
        lambda: majax.build(hamiltonian, circuit, state, truncation),
        lambda: majax.expectation(hamiltonian, circuit, state, angles, truncation),
        lambda: majax.expectation(hamiltonian, majax.Circuit(6, [rotation, double]), state, (), truncation),
    ):
        with warnings.catch_warnings(action="error"), pytest.raises(majax.MajaxWarning, match="build_cumulant"):
            call()
    with warnings.catch_warnings(action="error"):
        majax.expectation(hamiltonian, circuit, state, angles / 100, truncation)
        for gates in ([double, rotation], [rotation, rotation.inverse(), double]):
            majax.expectation(hamiltonian, majax.Circuit(6, gates), state, (), truncation)


def test_thiazole():
    from benchmarks import lucj

    path = shared_path("lucj/thiazole_14o_square_2_compressed.npz")
    case = lucj.load(path.stem, path.parents[1])
    energy = case.energy()
    lower, higher = np.load(path)["values"]
    value, uncertainty, _ = energy.second_opinion()(energy.angles)
    assert (value, uncertainty) == pytest.approx((higher, abs(higher - lower)), abs=1e-9)
    assert abs(value - case.exact) < min(uncertainty, 2e-4)
