"""Checks of the plain numbers that the analysis takes."""

import numpy as np

from majax.algebra.arguments import MAX_MODES
from majax.support.arguments import LARGEST_INDEX, integer_array, whole_number
from majax.support.errors import InputError


def checked_num_modes(num_modes: object, lowest: int = 1) -> int:
    return whole_number(num_modes, "num_modes", lowest, MAX_MODES)


def checked_gate_length(gate_length: object, num_modes: int) -> int:
    return even_number(gate_length, "gate_length", 2 * num_modes)


def whole_numbers(values: object, what: str, highest: int = LARGEST_INDEX) -> np.ndarray:
    array = integer_array(values, what)
    if array.size:
        whole_number(int(array.min()), what, 0, highest)
        whole_number(int(array.max()), what, 0, highest)
    return array


def even_number(value: object, what: str, highest: int = LARGEST_INDEX - 1) -> int:
    number = whole_number(value, what, 2, highest)
    if number % 2:
        raise InputError(f"{what} must be even, not {number}")
    return number
