"""Filling in the integrals that a file leaves to symmetry. Partners are assigned, never added."""

from typing import NamedTuple

import numpy as np

from majax.chemistry.fcidump.header import Header
from majax.chemistry.fcidump.layouts import Blocks
from majax.chemistry.fcidump.rows import Rows
from majax.support.messages import (
    Argument,
    Message,
    Remedy,
)

FOURFOLD = 4
EIGHTFOLD = 8

# Rows that repeat an integral differ in the last printed digits, or by what the SCF left unconverged.
_TOLERANCE = 1e-6
_SAY_FOURFOLD = Remedy(
    "if the orbitals are complex, add IGENERAL=1 to the header or pass ", Argument("symmetry=4", ("--symmetry 4",))
)
_SAY_EIGHTFOLD = Remedy("else pass ", Argument("symmetry=8", ("--symmetry 8",)))

# Orders of the indices of (ij|kl).
_IJKL = (0, 1, 2, 3)
_JIKL = (1, 0, 2, 3)
_IJLK = (0, 1, 3, 2)
_JILK = (1, 0, 3, 2)
_OPPOSITE_SPINS = 1  # the place of ab among aa, ab and bb


class Partner(NamedTuple):
    """An integral that symmetry makes equal to a given one, or to its conjugate. Lists start with that one itself."""

    order: tuple[int, ...]
    conjugate: bool = False


_ONE_BODY_HERMITIAN = [Partner((0, 1)), Partner((1, 0), conjugate=True)]
_HERMITIAN = [Partner(_IJKL), Partner(_JILK, conjugate=True)]
_REAL_ORBITALS = [Partner(_JIKL), Partner(_IJLK)]


def detect_symmetry(header: Header, blocks: Blocks) -> int:
    """Find the symmetry: eightfold if (ij|kl) = (ji|kl), as for real orbitals, or else fourfold."""
    size = blocks.num_orbitals
    tables = blocks.two_body
    if header.flag("IGENERAL") or any(rows.values.imag.any() for rows in tables):
        return FOURFOLD
    if np.iscomplexobj(blocks.core.values) or any(value for _, value in header.runs("SYMLZ")):
        # |(ij|ij)| ≤ (ij|ji) for any orbitals: a file with the first but not the second leaves it to symmetry.
        return EIGHTFOLD if _lacks_exchange(tables[0], size) else FOURFOLD
    for rows in tables:
        if _listed(rows, size, _JILK).all():
            cause = (
                "it is ambiguous whether (ji|kl) equals this (ij|kl) or is zero, as the file spells out every (ji|lk)"
            )
            rows.refuse(
                ~_listed(rows, size, _JIKL) & (np.abs(rows.values) > _TOLERANCE),
                Message(cause, remedies=[_SAY_FOURFOLD, _SAY_EIGHTFOLD]),
            )
    return EIGHTFOLD


def core_energy(rows: Rows) -> float:
    rows.refuse(np.abs(rows.values.imag) > _TOLERANCE, "the core energy is not real")
    if not len(rows):
        return 0.0
    cause = f"the core energy contradicts line {rows.lines[0]}; if rows of zeros part spin blocks, add IUHF=1"
    rows.refuse(_differ(rows.values, rows.values[0]), cause)
    return float(rows.values[-1].real)


def one_body_integrals(blocks: Blocks) -> np.ndarray:
    integrals = _zeros(blocks.one_body, blocks.num_orbitals, num_axes=2)
    for block, rows in zip(integrals, blocks.one_body, strict=True):
        _assign(block, rows, _ONE_BODY_HERMITIAN)
    return integrals


