"""The numbers that every factor of a formula is a product of.

The *symbols* of an angle table are 1, -1 and 0, then each angle's cosine and sine. *Atom* `k * symbols + s` is symbol
`s` to the power `2**k`. Products of atoms need no division and no logarithm, so their derivatives are exact where a
cosine is zero.
"""

from typing import TypeVar

import numpy as np

from majax.surrogate.problem.factors import AngleTable

ONE, MINUS_ONE, ZERO, FIRST_COSINE = range(4)
COSINE, SINE = range(2)  # the order of an angle's two symbols
BYTE_BITS = 8
BYTE_VALUES = 2**BYTE_BITS
CONSTANTS = np.array([1.0, -1.0, 0.0])

_Index = TypeVar("_Index", int, np.ndarray)


def num_symbols(angles: AngleTable) -> int:
    return FIRST_COSINE + 2 * angles.size


def cosine_symbol(angle: _Index) -> _Index:
    return FIRST_COSINE + 2 * angle + COSINE


def sine_symbol(angle: _Index) -> _Index:
    return FIRST_COSINE + 2 * angle + SINE


def fixed_parts(angles: AngleTable, atoms: np.ndarray) -> np.ndarray:
    """Return the value of each atom that no parameter moves, and 1 for the others."""
    symbols = np.concatenate([CONSTANTS, np.ones(2 * len(angles.parameters)), angles.fixed.ravel()])
    squarings, symbol = np.divmod(atoms, len(symbols))
    return symbols[symbol] ** (2**squarings)


def bits_of_bytes() -> np.ndarray:
    """Return the bits of every byte, `[byte, bit]`, the lowest bit first."""
    return np.unpackbits(np.arange(BYTE_VALUES, dtype=np.uint8)[:, None], axis=1, bitorder="little")


def byte_atoms(bit_atoms: np.ndarray) -> np.ndarray:
    """Turn the atom of each bit, `[group, 8]`, into the atoms of every byte, `[group * 256 + byte, 8]`."""
    return np.where(bits_of_bytes(), bit_atoms[:, None, :], ONE).reshape(-1, BYTE_BITS)
