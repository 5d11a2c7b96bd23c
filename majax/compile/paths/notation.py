"""A table's terms for people and for other programs: as text, as SymPy and as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from majax.compile.paths.expansion import Expansion
from majax.support.extras import require
from majax.support.files import StrPath, atomic_write
from majax.support.progress import progress

JSON_FORMAT, JSON_VERSION = "majax-paths", 1
_BITS_AT_ONCE = 2**22
_LARGEST_DENOMINATOR = 1024


class PathAngle(NamedTuple):
    """The angle `scale * theta[parameter] + offset`."""

    parameter: int
    scale: float
    offset: float


class PathTerm(NamedTuple):
    """`coefficient` times the sines and the cosines of the angles with these indices. A power repeats its index."""

    coefficient: float
    sines: tuple[int, ...]
    cosines: tuple[int, ...]
    observable: int


def list_terms(expansion: Expansion) -> Iterator[PathTerm]:
    packing, keys, owners, coefficients = expansion
    step = max(1, _BITS_AT_ONCE // len(packing.bit_atoms))
    for first in range(0, len(keys), step):
        rows = slice(first, first + step)
        cosines, sines = map(_index_lists, packing.powers(keys[rows]).transpose(2, 0, 1))
        yield from map(PathTerm, coefficients[rows].tolist(), sines, cosines, owners[rows].tolist())


def _index_lists(powers: np.ndarray) -> list[tuple[int, ...]]:
    rows, angles = np.nonzero(powers)
    indices, stops = np.repeat(angles, powers[rows, angles]).tolist(), np.cumsum(powers.sum(axis=1)).tolist()
    return [tuple(indices[start:stop]) for start, stop in zip([0, *stops], stops, strict=False)]


def _powers(indices: tuple[int, ...]) -> list[tuple[int, int]]:
    return list(zip(*(array.tolist() for array in np.unique(indices, return_counts=True)), strict=True))


def term_text(term: PathTerm, angles: Sequence[PathAngle], names: Sequence[str], most_factors: int) -> str:
    def argument(angle: PathAngle) -> str:
        scale = "" if angle.scale == 1 else f"{angle.scale:.6g}*"
        offset = f" {'+' if angle.offset > 0 else '-'} {abs(angle.offset):.6g}" if angle.offset else ""
        return f"{scale}{names[angle.parameter]}{offset}"

    factors = [
        f"{function}({argument(angles[index])})" + (f"^{power}" if power > 1 else "")
        for function, indices in (("sin", term.sines), ("cos", term.cosines))
        for index, power in _powers(indices)
    ]
    if len(factors) > most_factors:
        factors[most_factors - 1 :] = [f"... ({len(factors) - most_factors + 1} more factors)"]
    return " ".join([f"{term.coefficient:+.9g}", *factors])


def sympy_sums(terms: Iterable[PathTerm], angles: Sequence[PathAngle], symbols: Sequence[Any], count: int) -> list[Any]:
    """One expression for each of `count` observables."""
    sympy = require("sympy", "sympy")

    def number(value: float) -> Any:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        return sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value)

    def offset(value: float) -> Any:
        turns = Fraction(value / math.pi).limit_denominator(_LARGEST_DENOMINATOR)
        is_multiple = abs(float(turns) * math.pi - value) <= 2 * math.ulp(value)
        return sympy.Rational(turns) * sympy.pi if is_multiple else number(value)

    arguments = [number(angle.scale) * symbols[angle.parameter] + offset(angle.offset) for angle in angles]
    sines, cosines = [sympy.sin(each) for each in arguments], [sympy.cos(each) for each in arguments]
    sums: list[list[Any]] = [[] for _ in range(count)]
    for term in terms:
        factors = [sines[index] ** power for index, power in _powers(term.sines)]
        factors += [cosines[index] ** power for index, power in _powers(term.cosines)]
        sums[term.observable].append(sympy.Mul(number(term.coefficient), *factors))
    return [sympy.Add(*parts) for parts in sums]


def write_json(
    path: StrPath, expansion: Expansion, angles: Sequence[PathAngle], names: Sequence[str], count: int | None
) -> None:
    """One term a line, so that no copy of the whole text is held. docs/formulas.md describes the format."""
    head = {
        "format": JSON_FORMAT,
        "version": JSON_VERSION,
        "parameters": list(names),
        "num_observables": count,
        "angles": [angle._asdict() for angle in angles],
    }
    encode = json.JSONEncoder(separators=(",", ":")).encode
    with atomic_write(path) as file, progress("writing", len(expansion.keys), "term") as advance:
        file.write(f'{encode(head)[:-1]},"terms":['.encode())
        for index, term in enumerate(list_terms(expansion)):
            file.write(f"{',' if index else ''}\n{encode(term._asdict())}".encode())
            advance()
        file.write(b"\n]}\n")
