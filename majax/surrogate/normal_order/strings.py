"""Normal-ordered strings as bits.

A *string* is a product, in rising mode order, of at most one *letter* a mode: `a†`, `a`, or the deviation `n − r` from
the reference's occupation. In its row, bit `2j` is `a†[j]`, bit `2j + 1` is `a[j]`, and the two are the deviation.
So length, unpaired modes and pattern are read from a row just as from a monomial's.

A Hermitian operator's coefficient on a string fixes that on the *conjugate* string, which has `a†` and `a` exchanged.
So each row carries one real number: the real part of its string's coefficient if its lowest unpaired letter is `a†`
or it has none, and otherwise the imaginary part. With real integrals and excitations no imaginary row occurs.
"""

import numpy as np

from majax.native.bits import EVEN_BITS, ONE, only_lowest_bit, pattern
from majax.native.jit import inline

EMPTY, CREATE, DESTROY, DEVIATION = range(4)  # a mode's two bits
Index = int | np.uint64  # an unsigned one spares the kernels a test for negative indices


@inline
def conjugate(word: np.uint64) -> np.uint64:
    """With `a†` and `a` exchanged."""
    return ((word & EVEN_BITS) << ONE) | ((word >> ONE) & EVEN_BITS)


@inline
def is_imaginary(rows: np.ndarray, i: Index) -> bool:
    """Whether the lowest unpaired letter of row `i` is `a`."""
    is_found = False
    destroys = False
    for k in range(rows.shape[1]):
        lowest = only_lowest_bit(pattern(rows[i, k]))
        destroys |= (not is_found) & (lowest & ~rows[i, k] != 0)
        is_found |= lowest != 0
    return destroys


@inline
def reversal_parity(unpaired: int) -> int:
    """1 if reversing so many anticommuting letters changes the sign: a string's adjoint is then minus its conjugate."""
    return (unpaired >> 1) & 1
