"""A table's terms for people and for other programs: as text, as SymPy and as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.compile.paths.expansion import Expansion
from majax.support.extras import require
from majax.support.files import StrPath, atomic_write
from majax.support.progress import progress

if TYPE_CHECKING:
    from sympy import Expr

JSON_FORMAT = "majax-paths"
JSON_VERSION = 1
_BITS_AT_ONCE = 2**22
_LARGEST_DENOMINATOR = 1024  # of the numbers that SymPy gets as fractions
_ULPS_OF_A_MULTIPLE = 2  # an offset this close to a fraction of π is that fraction


class PathAngle(NamedTuple):
    """The angle `scale · θ[parameter] + offset`, of which a `PathTerm` has sines and cosines.

    Attributes:
        parameter: a position in θ.
        scale: multiplies it.
        offset: in radians.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> majax.build(majax.number_operator(2, [1]), circuit, [0]).paths().angles
        (PathAngle(parameter=0, scale=1.0, offset=0.0),)
    """

    parameter: int
    scale: float
    offset: float


class PathTerm(NamedTuple):
    """One term of a `PathTable`: `coefficient · ∏ sin(angle) · ∏ cos(angle)`.

    Attributes:
        coefficient: in the observable's units. Fixed angles and noise are part of it.
        sines: the indices of the sines' angles in the table's `angles`. A power repeats its index.
        cosines: the same for the cosines.
        observable: the position of the observable that the term belongs to; 0 if there is only one.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0)])
        >>> majax.build(majax.MajoranaOperator(2, {(0, 1): 2.0}), circuit, [0]).paths()[0]
        PathTerm(coefficient=2.0, sines=(), cosines=(0,), observable=0)
    """

    coefficient: float
    sines: tuple[int, ...]
    cosines: tuple[int, ...]
    observable: int


def list_terms(expansion: Expansion) -> Iterator[PathTerm]:
    packing, keys, owners, coefficients = expansion
    at_once = max(1, _BITS_AT_ONCE // len(packing.bit_atoms))
    for first in range(0, len(keys), at_once):
        rows = slice(first, first + at_once)
        cosines, sines = map(_index_lists, packing.powers(keys[rows]).transpose(2, 0, 1))
        yield from map(PathTerm, coefficients[rows].tolist(), sines, cosines, owners[rows].tolist())


def _index_lists(powers: np.ndarray) -> list[tuple[int, ...]]:
    """Return, for each row of `powers[term, angle]`, the angles, each repeated as often as its power."""
    rows, angles = np.nonzero(powers)
    indices = np.repeat(angles, powers[rows, angles]).tolist()
    stops = np.cumsum(powers.sum(axis=1)).tolist()
    return [tuple(indices[start:stop]) for start, stop in pairwise([0, *stops])]


def _powers(indices: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return each distinct angle, with its power."""
    angles, powers = np.unique(indices, return_counts=True)
    return list(zip(angles.tolist(), powers.tolist(), strict=True))


def term_text(term: PathTerm, angles: Sequence[PathAngle], names: Sequence[str], most_factors: int) -> str:
    """Write a term as text, such as `-0.5 sin(2*t)^2 cos(u)`, given the parameters' `names`."""
    factors = []
    for function, indices in (("sin", term.sines), ("cos", term.cosines)):
        for index, power in _powers(indices):
            exponent = f"^{power}" if power > 1 else ""
            factors.append(f"{function}({_angle_text(angles[index], names)}){exponent}")
    if len(factors) > most_factors:
        shown = most_factors - 1
        factors[shown:] = [f"... ({len(factors) - shown} more factors)"]
    return " ".join([f"{term.coefficient:+.9g}", *factors])


def _angle_text(angle: PathAngle, names: Sequence[str]) -> str:
    text = names[angle.parameter]
    if angle.scale != 1:
        text = f"{angle.scale:.6g}*{text}"
    if angle.offset:
        sign = "+" if angle.offset > 0 else "-"
        text = f"{text} {sign} {abs(angle.offset):.6g}"
    return text


def sympy_sums(
    terms: Iterable[PathTerm], angles: Sequence[PathAngle], symbols: Sequence["Expr"], num_observables: int
) -> list["Expr"]:
    """Return one expression for each observable."""
    sympy = require("sympy", "sympy")

    def number(value: float) -> "Expr":
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        return sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value)

    def offset(value: float) -> "Expr":
        multiple = Fraction(value / math.pi).limit_denominator(_LARGEST_DENOMINATOR)
        is_multiple = abs(float(multiple) * math.pi - value) <= _ULPS_OF_A_MULTIPLE * math.ulp(value)
        return sympy.Rational(multiple) * sympy.pi if is_multiple else number(value)

    arguments = [number(angle.scale) * symbols[angle.parameter] + offset(angle.offset) for angle in angles]
    sines = [sympy.sin(argument) for argument in arguments]
    cosines = [sympy.cos(argument) for argument in arguments]
    sums: list[list[Expr]] = [[] for _ in range(num_observables)]
    for term in terms:
        factors = [sines[index] ** power for index, power in _powers(term.sines)]
        factors += [cosines[index] ** power for index, power in _powers(term.cosines)]
        sums[term.observable].append(sympy.Mul(number(term.coefficient), *factors))
    return [sympy.Add(*parts) for parts in sums]


def write_json(
    path: StrPath, expansion: Expansion, angles: Sequence[PathAngle], names: Sequence[str], num_observables: int | None
) -> None:
    """Write one term a line, so that no copy of the whole text is held. docs/formulas.md describes the format."""
    head = {
        "format": JSON_FORMAT,
        "version": JSON_VERSION,
        "parameters": list(names),
        "num_observables": num_observables,
        "angles": [angle._asdict() for angle in angles],
    }
    encode = json.JSONEncoder(separators=(",", ":")).encode
    unclosed_head = encode(head).removesuffix("}")
    with atomic_write(path) as file, progress("writing", len(expansion.keys), "term") as advance:
        file.write(f'{unclosed_head},"terms":['.encode())
        for index, term in enumerate(list_terms(expansion)):
            separator = "," if index else ""
            file.write(f"{separator}\n{encode(term._asdict())}".encode())
            advance()
        file.write(b"\n]}\n")
