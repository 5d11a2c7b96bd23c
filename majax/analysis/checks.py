"""Checks of the plain numbers that the analysis takes."""

import math
import numbers
from typing import Any

import numpy as np

from majax.errors import InputError


def whole_numbers(name: str, values: Any, lowest: int = 0, highest: int | None = None) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    is_whole = array.dtype.kind in "iu" or not array.size
    if not is_whole or (array < lowest).any() or (highest is not None and (array > highest).any()):
        span = f"from {lowest} up" if highest is None else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be {'whole numbers' if array.ndim else 'a whole number'} {span}, not {values!r}")
    return array.astype(np.int64)


def whole_number(name: str, value: Any, lowest: int = 0, highest: int | None = None) -> int:
    array = whole_numbers(name, value, lowest, highest)
    if array.ndim:
        raise InputError(f"{name} must be one number, not {value!r}")
    return int(array)


def even_number(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    number = whole_number(name, value, lowest, highest)
    if number % 2:
        raise InputError(f"{name} must be even, not {number}")
    return number


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive finite number, not {value!r}")
    return float(value)
