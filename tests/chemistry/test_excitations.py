import ffsim
import numpy as np
import pytest

import majax
from majax.chemistry.excitations import _ranked
from majax.interop import to_ffsim
from tests.chemistry.molecules import determinant_vector, hubbard_chain, random_molecule
from tests.shared import shared_path

pytestmark = pytest.mark.filterwarnings("ignore:the reference is the lowest closed shell")


@pytest.mark.parametrize(("unrestricted", "kind"), [(False, "real"), (True, "real"), (True, "complex")])
def test_gains_match_the_hamiltonian_matrix(unrestricted, kind):
    molecule = random_molecule(5, 5, (3, 2), unrestricted, kind)
    sector = molecule.num_orbitals, molecule.num_electrons
    matrix = (ffsim.linear_operator(to_ffsim(molecule), *sector) @ np.eye(100)).real
    reference = determinant_vector(molecule, molecule.reference).real
    ranked = _ranked(molecule, 1000)
    assert len(ranked.modes) == 12 + 3 + 3 + 36
    states = [
        determinant_vector(molecule, sorted(set(molecule.reference) ^ (set(modes) - {-1}))).real
        for modes in ranked.modes.tolist()
    ]
    dressed = reference.copy()
    is_double = ranked.is_double
    for index in np.argsort(~is_double):
        basis = np.array([reference, states[index]])
        pair = basis @ matrix @ basis.T
        if not is_double[index]:
            pair[0, 1] = pair[1, 0] = states[index] @ matrix @ dressed
        energies, vectors = np.linalg.eigh(pair)
        assert ranked.gains[index] == pytest.approx(pair[0, 0] - energies[0], abs=1e-10)
        dressed += is_double[index] * np.sign(vectors[0, 0]) * vectors[1, 0] * states[index]
    assert (np.diff(ranked.gains) <= 1e-6).all()
    np.testing.assert_array_equal(_ranked(molecule, 7).modes, ranked.modes[:7])


def test_a_lattice_starts_with_the_hops_that_have_a_gradient():
    molecule = hubbard_chain(6, (3, 3))
    energy = majax.build(molecule.hamiltonian, majax.promising_excitations(molecule, 10), molecule.reference)
    np.testing.assert_allclose(np.abs(energy.value_and_grad(np.zeros(10))[1]), 2)


def test_counts():
    sizes = [((1, 1), 0), ((1, 1), 10**9), ((2, 2), 5), ((0, 0), 5), ((1, 0), 5)]
    found = [
        majax.promising_excitations(hubbard_chain(2, electrons), count).num_parameters for electrons, count in sizes
    ]
    assert found == [0, 3, 0, 0, 1]
    with pytest.raises(majax.InputError, match="whole number"):
        majax.promising_excitations(hubbard_chain(2, (1, 1)), -1)


@pytest.mark.slow
def test_sixty_excitations_come_close_to_fci():
    molecule = majax.read_fcidump(shared_path("fcidump/block2_n2.fcidump"))
    circuit = majax.promising_excitations(molecule, 60)
    energy = majax.build(molecule.hamiltonian, circuit, molecule.reference, truncation=majax.Truncation(max_length=6))
    assert majax.minimize(energy, np.zeros(60)).energy == pytest.approx(-107.654122448, abs=0.015)
