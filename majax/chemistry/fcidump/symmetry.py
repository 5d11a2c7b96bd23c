"""Filling in the integrals that a file leaves to symmetry. Partners are assigned, never added."""

import numpy as np

from majax.chemistry.fcidump.header import Header
from majax.chemistry.fcidump.layouts import Blocks
from majax.chemistry.fcidump.rows import Rows

# Rows that repeat an integral differ in the last printed digits, or by what the SCF left unconverged.
_TOLERANCE = 1e-6
_FOURFOLD_ADVICE = "if the orbitals are complex, add IGENERAL=1 to the header or pass symmetry=4"

Partner = tuple[tuple[int, ...], bool]  # an order of the indices, and whether the value is conjugated
_HERMITIAN: list[Partner] = [((0, 1, 2, 3), False), ((1, 0, 3, 2), True)]
_REAL_ORBITALS: list[Partner] = [((1, 0, 2, 3), False), ((0, 1, 3, 2), False)]


def detect_symmetry(header: Header, blocks: Blocks) -> int:
    """8 if (ij|kl) = (ji|kl), as for real orbitals, or else 4."""
    size, tables = blocks.num_orbitals, blocks.two_body
    if header.flag("IGENERAL") or any(rows.values.imag.any() for rows in tables):
        return 4
    if np.iscomplexobj(blocks.core.values) or any(value for _, value in header.runs("SYMLZ")):
        # |(ij|ij)| ≤ (ij|ji) for any orbitals: a file with the first but not the second leaves it to symmetry.
        return 8 if _lacks_exchange(tables[0], size) else 4
    for rows in tables:
        if _listed(rows, size, (1, 0, 3, 2)).all():
            rows.refuse(
                ~_listed(rows, size, (1, 0, 2, 3)) & (np.abs(rows.values) > _TOLERANCE),
                "it is ambiguous whether (ji|kl) equals this (ij|kl) or is zero, as the file spells out every "
                f"(ji|lk); {_FOURFOLD_ADVICE}, else pass symmetry=8",
            )
    return 8


def core_energy(rows: Rows) -> float:
    rows.refuse(np.abs(rows.values.imag) > _TOLERANCE, "the core energy is not real")
    if len(rows):
        cause = f"the core energy contradicts line {rows.lines[0]}; if rows of zeros part spin blocks, add IUHF=1"
        rows.refuse(_differ(rows.values, rows.values[0]), cause)
    return float(rows.values[-1].real) if len(rows) else 0.0


def one_body_integrals(blocks: Blocks) -> np.ndarray:
    integrals = _zeros(blocks.one_body, blocks.num_orbitals, 2)
    for block, rows in zip(integrals, blocks.one_body, strict=True):
        _assign(block, rows, [((0, 1), False), ((1, 0), True)])
    return integrals


def two_body_integrals(blocks: Blocks, symmetry: int) -> np.ndarray:
    integrals = _zeros(blocks.two_body, blocks.num_orbitals, 4)
    for number, rows in enumerate(blocks.two_body):
        partners = _HERMITIAN + (_REAL_ORBITALS if symmetry == 8 else [])
        if symmetry == 8:
            rows.refuse(rows.values.imag != 0, "a complex integral cannot have eightfold symmetry")
        if number != 1:  # the two electrons have one spin, so they can change places
            partners += [(order[2:] + order[:2], conjugate) for order, conjugate in partners]
        _assign(integrals[number], rows, partners)
    return integrals


def _zeros(tables: list[Rows], size: int, rank: int) -> np.ndarray:
    is_complex = any(rows.values.imag.any() for rows in tables)
    return np.zeros((len(tables),) + (size,) * rank, complex if is_complex else float)


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) > _TOLERANCE * np.maximum(1, np.abs(first))


def _positions(rows: Rows, size: int, order: tuple[int, ...]) -> np.ndarray:
    return np.asarray(np.ravel_multi_index([rows.indices[:, axis] for axis in order], (size,) * len(order)))


def _listed(rows: Rows, size: int, order: tuple[int, ...]) -> np.ndarray:
    """Whether each row's partner has a row of its own."""
    return np.isin(_positions(rows, size, order), _positions(rows, size, (0, 1, 2, 3)))


def _lacks_exchange(rows: Rows, size: int) -> bool:
    p, q, r, s = rows.indices.T
    pair_hopping = (p == r) & (q == s) & (np.abs(rows.values) > _TOLERANCE)
    return bool(np.any(pair_hopping & ~_listed(rows, size, (1, 0, 2, 3)) & ~_listed(rows, size, (0, 1, 3, 2))))


def _assign(integrals: np.ndarray, rows: Rows, partners: list[Partner]) -> None:
    """Give each class of partners the value of its last row, after checking that its rows agree."""
    size, flat = len(integrals), integrals.reshape(-1)
    values = rows.values if np.iscomplexobj(integrals) else rows.values.real
    classes = _positions(rows, size, partners[0][0])
    for order, _ in partners[1:]:
        np.minimum(classes, _positions(rows, size, order), out=classes)
    _, from_end, class_of = np.unique(classes[::-1], return_index=True, return_inverse=True)
    last = len(rows) - 1 - from_end
    chosen, chosen_values = rows[last], values[last]
    for order, conjugate in partners:
        flat[_positions(chosen, size, order)] = chosen_values.conj() if conjugate else chosen_values
    wrong = _differ(values, flat[_positions(rows, size, partners[0][0])])
    if wrong.any():
        row = wrong.argmax()
        other = last[class_of[::-1][row]]
        if other == row:
            raise rows.error(row, "this integral is its own conjugate, so it must be real")
        cause = f"{values[other]} contradicts {values[row]} on line {rows.lines[row]}, the same integral by symmetry"
        mine, theirs = rows.indices[row].tolist(), rows.indices[other].tolist()
        if any([mine[axis] for axis in order] in (theirs, theirs[2:] + theirs[:2]) for order, _ in _HERMITIAN):
            raise rows.error(other, cause)
        raise rows.error(other, cause + (f"; {_FOURFOLD_ADVICE}" if integrals.ndim == 4 else ""))
