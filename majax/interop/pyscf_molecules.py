"""Molecules and starting circuits from PySCF's calculations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from majax.algebra import Circuit, excitation
from majax.algebra.checks import distinct_indices
from majax.chemistry import Molecule
from majax.chemistry.molecule import check_num_orbitals
from majax.interop.checks import wrong_type
from majax.support.checks import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

_NEGLIGIBLE = 1e-10


def from_pyscf(calculation: Any, *, active_orbitals: Sequence[int] | None = None) -> Molecule:
    """The molecule in the orbitals of an RHF, ROHF, UHF, CASCI, CASSCF or CCSD object.

    A CAS object gives its active space, with the lowest determinant as the reference. The others keep their own
    determinant, and a CCSD object leaves out its frozen orbitals.

    Args:
        calculation: PySCF's object, with its orbitals computed.
        active_orbitals: For a mean field, the orbitals to keep, from 0. The others stay filled or empty.
    """
    scf, casci = require("pyscf.scf", "pyscf"), require("pyscf.mcscf.casci", "pyscf")
    is_cas, is_ccsd = isinstance(calculation, casci.CASBase), _is_ccsd(calculation)
    mean_field = calculation._scf if is_cas or is_ccsd else calculation
    if not isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF) or hasattr(mean_field, "cell"):
        raise wrong_type("a molecule's RHF, ROHF, UHF, CASCI, CASSCF or CCSD object from PySCF", calculation)
    if calculation.mo_coeff is None:
        raise InputError("the calculation has no orbitals yet; call its run() first")
    if active_orbitals is not None and (is_cas or is_ccsd):
        raise InputError("active_orbitals is for a mean field; a CAS or CCSD object has its own active space")
    if is_cas:
        return _from_cas(calculation)
    occupations = np.asarray(calculation.mo_occ)
    if is_ccsd:
        active = np.nonzero(np.broadcast_to(calculation.get_frozen_mask(), (2, occupations.shape[-1])))
        if 2 * active[0].sum() != len(active[0]):
            raise InputError("the calculation must freeze as many alpha as beta orbitals")
        return _from_orbitals(mean_field, np.asarray(calculation.mo_coeff), occupations, active[1].reshape(2, -1))
    total = occupations.shape[-1]
    chosen = distinct_indices(range(total) if active_orbitals is None else active_orbitals, "active_orbitals", total)
    return _from_orbitals(mean_field, np.asarray(calculation.mo_coeff), occupations, np.array([chosen, chosen]))


def from_pyscf_ccsd(calculation: Any, count: int | None = None) -> tuple[Circuit, np.ndarray]:
    """CCSD amplitudes as (circuit, angles): one Trotter step of exp(T − T†), on the modes of `from_pyscf`.

    The doubles act first, the largest first, and then the singles. Each has its own parameter.

    Args:
        calculation: PySCF's restricted or unrestricted CCSD object, after its run().
        count: Keep only so many of the largest amplitudes. By default, all that are not zero.
    """
    if not _is_ccsd(calculation) or isinstance(calculation._scf, require("pyscf.scf", "pyscf").ghf.GHF):
        raise wrong_type("a restricted or unrestricted CCSD object from PySCF", calculation)
    singles, doubles = calculation.t1, calculation.t2
    if singles is None or doubles is None:
        raise InputError("the calculation has no amplitudes yet; call its run() first")
    if isinstance(singles, np.ndarray) and singles.ndim == 2:
        same_spin = doubles - doubles.swapaxes(2, 3)
        singles, doubles = (singles, singles), (same_spin, doubles, same_spin)
    size = sum(singles[0].shape)
    if sum(singles[1].shape) != size:
        raise InputError("the calculation must freeze as many alpha as beta orbitals")
    found = []
    for spins, amplitudes in zip([(0,), (1,), (0, 0), (0, 1), (1, 1)], [*singles, *doubles], strict=True):
        if np.abs(amplitudes.imag).max(initial=0) > _NEGLIGIBLE:
            raise InputError("the amplitudes are complex, but an excitation has a real angle")
        kept = np.abs(amplitudes) > _NEGLIGIBLE
        starts = [spin * size for spin in spins] + [spin * size + len(singles[spin]) for spin in spins]
        for modes, amplitude in zip((np.argwhere(kept) + starts).tolist(), amplitudes[kept].real, strict=True):
            if len(spins) == 1 or (modes[0] < modes[1] and modes[2] < modes[3]):
                found.append((tuple(modes[: len(spins)]), tuple(modes[len(spins) :]), amplitude))
    found.sort(key=lambda entry: -abs(entry[2]))
    found = found if count is None else found[: whole_number(count, "count")]
    found.sort(key=lambda entry: -len(entry[0]))
    gates = [excitation(sources, targets, parameter=number) for number, (sources, targets, _) in enumerate(found)]
    return Circuit(2 * size, gates), np.array([amplitude for _, _, amplitude in found])


def _is_ccsd(calculation: Any) -> bool:
    return isinstance(calculation, require("pyscf.cc.ccsd", "pyscf").CCSDBase)


def _from_cas(cas: Any) -> Molecule:
    check_num_orbitals(cas.ncas)
    restore = require("pyscf.ao2mo", "pyscf").restore
    one_body, constant = cas.get_h1eff()
    packed = cas.get_h2eff()
    unrestricted = np.ndim(one_body) == 3
    two_body = [restore(1, block, cas.ncas) for block in packed] if unrestricted else restore(1, packed, cas.ncas)
    return Molecule(one_body, two_body, cas.nelecas, constant=constant)


def _from_orbitals(mean_field: Any, orbitals: np.ndarray, occupations: np.ndarray, active: np.ndarray) -> Molecule:
    """`active` lists the kept orbitals of each spin. The filled ones among the rest become a mean field."""
    check_num_orbitals(active.shape[1])
    restricted = occupations.ndim == 1
    if not np.isin(occupations, (0, 1, 2)).all():
        raise InputError("the orbitals have fractional occupations, so they define no determinant")
    filled = np.stack([occupations > 0, occupations > 1]) if restricted else occupations > 0
    if restricted and mean_field.mol.spin < 0:
        filled = filled[::-1]
    orbitals = np.stack([orbitals, orbitals]) if restricted else orbitals
    frozen = filled.copy()
    np.put_along_axis(frozen, active, False, axis=1)
    if restricted and (frozen[0] != frozen[1]).any():
        raise InputError(f"orbital {np.argmax(frozen[0] != frozen[1])} is singly occupied, so it must be active")

    bare = mean_field.get_hcore()
    field, constant = np.stack([bare, bare]), mean_field.energy_nuc()
    if frozen.any():
        densities = (orbitals * frozen[:, None, :]) @ orbitals.conj().swapaxes(1, 2)
        coulomb, exchange = mean_field.get_jk(mean_field.mol, densities)
        field = field + coulomb.sum(axis=0) - exchange
        constant += np.einsum("spq,sqp->", bare + field, densities).real / 2
    kept = np.take_along_axis(orbitals, active[:, None, :], axis=2)
    one_body = kept.conj().swapaxes(1, 2) @ field @ kept
    spins = [(0, 0)] if restricted else [(0, 0), (0, 1), (1, 1)]
    two_body = [_two_body(mean_field, kept[left], kept[right]) for left, right in spins]
    occupied = np.take_along_axis(filled, active, axis=1)
    return Molecule(
        one_body[0] if restricted else one_body,
        two_body[0] if restricted else two_body,
        occupied.sum(axis=1),
        constant=constant,
        occupied=np.flatnonzero(occupied).tolist(),
    )


def _two_body(mean_field: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(pq|rs) from the integrals that the mean field itself used: fitted, its own model's, or the molecule's."""
    ao2mo, fitting = require("pyscf.ao2mo", "pyscf"), getattr(mean_field, "with_df", None)
    source = mean_field.mol if mean_field._eri is None else mean_field._eri
    if np.iscomplexobj(left):  # PySCF's transformations are real, so take the two parts as orbitals of their own
        size = left.shape[1]
        parts = _two_body(mean_field, *(np.hstack([c.real, c.imag]) for c in (left, right))).reshape((2, size) * 4)
        ket = np.array([1, 1j])
        return np.einsum("a,b,c,d,apbqcrds->pqrs", ket.conj(), ket, ket.conj(), ket, parts, optimize=True)
    four = (left, left, right, right)
    values = fitting.ao2mo(four, compact=False) if fitting else ao2mo.general(source, four, compact=False)
    return values.reshape((left.shape[1],) * 4)
