"""Sorting the rows by spin, in each of the layouts that programs write."""

from typing import NamedTuple

import numpy as np

from majax.chemistry.fcidump.header import Header
from majax.chemistry.fcidump.rows import Rows
from majax.chemistry.integrals import MAX_ORBITALS
from majax.support.errors import FileFormatError

# A row's kind has a bit for each of its four indices that is not zero.
_INDEX_BITS = np.array([0b1000, 0b0100, 0b0010, 0b0001], np.int8)
_CORE = 0b0000
_ORBITAL_ENERGY = 0b1000
_ONE_BODY = 0b1100
_TWO_BODY = 0b1111

# The sections of Molpro's unrestricted layout, in order. A row of zeros closes each.
_AA, _BB, _AB, _A, _B = range(5)
_NUM_SECTIONS = _B + 1
# An integral that flips a spin is ignored up to this size.
_NEGLIGIBLE = 1e-12


class Blocks(NamedTuple):
    """Rows with spatial indices from 0. One block of each if restricted, else (a, b) and (aa, ab, bb)."""

    num_orbitals: int
    core: Rows
    one_body: list[Rows]
    two_body: list[Rows]

    @property
    def restricted(self) -> bool:
        return len(self.one_body) == 1


def checked_size(header: Header) -> int:
    """Return NORB, and refuse it if it is past the limit."""
    size = header.integer("NORB")
    if size < 1:
        raise header.error("NORB", f"NORB={size}, but there must be at least one orbital")
    limit = 2 * MAX_ORBITALS if header.flag("UHF") else MAX_ORBITALS  # With UHF, NORB may count spin orbitals.
    if size > limit:
        raise _too_large(header)
    return size


def sort_rows(header: Header, rows: Rows) -> Blocks:
    kinds = _kinds(rows)
    known = np.isin(kinds, (_CORE, _ORBITAL_ENERGY, _ONE_BODY, _TWO_BODY))
    rows.refuse(~known, "the indices fit none of 'i j k l', 'i j 0 0', 'i 0 0 0' and '0 0 0 0'; orbitals count from 1")
    size = checked_size(header)
    has_sections = np.sum(kinds == _CORE) >= _NUM_SECTIONS - 1
    if header.flag("IUHF") or (header.flag("UHF") and has_sections):
        blocks = _sections(rows, size)
    elif header.flag("UHF"):
        blocks = _interleaved(header, rows, size)
    elif rows.indices.max(initial=0) > size:
        blocks = _beta_after_alpha(rows, size)
    else:
        rows = rows.with_indices(rows.indices - 1)
        blocks = Blocks(size, rows[kinds == _CORE], [rows[kinds == _ONE_BODY]], [rows[kinds == _TWO_BODY]])
    if blocks.num_orbitals > MAX_ORBITALS:
        raise _too_large(header)
    return blocks


def _too_large(header: Header) -> FileFormatError:
    cause = f"NORB={header.integer('NORB')} is past the limit of {MAX_ORBITALS} orbitals; choose an active space"
    return header.error("NORB", cause)


def _kinds(rows: Rows) -> np.ndarray:
    return (rows.indices > 0) @ _INDEX_BITS


def _are_integrals(kinds: np.ndarray) -> np.ndarray:
    return (kinds == _ONE_BODY) | (kinds == _TWO_BODY)


def _check_range(rows: Rows, size: int, limit: int) -> None:
    rows.refuse((rows.indices > limit).any(axis=1), f"an index is larger than NORB={size} allows")


