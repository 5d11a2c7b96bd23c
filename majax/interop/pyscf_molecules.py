"""Molecules from PySCF's calculations."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra.arguments import distinct_indices
from majax.chemistry import Molecule
from majax.chemistry.integrals import check_num_orbitals
from majax.chemistry.molecule import Occupied
from majax.interop.arguments import wrong_type
from majax.interop.pyscf_environment import energy_corrections, reaction_field, with_frozen_solvent
from majax.interop.pyscf_matching import PyscfMolecule, matched, shapes_of
from majax.support.errors import InputError, warn
from majax.support.extras import require

if TYPE_CHECKING:
    from pyscf.cc.ccsd import CCSDBase
    from pyscf.df import DF
    from pyscf.mcscf.casci import CASBase
    from pyscf.scf.hf import SCF

UNEQUAL_FROZEN_ORBITALS = "the calculation must freeze as many alpha as beta orbitals"
# PySCF's code for integrals stored in full.
_NO_SYMMETRY = 1
# In Hartree, between PySCF's energy of a state and that from the imported integrals.
_ENERGY_TOLERANCE = 1e-7


def from_pyscf(
    calculation: "SCF | CASBase | CCSDBase",
    *,
    active_orbitals: Sequence[int] | None = None,
    occupied: Occupied = None,
    like: Molecule | None = None,
) -> Molecule:
    """The molecule in the orbitals of an RHF, ROHF, UHF, CASCI, CASSCF or CCSD object.

    A CAS object gives its active space, with the lowest determinant as the reference. The others keep their own
    determinant, and a CCSD object leaves out its frozen orbitals. A solvent is held at its response to the
    calculation's own density.

    Args:
        calculation: PySCF's object, with its orbitals computed.
        active_orbitals: for a mean field, the orbitals to keep, from 0; by default all. The others remain filled or
            empty.
        occupied: another reference than the default: its modes, or "open-shell" for the lowest determinant of all.
        like: what this function gave for a nearby geometry. The orbitals then follow its own, in order, sign and
            mixing, and so does the reference. So one circuit or surrogate serves a whole curve. By default they are
            PySCF's.

    Returns:
        The molecule, in hartree. Its constant holds the nuclei and any frozen core.

    Raises:
        InputError: if the object is of another kind, has no orbitals yet or has fractional occupations; or if the
            active space has more than 100 orbitals, or leaves out a singly occupied one; or if `like` has another
            basis, or comes with `occupied`.
        MissingExtraError: without the `pyscf` extra.

    Warns:
        MajaxWarning: if the integrals do not give PySCF's energy for PySCF's state, as for DFT; or if the
            orbitals cannot follow those of `like`.

    Example:
        >>> import pyscf
        >>> import majax
        >>> hydrogen = pyscf.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
        >>> molecule = majax.interop.from_pyscf(hydrogen.RHF().run())
        >>> molecule.reference, round(molecule.reference_energy, 5)
        ((0, 2), -1.11676)
    """
    scf = require("pyscf.scf", "pyscf")
    is_cas = isinstance(calculation, require("pyscf.mcscf.casci", "pyscf").CASBase)
    is_correlated = is_cas or is_ccsd(calculation)
    mean_field = calculation._scf if is_correlated else calculation
    if not isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF) or hasattr(mean_field, "cell"):
        raise wrong_type("a molecule's RHF, ROHF, UHF, CASCI, CASSCF or CCSD object from PySCF", calculation)
    if calculation.mo_coeff is None:
        raise InputError("the calculation has no orbitals yet; call its run() first")
    if active_orbitals is not None and is_correlated:
        raise InputError("active_orbitals is for a mean field; a CAS or CCSD object has its own active space")
    if like is not None and occupied is not None:
        raise InputError("pass like or occupied, not both: like brings its own reference")
    if is_cas:
        molecule = _from_cas(calculation, occupied)
        _check_cas_energy(calculation, molecule)
        active = np.broadcast_to(calculation.ncore, 2)[:, None] + np.arange(calculation.ncas)
    else:
        molecule, active = _from_determinant(calculation, mean_field, active_orbitals, occupied)
    by_spin = np.broadcast_to(calculation.mo_coeff, (2, *np.shape(calculation.mo_coeff)[-2:]))
    coefficients = np.array([own[:, chosen] for own, chosen in zip(by_spin, active, strict=True)])
    shapes = shapes_of(coefficients[: 1 if molecule.restricted else 2], mean_field.get_ovlp())
    with_shapes = PyscfMolecule(molecule, shapes)
    return with_shapes if like is None else matched(with_shapes, like)


def _from_determinant(
    calculation: "SCF | CCSDBase", mean_field: "SCF", active_orbitals: Sequence[int] | None, occupied: Occupied
) -> tuple[Molecule, np.ndarray]:
    """Make the molecule of a mean field or a CCSD object, and list its orbitals of each spin."""
    is_correlated = calculation is not mean_field
    occupations = np.asarray(calculation.mo_occ)
    total = occupations.shape[-1]
    if is_correlated:
        active = _unfrozen_orbitals(calculation, total)
    else:
        given = range(total) if active_orbitals is None else active_orbitals
        chosen = distinct_indices(given, "active_orbitals", total)
        active = np.array([chosen, chosen])
    source = _without_solver(mean_field)
    if is_correlated and hasattr(calculation, "with_solvent"):
        source = with_frozen_solvent(source)  # it has responded to the CCSD density
    molecule = _from_orbitals(source, np.asarray(calculation.mo_coeff), occupations, active)
    own_energy = calculation.e_hf if is_correlated else None
    _check_energy(mean_field, molecule.reference_energy, own_energy or mean_field.e_tot, "determinant")
    if occupied is not None:
        integrals = molecule.one_body, molecule.two_body
        molecule = Molecule(*integrals, molecule.num_electrons, constant=molecule.constant, occupied=occupied)
    return molecule, active


def is_ccsd(calculation: object) -> bool:
    return isinstance(calculation, require("pyscf.cc.ccsd", "pyscf").CCSDBase)


def _without_solver(mean_field: "SCF") -> "SCF":
    """Return the mean field whose energy a second-order solver lowers.

    What is added to the solver only shapes its Hessian.
    """
    is_second_order = isinstance(mean_field, require("pyscf.soscf.newton_ah", "pyscf")._CIAH_SOSCF)
    return mean_field._scf if is_second_order else mean_field


def _check_energy(mean_field: "SCF", imported: float, own: float, state: str) -> None:
    """Check the energy against PySCF's. PySCF's energy is 0 until it has run, as when the orbitals were set by hand."""
    if not own or abs(imported - own) <= _ENERGY_TOLERANCE:
        return
    source = _without_solver(mean_field)
    if isinstance(source, require("pyscf.scf.hf", "pyscf").KohnShamDFT):
        cause = "a density functional has no Hamiltonian, so this is the Coulomb one in the Kohn-Sham orbitals"
    elif getattr(source, "with_df", None) and _density_fitting(source) is None:
        cause = "no one set of integrals gives PySCF's approximate Coulomb and exchange, so the exact ones are used"
    else:
        cause = "the calculation was changed after its run, or its energy has a term that the integrals lack"
    warn(
        f"the imported Hamiltonian gives {imported:.9f} for PySCF's {state}, but PySCF has {own:.9f}, "
        f"a difference of {imported - own:.1e}: {cause}"
    )


def _unfrozen_orbitals(ccsd: "CCSDBase", total: int) -> np.ndarray:
    """Return the orbitals that are not frozen, in one row for each spin.

    They are those that PySCF's "frozen mask" marks.
    """
    is_active = np.broadcast_to(ccsd.get_frozen_mask(), (2, total))
    alpha, beta = map(np.flatnonzero, is_active)
    if len(alpha) != len(beta):
        raise InputError(UNEQUAL_FROZEN_ORBITALS)
    return np.stack([alpha, beta])


def _from_cas(cas: "CASBase", occupied: Occupied) -> Molecule:
    check_num_orbitals(cas.ncas)
    restore = require("pyscf.ao2mo", "pyscf").restore
    if isinstance(cas, require("pyscf.mcscf.df", "pyscf")._DFHessianCASSCF):
        cas = copy.copy(cas)
        cas.with_df = None  # or the fit that served only the Hessian would give the core's field
    one_body, constant = _cas_one_body(cas)
    packed = cas.get_h2eff()
    is_unrestricted = np.ndim(one_body) == 3
    if is_unrestricted:
        two_body = [restore(_NO_SYMMETRY, block, cas.ncas) for block in packed]
    else:
        two_body = restore(_NO_SYMMETRY, packed, cas.ncas)
    return Molecule(one_body, two_body, _cas_electrons(cas), constant=constant, occupied=occupied)


def _cas_electrons(cas: "CASBase") -> tuple[int, int]:
    """Return the active electrons of each spin. The solver's own spin, if it has one, overrides that of `nelecas`."""
    alpha, beta = cas.nelecas
    spin = getattr(cas.fcisolver, "spin", None)
    if spin is None:
        return alpha, beta
    minority = (alpha + beta - spin) // 2
    return alpha + beta - minority, minority


