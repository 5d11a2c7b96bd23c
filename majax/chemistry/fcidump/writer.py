"""From a `Molecule` to an FCIDUMP file."""

import gzip
import os
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from majax.chemistry.fcidump.header import SPIN_ORBITALS_KEY
from majax.chemistry.molecule import Molecule, check_molecule
from majax.chemistry.spin_orbitals import Indices, recognise_indices
from majax.support.files import StrPath, atomic_write
from majax.support.progress import progress

_ROUNDING = 1e-12  # by which (pq|rs) may differ from (qp|rs) under eightfold symmetry
_GZIP_LEVEL = 6


def write_fcidump(molecule: Molecule, path: StrPath) -> None:
    """Write the integrals, with every digit, and the electron counts.

    Unrestricted integrals take Molpro's layout, IUHF=1. Integrals without eightfold symmetry are all spelled
    out, under IGENERAL=1. Spin orbitals are marked ISPINORB=1, and spatial orbitals that look like them ISPINORB=0.

    Args:
        molecule: its reference determinant is not written, because the format has no place for one.
        path: the file, which is replaced whole or not at all. A name that ends in .gz is compressed.

    Raises:
        InputError: if `molecule` is not a `Molecule`.
        FileAccessError: if the file cannot be written.

    Example:
        >>> import tempfile
        >>> import majax
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     majax.write_fcidump(majax.Molecule([[-1.0]], [[[[0.5]]]], (1, 1)), f"{folder}/atom.fcidump")
        ...     majax.read_fcidump(f"{folder}/atom.fcidump")
        <Molecule: 1 restricted orbitals, (1, 1) electrons>
    """
    check_molecule(molecule)
    compress = os.fspath(path).lower().endswith(".gz")
    with (
        atomic_write(path) as file,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if compress else nullcontext(file) as stream,
        progress("writing integrals", None, "row") as advance,
    ):
        for text in _pieces(molecule):
            stream.write(text.encode())
            advance(text.count("\n"))


def _pieces(molecule: Molecule) -> Iterator[str]:
    """Yield the file's text, in pieces of whole lines."""
    (a, b), (aa, ab, bb) = molecule.spin_blocks()
    one_body = [a] if molecule.restricted else [a, b]
    two_body = [aa] if molecule.restricted else [aa, bb, ab]
    is_complex = np.iscomplexobj(a) or np.iscomplexobj(aa)
    eightfold = not is_complex and all(map(_is_eightfold, two_body))
    separator = "" if molecule.restricted else _row(is_complex, 0.0)

    yield _header(molecule, eightfold)
    for block in two_body:
        yield from _two_body_rows(block, is_complex, eightfold, same_spin=molecule.restricted or block is not ab)
        yield separator
    for block in one_body:
        entries = np.argwhere(np.tril(block) if eightfold else block).tolist()
        yield "".join(_row(is_complex, block[p, q], p + 1, q + 1) for p, q in entries)
        yield separator
    yield _row(is_complex, molecule.constant)


def _is_eightfold(block: np.ndarray) -> bool:
    """Say whether (pq|rs) = (qp|rs), read slab by slab to keep the temporaries small."""
    return all(np.abs(block[p] - block[:, p]).max() <= _ROUNDING for p in range(len(block)))


def _header(molecule: Molecule, eightfold: bool) -> str:
    size = molecule.num_orbitals
    alpha, beta = molecule.num_electrons
    total = alpha + beta
    excess = total % 2 if molecule.spin_orbitals else alpha - beta
    lines = [f" &FCI NORB={size},NELEC={total},MS2={excess},", f"  ORBSYM={'1,' * size}", "  ISYM=1,"]
    if not molecule.restricted:
        lines.append("  IUHF=1,")
    elif molecule.spin_orbitals:
        lines.append(f"  {SPIN_ORBITALS_KEY}=1,")
    elif recognise_indices(molecule.one_body, molecule.two_body, total, excess) is not Indices.SPATIAL:
        lines.append(f"  {SPIN_ORBITALS_KEY}=0,")
    if not eightfold:
        lines.append("  IGENERAL=1,")
    lines.append(" &END")
    return "\n".join(lines) + "\n"


def _two_body_rows(block: np.ndarray, is_complex: bool, eightfold: bool, same_spin: bool) -> Iterator[str]:
    """Yield the rows for each first index. Under eightfold symmetry, one row stands for all its partners."""
    size = len(block)
    for p in range(size):
        q, r, s = np.nonzero(block[p])
        if eightfold:
            keep = (p >= q) & (r >= s)
            if same_spin:
                keep &= p * size + q >= r * size + s
            q, r, s = q[keep], r[keep], s[keep]
        values = block[p, q, r, s].tolist()
        indices = (np.stack([q, r, s], axis=1) + 1).tolist()
        yield "".join(_row(is_complex, value, p + 1, *rest) for value, rest in zip(values, indices, strict=True))


def _row(is_complex: bool, value: complex, p: int = 0, q: int = 0, r: int = 0, s: int = 0) -> str:
    text = f"({value.real:.16E},{value.imag:.16E})" if is_complex else f"{value:24.16E}"
    return f"{text} {p:3} {q:3} {r:3} {s:3}\n"
