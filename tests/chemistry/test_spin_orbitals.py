import itertools
import json

import ffsim
import numpy as np
import pytest
import scipy.linalg
from pyscf import ao2mo, fci, gto, lo, scf
from scipy.stats import ortho_group, unitary_group

import majax
from majax.cli.main import main
from majax.interop import from_pyscf, to_ffsim
from tests.chemistry.molecules import assert_same_molecule, ground_energy, hubbard_chain, random_molecule
from tests.shared import shared_path

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")

H4 = "H 0 0 0; H 0 0 0.9; H 0 0.2 2; H 0.3 0 2.9"


@pytest.fixture
def dump(tmp_path):
    def dump(one, two, electrons, constant=0.0, keys="MS2=0 IGENERAL=1"):
        """As block2 writes: every integral, a complex one as two columns."""
        lines = [f"&FCI NORB={len(one)} NELEC={electrons} {keys} /"]
        for block in (two, one, np.array(constant)):
            for indices, value in np.ndenumerate(block):
                if abs(value) > 1e-13 or not indices:
                    parts = [value.real, value.imag] if np.iscomplexobj(two) else [value]
                    padded = [*(index + 1 for index in indices), 0, 0, 0, 0][:4]
                    lines.append(" ".join([*(f"{part:.16e}" for part in parts), *map(str, padded)]))
        path = tmp_path / "FCIDUMP"
        path.write_text("\n".join(lines))
        return path

    return dump


def hartree_fock(atoms, method=scf.RHF, basis="sto-3g", **options):
    return method(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run()


def over_spin_orbitals(molecule):
    """Alpha first."""
    (a, b), (aa, ab, bb) = molecule.spin_blocks()
    size = len(a)
    two = np.zeros((2, size) * 4, aa.dtype)
    for left, right, block in [(0, 0, aa), (0, 1, ab), (1, 0, ab.transpose(2, 3, 0, 1)), (1, 1, bb)]:
        two[left, :, left, :, right, :, right, :] = block
    return scipy.linalg.block_diag(a, b), two.reshape((2 * size,) * 4)


def rotated(one, two, u):
    bra = u.conj()
    return bra.T @ one @ u, np.einsum("pqrs,pi,qj,rk,sl->ijkl", two, bra, u, bra, u, optimize=True)


def interleaving(size):
    return np.eye(2 * size)[:, np.arange(2 * size).reshape(2, size).T.ravel()]


def spinless_ground_energy(molecule):
    matrix = ffsim.linear_operator(
        to_ffsim(molecule.hamiltonian, spinless=True), molecule.num_modes, molecule.num_electrons
    )
    return np.linalg.eigvalsh(matrix @ np.eye(matrix.shape[0], dtype=complex))[0]


def spin_mixed(field, group):
    """Each orbital's two spins are mixed in their own way, as a generalised mean field leaves them."""
    molecule = from_pyscf(field)
    size = molecule.num_orbitals
    mixing = scipy.linalg.block_diag(*group.rvs(2, size=size, random_state=1))
    one, two = rotated(*over_spin_orbitals(molecule), interleaving(size) @ mixing)
    return one, two, sum(molecule.num_electrons), molecule.constant


def test_beryllium():
    path = shared_path("fcidump/be_spin_orbitals.fcidump")
    with pytest.warns(majax.MajaxWarning, match="read as such; pass spin_orbitals=True"):
        molecule = majax.read_fcidump(path)
    assert_same_molecule(molecule, majax.read_fcidump(path, spin_orbitals=True))
    assert (molecule.num_modes, molecule.num_electrons, molecule.restricted) == (10, (2, 2), True)
    assert molecule.reference_energy == pytest.approx(-14.351880476, abs=1e-8)
    assert ground_energy(molecule) == pytest.approx(-14.403655108, abs=1e-8)
    assert majax.read_fcidump(path, spin_orbitals=False).num_modes == 20


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("unrestricted", [False, True])
@pytest.mark.parametrize("order", [np.eye(6), interleaving(3), np.eye(6)[:, [0, 3, 4, 1, 5, 2]]])
def test_spins_that_do_not_mix_are_parted(dump, kind, unrestricted, order):
    molecule = random_molecule(4, 3, (2, 2), unrestricted, kind)
    path = dump(*rotated(*over_spin_orbitals(molecule), order), 4, molecule.constant)
    parted = majax.read_fcidump(path, spin_orbitals=True)
    for name in ("one_body", "two_body"):
        np.testing.assert_allclose(getattr(parted, name), getattr(molecule, name), rtol=0, atol=1e-12)
    assert sum(parted.num_electrons) == 4


@pytest.mark.parametrize("excess", [0, 2])
@pytest.mark.parametrize("majority", [0, 1])
def test_the_majority_spin_is_found(dump, excess, majority):
    field = hartree_fock("N 0 0 0; H 0 0 1", scf.UHF, spin=2)
    molecule = from_pyscf(field)
    order = np.roll(np.eye(12), 6 * majority, axis=1)
    path = dump(*rotated(*over_spin_orbitals(molecule), order), 8, molecule.constant, keys=f"MS2={excess}")
    with pytest.warns(majax.MajaxWarning, match="read as such"):
        parted = majax.read_fcidump(path)
    assert parted.num_electrons == [(5, 3), (3, 5)][majority]
    assert parted.reference_energy == pytest.approx(field.e_tot, abs=1e-9)


@pytest.mark.parametrize("group", [ortho_group, unitary_group])
def test_spins_that_mix(dump, tmp_path, group):
    field = hartree_fock(H4)
    with pytest.warns(majax.MajaxWarning, match="read as such"):
        molecule = majax.read_fcidump(dump(*spin_mixed(field, group)))
    assert (molecule.spin_orbitals, molecule.num_modes, molecule.reference) == (True, 8, (0, 1, 2, 3))
    assert molecule.reference_energy == pytest.approx(field.e_tot, abs=1e-9)
    assert molecule.hamiltonian.expectation(molecule.reference) == pytest.approx(field.e_tot, abs=1e-9)
    assert spinless_ground_energy(molecule) == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-9)
    assert majax.promising_excitations(molecule, 1000).num_parameters == 4 * 4 + 6 * 6
    majax.write_fcidump(molecule, tmp_path / "out")
    again = majax.read_fcidump(tmp_path / "out")
    assert again.spin_orbitals
    assert_same_molecule(again, molecule)


