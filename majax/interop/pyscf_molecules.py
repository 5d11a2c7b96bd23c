"""Molecules from PySCF's calculations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra.checks import distinct_indices
from majax.chemistry import Molecule
from majax.chemistry.integrals import check_num_orbitals
from majax.interop.checks import wrong_type
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from pyscf.cc.ccsd import CCSDBase
    from pyscf.mcscf.casci import CASBase
    from pyscf.scf.hf import SCF

UNEQUAL_FROZEN_ORBITALS = "the calculation must freeze as many alpha as beta orbitals"
# PySCF's code for integrals stored in full.
_NO_SYMMETRY = 1


def from_pyscf(calculation: "SCF | CASBase | CCSDBase", *, active_orbitals: Sequence[int] | None = None) -> Molecule:
    """The molecule in the orbitals of an RHF, ROHF, UHF, CASCI, CASSCF or CCSD object.

    A CAS object gives its active space, with the lowest determinant as the reference. The others keep their own
    determinant, and a CCSD object leaves out its frozen orbitals.

    Args:
        calculation: PySCF's object, with its orbitals computed.
        active_orbitals: For a mean field, the orbitals to keep, from 0. The others remain filled or empty.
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
    if is_cas:
        return _from_cas(calculation)
    occupations = np.asarray(calculation.mo_occ)
    total = occupations.shape[-1]
    if is_correlated:
        active = _unfrozen_orbitals(calculation, total)
    else:
        given = range(total) if active_orbitals is None else active_orbitals
        chosen = distinct_indices(given, "active_orbitals", total)
        active = np.array([chosen, chosen])
    return _from_orbitals(mean_field, np.asarray(calculation.mo_coeff), occupations, active)


def is_ccsd(calculation: object) -> bool:
    return isinstance(calculation, require("pyscf.cc.ccsd", "pyscf").CCSDBase)


def _unfrozen_orbitals(ccsd: "CCSDBase", total: int) -> np.ndarray:
    """One row for each spin. PySCF's "frozen mask" marks the orbitals that are not frozen."""
    is_active = np.broadcast_to(ccsd.get_frozen_mask(), (2, total))
    alpha, beta = map(np.flatnonzero, is_active)
    if len(alpha) != len(beta):
        raise InputError(UNEQUAL_FROZEN_ORBITALS)
    return np.stack([alpha, beta])


def _from_cas(cas: "CASBase") -> Molecule:
    check_num_orbitals(cas.ncas)
    restore = require("pyscf.ao2mo", "pyscf").restore
    one_body, constant = cas.get_h1eff()
    packed = cas.get_h2eff()
    is_unrestricted = np.ndim(one_body) == 3
    if is_unrestricted:
        two_body = [restore(_NO_SYMMETRY, block, cas.ncas) for block in packed]
    else:
        two_body = restore(_NO_SYMMETRY, packed, cas.ncas)
    return Molecule(one_body, two_body, cas.nelecas, constant=constant)


def _from_orbitals(mean_field: "SCF", orbitals: np.ndarray, occupations: np.ndarray, active: np.ndarray) -> Molecule:
    """`active` lists the kept orbitals of each spin. The filled ones among the rest are the frozen core."""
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

    field, constant = _frozen_core(mean_field, orbitals, is_core)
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
    """`[spin, orbital]`. The unpaired electrons of a restricted calculation have the molecule's spin."""
    if not np.isin(occupations, (0, 1, 2)).all():
        raise InputError("the orbitals have fractional occupations, so they define no determinant")
    if occupations.ndim != 1:
        return occupations > 0
    majority = occupations > 0
    minority = occupations > 1
    return np.stack([minority, majority] if mean_field.mol.spin < 0 else [majority, minority])


def _frozen_core(mean_field: "SCF", orbitals: np.ndarray, is_core: np.ndarray) -> tuple[np.ndarray, float]:
    """Each spin's one-body operator over atomic orbitals, and the constant, with the core's mean field in both."""
    bare = mean_field.get_hcore()
    field = np.stack([bare, bare])
    constant = mean_field.energy_nuc()
    if is_core.any():
        densities = (orbitals * is_core[:, None, :]) @ orbitals.conj().swapaxes(1, 2)
        coulomb, exchange = mean_field.get_jk(mean_field.mol, densities)
        field = field + coulomb.sum(axis=0) - exchange
        constant += np.einsum("spq,sqp->", bare + field, densities).real / 2
    return field, constant


def _two_body(mean_field: "SCF", left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(pq|rs) from the integrals that the mean field itself used: fitted, its own model's, or the molecule's."""
    if np.iscomplexobj(left):
        return _complex_two_body(mean_field, left, right)
    orbitals = (left, left, right, right)
    density_fitting = getattr(mean_field, "with_df", None)
    if density_fitting:
        values = density_fitting.ao2mo(orbitals, compact=False)
    else:
        source = mean_field.mol if mean_field._eri is None else mean_field._eri
        values = require("pyscf.ao2mo", "pyscf").general(source, orbitals, compact=False)
    return values.reshape((left.shape[1],) * 4)


def _complex_two_body(mean_field: "SCF", left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """PySCF's transformations are real, so take the real and imaginary parts as orbitals of their own."""
    size = left.shape[1]
    left_parts = np.hstack([left.real, left.imag])
    right_parts = np.hstack([right.real, right.imag])
    parts = _two_body(mean_field, left_parts, right_parts).reshape((2, size) * 4)
    ket = np.array([1, 1j])
    bra = ket.conj()
    return np.einsum("a,b,c,d,apbqcrds->pqrs", bra, ket, bra, ket, parts, optimize=True)
