"""From an FCIDUMP file to a `Molecule`."""

import itertools

import numpy as np

from majax.chemistry.fcidump.header import Header, parse_header
from majax.chemistry.fcidump.layouts import Blocks, checked_size, sort_rows
from majax.chemistry.fcidump.rows import Rows, parse_rows
from majax.chemistry.fcidump.spins import SAY_SPIN_ORBITALS, counts_spin_orbitals, spin_orbital_molecule
from majax.chemistry.fcidump.symmetry import (
    EIGHTFOLD,
    FOURFOLD,
    core_energy,
    detect_symmetry,
    one_body_integrals,
    two_body_integrals,
)
from majax.chemistry.molecule import Molecule, Occupied
from majax.support.arguments import frozen
from majax.support.errors import InputError, warn
from majax.support.files import StrPath
from majax.support.messages import (
    Message,
)
from majax.support.text import line_blocks, open_bytes


def read_fcidump(
    path: StrPath, *, occupied: Occupied = None, symmetry: int | None = None, spin_orbitals: bool | None = None
) -> Molecule:
    """Read a molecule's integrals: restricted or unrestricted, real or complex, plain or gzip.

    Args:
        path: the file. It may hold up to 100 orbitals and 1 GiB of text.
        occupied: the reference determinant's modes, from 0, alpha first. By default, the lowest determinant.
            "open-shell" lets open shells compete where by default only closed shells do.
        symmetry: 8 if the file leaves out (ji|kl) because it equals (ij|kl), as for real orbitals, or 4 if the two
            are independent. By default the file decides.
        spin_orbitals: whether the indices count spin orbitals, in a file that has no unrestricted layout. By default
            the integrals' structure decides. If the spins do not mix, the result is an ordinary molecule, alpha modes
            first. If they do, index i is mode i − 1, and the molecule's `spin_orbitals` is true.

    Returns:
        The molecule, in the file's unit of energy, which is hartree by custom.

    Raises:
        FileAccessError: if the file cannot be read.
        FileFormatError: if it is ambiguous, contradictory or cut off. The message gives the line.
        InputError: if an option has a value that is not listed here, or `occupied` does not fit the molecule.

    Warns:
        MajaxWarning: if the file can be read but is doubtful, as when it may be cut off.

    Example:
        >>> import pathlib, tempfile
        >>> import majax
        >>> lines = ["&FCI NORB=1, NELEC=2, MS2=0 &END", "0.5 1 1 1 1", "-1.0 1 1 0 0", "0.25 0 0 0 0", ""]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "FCIDUMP")
        ...     _ = path.write_text("\\n".join(lines))
        ...     majax.read_fcidump(path).reference_energy
        -1.25
    """
    if symmetry not in (None, FOURFOLD, EIGHTFOLD):
        raise InputError(f"symmetry must be 4, 8 or None, not {symmetry!r}")
    if spin_orbitals not in (None, True, False):
        raise InputError(f"spin_orbitals must be True, False or None, not {spin_orbitals!r}")
    header, rows = _parse(path)
    blocks = sort_rows(header, rows)
    _check_complete(rows, blocks)
    _check_labels(header, rows, blocks)
    constant = core_energy(blocks.core)
    # Read-only, so that Molecule need not copy them.
    one_body = frozen(one_body_integrals(blocks))
    two_body = frozen(two_body_integrals(blocks, symmetry or detect_symmetry(header, blocks)))
    if blocks.restricted:
        one_body = one_body[0]
        two_body = two_body[0]
        if spin_orbitals is None:
            spin_orbitals = counts_spin_orbitals(header, one_body, two_body)
        if spin_orbitals:
            return spin_orbital_molecule(header, one_body, two_body, constant, occupied)
    return Molecule(one_body, two_body, _electron_counts(header, blocks), constant=constant, occupied=occupied)


def _parse(path: StrPath) -> tuple[Header, Rows]:
    with open_bytes(path) as stream:
        text = line_blocks(stream, path)
        _, opening = next(text, (1, []))
        header = parse_header(opening, path)
        checked_size(header)  # before a file that is too large is read
        if header.flag("TREL"):
            raise header.error("TREL", "relativistic integrals over spinors are not supported")
        rows = parse_rows(itertools.chain([(1, opening)], text), path)
    if not len(rows):
        raise header.error("", "the header is followed by no integrals: the file is cut off")
    return header, rows


def _electron_counts(header: Header, blocks: Blocks) -> tuple[int, int]:
    total = header.integer("NELEC")
    excess = header.integer("MS2", default=total % 2)
    if excess == 0 and not blocks.restricted:  # Qiskit Nature writes MS2=0 for doublets too
        excess = total % 2
    if (total + excess) % 2:
        cause = f"NELEC={total} contradicts MS2={excess}: both must be even, or both odd"
        if excess == 0 and total <= blocks.num_orbitals:
            cause = Message(cause, remedies=[SAY_SPIN_ORBITALS])
        raise header.error("MS2", cause)
    alpha = (total + excess) // 2
    beta = (total - excess) // 2
    if min(alpha, beta) < 0 or max(alpha, beta) > blocks.num_orbitals:
        counts = f"NELEC={total} and MS2={excess} mean {alpha} alpha and {beta} beta electrons"
        raise header.error("NELEC", f"{counts}, which {blocks.num_orbitals} orbitals cannot hold")
    return alpha, beta


def _check_complete(rows: Rows, blocks: Blocks) -> None:
    """Look for signs of a file cut between two rows, if it lacks the core energy, which programs write last."""
    if len(blocks.core):
        return
    if not any(map(len, blocks.one_body)):
        raise rows.error(-1, "the file ends with no one-electron integrals and no core energy: it is cut off")
    diagonal = sum(len({p for p, q in block.indices[:, :2].tolist() if p == q}) for block in blocks.one_body)
    if 0 < diagonal < len(blocks.one_body) * blocks.num_orbitals:
        cause = "the file may be cut off: it has no core energy, and some orbitals have no row 'i i 0 0'"
        warn(rows.error(-1, cause))


def _check_labels(header: Header, rows: Rows, blocks: Blocks) -> None:
    """Check NORB against the number of symmetry labels, which have no other use."""
    labels = sum(count for count, _ in header.runs("ORBSYM"))
    if labels not in (0, blocks.num_orbitals, len(blocks.one_body) * blocks.num_orbitals):
        size = header.integer("NORB")
        error = header.error("ORBSYM", f"ORBSYM has {labels} labels, which contradicts NORB={size}")
        if np.max(rows.indices) < size:
            raise error
        warn(f"{error}; the integrals agree with NORB")
