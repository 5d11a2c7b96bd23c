"""Monomials as Pauli strings: m[2j] = Z[0]…Z[j−1] X[j] and m[2j+1] = Z[0]…Z[j−1] Y[j]. Qubit j holds n[j].

A string is two boolean arrays over the qubits: x marks X or Y, and z marks Z or Y.
"""

import numpy as np

from majax.algebra.monomials import WORD_BITS, num_words, phase_power


def operator_bits(rows: np.ndarray, num_modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each monomial has `m[2j]`, and whether it has `m[2j+1]`, as arrays `[row, j]`."""
    as_bytes = np.ascontiguousarray(rows, "<u8").view(np.uint8)
    bits = np.unpackbits(as_bytes, axis=1, count=2 * num_modes, bitorder="little").view(bool)
    return bits[:, 0::2], bits[:, 1::2]


def to_paulis(rows: np.ndarray, num_modes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (x, z, signs), where each monomial is its sign times its string."""
    even, odd = operator_bits(rows, num_modes)
    x = even ^ odd
    z = odd ^ _parity_above(x)
    return x, z, _signs(even, odd, x & z)


def from_paulis(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (rows, signs), where each string is its sign times its monomial."""
    count, num_modes = x.shape
    odd = z ^ _parity_above(x)
    even = x ^ odd
    bits = np.zeros((count, WORD_BITS * num_words(num_modes)), bool)
    bits[:, 0 : 2 * num_modes : 2] = even
    bits[:, 1 : 2 * num_modes : 2] = odd
    rows = np.packbits(bits, axis=1, bitorder="little").view("<u8")
    return rows, _signs(even, odd, x & z)


def _parity_above(x: np.ndarray) -> np.ndarray:
    """Say whether the operators of higher modes leave a Z on each qubit."""
    return np.logical_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1] ^ x


def _signs(even: np.ndarray, odd: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the signs, by counting an i for each odd operator (Y = iXZ), one back for each Y left, and the monomial's
    own.
    """
    num_odd = odd.sum(axis=1)
    length = even.sum(axis=1) + num_odd
    power_of_i = (num_odd - y.sum(axis=1) + phase_power(length)) % 4
    return 1.0 - power_of_i  # Both sides are Hermitian, so the power is 0 or 2.