def test_a_generalised_active_space_is_not_taken_for_spatial(dump):
    mol = gto.M(atom="H 0 0 0; H 0 0 1.5; H 0 1.3 0.7", basis="6-31g", spin=1, verbose=0)
    field = scf.GHF(mol).run(
        np.random.default_rng(0).normal(size=(12, 12)) * 0.05 + scf.GHF(mol).get_init_guess(), conv_tol=1e-11
    )
    kept = field.mo_coeff[:, :7]
    blocks = [ao2mo.general(mol, (a, a, b, b), compact=False) for a in np.split(kept, 2) for b in np.split(kept, 2)]
    path = dump(kept.T @ field.get_hcore() @ kept, sum(blocks).reshape((7,) * 4), 3, mol.energy_nuc())
    with pytest.raises(majax.FileFormatError, match="spin_orbitals=True"):
        majax.read_fcidump(path)
    molecule = majax.read_fcidump(path, spin_orbitals=True, occupied=[0, 1, 2])
    assert molecule.reference_energy == pytest.approx(field.e_tot, abs=1e-8)


def test_an_unrestricted_active_space_is_not_taken_for_spatial(dump):
    field = hartree_fock("O 0 0 0; H 0 0 1", scf.UHF, "6-31g", spin=1)
    molecule = from_pyscf(field, active_orbitals=[2, 3, 4, 5, 6])
    path = dump(*over_spin_orbitals(molecule), 5, molecule.constant)
    with pytest.raises(majax.FileFormatError, match="spin_orbitals=True"):
        majax.read_fcidump(path)
    assert majax.read_fcidump(path, spin_orbitals=True).reference_energy == pytest.approx(field.e_tot, abs=1e-8)


@pytest.mark.parametrize("own_repulsion", [False, True])
def test_a_lattice_over_spin_orbitals_is_ambiguous(dump, tmp_path, own_repulsion):
    chain = hubbard_chain(4, (2, 2))
    one, two = rotated(*over_spin_orbitals(chain), interleaving(4))
    two[(np.arange(8),) * 4] *= own_repulsion
    path = dump(one, two, 4)
    with pytest.raises(majax.FileFormatError, match=r"spin_orbitals=True.*spin_orbitals=False"):
        majax.read_fcidump(path)
    assert ground_energy(majax.read_fcidump(path, spin_orbitals=True)) == pytest.approx(ground_energy(chain))
    two_bands = majax.read_fcidump(path, spin_orbitals=False)
    majax.write_fcidump(two_bands, tmp_path / "out")
    assert_same_molecule(majax.read_fcidump(tmp_path / "out"), two_bands)


def lattice(hopping, repulsion):
    two = np.einsum("pq,rs,pr->pqrs", *[np.eye(len(hopping))] * 2, repulsion)
    return hopping, two


def spatial_integrals():
    ring = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    chain = ring[:3, :3]
    pair = np.array([[0.0, 1.0], [1.0, 0.0]])
    yield lattice(ring, 4 * np.eye(6))
    yield lattice(ring, np.zeros((6, 6)))
    yield lattice(0 * ring, 4 * np.eye(6))
    yield lattice(ring, -4 * np.eye(6))
    yield lattice(ring, 4 * np.eye(6) - ring)
    yield lattice(ring, np.ones((6, 6)))
    yield lattice(ring, np.diag([4.0, 0, 0, 0, 0, 0]))
    yield rotated(*lattice(ring, 4 * np.eye(6)), scipy.linalg.dft(6, "sqrtn"))
    for between in (0.0, 1.0, 3.8):
        yield lattice(np.kron(chain, np.eye(2)), np.kron(np.eye(3), 4 * np.eye(2) + between * pair))
    for distance, basis in itertools.product([3, 12, 1000], ["sto-3g", "6-31g"]):
        field = hartree_fock(f"H 0 0 0; H 0 0 0.74; H {distance} 0 0; H {distance} 0 0.74", basis=basis, symmetry=True)
        for orbitals in (field.mo_coeff, lo.orth_ao(field.mol, "lowdin", None)):
            two = ao2mo.restore(1, ao2mo.full(field.mol, np.asarray(orbitals)), len(orbitals))
            yield np.asarray(orbitals.T @ field.get_hcore() @ orbitals), two
    stretched = from_pyscf(hartree_fock("N 0 0 0; N 0 0 5", symmetry=True), active_orbitals=range(4, 10))
    yield stretched.one_body, stretched.two_body


