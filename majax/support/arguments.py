"""Checks that convert users' input to plain numbers and arrays, or say what is wrong with it."""

import math
import numbers
import operator
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from reprlib import repr as short
from typing import SupportsComplex, SupportsIndex, cast

import numpy as np

from majax.support.errors import InputError, MajaxError

LARGEST_INDEX = 2**31 - 1

# Values of NumPy's `dtype.kind`.
_INTEGER_KINDS = "iu"
_NUMBER_KINDS = "biufc"


def whole_number(value: object, what: str, lowest: int = 0, highest: int | None = LARGEST_INDEX) -> int:
    """Return an integer of any type as an `int`, and refuse all else, even a boolean.

    `highest=None` sets no upper limit.
    """
    number = None
    if not isinstance(value, bool | np.bool_):
        with suppress(TypeError):
            number = operator.index(cast(SupportsIndex, value))
    if number is None or number < lowest or (highest is not None and number > highest):
        end = "up" if highest is None else f"to {highest:,}"
        raise InputError(f"{what} must be a whole number from {lowest} {end}, not {short(value)}")
    return number


def real_number(value: object, what: str) -> float:
    """Return a finite real scalar of any type as a `float`, and refuse all else, even text."""
    number = None
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes) and getattr(value, "shape", ()) == ():
            number = complex(cast(SupportsComplex, value))
    if number is None or number.imag != 0:
        raise InputError(f"{what} must be a real number, not {short(value)}")
    if not math.isfinite(number.real):
        raise InputError(f"{what} must be finite, but it is NaN or infinite")
    return number.real


def positive_number(value: object, what: str) -> float:
    if isinstance(value, bool) or real_number(value, what) <= 0:
        raise InputError(f"{what} must be a positive number, not {value!r}")
    return real_number(value, what)


def nonnegative_number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{what} must be a finite number from 0 up, not {value!r}")
    return float(value)


def finite_array(values: object, what: str) -> np.ndarray:
    """Return finite numbers as float64 or complex128, without a copy if they are that already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(value, str | bytes | None) for value in array.flat):
            array = array.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of numbers, not {short(values)}") from error
    if array.dtype.kind not in _NUMBER_KINDS:
        raise InputError(f"{what} must be numbers, not {short(values)}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but one is NaN or infinite")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def real_array(values: object, what: str) -> np.ndarray:
    """Return finite real numbers as a new float64 array."""
    array = finite_array(values, what)
    if np.iscomplexobj(array) and array.imag.any():
        raise InputError(f"{what} must be real, but one is complex")
    return array.real.copy()


def integer_array(values: object, what: str) -> np.ndarray:
    """Return whole numbers as signed integers, without a copy if they are that already."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must form a rectangular array of whole numbers, not {short(values)}") from error
    if not array.size:
        return array.astype(np.int64)
    if array.dtype.kind not in _INTEGER_KINDS or array.max() > LARGEST_INDEX:
        raise InputError(f"{what} must be whole numbers below 2³¹, not {short(values)}")
    return array if array.dtype.kind == "i" else array.astype(np.int64)


def frozen(array: np.ndarray) -> np.ndarray:
    """Return the same array, made read-only."""
    array.flags.writeable = False
    return array


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a contiguous view that cannot be written, so that mapped and fresh arrays share one compiled kernel."""
    return frozen(np.ascontiguousarray(array).view())


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Report a dict of the wrong structure as an `InputError`."""
    try:
        yield
    except MajaxError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"this is not the description of {what}: {type(error).__name__}: {error}") from error
