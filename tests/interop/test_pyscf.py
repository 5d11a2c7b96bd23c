import numpy as np
import pytest
from pyscf import cc, dft, fci, gto, mcscf, qmmm, scf, sgx, solvent

import majax
from majax.interop import from_pyscf, from_pyscf_ccsd
from tests.chemistry.molecules import ground_energy

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")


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


def lithium_hydride(charge=0):
    return gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", charge=charge, spin=charge, verbose=0)


def with_charges(calculation):
    return qmmm.mm_charge(calculation, [(0, 2.0, 3.0)], [0.5])


def with_dispersion(field):
    """PySCF's own bookkeeping, around a stand-in for the optional library that computes the energy."""
    field.disp = "d3bj"
    field.get_dispersion = lambda *arguments, **options: -0.002814
    return field


MEAN_FIELDS = {
    "PCM": lambda mol: scf.RHF(mol).PCM(),
    "ddCOSMO": lambda mol: scf.RHF(mol).ddCOSMO(),
    "frozen solvent": lambda mol: solvent.PCM(scf.RHF(mol), dm=scf.RHF(mol).get_init_guess()),
    "UHF in PCM": lambda mol: scf.UHF(lithium_hydride(1)).PCM(),
    "second order in PCM": lambda mol: scf.RHF(mol).PCM().newton(),
    "dispersion": lambda mol: with_dispersion(scf.RHF(mol)),
    "fitted Hessian": lambda mol: scf.RHF(mol).newton().density_fit(),
    "fitted, second order": lambda mol: scf.RHF(mol).density_fit().newton(),
    "two fits": lambda mol: scf.RHF(mol).density_fit().newton().density_fit("weigend"),
    "X2C": lambda mol: scf.RHF(mol).x2c(),
    "QM/MM": lambda mol: with_charges(scf.RHF(mol)),
}


@pytest.mark.parametrize("name", MEAN_FIELDS)
def test_the_reference_has_the_mean_fields_energy(name):
    field = MEAN_FIELDS[name](lithium_hydride()).run()
    for active in (None, [1, 2, 5]):
        assert from_pyscf(field, active_orbitals=active).reference_energy == pytest.approx(field.e_tot, abs=1e-8)


def with_spin(cas, spin):
    cas.fcisolver.spin = spin
    return cas


ACTIVE_SPACES = {
    "PCM": lambda field: solvent.PCM(mcscf.CASCI(field, 2, 2)),
    "ddCOSMO": lambda field: solvent.ddCOSMO(mcscf.CASSCF(field, 2, 2)),
    "triplet": lambda field: with_spin(mcscf.CASCI(field, 2, 2), 2),
    "fitted Hessian": lambda field: mcscf.approx_hessian(mcscf.CASSCF(field, 2, 2)),
    "fitted": lambda field: mcscf.CASCI(field, 2, 2).density_fit(),
    "QM/MM": lambda field: with_charges(mcscf.CASCI(field, 2, 2)),
    "two roots": lambda field: mcscf.CASCI(field, 2, 2).set(fcisolver=fci.solver(field.mol).set(nroots=2)),
    "state average": lambda field: mcscf.CASSCF(field, 2, 2).state_average_([0.5, 0.5]),
}


@pytest.mark.parametrize("name", ACTIVE_SPACES)
def test_the_ground_state_has_the_active_spaces_energy(name):
    cas = ACTIVE_SPACES[name](scf.RHF(lithium_hydride()).run()).run()
    molecule = from_pyscf(cas)
    assert molecule.num_electrons == ((2, 0) if name == "triplet" else (1, 1))
    lowest = molecule.reference_energy if name == "triplet" else ground_energy(molecule)
    assert lowest == pytest.approx(np.min(getattr(cas, "e_states", cas.e_tot)), abs=1e-7)


def test_calculations_that_share_a_solvent_keep_their_own_fields():
    field = scf.RHF(lithium_hydride()).PCM().run()
    first, second = (field.CASCI(size, 2).run() for size in (5, 2))
    held = field.with_solvent.v.copy()
    assert from_pyscf(field).reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    for cas in (first, second):
        assert ground_energy(from_pyscf(cas)) == pytest.approx(cas.e_tot, abs=1e-7)
    np.testing.assert_array_equal(field.with_solvent.v, held)


@pytest.mark.parametrize("responds", [False, True])
def test_ccsd_in_a_solvent(responds):
    field = scf.RHF(lithium_hydride()).PCM().run()
    ccsd = cc.ccsd.CCSD(field, frozen=1)
    ccsd = (solvent.PCM(ccsd) if responds else ccsd).run()
    # CCSD is exact for two electrons.
    assert ground_energy(from_pyscf(ccsd)) == pytest.approx(ccsd.e_tot, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda mol: dft.RKS(mol), "density functional"),
        (lambda mol: scf.RHF(mol).density_fit(only_dfj=True), "exact ones are used"),
        (lambda mol: sgx.sgx_fit(scf.RHF(mol)), "exact ones are used"),
    ],
)
def test_energies_that_no_hamiltonian_gives_are_warned_of(method, cause):
    field = method(lithium_hydride()).run()
    with pytest.warns(majax.MajaxWarning, match=cause):
        molecule = from_pyscf(field, active_orbitals=range(1, 6))
    assert molecule.reference_energy == pytest.approx(scf.RHF(field.mol).energy_tot(field.make_rdm1()), abs=1e-9)


def test_an_unknown_term_is_warned_of():
    field = scf.RHF(lithium_hydride()).run()
    for calculation in (mcscf.CASCI(field, 2, 2).run(), field):
        calculation.e_tot += 1e-5
        with pytest.warns(majax.MajaxWarning, match="difference of -1.0e-05"):
            from_pyscf(calculation)


def test_the_reference_can_be_chosen():
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 4", basis="sto-3g", verbose=0)).run()
    for calculation in (field, mcscf.CASCI(field, 2, 2).run()):
        assert from_pyscf(calculation, occupied=[0, 3]).reference == (0, 3)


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
