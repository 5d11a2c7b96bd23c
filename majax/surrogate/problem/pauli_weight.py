"""Monomials as the Pauli strings that Jordan-Wigner makes of them, up to their signs.

A *Pauli row* has the layout of a monomial's row: qubit `j` has an even bit for X or Y, and an odd bit for Z or Y.
"""

import numpy as np

from majax.algebra.monomials import lengths
from majax.native.bits import EVEN_BITS, LOG_WORD_BITS, ONE, ZERO, pattern, popcount
from majax.native.jit import inline, kernel

_BITS_PER_MODE = np.uint64(2)
_TWO_BODY_LENGTH = 4


@inline
def pauli_word(word: np.uint64, num_unpaired_above: int) -> tuple[np.uint64, np.uint64]:
    """The qubits with X or Y, and those with Z or Y, both in the even bits. Each unpaired mode above leaves a Z."""
    x = pattern(word)
    parity_above = x >> _BITS_PER_MODE
    for doubling in range(1, LOG_WORD_BITS):
        parity_above ^= parity_above >> np.uint64(1 << doubling)
    from_higher_words = ZERO - np.uint64(num_unpaired_above & 1)
    return x, ((word >> ONE) ^ parity_above ^ from_higher_words) & EVEN_BITS


@kernel
def pauli_rows(rows: np.ndarray) -> np.ndarray:
    """Each monomial's Pauli row."""
    strings = np.empty(rows.shape, np.uint64)
    for i in range(len(rows)):
        unpaired = 0
        for k in range(rows.shape[1] - 1, -1, -1):
            x, z = pauli_word(rows[i, k], unpaired)
            strings[i, k] = x | (z << ONE)
            unpaired += popcount(x)
    return strings


def pauli_weights(rows: np.ndarray) -> np.ndarray:
    """The number of qubits that each monomial acts on."""
    strings = pauli_rows(rows)
    return np.bitwise_count((strings | (strings >> ONE)) & EVEN_BITS).sum(axis=1, dtype=np.int64)


def are_qubit_gates(generators: np.ndarray) -> bool:
    """Whether on the whole they are long, and reach over modes that their Pauli strings do not act on."""
    total_length = lengths(generators).sum()
    if total_length <= _TWO_BODY_LENGTH * len(generators):
        return False
    return bool(total_length > 2 * pauli_weights(generators).sum())
