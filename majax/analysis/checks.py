"""Checks of the plain numbers that the analysis takes."""

from typing import Any

import numpy as np

from majax.algebra.checks import MAX_MODES
from majax.support.checks import integer_array, whole_number
from majax.support.errors import InputError


def some_modes(num_modes: Any, lowest: int = 1) -> int:
    return whole_number(num_modes, "num_modes", lowest, MAX_MODES)


def whole_numbers(values: Any, what: str, highest: int = 2**31 - 1) -> np.ndarray:
    array = integer_array(values, what)
    for extreme in (array.min(), array.max()) if array.size else ():
        whole_number(int(extreme), what, 0, highest)
    return array


def even_number(value: Any, what: str, highest: int = 2**31 - 2) -> int:
    if (number := whole_number(value, what, 2, highest)) % 2:
        raise InputError(f"{what} must be even, not {number}")
    return number
