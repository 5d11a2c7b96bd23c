"""Normal-ordered strings as bits.

A *string* is a product, in rising mode order, of at most one *letter* a mode: `a†`, `a`, or the deviation `n − r` from
the reference's occupation. In its row, bit `2j` is `a†[j]`, bit `2j + 1` is `a[j]`, and the two are the deviation.
So length, unpaired modes and pattern are read from a row just as from a monomial's.

A Hermitian operator's coefficient on a string fixes that on the *conjugate* string, which has `a†` and `a` exchanged.
So each row carries one real number: the real part of its string's coefficient if its lowest unpaired letter is `a†`
or it has none, and otherwise the imaginary part. With real integrals and excitations no imaginary row occurs.
"""

import numpy as np

from majax.native.bits import EVEN_BITS, ONE, only_lowest_bit, pattern, popcount
from majax.native.jit import inline
from majax.native.loops import keep_scalar

EMPTY, CREATE, DESTROY, DEVIATION = range(4)  # a mode's two bits


@inline
def conjugate(word: np.uint64) -> np.uint64:
    """Return the string with `a†` and `a` exchanged."""
    return ((word & EVEN_BITS) << ONE) | ((word >> ONE) & EVEN_BITS)


@inline
def sizes(row: np.ndarray, words: int) -> tuple[int, int]:
    """Return the length and the unpaired modes of the row at a pointer."""
    length = unpaired = 0
    for k in range(words):
        keep_scalar()
        length += popcount(row[k])
        unpaired += popcount(pattern(row[k]))
    return length, unpaired


@inline
def is_imaginary(row: np.ndarray, words: int) -> bool:
    """Say whether the lowest unpaired letter of the row at a pointer is `a`."""
    is_found = False
    destroys = False
    for k in range(words):
        keep_scalar()
        lowest = only_lowest_bit(pattern(row[k]))
        destroys |= (not is_found) & (lowest & ~row[k] != 0)
        is_found |= lowest != 0
    return destroys


@inline
def reversal_parity(unpaired: int) -> int:
    """Return 1 if reversing so many anticommuting letters changes the sign: a string's adjoint is then minus its
    conjugate.
    """
    return (unpaired >> 1) & 1
