"""Gates and circuits that evolve under an operator."""

from collections.abc import Iterable

import numpy as np

from majax.algebra.angles import AngleLike, ParameterLike, checked_angle
from majax.algebra.arguments import MAX_MODES, checked_mode, distinct_indices
from majax.algebra.circuit import Circuit
from majax.algebra.gates import CompositeGate, composite, rotation_by
from majax.algebra.monomials import anticommutes, index_tuples, lowest_bit, mode_operators
from majax.algebra.operators import MajoranaOperator, checked_operator
from majax.support.arguments import whole_number
from majax.support.errors import InputError


def exponential(
    operator: MajoranaOperator,
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> CompositeGate:
    """`exp(−i φ operator)`, with `φ` as in `rotation`, for an operator whose terms all commute.

    Args:
        operator: its constant gives only a global phase, and is left out.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        One gate, with a rotation for each term.

    Raises:
        InputError: if two terms do not commute, or both or neither of `parameter` and `angle` are given.

    Example:
        >>> import majax
        >>> majax.exponential(majax.MajoranaOperator(2, {(0, 1): 0.5, (2, 3): 0.25}), parameter=0)
        exponential(<2 rotations on modes [0, 1]>, parameter=0)
    """
    rows, coefficients = _acting_terms(operator)
    _check_commuting(rows)
    phi = checked_angle(parameter, scale, angle, offset)
    return composite("exponential", index_tuples(rows), 2 * coefficients, phi)


def hopping(
    modes: Iterable[int],
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> CompositeGate:
    """`exp(−i φ (a†[j] a[k] + a†[k] a[j]))`, with `φ` as in `rotation`.

    Args:
        modes: `(j, k)`.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        One gate of two rotations.

    Raises:
        InputError: unless there are two different modes, and exactly one of `parameter` and `angle`.

    Example:
        >>> import majax
        >>> majax.hopping((0, 2), angle=0.3)
        hopping(<2 rotations on modes [0, 2]>, angle=0.3)
    """
    j, k = sorted(_two_modes(modes))
    monomials: list[tuple[int, ...]] = [(2 * j, 2 * k + 1), (2 * j + 1, 2 * k)]
    return composite("hopping", monomials, (1, -1), checked_angle(parameter, scale, angle, offset))


def number_phase(
    mode: int,
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> CompositeGate:
    """`exp(−i φ n[mode])`, with `φ` as in `rotation`.

    Args:
        mode: counted from 0.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        One gate of one rotation.

    Raises:
        InputError: if the mode is out of range, or both or neither of `parameter` and `angle` are given.

    Example:
        >>> import majax
        >>> majax.number_phase(1, parameter="mu")
        number_phase(<1 rotations on modes [1]>, parameter='mu')
    """
    pair = mode_operators(checked_mode(mode))
    return composite("number_phase", [pair], (1,), checked_angle(parameter, scale, angle, offset))


def number_number_phase(
    modes: Iterable[int],
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> CompositeGate:
    """`exp(−i φ n[j] n[k])`, with `φ` as in `rotation`.

    Args:
        modes: `(j, k)`.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        One gate of three rotations.

    Raises:
        InputError: unless there are two different modes, and exactly one of `parameter` and `angle`.

    Example:
        >>> import majax
        >>> majax.number_number_phase((0, 1), parameter=0, scale=4.0)
        number_number_phase(<3 rotations on modes [0, 1]>, parameter=0, scale=4.0)
    """
    first, second = map(mode_operators, sorted(_two_modes(modes)))
    phi = checked_angle(parameter, scale, angle, offset)
    return composite("number_number_phase", [first, second, first + second], (0.5, 0.5, -0.5), phi)


def trotter_circuit(
    operator: MajoranaOperator,
    time: AngleLike | None = None,
    *,
    steps: int = 1,
    order: int = 1,
    parameter: ParameterLike | None = None,
) -> Circuit:
    """A product formula for `exp(−i time · operator)`. At first order it is `(Π exp(−i c M time / steps))^steps`.

    Args:
        operator: `Σ c M`, whose terms need not commute.
        time: the total, in the inverse of the operator's unit, as a number or a SymPy expression that is linear in one
            symbol; None if `parameter` is given.
        steps: each evolves for `time / steps`.
        order: 1, or 2 for half a step through the terms and half a step back.
        parameter: makes the total time `θ[parameter]`; None if `time` is given.

    Returns:
        A circuit with a rotation for each term, in the operator's order. The constant and zeros get none.

    Raises:
        InputError: if both or neither of `time` and `parameter` are given, or `steps` or `order` is out of range.

    Example:
        >>> import majax
        >>> majax.trotter_circuit(majax.MajoranaOperator(2, {(0, 1): 1.0, (1, 2): 0.5}), 1.0, order=2).gates
        (rotation((0, 1), angle=1.0), rotation((1, 2), angle=1.0), rotation((0, 1), angle=1.0))
    """
    rows, coefficients = _acting_terms(operator)
    steps = whole_number(steps, "steps", 1)
    order = whole_number(order, "the order", 1, 2)
    if (time is None) == (parameter is None):
        raise InputError("a Trotter circuit takes either a time or a parameter")
    total = checked_angle(parameter, 1.0, time, 0.0)
    weights = 2 * coefficients / steps
    weights[:-1] /= order  # At second order, the last term's two halves are neighbours, and make one rotation.
    terms = zip(index_tuples(rows), weights, strict=True)
    gates = [rotation_by(monomial, total.times(weight)) for monomial, weight in terms]
    if order == 2:
        gates += reversed(gates[:-1])
    num_parameters = total.parameter + 1 if isinstance(total.parameter, int) else None
    return Circuit(operator.num_modes, gates, num_parameters).repeat(steps)


def _two_modes(modes: Iterable[int]) -> tuple[int, ...]:
    pair = distinct_indices(modes, "the modes", MAX_MODES)
    if len(pair) != 2:
        raise InputError(f"this gate acts on two modes, not on {pair}")
    return pair


def _acting_terms(operator: MajoranaOperator) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms without zeros, and without the identity, which gives a global phase."""
    acts = checked_operator(operator).rows.any(axis=1) & (operator.coefficients != 0)
    return operator.rows[acts], operator.coefficients[acts]


def _check_commuting(rows: np.ndarray) -> None:
    """Refuse terms that do not all commute.

    That is bilinear in the bits, so only a basis is tested against all rows.
    """
    reduced = rows.copy()
    while reduced.any():
        independent = reduced.any(axis=1).argmax()
        anticommuting = np.flatnonzero(anticommutes(rows, rows[independent]))
        if len(anticommuting):
            first, second = index_tuples(rows[[independent, anticommuting[0]]])
            raise InputError(f"the terms {first} and {second} do not commute; trotter_circuit takes such an operator")
        # One step of Gaussian elimination over GF(2).
        pivot = reduced[independent].copy()
        word = np.flatnonzero(pivot)[0]
        has_pivot_bit = (reduced[:, word] & lowest_bit(pivot[word])) != 0
        reduced[has_pivot_bit] ^= pivot
