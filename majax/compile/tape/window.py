"""Which steps of a window a monomial anticommutes with, as the bits of a word. Arrays are pointers here.

That is linear over XOR, so a monomial's bits are the XOR of its operators' bits.
"""

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, lowest_bit, without_lowest_bit
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import clear


@inline
def open_window(by_operator: np.ndarray, generators: np.ndarray, num_steps: int, words: int) -> None:
    """Fill in the steps that each operator anticommutes with.

    An even generator anticommutes with its own operators, and an odd one with all the others.
    """
    clear(by_operator, WORD_BITS * words)
    odd_steps = ZERO
    for step in range(num_steps):
        for k in range(words):
            operators = generators[words * step + k]
            while operators:
                by_operator[WORD_BITS * k + lowest_bit(operators)] |= bit(step)
                odd_steps ^= bit(step)
                operators = without_lowest_bit(operators)
    for operator in range(WORD_BITS * words):
        keep_scalar()
        by_operator[operator] ^= odd_steps


@inline
def anticommuting_steps(by_operator: np.ndarray, row: np.ndarray, words: int) -> np.uint64:
    steps = ZERO
    for k in range(words):
        operators = row[k]
        while operators:
            steps ^= by_operator[WORD_BITS * k + lowest_bit(operators)]
            operators = without_lowest_bit(operators)
    return steps
