"""What a monomial does to a Fock state.

A Fock state is a row with bit `2j` set for each occupied mode `j`, as a pattern is, and creates its modes in rising
order. A monomial takes it to one other: `M |b⟩ = i^power · (−1)^|b & sign mask| · |b ^ pattern⟩`.
"""

import numpy as np

from majax.algebra.monomials import (
    EVEN_BITS,
    MOD_FOUR,
    PADDING,
    POWERS_OF_I,
    lengths,
    pack,
    padded,
    patterns,
    phase_power,
)

_SUFFIX_SHIFTS = np.array([2, 4, 8, 16, 32], np.uint64)


def occupation_rows(fock_states: list[tuple[int, ...]], num_modes: int) -> np.ndarray:
    """Return the row of each Fock state, given its occupied modes."""
    return pack(np.maximum(2 * padded(fock_states), PADDING), num_modes)


def amplitudes(rows: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Return `⟨ket ^ pattern| M |ket⟩` for each monomial `M`."""
    minus_signs = lengths(sign_masks(rows) & ket)
    return POWERS_OF_I[(powers_of_i(rows) + 2 * minus_signs) & MOD_FOUR]


def powers_of_i(rows: np.ndarray) -> np.ndarray:
    """Return the power of `i`, from 0 to 3, that each monomial gives the vacuum."""
    return (phase_power(lengths(rows)) + lengths(_second_operators(rows))) & MOD_FOUR


def sign_masks(rows: np.ndarray) -> np.ndarray:
    """Return the modes whose occupation gives a minus sign: by their `m[2j+1]`, or by the operators that pass them."""
    unpaired = patterns(rows)
    # A suffix XOR gives each mode the parity of the unpaired ones above it: first in its word, then in later words.
    passed = unpaired >> _SUFFIX_SHIFTS[0]
    for shift in _SUFFIX_SHIFTS:
        passed ^= passed >> shift
    if rows.shape[1] > 1:
        counts = np.bitwise_count(unpaired).astype(np.int64)
        in_later_words = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
        passed[in_later_words % 2 == 1] ^= EVEN_BITS
    return passed ^ _second_operators(rows)


def _second_operators(rows: np.ndarray) -> np.ndarray:
    """Return the modes whose `m[2j+1]` a monomial has. Each gives `i` on an empty mode, and `−i` on a full one."""
    return (rows >> np.uint64(1)) & EVEN_BITS
