"""Monomials as the bit columns of their Pauli rows (see `columns` and `pauli_weight`).

A gate on qubit `j` is a monomial of up to `2j + 1` operators, but it reads only two of these columns. `FULL` marks the
monomials that may act on no further qubit, and `ODD` is not used.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import EVEN_BITS, ONE, WORD_BITS
from majax.surrogate.problem.limits import ANY_WEIGHT, Limits
from majax.surrogate.problem.pauli_weight import are_qubit_gates, pauli_rows
from majax.surrogate.walks.columns import ALIVE


class Indexing(NamedTuple):
    """Which kind of columns a walk keeps. Both kinds give the same results."""

    by_qubit: bool
    limit: int  # on the Pauli weight if `by_qubit`, and otherwise on the length

    @classmethod
    def of(cls, limits: Limits, generators: np.ndarray, num_modes: int) -> "Indexing":
        """Choose the kind of columns.

        Each kind screens partners by its own limit. With neither, take the kind that the gates read less of.
        """
        has_any_length = limits.length == 2 * num_modes
        if limits.pauli_weight != ANY_WEIGHT or (has_any_length and are_qubit_gates(generators)):
            return cls(True, limits.pauli_weight)
        return cls(False, limits.length)

    def readings(self, generators: np.ndarray) -> np.ndarray:
        """Return, for each generator, a row of the columns whose XOR tells which monomials anticommute with it."""
        if not self.by_qubit:
            return generators
        strings = pauli_rows(generators)
        return (strings & EVEN_BITS) << ONE | (strings >> ONE) & EVEN_BITS  # an X reads the Zs, and a Z the Xs


def paired_in_qubits(columns: np.ndarray, count: int, modes: np.ndarray) -> np.ndarray:
    """Do `paired_in` on Pauli columns: find the live monomials with no X or Y on those qubits."""
    words = -(-count // WORD_BITS)
    paired = columns[ALIVE, :words].copy()
    for mode in modes:
        paired &= ~columns[2 * mode, :words]
    return paired
