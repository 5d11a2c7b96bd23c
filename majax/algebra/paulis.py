"""Operators and rotations that are written as Pauli strings."""

import re
from collections.abc import Iterable, Mapping, Sequence
from reprlib import repr as short

import numpy as np

from majax.algebra.angles import AngleLike, ParameterLike, checked_angle
from majax.algebra.arguments import MAX_MODES, distinct_indices, mode_count
from majax.algebra.gates import Rotation, rotation_by
from majax.algebra.jordan_wigner import from_paulis, to_paulis
from majax.algebra.monomials import index_tuples
from majax.algebra.operators import MajoranaOperator, checked_operator
from majax.support.arguments import finite_array
from majax.support.errors import InputError

# Text like "X0 Z3", or pairs like ((0, "X"), (3, "Z")).
PauliString = str | tuple[tuple[int, str], ...]

_LETTERS = ("I", "X", "Z", "Y")  # by x + 2z
_FACTOR = re.compile(r"\s*([IXYZ])([0-9]{1,9})\s*")
_FORM = "a Pauli string names each letter's qubit, like 'X0 Z3' or ((0, 'X'), (3, 'Z'))"


def pauli_operator(num_qubits: int, terms: Mapping[str, complex] | Mapping[PauliString, complex]) -> MajoranaOperator:
    """`Σ c P` for Pauli strings `P`, under Jordan-Wigner: qubit `j` is mode `j`, and `Z[j] = 1 − 2n[j]`.

    Args:
        num_qubits: the operator has as many modes.
        terms: real coefficients by string, such as `"X0 Z3"` or `((0, "X"), (3, "Z"))`. `""` is the identity.

    Returns:
        An operator with one monomial for each distinct string, in the order given.

    Raises:
        InputError: if a string is malformed or names a qubit twice, or the sum is not Hermitian.

    Example:
        >>> import majax
        >>> majax.pauli_operator(2, {"Z0": 1.0, "X0 X1": 0.5}).terms
        {(0, 1): -1.0, (1, 2): -0.5}
    """
    num_qubits = mode_count(num_qubits)
    if not isinstance(terms, Mapping):
        raise InputError(f"terms must be a dict like {{'X0 Z3': 0.5}}, not {type(terms).__name__}")
    coefficients = finite_array(list(terms.values()), "the coefficients")
    if coefficients.ndim != 1:
        raise InputError("each coefficient must be one number")
    rows, signs = _monomials([_factors(string, num_qubits) for string in terms], num_qubits)
    return MajoranaOperator.from_rows(num_qubits, rows, signs * coefficients)


def pauli_rotation(
    string: PauliString,
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> Rotation:
    """`exp(−i φ P / 2)`. So `"X0"` gives an RX gate, and `"Z0 Z1"` an RZZ gate.

    Args:
        string: `P`, as `pauli_operator` takes it.
        parameter: a position in θ or a name, for `φ = scale · θ[parameter] + offset`; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: is added last, in radians.

    Returns:
        The rotation of the string's monomial, which is the same in a circuit of any size.

    Raises:
        InputError: if the string is malformed or names a qubit twice.

    Example:
        >>> import majax
        >>> majax.pauli_rotation("X1", parameter=0)
        rotation((0, 1, 2), parameter=0, scale=-1.0)
    """
    factors = _factors(string, MAX_MODES)
    rows, signs = _monomials([factors], max(factors, default=0) + 1)
    (indices,) = index_tuples(rows)
    return rotation_by(indices, checked_angle(parameter, scale, angle, offset).times(signs[0]))


def pauli_terms(operator: MajoranaOperator) -> dict[str, float]:
    """An operator as a sum of Pauli strings.

    Args:
        operator: any, such as one that `propagate` returned.

    Returns:
        Coefficients by string, as `pauli_operator` takes them.

    Raises:
        InputError: if it is not a `MajoranaOperator`.

    Example:
        >>> import majax
        >>> majax.pauli_terms(majax.MajoranaOperator(2, {(): 0.5, (2, 3): 0.5}))
        {'': 0.5, 'Z1': -0.5}
    """
    x, z, signs = to_paulis(checked_operator(operator).rows, operator.num_modes)
    codes = x + np.uint8(2) * z
    strings = (" ".join(f"{_LETTERS[row[qubit]]}{qubit}" for qubit in np.flatnonzero(row)) for row in codes)
    return dict(zip(strings, (signs * operator.coefficients).tolist(), strict=True))


def _factors(string: object, num_qubits: int) -> dict[int, str]:
    """Return each named qubit's letter."""
    pairs = _pairs(string)
    if pairs is None:
        raise InputError(f"{_FORM}, but one is {short(string)}")
    qubits = distinct_indices([qubit for qubit, _ in pairs], "the qubits of a Pauli string", num_qubits)
    return dict(zip(qubits, (letter for _, letter in pairs), strict=True))


def _pairs(string: object) -> list[tuple[object, str]] | None:
    """Return each factor's qubit and letter; None if the string is malformed."""
    if isinstance(string, str):
        if _FACTOR.sub("", string).strip() not in ("", "I"):
            return None
        return [(int(qubit), letter) for letter, qubit in _FACTOR.findall(string)]
    if not isinstance(string, Iterable):
        return None
    pairs: list[tuple[object, str]] = []
    for factor in string:
        match factor:
            case (qubit, str(letter)) if letter in _LETTERS:
                pairs.append((qubit, letter))
            case _:
                return None
    return pairs


def _monomials(strings: Sequence[dict[int, str]], num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and signs of checked strings."""
    x = np.zeros((len(strings), num_qubits), bool)
    z = np.zeros_like(x)
    for term, factors in enumerate(strings):
        for qubit, letter in factors.items():
            z[term, qubit], x[term, qubit] = divmod(_LETTERS.index(letter), 2)
    return from_paulis(x, z)