def test_spatial_orbitals_are_not_taken_for_spin_orbitals(dump):
    for one, two in spatial_integrals():
        for electrons in (2, len(one)):
            assert majax.read_fcidump(dump(one, two, electrons)).num_modes == 2 * len(one)


def impurity_with_mixed_spins(repulsion):
    """Modes 0 and 1 are the spins of the impurity, and 2 and 3 those of a bath site."""
    one = np.array([[-2, 0, 0.5, 0.2], [0, -2, -0.2, 0.5], [0.5, -0.2, 0, 0], [0.2, 0.5, 0, 0]])
    return lattice(one, scipy.linalg.block_diag(repulsion, np.zeros((2, 2))))


def test_a_model_whose_spins_mix_needs_the_user_s_word(dump):
    path = dump(*impurity_with_mixed_spins([[0, 4], [4, 0]]), 2, keys="MS2=0")
    with pytest.raises(majax.FileFormatError, match=r"spin_orbitals=True.*spin_orbitals=False"):
        majax.read_fcidump(path)
    molecule = majax.read_fcidump(path, spin_orbitals=True)
    assert molecule.num_modes == 4
    assert spinless_ground_energy(molecule) == pytest.approx(-2.4697, abs=5e-5)


@pytest.mark.parametrize("kind", ["repulsive", "attractive", "U on the diagonal too", "as exchange", "extended"])
@pytest.mark.parametrize("scale", [1, 1e-4])
def test_lattices_whose_spins_mix_are_ambiguous_in_any_order_and_unit(dump, tmp_path, kind, scale):
    rng = np.random.default_rng(0)
    hopping = rng.normal(size=(6, 6))
    on_site = 4 * np.kron(np.eye(3), 1 - np.eye(2))
    repulsion = {
        "attractive": -on_site,
        "U on the diagonal too": on_site + 4 * np.eye(6),
        "extended": on_site + np.kron(1 - np.eye(3), np.ones((2, 2))),
    }.get(kind, on_site)
    one, two = lattice(hopping + hopping.T, repulsion)
    if kind == "as exchange":
        two = -two.transpose(0, 3, 2, 1)
    path = dump(*rotated(scale * one, scale * two, np.eye(6)[rng.permutation(6)]), 3, keys="MS2=1 IGENERAL=1")
    with pytest.raises(majax.FileFormatError, match="spin_orbitals=True"):
        majax.read_fcidump(path)
    spatial = majax.read_fcidump(path, spin_orbitals=False)
    majax.write_fcidump(spatial, tmp_path / "out")
    assert_same_molecule(majax.read_fcidump(tmp_path / "out"), spatial)


@pytest.mark.parametrize("electrons", [2, 6])
def test_a_model_that_may_be_spinless_is_read_as_spatial_with_a_warning(dump, electrons):
    ring = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    path = dump(*lattice(ring, -ring), electrons)
    with pytest.warns(majax.MajaxWarning, match="as no spatial ones can.*spin_orbitals=True"):
        assert majax.read_fcidump(path).num_modes == 12
    assert majax.read_fcidump(path, spin_orbitals=False).num_modes == 12


def test_faults_are_named(dump):
    one, two = over_spin_orbitals(hubbard_chain(2, (1, 1)))
    for electrons, keys, message in [(5, "", "cannot hold NELEC=5"), (2, "MS2=1", "cannot have MS2=1")]:
        with pytest.raises(majax.FileFormatError, match=message):
            majax.read_fcidump(dump(one, two, electrons, keys=keys), spin_orbitals=True)
    with pytest.raises(majax.InputError, match="True, False or None"):
        majax.read_fcidump(dump(one, two, 2), spin_orbitals="yes")


def test_the_commands_reach_the_ground_state_when_spins_mix(dump, tmp_path, capsys):
    field = hartree_fock("H 0 0 0; H 0 0 1")
    path = str(dump(*spin_mixed(field, ortho_group)))
    adapt = ["adapt", path, "--spin-orbitals", "--checkpoint", str(tmp_path / "checkpoint")]
    for command in (["optimize", path, "--spin-orbitals"], adapt):
        assert main([*command, "--json"]) == 0
        facts = json.loads(capsys.readouterr().out)
        assert facts["energy"] == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-7)
        assert "spin_z" not in facts
    assert main([*adapt, "--rdm", str(tmp_path / "rdm.npz")]) == 1
    assert "mixes the spins" in capsys.readouterr().err
