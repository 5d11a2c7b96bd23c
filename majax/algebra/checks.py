"""Checks that turn users' input into plain numbers and arrays, or say what is wrong with it."""

import math
import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from reprlib import repr as short
from typing import Any

import numpy as np

from majax.errors import InputError, MajaxError

MAX_MODES = 1 << 15
# How far input that should be Hermitian or unitary may be from it, relative to its size.
SYMMETRY_TOLERANCE = 1e-9


def whole_number(value: Any, what: str, lowest: int = 0, highest: int = 2**31 - 1) -> int:
    try:
        number = None if isinstance(value, bool | np.bool_) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not lowest <= number <= highest:
        raise InputError(f"{what} must be a whole number from {lowest} to {highest:,}, not {short(value)}")
    return number


def mode_count(num_modes: Any) -> int:
    return whole_number(num_modes, "num_modes", 0, MAX_MODES)


def real_number(value: Any, what: str) -> float:
    try:
        number = None if isinstance(value, str | bytes) or getattr(value, "shape", ()) != () else complex(value)
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or number.imag != 0:
        raise InputError(f"{what} must be a real number, not {short(value)}")
    if not math.isfinite(number.real):
        raise InputError(f"{what} must be finite, but it is NaN or infinite")
    return number.real


def probability_of(value: Any) -> float:
    if not 0 <= (number := real_number(value, "a probability")) <= 1:
        raise InputError(f"a probability must be from 0 to 1, not {number}")
    return number


def finite_array(values: Any, what: str) -> np.ndarray:
    """As float64 or complex128, without a copy if it is one already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(value, str | bytes | None) for value in array.flat):
            array = array.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of numbers, not {short(values)}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must be numbers, not {short(values)}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but one is NaN or infinite")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def real_array(values: Any, what: str) -> np.ndarray:
    """As a new float64 array."""
    array = finite_array(values, what)
    if np.iscomplexobj(array) and array.imag.any():
        raise InputError(f"{what} must be real, but one is complex")
    return array.real.copy()


def integer_array(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must form a rectangular array of whole numbers, not {short(values)}") from error
    if not array.size:
        return array.astype(np.int64)
    if array.dtype.kind not in "iu" or array.max() >= 2**31:
        raise InputError(f"{what} must be whole numbers below 2³¹, not {short(values)}")
    return array if array.dtype.kind == "i" else array.astype(np.int64)


def distinct_indices(values: Any, what: str, count: int = 2 * MAX_MODES) -> tuple[int, ...]:
    """Whole numbers below `count`, none repeated, in the order given. A set gives them in ascending order."""
    try:
        given = tuple(values.tolist() if hasattr(values, "tolist") else values)
        is_plain = not isinstance(values, str | bytes | Mapping) and bool not in map(type, given)
        indices = tuple(map(operator.index, given)) if is_plain else None
    except TypeError:
        indices = None
    if indices is None:
        raise InputError(f"{what} must be a sequence of whole numbers, not {short(values)}")
    if indices and not 0 <= min(indices) <= max(indices) < count:
        wrong = min(indices) if min(indices) < 0 else max(indices)
        allowed = "none may be negative" if wrong < 0 else f"each must be below {count}"
        raise InputError(f"index {wrong} is out of range in {what} {short(indices)}: {allowed}")
    if len(set(indices)) < len(indices):
        raise InputError(f"an index is repeated in {what} {short(indices)}")
    return tuple(sorted(indices)) if isinstance(values, set | frozenset) else indices


def orthonormal_columns(values: Any, what: str) -> np.ndarray:
    matrix = finite_array(values, what)
    if matrix.ndim != 2 or matrix.shape[1] > matrix.shape[0]:
        raise InputError(f"{what} must be a matrix with a row for each mode, but the shape is {matrix.shape}")
    error = np.abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max(initial=0)
    if not error <= SYMMETRY_TOLERANCE:
        raise InputError(f"{what} must have orthonormal columns, as a unitary has, but they are off by {error:.1e}")
    return matrix


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Report a dict of the wrong structure as an `InputError`."""
    try:
        yield
    except MajaxError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"this is not the description of {what}: {type(error).__name__}: {error}") from error
