"""The steps that can affect an observable."""

import numpy as np

from majax.native.bits import EVEN_BITS, ONE, ZERO, popcount
from majax.native.jit import inline, kernel
from majax.surrogate.pauli_weight import are_qubit_gates, pauli_rows


def monomial_light_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """`light_cone`, narrowed for qubit gates: their monomials reach over many modes that they do not act on."""
    is_inside = light_cone(rows, generators)
    if are_qubit_gates(generators):
        is_inside[is_inside] = _pauli_cone(pauli_rows(rows), pauli_rows(generators[is_inside]))
    return is_inside


def _pauli_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Two Pauli rows can anticommute only if one has an X or Y where the other has a Z or Y."""
    cone = np.bitwise_or.reduce(rows, axis=0)
    exchanged = ((generators & EVEN_BITS) << ONE) | ((generators >> ONE) & EVEN_BITS)
    return _grow_cone(cone, generators, exchanged)


@kernel
def _grow_cone(cone: np.ndarray, generators: np.ndarray, exchanged: np.ndarray) -> np.ndarray:
    is_inside = np.zeros(len(generators), np.bool_)
    for t in range(len(generators)):
        for k in range(len(cone)):
            is_inside[t] |= (cone[k] & exchanged[t, k]) != ZERO
        if is_inside[t]:
            _include(cone, generators, t)
    return is_inside


@kernel
def light_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """For each generator, whether it might anticommute with anything that those before it have made of `rows`."""
    cone = np.zeros(rows.shape[1], np.uint64)
    touched = np.zeros(rows.shape[1], np.uint64)
    has_odd = False
    for t in range(len(generators)):
        _include(touched, generators, t)
    for i in range(len(rows)):
        has_odd |= _include(cone, rows, i)
        outside = ZERO
        for k in range(len(cone)):
            outside |= touched[k] & ~cone[k]
        if not outside:  # the cone meets every generator already
            break

    is_inside = np.zeros(len(generators), np.bool_)
    for t in range(len(generators)):
        shared = 0
        length = 0
        for k in range(len(cone)):
            length += popcount(generators[t, k])
            shared += popcount(generators[t, k] & cone[k])
        if shared or (has_odd and length & 1):  # two odd monomials anticommute when they share nothing
            is_inside[t] = True
            has_odd |= _include(cone, generators, t)
    return is_inside


@inline
def _include(union: np.ndarray, rows: np.ndarray, i: int) -> bool:
    """Add a row's operators to `union`, and say whether the row is odd."""
    length = 0
    for k in range(len(union)):
        union[k] |= rows[i, k]
        length += popcount(rows[i, k])
    return length & 1 == 1
