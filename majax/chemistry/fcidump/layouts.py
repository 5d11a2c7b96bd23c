"""Sorting the rows by spin, in each of the layouts that programs write."""

from typing import NamedTuple

import numpy as np

from majax.chemistry.fcidump.header import Header
from majax.chemistry.fcidump.rows import Rows
from majax.chemistry.molecule import MAX_ORBITALS

_CORE, _ORBITAL_ENERGY, _ONE_BODY, _TWO_BODY = 0b0000, 0b1000, 0b1100, 0b1111  # which indices are not zero
_SEPARATORS = 5


class Blocks(NamedTuple):
    """Rows with spatial indices from 0. One block of each if restricted, else (a, b) and (aa, ab, bb)."""

    num_orbitals: int
    core: Rows
    one_body: list[Rows]
    two_body: list[Rows]


def checked_size(header: Header) -> int:
    """NORB, if it is within the limit."""
    size = header.integer("NORB")
    if size < 1:
        raise header.error("NORB", f"NORB={size}, but there must be at least one orbital")
    if size > MAX_ORBITALS * (2 if header.flag("UHF") else 1):
        raise _too_large(header)
    return size


def sort_rows(header: Header, rows: Rows) -> Blocks:
    kinds = _kinds(rows)
    known = np.isin(kinds, (_CORE, _ORBITAL_ENERGY, _ONE_BODY, _TWO_BODY))
    rows.refuse(~known, "the indices fit none of 'i j k l', 'i j 0 0', 'i 0 0 0' and '0 0 0 0'; orbitals count from 1")
    size = checked_size(header)
    if header.flag("IUHF") or (header.flag("UHF") and np.sum(kinds == _CORE) >= _SEPARATORS - 1):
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


def _too_large(header: Header) -> Exception:
    cause = (
        f"NORB={header.integer('NORB')} is past the limit of {MAX_ORBITALS} spatial orbitals; choose an active space"
    )
    return header.error("NORB", cause)


def _kinds(rows: Rows) -> np.ndarray:
    return (rows.indices > 0) @ np.array([8, 4, 2, 1], np.int8)


def _check_range(rows: Rows, size: int, limit: int) -> None:
    rows.refuse((rows.indices > limit).any(axis=1), f"an index is larger than NORB={size} allows")


def _sections(rows: Rows, size: int) -> Blocks:
    """Molpro's IUHF=1: the blocks aa, bb, ab, a and b, each closed by a row of zeros, then the core energy."""
    _check_range(rows, size, size)
    kinds = _kinds(rows)
    closes = kinds == _CORE
    section = np.cumsum(closes) - closes
    layout = "an IUHF=1 file has the blocks aa, bb, ab, a and b, each closed by a row of zeros"
    misplaced = (kinds == _TWO_BODY) & (section > 2) | (kinds == _ONE_BODY) & (section != 3) & (section != 4)
    rows.refuse(misplaced, f"this integral is in the wrong block: {layout}")
    rows.refuse(closes & (section < 4) & (rows.values != 0), f"the core energy comes too early: {layout}")
    if closes.sum() < _SEPARATORS and not np.any((section == 4) & (kinds == _ONE_BODY)):
        raise rows.error(-1, f"the file is cut off: {layout}")
    rows = rows.with_indices(rows.indices - 1)
    aa, bb, ab, a, b = (rows[(section == number) & (kinds >= _ONE_BODY)] for number in range(_SEPARATORS))
    core = closes & ((section > 4) | (rows.values != 0))  # the core energy may itself close the last block
    return Blocks(size, rows[core], [a, b], [aa, ab, bb])


def _interleaved(header: Header, rows: Rows, size: int) -> Blocks:
    """UHF=.TRUE.: odd indices are alpha. NORB counts spin orbitals, unless the indices run to twice that."""
    num_orbitals = size if rows.indices.max() == 2 * size else size // 2
    _check_range(rows, size, max(size, 2 * num_orbitals))
    if 2 * num_orbitals < size or num_orbitals == 0:
        raise header.error("NORB", f"with UHF=.TRUE., NORB counts spin orbitals and must be even, not {size}")
    orbitals, spins = np.divmod(rows.indices - 1, 2)
    cause = "this integral flips a spin: with UHF=.TRUE., odd indices are alpha and even ones beta"
    rows.refuse(_flips_spin(rows, spins), cause)
    return _by_spin(rows, orbitals, spins, num_orbitals)


def _beta_after_alpha(rows: Rows, size: int) -> Blocks:
    """Qiskit Nature's layout has no flag, so the rows must show that a large index is no mistake."""
    _check_range(rows, size, 2 * size)
    spins, orbitals = np.divmod(rows.indices - 1, size)
    blocks = _by_spin(rows, orbitals, spins, size)
    (a, b), (aa, ab, bb) = map(len, blocks.one_body), map(len, blocks.two_body)
    if _flips_spin(rows, spins).any() or not (a and b) or bool(aa) != bool(bb) or (aa and not ab):
        cause = f"an index is larger than NORB={size}, and the file has no complete set of beta integrals either"
        rows.refuse((rows.indices > size).any(axis=1), cause)
    return blocks


def _flips_spin(rows: Rows, spins: np.ndarray) -> np.ndarray:
    flips = (spins[:, 0] != spins[:, 1]) | (spins[:, 2] != spins[:, 3])
    return flips & (_kinds(rows) >= _ONE_BODY) & (np.abs(rows.values) > 1e-12)


def _by_spin(rows: Rows, orbitals: np.ndarray, spins: np.ndarray, num_orbitals: int) -> Blocks:
    kinds = _kinds(rows)
    left, right = spins[:, 0], spins[:, 2]
    conserving = (left == spins[:, 1]) & (right == spins[:, 3])
    beta_first = (kinds == _TWO_BODY) & (left > right)
    rows = rows.with_indices(np.where(beta_first[:, None], orbitals[:, [2, 3, 0, 1]], orbitals))
    one_body = [rows[(kinds == _ONE_BODY) & conserving & (left == spin)] for spin in range(2)]
    two_body = [rows[(kinds == _TWO_BODY) & conserving & (left + right == betas)] for betas in range(3)]
    return Blocks(num_orbitals, rows[kinds == _CORE], one_body, two_body)