def _sections(rows: Rows, size: int) -> Blocks:
    """Split Molpro's IUHF=1 layout: the blocks aa, bb, ab, a and b, each closed by a row of zeros, then the core
    energy.
    """
    _check_range(rows, size, size)
    kinds = _kinds(rows)
    closes = kinds == _CORE
    section = np.cumsum(closes) - closes
    layout = "an IUHF=1 file has the blocks aa, bb, ab, a and b, each closed by a row of zeros"
    misplaced_two_body = (kinds == _TWO_BODY) & (section > _AB)
    misplaced_one_body = (kinds == _ONE_BODY) & (section != _A) & (section != _B)
    rows.refuse(misplaced_two_body | misplaced_one_body, f"this integral is in the wrong block: {layout}")
    rows.refuse(closes & (section < _B) & (rows.values != 0), f"the core energy comes too early: {layout}")
    if closes.sum() < _NUM_SECTIONS and not np.any((section == _B) & (kinds == _ONE_BODY)):
        raise rows.error(-1, f"the file is cut off: {layout}")

    rows = rows.with_indices(rows.indices - 1)
    is_integral = _are_integrals(kinds)
    one_body = [rows[is_integral & (section == number)] for number in (_A, _B)]
    two_body = [rows[is_integral & (section == number)] for number in (_AA, _AB, _BB)]
    is_core = closes & ((section > _B) | (rows.values != 0))  # the core energy may itself close the last block
    return Blocks(size, rows[is_core], one_body, two_body)


def _interleaved(header: Header, rows: Rows, size: int) -> Blocks:
    """Split the UHF=.TRUE. layout, whose odd indices are alpha.

    NORB counts spin orbitals, unless indices run to twice that.
    """
    num_orbitals = size if rows.indices.max() == 2 * size else size // 2
    _check_range(rows, size, max(size, 2 * num_orbitals))
    if 2 * num_orbitals < size or num_orbitals == 0:
        raise header.error("NORB", f"with UHF=.TRUE., NORB counts spin orbitals and must be even, not {size}")
    orbitals, spins = np.divmod(rows.indices - 1, 2)
    cause = "this integral flips a spin: with UHF=.TRUE., odd indices are alpha and even ones beta"
    rows.refuse(_flips_spin(rows, spins), cause)
    return _by_spin(rows, orbitals, spins, num_orbitals)


def _beta_after_alpha(rows: Rows, size: int) -> Blocks:
    """Split Qiskit Nature's layout. It has no flag, so the rows must show that a large index is no mistake."""
    _check_range(rows, size, 2 * size)
    spins, orbitals = np.divmod(rows.indices - 1, size)
    blocks = _by_spin(rows, orbitals, spins, size)
    if _flips_spin(rows, spins).any() or not _has_both_spins(blocks):
        cause = f"an index is larger than NORB={size}, and the file has no complete set of beta integrals either"
        rows.refuse((rows.indices > size).any(axis=1), cause)
    return blocks


def _has_both_spins(blocks: Blocks) -> bool:
    """Say whether both spins have one-body integrals, and two-body integrals of one spin come with the other blocks."""
    has_a, has_b = (len(rows) > 0 for rows in blocks.one_body)
    has_aa, has_ab, has_bb = (len(rows) > 0 for rows in blocks.two_body)
    if has_aa or has_bb:
        return has_a and has_b and has_aa and has_ab and has_bb
    return has_a and has_b


def _flips_spin(rows: Rows, spins: np.ndarray) -> np.ndarray:
    flips = (spins[:, 0] != spins[:, 1]) | (spins[:, 2] != spins[:, 3])
    return flips & _are_integrals(_kinds(rows)) & (np.abs(rows.values) > _NEGLIGIBLE)


def _by_spin(rows: Rows, orbitals: np.ndarray, spins: np.ndarray, num_orbitals: int) -> Blocks:
    """Sort rows whose indices have these orbitals and spins (0 for alpha). A row of ba is rewritten as one of ab."""
    kinds = _kinds(rows)
    left = spins[:, 0]
    right = spins[:, 2]
    conserving = (left == spins[:, 1]) & (right == spins[:, 3])
    beta_first = (kinds == _TWO_BODY) & (left > right)
    rows = rows.with_indices(np.where(beta_first[:, None], orbitals[:, [2, 3, 0, 1]], orbitals))
    one_body = [rows[(kinds == _ONE_BODY) & conserving & (left == spin)] for spin in range(2)]
    two_body = [rows[(kinds == _TWO_BODY) & conserving & (left + right == betas)] for betas in range(3)]
    return Blocks(num_orbitals, rows[kinds == _CORE], one_body, two_body)
