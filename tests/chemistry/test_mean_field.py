import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import majax
from benchmarks import stretched
from majax.algebra.spin_order import relabelled_operator
from majax.interop import from_pyscf
from tests.chemistry.molecules import ground_energy, random_molecule
from tests.random_problems import random_operator
from tests.shared import shared_path

pytestmark = pytest.mark.filterwarnings("ignore:the reference is the lowest closed shell")


def mixed(molecule, seed=0):
    size = molecule.num_orbitals
    return molecule.rotated(np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0])


def test_a_stretched_chain_gets_the_neel_state_however_its_orbitals_are_mixed():
    chain = gto.M(atom=[("H", (0, 0, 2.0 * place)) for place in range(6)], basis="sto-3g", verbose=0)
    alternating = np.array([np.diag([1.0, 0.0] * 3), np.diag([0.0, 1.0] * 3)])
    restricted = scf.RHF(chain).run()
    molecule = from_pyscf(restricted)
    for each in (molecule, mixed(molecule)):
        assert majax.mean_field(each).reference_energy == pytest.approx(scf.UHF(chain).kernel(alternating), abs=1e-7)
        assert majax.mean_field(each, restricted=True).reference_energy == pytest.approx(restricted.e_tot, abs=1e-7)


def test_the_irons_of_a_cluster_get_opposite_spins():
    molecule = mixed(majax.read_fcidump(shared_path("fcidump/fe2s2_20o.fcidump")))
    assert majax.mean_field(molecule).reference_energy == pytest.approx(-116.512692, abs=2e-6)


@pytest.mark.parametrize(
    ("electrons", "unrestricted", "kind"),
    [((2, 1), False, "real"), ((1, 2), True, "complex"), ((3, 0), False, "fourfold"), ((0, 0), False, "real")],
)
def test_the_spectrum_stays_and_the_determinant_is_stationary(electrons, unrestricted, kind):
    molecule = random_molecule(1, 4, electrons, unrestricted, kind)
    found = majax.mean_field(molecule)
    assert found.reference_energy <= molecule.reference_energy + 1e-12
    np.testing.assert_allclose(molecule.rotated(found.orbitals).two_body, found.two_body, atol=1e-12)
    if sum(electrons):
        assert ground_energy(found) == pytest.approx(ground_energy(molecule), abs=1e-8)
    singles = [majax.excitation((p,), (q,), parameter=f"{p} {q}") for p in range(4) for q in range(p)]
    energy = majax.build(found.hamiltonian, majax.Circuit(8, singles), found.reference)
    assert np.abs(energy.value_and_grad(np.zeros(6))[1]).max() < 1e-5


def test_an_operator_may_have_its_spins_in_any_order_or_none():
    molecule = random_molecule(2, 4, (2, 2))
    order = np.random.default_rng(0).permutation(8)
    found = majax.mean_field(relabelled_operator(molecule.hamiltonian, order), order[list(molecule.reference)])
    assert found.reference_energy == pytest.approx(majax.mean_field(molecule).reference_energy, abs=1e-8)

    one_body = random_molecule(3, 5, kind="complex").one_body
    spinless = majax.MajoranaOperator.from_integrals(one_body, np.zeros((5,) * 4), spin_orbitals=True)
    assert majax.mean_field(spinless, [0, 1]).reference_energy == pytest.approx(np.linalg.eigvalsh(one_body)[:2].sum())


def test_the_orbitals_are_those_of_falling_mp2_occupation():
    mean_field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)).run()
    orbitals = majax.mean_field(from_pyscf(mean_field), restricted=True).orbitals
    density = orbitals.T @ mean_field.MP2().run().make_rdm1() @ orbitals
    assert np.abs(density - np.diag(density.diagonal())).max() < 1e-4 and (np.diff(density.diagonal()) < 1e-5).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((random_operator(0, 4, 20, (2, 4)), [0]), {}, "does not conserve"),
        ((majax.MajoranaOperator(4, {tuple(range(6)): 1.0}), [0]), {}, "more than two bodies"),
        ((majax.number_operator(4),), {}, "how many electrons"),
        ((random_molecule(0, unrestricted=True),), {"restricted": True}, "same integrals"),
        (("n2.fcidump",), {}, "expected a majax.Molecule"),
    ],
)
def test_other_input_is_refused(arguments, options, message):
    with pytest.raises(majax.InputError, match=message):
        majax.mean_field(*arguments, **options)


def nitrogen(length, **options):
    mean_field = scf.RHF(gto.M(atom=f"N 0 0 0; N 0 0 {length}", basis="sto-3g", verbose=0)).run()
    return from_pyscf(mcscf.CASCI(mean_field, 6, 6), **options)


def test_matched_orbitals_let_one_surrogate_follow_a_curve():
    last = nitrogen(1.1)
    energy = majax.build(last.hamiltonian, majax.promising_excitations(last, 20), last.reference)
    first_error = majax.minimize(energy).energy - stretched.fci_energy(last)  # it varies with PySCF's mixing of π
    for length in (1.2, 1.3):
        last = nitrogen(length, like=last)
        assert stretched.fci_energy(last) == pytest.approx(stretched.fci_energy(nitrogen(length)), abs=1e-8)
        error = majax.minimize(energy.with_coefficients(last.hamiltonian)).energy - stretched.fci_energy(last)
        assert error < first_error + 0.015


def test_unrestricted_orbitals_follow_too_and_a_poor_match_is_reported():
    def radical(atoms, **options):
        return from_pyscf(scf.UHF(gto.M(atom=atoms, spin=1, basis="sto-3g", verbose=0)).run(), **options)

    first = radical("N 0 0 0; H 0.8 0.6 0; H -0.8 0.6 0")
    second = radical("N 0 0 0; H 0.81 0.6 0; H -0.81 0.6 0", like=first)
    assert np.abs(second.two_body - first.two_body).max() < 0.01 and second.reference == first.reference
    with pytest.warns(majax.MajaxWarning, match="overlap of only"):
        radical("N 0 0 0; H 0 0.6 0.8; H 0 0.6 -0.8", like=first)
    with pytest.raises(majax.InputError, match="same basis"):
        nitrogen(1.1, like=first)
