"""Checks of the arguments that only the algebra has: modes, indices, probabilities and unitaries."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from reprlib import repr as short
from typing import SupportsIndex, cast

import numpy as np

from majax.support.arguments import finite_array, real_number, whole_number
from majax.support.errors import InputError

MAX_MODES = 1 << 15
# How far input that should be Hermitian or unitary may be from it, relative to its size.
SYMMETRY_TOLERANCE = 1e-9


def mode_count(num_modes: object) -> int:
    return whole_number(num_modes, "num_modes", 0, MAX_MODES)


def checked_mode(mode: object) -> int:
    return whole_number(mode, "the mode", 0, MAX_MODES - 1)


def probability_of(value: object) -> float:
    number = real_number(value, "a probability")
    if not 0 <= number <= 1:
        raise InputError(f"a probability must be from 0 to 1, not {number}")
    return number


def distinct_indices(values: object, what: str, count: int = 2 * MAX_MODES) -> tuple[int, ...]:
    """Return whole numbers below `count`, none repeated, in the order given. A set gives them in ascending order."""
    indices = _whole_numbers(values)
    if indices is None:
        raise InputError(f"{what} must be a sequence of whole numbers, not {short(values)}")
    if indices and not 0 <= min(indices) <= max(indices) < count:
        wrong = min(indices) if min(indices) < 0 else max(indices)
        allowed = "none may be negative" if wrong < 0 else f"each must be below {count}"
        raise InputError(f"index {wrong} is out of range in {what} {short(indices)}: {allowed}")
    if len(set(indices)) < len(indices):
        raise InputError(f"an index is repeated in {what} {short(indices)}")
    return tuple(sorted(indices)) if isinstance(values, set | frozenset) else indices


def occupied_modes(values: object, num_modes: int) -> tuple[int, ...]:
    """Return a Fock state's modes, as `distinct_indices` does. An occupation for each mode is refused as such."""
    if isinstance(values, Iterator):
        values = list(values)  # it may be read twice
    try:
        return distinct_indices(values, "the occupied modes", num_modes)
    except InputError as error:
        modes = _modes_of_occupations(values, num_modes)
        if modes is None:
            raise
        advice = f"list the modes that are occupied, not a 0 or 1 for each: with mode 0 first, that is {modes}"
        raise InputError(f"{error}; {advice}") from None


def _modes_of_occupations(values: object, num_modes: int) -> list[int] | None:
    """Return the places of the ones in a row or a string of zeros and ones, or None if `values` is not such a one."""
    if isinstance(values, str):
        values = [{"0": 0, "1": 1}.get(digit, -1) for digit in values]
    try:
        row = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if row.ndim != 1 or row.dtype.kind not in "biuf" or not np.isin(row, (0, 1)).all():
        return None
    could_be_two_modes = len(row) <= 2 and len(row) != num_modes
    return None if could_be_two_modes else np.flatnonzero(row).tolist()


def _whole_numbers(values: object) -> tuple[int, ...] | None:
    """Return a collection of integers as such, and None for anything else, even text, dicts and booleans."""
    if isinstance(values, str | bytes | Mapping):
        return None
    try:
        items = values.tolist() if hasattr(values, "tolist") else values
        given = tuple(cast("Iterable[SupportsIndex]", items))
        return None if bool in map(type, given) else tuple(map(operator.index, given))
    except TypeError:
        return None


def orthonormal_columns(values: object, what: str) -> np.ndarray:
    matrix = finite_array(values, what)
    if matrix.ndim != 2 or matrix.shape[1] > matrix.shape[0]:
        raise InputError(f"{what} must be a matrix with a row for each mode, but the shape is {matrix.shape}")
    error = np.abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max(initial=0)
    if not error <= SYMMETRY_TOLERANCE:
        raise InputError(f"{what} must have orthonormal columns, as a unitary has, but they are off by {error:.1e}")
    return matrix
