"""From a `Molecule` to an FCIDUMP file."""

import gzip
import os
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from majax.chemistry.molecule import Molecule, check_molecule
from majax.support.files import StrPath, atomic_write
from majax.support.progress import progress

_ROUNDING = 1e-12


def write_fcidump(molecule: Molecule, path: StrPath) -> None:
    """Write the integrals, with every digit, and the electron counts. A name that ends in .gz is compressed.

    Unrestricted integrals take Molpro's layout, IUHF=1. Integrals without eightfold symmetry are all spelled
    out, under IGENERAL=1. The format has no place for the reference determinant.
    """
    check_molecule(molecule)
    compress = os.fspath(path).lower().endswith(".gz")
    with (
        atomic_write(path) as file,
        gzip.GzipFile("", "wb", 6, file, mtime=0) if compress else nullcontext(file) as stream,
        progress("writing integrals", None, "row") as advance,
    ):
        for text in _pieces(molecule):
            stream.write(text.encode())
            advance(text.count("\n"))


def _pieces(molecule: Molecule) -> Iterator[str]:
    size, (alpha, beta) = molecule.num_orbitals, molecule.num_electrons
    (a, b), (aa, ab, bb) = molecule.spin_blocks()
    one_body, two_body = ([a], [aa]) if molecule.restricted else ([a, b], [aa, bb, ab])
    is_complex = np.iscomplexobj(a) or np.iscomplexobj(aa)
    general = is_complex or any(
        np.abs(block[p] - block[:, p]).max() > _ROUNDING for block in two_body for p in range(size)
    )

    def row(value: complex, p: int = 0, q: int = 0, r: int = 0, s: int = 0) -> str:
        text = f"({value.real:.16E},{value.imag:.16E})" if is_complex else f"{value:24.16E}"
        return f"{text} {p:3} {q:3} {r:3} {s:3}\n"

    flags = "  IUHF=1,\n" * (not molecule.restricted) + "  IGENERAL=1,\n" * general
    yield f" &FCI NORB={size},NELEC={alpha + beta},MS2={alpha - beta},\n"
    yield f"  ORBSYM={'1,' * size}\n  ISYM=1,\n{flags} &END\n"
    separator = "" if molecule.restricted else row(0.0)
    for number, block in enumerate(two_body):
        for p in range(size):
            q, r, s = np.nonzero(block[p])
            if not general:
                keep = (p >= q) & (r >= s) & ((number == 2) | (p * size + q >= r * size + s))
                q, r, s = q[keep], r[keep], s[keep]
            indices = (np.stack([q, r, s], axis=1) + 1).tolist()
            yield "".join(row(v, p + 1, *rest) for v, rest in zip(block[p, q, r, s].tolist(), indices, strict=True))
        yield separator
    for block in one_body:
        entries = np.argwhere(block if general else np.tril(block)).tolist()
        yield "".join(row(block[p, q], p + 1, q + 1) for p, q in entries) + separator
    yield row(molecule.constant)
