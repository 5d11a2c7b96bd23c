"""Other libraries' sums of Pauli strings as operators. The strings are those of `algebra/jordan_wigner.py`."""

import numpy as np

from majax.algebra import MajoranaOperator
from majax.algebra.jordan_wigner import from_paulis, to_paulis
from majax.algebra.monomials import unique_rows
from majax.interop.arguments import real_coefficients

__all__ = ["from_paulis", "operator_from_paulis", "to_paulis"]


def operator_from_paulis(x: np.ndarray, z: np.ndarray, coefficients: np.ndarray) -> MajoranaOperator:
    """Return the sum of the strings times their complex coefficients, which must be Hermitian."""
    rows, signs = from_paulis(x, z)
    rows, places = unique_rows(rows)
    sums = np.zeros(len(rows), complex)
    np.add.at(sums, places, signs * coefficients)
    return MajoranaOperator.from_rows(x.shape[1], rows, real_coefficients(sums), distinct=True)
