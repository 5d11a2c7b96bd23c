"""Checking a molecule's integrals: their shapes, and the symmetries that make the Hamiltonian Hermitian."""

import numpy as np
from numpy.typing import ArrayLike

from majax.support.arguments import finite_array, frozen
from majax.support.errors import InputError

MAX_ORBITALS = 100
# Picks aa and bb from the blocks aa, ab and bb of two-body integrals.
SAME_SPIN = slice(None, None, 2)

# Integrals that symmetry makes equal may differ by so much: the first is left alone, and the second averaged out.
_ROUNDING = 1e-12
_TOLERANCE = 1e-6
_EXCHANGE_ELECTRONS = (2, 3, 0, 1)


def check_num_orbitals(count: int) -> None:
    if not 1 <= count <= MAX_ORBITALS:
        raise InputError(f"a molecule has from 1 to {MAX_ORBITALS} orbitals, not {count}; choose an active space")


def checked_integrals(one_body: ArrayLike, two_body: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals read-only and symmetric. If either kind has spin blocks, both get them."""
    one = finite_array(one_body, "one_body")
    two = finite_array(two_body, "two_body")
    n = one.shape[-1] if one.ndim else 0
    if one.shape not in ((n, n), (2, n, n)) or two.shape not in ((n, n, n, n), (3, n, n, n, n)):
        raise InputError(
            "one_body needs the shape (n, n) or (2, n, n), and two_body (n, n, n, n) or (3, n, n, n, n), "
            f"not {one.shape} and {two.shape}"
        )
    check_num_orbitals(n)
    if one.shape == (2, n, n) or two.shape == (3, n, n, n, n):
        one = np.broadcast_to(one, (2, n, n))
        two = np.broadcast_to(two, (3, n, n, n, n))
    one = _read_only(one)
    two = _read_only(two)
    if _checked_asymmetry(one, two) <= _ROUNDING:
        return one, two
    return _symmetrised(one, two)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only float64 array, or complex128 if need be.

    It is a copy unless nothing can write to the original.
    """
    dtype = complex if np.iscomplexobj(array) and array.imag.any() else float
    owner = array.base if isinstance(array.base, np.ndarray) else array
    if array.flags.writeable or owner.flags.writeable or array.dtype != dtype or not array.flags.c_contiguous:
        return frozen(np.array(array if dtype is complex else array.real, dtype, order="C"))
    return array


def _checked_asymmetry(one: np.ndarray, two: np.ndarray) -> float:
    """Return the largest departure from any of the symmetries, if it is within the tolerance."""
    n = one.shape[-1]
    one_blocks = one.reshape(-1, n, n)
    two_blocks = two.reshape(-1, n, n, n, n)
    # Each is (name, blocks, order of the axes, whether conjugated, the rule in words).
    symmetries = (
        ("one_body", one_blocks, (1, 0), True, "h[p,q] = h[q,p]*, so it is not Hermitian"),
        ("two_body", two_blocks, (1, 0, 3, 2), True, "(pq|rs) = (qp|sr)*, so it is not Hermitian"),
        ("two_body", two_blocks[SAME_SPIN], _EXCHANGE_ELECTRONS, False, "(pq|rs) = (rs|pq) of chemists' order"),
    )
    errors = []
    for name, blocks, order, conjugate, rule in symmetries:
        error = np.max([_asymmetry(block, order, conjugate) for block in blocks])
        if error > _TOLERANCE:
            raise InputError(f"{name} breaks {rule}")
        errors.append(error)
    return float(np.max(errors))


def _asymmetry(block: np.ndarray, order: tuple[int, ...], conjugate: bool) -> float:
    """Return the largest relative difference from a transpose, read slab by slab where the block is not zero."""
    errors = []
    for slab, transposed_slab in zip(block, block.transpose(order), strict=True):
        filled = slab != 0
        values = slab[filled]
        partners = transposed_slab[filled]
        difference = np.abs(values - (partners.conj() if conjugate else partners))
        errors.append(np.max(difference / np.maximum(1, np.abs(values)), initial=0))
    return float(np.max(errors))


def _symmetrised(one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average out the noise that an integral transformation leaves between partners."""
    restricted = one.ndim == 2
    one = (one + one.swapaxes(-2, -1).conj()) / 2
    two = (two + two.swapaxes(-4, -3).swapaxes(-2, -1).conj()) / 2
    same_spin_blocks = [two] if restricted else two[SAME_SPIN]
    for block in same_spin_blocks:
        block[...] = (block + block.transpose(_EXCHANGE_ELECTRONS)) / 2
    return _read_only(one), _read_only(two)
