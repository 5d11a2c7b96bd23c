import ffsim
import numpy as np
import pytest

import majax
from majax.interop import from_ffsim, from_ffsim_ucj, to_ffsim
from tests import dense
from tests.chemistry.molecules import random_molecule
from tests.interop.problems import assert_same_terms


def ffsim_energy(hamiltonian, ansatz, electrons):
    vector = ffsim.apply_unitary(ffsim.hartree_fock_state(3, electrons), ansatz, 3, electrons)
    return np.vdot(vector, ffsim.linear_operator(hamiltonian, 3, electrons) @ vector).real


HAMILTONIANS = {
    "molecular": lambda: ffsim.random.random_molecular_hamiltonian(3, seed=1),
    "unrestricted": lambda: to_ffsim(random_molecule(1, unrestricted=True, kind="complex")),
    "diagonal Coulomb": lambda: ffsim.random.random_diagonal_coulomb_hamiltonian(3, seed=1),
    "fermion operator": lambda: ffsim.random.random_fermion_hamiltonian(3, n_terms=10, seed=1),
}


@pytest.mark.parametrize("name", HAMILTONIANS)
@pytest.mark.parametrize("make", [ffsim.random.random_ucj_op_spin_balanced, ffsim.random.random_ucj_op_spin_unbalanced])
def test_hamiltonians_and_ansatz_give_ffsims_energy(name, make):
    theirs = HAMILTONIANS[name]()
    ansatz = make(3, n_reps=2, with_final_orbital_rotation=name == "molecular", seed=2)
    ours = from_ffsim(theirs)
    circuit, angles = from_ffsim_ucj(ansatz)
    expected = ffsim_energy(theirs, ansatz, (2, 1))
    assert dense.expectation(ours, circuit, (0, 1, 3), angles) == pytest.approx(expected, abs=1e-9)
    assert ffsim_energy(to_ffsim(ours), ansatz, (2, 1)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_an_ansatz_from_amplitudes_gives_ffsims_energy(seed):
    """Its orbital rotations have zeros and imaginary entries, which random ones lack."""
    theirs = HAMILTONIANS["molecular"]()
    amplitudes = ffsim.random.random_t2_amplitudes(3, 1, seed=seed, dtype=float)
    ansatz = ffsim.UCJOpSpinBalanced.from_t_amplitudes(amplitudes, n_reps=2)
    circuit, angles = from_ffsim_ucj(ansatz)
    expected = ffsim_energy(theirs, ansatz, (1, 1))
    assert dense.expectation(from_ffsim(theirs), circuit, (0, 3), angles) == pytest.approx(expected, abs=1e-11)


def test_spinless():
    theirs = ffsim.random.random_molecular_hamiltonian_spinless(3, seed=1)
    ansatz = ffsim.random.random_ucj_op_spinless(3, n_reps=2, with_final_orbital_rotation=True, seed=2)
    ours = from_ffsim(theirs)
    circuit, angles = from_ffsim_ucj(ansatz)
    assert dense.expectation(ours, circuit, (0, 1), angles) == pytest.approx(ffsim_energy(theirs, ansatz, 2))
    assert_same_terms(from_ffsim(to_ffsim(ours, spinless=True), spinless=True), ours)
    with pytest.raises(majax.InputError, match="spinless=True"):
        to_ffsim(ours)


def test_a_local_ansatz_remains_local():
    pairs = [(0, 1), (1, 2)], [(0, 0)]
    ansatz = ffsim.random.random_ucj_op_spin_balanced(3, n_reps=1, interaction_pairs=pairs, seed=3)
    circuit, _ = from_ffsim_ucj(ansatz)
    assert np.sum(np.bitwise_count(circuit.steps.generators).sum(axis=1) == 4) == 5


@pytest.mark.parametrize("unrestricted", [False, True])
def test_molecules_come_back(unrestricted):
    molecule = random_molecule(4, unrestricted=unrestricted, kind="complex")
    assert_same_terms(from_ffsim(ffsim.fermion_operator(to_ffsim(molecule))), molecule.hamiltonian)