def _cas_one_body(cas: "CASBase") -> tuple[np.ndarray, float]:
    """Return the active space's one-body integrals and constant, with the core and any solvent in both."""
    if getattr(cas, "with_solvent", None) is None:
        return cas.get_h1eff()
    if cas.ci is None:
        density = np.asarray(cas._scf.make_rdm1())
    else:
        state, _ = _cas_state(cas)
        density = np.asarray(cas.make_rdm1(ci=state))
    solvent = reaction_field(cas, density if density.ndim == 2 else density.sum(axis=0))
    solvated = copy.copy(cas)
    solvated.with_solvent = copy.copy(cas.with_solvent)
    solvated.with_solvent.v = solvent.potential
    one_body, constant = solvated.get_h1eff()
    return one_body, constant + solvent.constant


def _cas_state(cas: "CASBase") -> tuple[object, float]:
    """Return the CI vector and its energy.

    Of several roots, the one that a solvent responds to; a state average is one.
    """
    if np.ndim(cas.e_tot) == 0:
        return cas.ci, cas.e_tot
    root = getattr(getattr(cas, "with_solvent", None), "state_id", 0)
    return cas.ci[root], cas.e_tot[root]


def _check_cas_energy(cas: "CASBase", molecule: Molecule) -> None:
    """Check the energy of a CAS object's own state, from its density matrices, since it has none of a determinant."""
    if cas.ci is None:
        return
    state, own_energy = _cas_state(cas)
    densities = getattr(cas.fcisolver, "make_rdm12" if molecule.restricted else "make_rdm12s", None)
    if densities is None:
        return
    one, two = densities(state, cas.ncas, molecule.num_electrons)
    # The one block of opposite spins stands for ab and ba.
    weights = 0.5 if molecule.restricted else np.array([0.5, 1.0, 0.5])
    one_body_energy = np.sum(molecule.one_body * np.swapaxes(one, -1, -2))
    two_body_energy = np.sum(weights * np.einsum("...pqrs,...pqrs->...", molecule.two_body, np.asarray(two)))
    imported = molecule.constant + float((one_body_energy + two_body_energy).real)
    _check_energy(cas._scf, imported, own_energy, "CAS state")


