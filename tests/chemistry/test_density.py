import ffsim
import numpy as np
import pytest
from pyscf import fci
from qiskit.quantum_info import Statevector

import majax
from majax.chemistry.density import density_matrices
from majax.chemistry.overlap import state_error_bound
from majax.interop import to_qiskit
from tests import dense
from tests.chemistry.molecules import random_molecule

EXCITATIONS = [((0, 4), (2, 7)), ((1,), (3,)), ((0, 1), (2, 3)), ((4,), (5,)), ((1, 5), (2, 6)), ((2, 4), (3, 6))]
OCCUPIED = [0, 1, 4]
ELECTRONS = (2, 1)


def prepared(with_phases):
    gates = [majax.excitation(*modes, parameter=k) for k, modes in enumerate(EXCITATIONS)]
    gates[3:3] = [majax.rotation((4, 5, 8, 9), angle=0.7), majax.rotation((6, 7), angle=1.1)] * with_phases
    circuit = majax.Circuit(8, gates)
    angles = np.random.default_rng(0).normal(size=6)
    vector = Statevector(to_qiskit(circuit, OCCUPIED, angles)).data
    return density_matrices(circuit, OCCUPIED, angles), ffsim.qiskit.qiskit_vec_to_ffsim_vec(vector, 4, ELECTRONS)


@pytest.mark.parametrize("with_phases", [False, True])
def test_matrices_match_ffsim(with_phases):
    density, vector = prepared(with_phases)
    one, two = ffsim.rdms(vector, 4, ELECTRONS, rank=2, spin_summed=True)
    np.testing.assert_allclose(density.one_body, one.T, atol=1e-12)  # ffsim has ⟨p† q⟩ where PySCF has ⟨q† p⟩
    np.testing.assert_allclose(density.two_body, two, atol=1e-12)
    np.testing.assert_allclose(density.natural_occupations, np.linalg.eigvalsh(one)[::-1], atol=1e-12)
    assert np.iscomplexobj(density.two_body) == with_phases
    assert (density.particle_number, density.spin_z) == pytest.approx((3, 0.5))
    assert density.spin_squared == pytest.approx(ffsim.spin_square(vector, 4, ELECTRONS))


def test_spin_blocks_match_pyscf():
    density, vector = prepared(False)
    real = (vector / vector[np.abs(vector).argmax()]).real
    one, two = fci.direct_spin1.make_rdm12s(real / np.linalg.norm(real), 4, ELECTRONS)
    np.testing.assert_allclose(density.one_body_by_spin, one, atol=1e-12)
    np.testing.assert_allclose(density.two_body_by_spin, two, atol=1e-12)


@pytest.mark.parametrize("truncation", [None, majax.Truncation(4)])
@pytest.mark.parametrize("size", [1, 3])
def test_matrices_give_the_energy_under_any_truncation(truncation, size):
    molecule = random_molecule(0, size, (1, 1), kind="complex")
    rng = np.random.default_rng(1)
    circuit = majax.Circuit(2 * size, [majax.rotation(rng.permutation(4 * size)[:4], parameter=k) for k in range(8)])
    problem = circuit, molecule.reference, rng.normal(size=8), truncation
    density = density_matrices(*problem)
    energy = np.einsum("pq,qp", molecule.one_body, density.one_body) + np.sum(molecule.two_body * density.two_body) / 2
    assert molecule.constant + energy == pytest.approx(majax.expectation(molecule.hamiltonian, *problem))


def test_spin_holds_where_particle_number_does_not():
    circuit = majax.Circuit(4, [majax.rotation(each, angle=0.9) for each in ((0, 4), (1, 2, 5, 7), (3, 6))])
    raising = dense.ladder_matrix({((p, True), (p + 2, False)): 1 for p in range(2)}, 4)
    z = dense.ladder_matrix({((p, True), (p, False)): 0.5 if p < 2 else -0.5 for p in range(4)}, 4)
    vector = dense.unitary(circuit) @ dense.fock_vector([0, 1], 4)
    expected = np.vdot(vector, (raising.T @ raising + z @ z + z) @ vector).real
    assert density_matrices(circuit, [0, 1]).spin_squared == pytest.approx(expected)


def test_bad_circuits_and_huge_matrices_are_refused():
    with pytest.raises(majax.InputError, match="odd"):
        density_matrices(majax.Circuit(3, []), [0])
    with pytest.raises(majax.InputError, match="Circuit"):
        density_matrices([], [0])
    with pytest.raises(majax.MemoryLimitError, match="1,000 orbitals"):
        density_matrices(majax.Circuit(2000, []), [0])


def test_the_state_error_bound_holds_and_is_tight():
    levels = np.array([-1.0, -0.6, 0.3, 2.0])
    for weights in np.random.default_rng(0).dirichlet([9, 1, 0.3, 0.1], 50):
        assert 1 - np.sqrt(weights[0]) <= state_error_bound(weights @ levels, -1.0, -0.6) <= 1
    assert state_error_bound(0.81 * -1.0 + 0.19 * -0.6, -1.0, -0.6) == pytest.approx(0.1)
    for energies, message in [((-2, -1, 0), "below"), ((0, -1, -1), "above"), ((np.nan, -1, 0), "finite")]:
        with pytest.raises(majax.InputError, match=message):
            state_error_bound(*energies)