def two_body_integrals(blocks: Blocks, symmetry: int) -> np.ndarray:
    integrals = _zeros(blocks.two_body, blocks.num_orbitals, num_axes=4)
    for number, rows in enumerate(blocks.two_body):
        partners = list(_HERMITIAN)
        if symmetry == EIGHTFOLD:
            rows.refuse(rows.values.imag != 0, "a complex integral cannot have eightfold symmetry")
            partners += _REAL_ORBITALS
        if number != _OPPOSITE_SPINS:
            partners += [Partner(_exchange_electrons(order), conjugate) for order, conjugate in partners]
        _assign(integrals[number], rows, partners)
    return integrals


def _exchange_electrons(indices: tuple[int, ...]) -> tuple[int, ...]:
    """Turn (ij|kl) into (kl|ij). They are equal if the two electrons have one spin."""
    return indices[2:] + indices[:2]


def _zeros(tables: list[Rows], size: int, num_axes: int) -> np.ndarray:
    is_complex = any(rows.values.imag.any() for rows in tables)
    return np.zeros((len(tables),) + (size,) * num_axes, complex if is_complex else float)


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) > _TOLERANCE * np.maximum(1, np.abs(first))


def _positions(rows: Rows, size: int, order: tuple[int, ...]) -> np.ndarray:
    """Return where each row's partner is in the flattened array of integrals."""
    return np.asarray(np.ravel_multi_index([rows.indices[:, axis] for axis in order], (size,) * len(order)))


def _listed(rows: Rows, size: int, order: tuple[int, ...]) -> np.ndarray:
    """Say whether each row's partner has a row of its own."""
    return np.isin(_positions(rows, size, order), _positions(rows, size, _IJKL))


def _lacks_exchange(rows: Rows, size: int) -> bool:
    """Say whether some (ij|ij) is listed with neither (ji|ij) nor (ij|ji)."""
    p, q, r, s = rows.indices.T
    pair_hopping = (p == r) & (q == s) & (np.abs(rows.values) > _TOLERANCE)
    return bool(np.any(pair_hopping & ~_listed(rows, size, _JIKL) & ~_listed(rows, size, _IJLK)))


def _assign(integrals: np.ndarray, rows: Rows, partners: list[Partner]) -> None:
    """Give each class of partners the value of its last row, after checking that its rows agree."""
    size = len(integrals)
    flat = integrals.reshape(-1)
    values = rows.values if np.iscomplexobj(integrals) else rows.values.real
    last_of_class, class_of_row = _classes(rows, size, partners)
    chosen = rows[last_of_class]
    chosen_values = values[last_of_class]
    for order, conjugate in partners:
        flat[_positions(chosen, size, order)] = chosen_values.conj() if conjugate else chosen_values

    wrong = _differ(values, flat[_positions(rows, size, partners[0].order)])
    if wrong.any():
        row = int(wrong.argmax())
        other = last_of_class[class_of_row[row]]
        if other == row:
            raise rows.error(row, "this integral is its own conjugate, so it must be real")
        cause = f"{values[other]} contradicts {values[row]} on line {rows.lines[row]}, the same integral by symmetry"
        if integrals.ndim == len(_IJKL) and not _are_fourfold_partners(rows.indices[row], rows.indices[other]):
            cause = Message(cause, remedies=[_SAY_FOURFOLD])
        raise rows.error(other, cause)


def _classes(rows: Rows, size: int, partners: list[Partner]) -> tuple[np.ndarray, np.ndarray]:
    """Return the last row of each class of partners, and the class of each row.

    Its lowest position identifies a class.
    """
    lowest = _positions(rows, size, partners[0].order)
    for partner in partners[1:]:
        np.minimum(lowest, _positions(rows, size, partner.order), out=lowest)
    _, from_end, reversed_classes = np.unique(lowest[::-1], return_index=True, return_inverse=True)
    return len(rows) - 1 - from_end, reversed_classes[::-1]


def _are_fourfold_partners(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether two rows' indices name the same integral even if the orbitals are complex."""
    indices = tuple(second.tolist())
    reordered = [tuple(first[list(partner.order)].tolist()) for partner in _HERMITIAN]
    return indices in reordered or _exchange_electrons(indices) in reordered