def _from_orbitals(mean_field: "SCF", orbitals: np.ndarray, occupations: np.ndarray, active: np.ndarray) -> Molecule:
    """Make the molecule whose orbitals of each spin are listed in `active`.

    The filled ones among the rest are the frozen core.
    """
    check_num_orbitals(active.shape[1])
    restricted = occupations.ndim == 1
    if restricted:
        orbitals = np.stack([orbitals, orbitals])
    is_filled = _filled_by_spin(mean_field, occupations)
    is_core = is_filled.copy()
    np.put_along_axis(is_core, active, False, axis=1)
    in_one_core_only = is_core[0] != is_core[1]
    if restricted and in_one_core_only.any():
        raise InputError(f"orbital {np.argmax(in_one_core_only)} is singly occupied, so it must be active")

    solvent = reaction_field(mean_field, _densities(orbitals, is_filled).sum(axis=0))
    field, constant = _frozen_core(
        mean_field, mean_field.get_hcore() + solvent.potential, _densities(orbitals, is_core)
    )
    constant += mean_field.energy_nuc() + solvent.constant + energy_corrections(mean_field)
    kept = np.take_along_axis(orbitals, active[:, None, :], axis=2)
    one_body = kept.conj().swapaxes(1, 2) @ field @ kept
    alpha, beta = kept
    spin_pairs = [(alpha, alpha)] if restricted else [(alpha, alpha), (alpha, beta), (beta, beta)]
    two_body = [_two_body(mean_field, left, right) for left, right in spin_pairs]
    is_occupied = np.take_along_axis(is_filled, active, axis=1)
    return Molecule(
        one_body[0] if restricted else one_body,
        two_body[0] if restricted else two_body,
        is_occupied.sum(axis=1),
        constant=constant,
        occupied=np.flatnonzero(is_occupied).tolist(),
    )


