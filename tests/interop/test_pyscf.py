import numpy as np
import pytest
from pyscf import cc, gto, mcscf, scf

import majax
from majax.interop import from_pyscf, from_pyscf_ccsd
from tests.chemistry.molecules import ground_energy


def mean_field(method, charge=0):
    atoms = "N 0 0 0; H 1 0 0.3; H -0.5 0.8 0.4; H -0.4 -0.9 0.3"
    molecule = gto.M(atom=atoms, basis="sto-3g", charge=charge, spin=charge, verbose=0)
    return method(molecule).run(conv_tol=1e-12)


@pytest.mark.parametrize(
    ("method", "charge"), [(scf.RHF, 0), (scf.ROHF, 1), (scf.UHF, 1), (lambda m: scf.RHF(m).density_fit(), 0)]
)
def test_mean_fields_and_active_spaces(method, charge):
    field = mean_field(method, charge)
    for active in (None, [6, 3, 4, 5]):
        molecule = from_pyscf(field, active_orbitals=active)
        assert molecule.hamiltonian.expectation(molecule.reference) == pytest.approx(field.e_tot, abs=1e-9)
    cas = (mcscf.UCASCI if method is scf.UHF else mcscf.CASCI)(field, 4, (2, 2 - charge)).run()
    assert ground_energy(molecule) == pytest.approx(cas.e_tot, abs=1e-8)
    assert ground_energy(from_pyscf(cas)) == pytest.approx(cas.e_tot, abs=1e-8)


def test_complex_orbitals():
    field = mean_field(scf.RHF)
    expected = ground_energy(from_pyscf(field, active_orbitals=range(3, 7)))
    field.mo_coeff = field.mo_coeff * np.exp(1j * np.arange(8))
    assert ground_energy(from_pyscf(field, active_orbitals=range(3, 7))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("method", "charge"), [(scf.RHF, 0), (scf.ROHF, 1), (scf.UHF, 1)])
def test_ccsd_amplitudes_recover_the_correlation_energy(method, charge):
    ccsd = cc.CCSD(mean_field(method, charge), frozen=[0, 1, 2, 7]).run()
    molecule = from_pyscf(ccsd)
    circuit, angles = from_pyscf_ccsd(ccsd)
    assert molecule.reference_energy == pytest.approx(ccsd._scf.e_tot, abs=1e-9)
    energy = majax.build(molecule.hamiltonian, circuit, molecule.reference)
    assert energy(angles) - molecule.reference_energy == pytest.approx(ccsd.e_corr, rel=0.002)
    np.testing.assert_allclose(np.sort(np.abs(from_pyscf_ccsd(ccsd, 3)[1])), np.sort(np.abs(angles))[-3:])


def test_faults_are_named():
    field = mean_field(scf.ROHF, 1)
    for call, message in [
        (lambda: from_pyscf(field.mol), "not pyscf's Mole"),
        (lambda: from_pyscf(scf.GHF(field.mol)), "not pyscf's GHF"),
        (lambda: from_pyscf(scf.UHF(field.mol)), "run"),
        (lambda: from_pyscf(field, active_orbitals=[3, 5]), "orbital 4 is singly occupied"),
        (lambda: from_pyscf(field, active_orbitals=[2, 2]), "repeated"),
        (lambda: from_pyscf_ccsd(cc.CCSD(field)), "run"),
    ]:
        with pytest.raises(majax.InputError, match=message):
            call()