def _filled_by_spin(mean_field: "SCF", occupations: np.ndarray) -> np.ndarray:
    """Return which are filled, as `[spin, orbital]`.

    A restricted calculation's unpaired electrons have the molecule's spin.
    """
    if not np.isin(occupations, (0, 1, 2)).all():
        raise InputError("the orbitals have fractional occupations, so they define no determinant")
    if occupations.ndim != 1:
        return occupations > 0
    majority = occupations > 0
    minority = occupations > 1
    return np.stack([minority, majority] if mean_field.mol.spin < 0 else [majority, minority])


def _densities(orbitals: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """Return each spin's density matrix, over atomic orbitals."""
    return (orbitals * is_filled[:, None, :]) @ orbitals.conj().swapaxes(1, 2)


def _frozen_core(mean_field: "SCF", bare: np.ndarray, densities: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each spin's one-body operator over atomic orbitals with the core's mean field in it, and the core's
    energy.
    """
    if not densities.any():
        return np.broadcast_to(bare, densities.shape), 0.0
    coulomb, exchange = _coulomb_and_exchange(mean_field, densities)
    field = bare + coulomb.sum(axis=0) - exchange
    return field, np.einsum("spq,sqp->", bare + field, densities).real / 2


def _density_fitting(mean_field: "SCF") -> "DF | None":
    """Return the fitted integrals, if they give both the Coulomb and the exchange energy.

    `with_df` may also be a grid.
    """
    fitting = getattr(mean_field, "with_df", None)
    if not hasattr(fitting, "ao2mo") or getattr(mean_field, "only_dfj", False):
        return None
    return fitting


def _coulomb_and_exchange(mean_field: "SCF", densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute both fields from the same integrals as `_two_body`, which the mean field's own `get_jk` need not use."""
    hartree_fock = require("pyscf.scf.hf", "pyscf")
    fitting = _density_fitting(mean_field)
    if fitting is not None:
        return fitting.get_jk(densities)
    if mean_field._eri is None:
        return hartree_fock.get_jk(mean_field.mol, densities)
    return hartree_fock.dot_eri_dm(mean_field._eri, densities)


def _two_body(mean_field: "SCF", left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return (pq|rs) from the integrals that the mean field itself used: fitted, its own model's, or the molecule's."""
    if np.iscomplexobj(left):
        return _complex_two_body(mean_field, left, right)
    orbitals = (left, left, right, right)
    fitting = _density_fitting(mean_field)
    if fitting is not None:
        values = fitting.ao2mo(orbitals, compact=False)
    else:
        source = mean_field.mol if mean_field._eri is None else mean_field._eri
        values = require("pyscf.ao2mo", "pyscf").general(source, orbitals, compact=False)
    return values.reshape((left.shape[1],) * 4)


def _complex_two_body(mean_field: "SCF", left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Transform to complex orbitals.

    PySCF's transformations are real, so real and imaginary parts count as orbitals of their own.
    """
    size = left.shape[1]
    left_parts = np.hstack([left.real, left.imag])
    right_parts = np.hstack([right.real, right.imag])
    parts = _two_body(mean_field, left_parts, right_parts).reshape((2, size) * 4)
    ket = np.array([1, 1j])
    bra = ket.conj()
    return np.einsum("a,b,c,d,apbqcrds->pqrs", bra, ket, bra, ket, parts, optimize=True)
