"""A molecule, as its integrals and its electrons."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import MajoranaOperator
from majax.algebra.checks import distinct_indices
from majax.chemistry.determinants import SpinBlocks, diagonal_energy, lowest_determinant
from majax.support.checks import finite_array, integer_array, real_number
from majax.support.errors import InputError, MajaxWarning

MAX_ORBITALS = 100
_ROUNDING = 1e-12
_TOLERANCE = 1e-6


class Molecule:
    """Integrals over orthonormal orbitals, and electron counts.

        H = constant + Σ h[p,q] a†[pσ] a[qσ] + ½ Σ (pq|rs) a†[pσ] a†[rτ] a[sτ] a[qσ]

    Orbital p is mode p with alpha spin and mode p + num_orbitals with beta spin.

    Args:
        one_body: h, of shape (n, n), or (2, n, n) for alpha and beta. Up to 100 orbitals.
        two_body: (pq|rs) in chemists' order, of shape (n, n, n, n), or (3, n, n, n, n) for aa, ab and bb.
        num_electrons: The numbers of alpha and of beta electrons.
        constant: The energy of the nuclei and of any frozen core.
        occupied: The modes of the reference determinant, in place of the lowest one.

    >>> molecule = Molecule([[1, 0], [0, -1]], np.zeros((2, 2, 2, 2)), (1, 1))
    >>> molecule.reference, molecule.reference_energy
    ((1, 3), -2.0)
    """

    def __init__(
        self,
        one_body: ArrayLike,
        two_body: ArrayLike,
        num_electrons: Sequence[int],
        *,
        constant: float = 0.0,
        occupied: Sequence[int] | None = None,
    ) -> None:
        self._one_body, self._two_body = _checked_integrals(one_body, two_body)
        self._constant = real_number(constant, "the constant")
        counts = integer_array(num_electrons, "num_electrons")
        if counts.shape != (2,) or not 0 <= counts.min() <= counts.max() <= self.num_orbitals:
            raise InputError(
                f"num_electrons must be a pair (alpha, beta), each from 0 to {self.num_orbitals}, not {num_electrons!r}"
            )
        self._num_electrons = int(counts[0]), int(counts[1])
        self._occupied = None if occupied is None else self._adopt(occupied)

    def _adopt(self, occupied: Sequence[int]) -> tuple[int, ...]:
        modes = sorted(distinct_indices(occupied, "the occupied modes", self.num_modes))
        alpha = sum(mode < self.num_orbitals for mode in modes)
        counts = alpha, len(modes) - alpha
        if counts != self._num_electrons:
            warnings.warn(
                f"the occupied modes change the (alpha, beta) electrons from {self._num_electrons} to {counts}; "
                f"alpha modes count from 0 and beta modes from {self.num_orbitals}",
                MajaxWarning,
                stacklevel=3,
            )
        self._num_electrons = counts
        return tuple(modes)

    @property
    def one_body(self) -> np.ndarray:
        return self._one_body

    @property
    def two_body(self) -> np.ndarray:
        return self._two_body

    @property
    def constant(self) -> float:
        return self._constant

    @property
    def num_electrons(self) -> tuple[int, int]:
        return self._num_electrons

    @property
    def num_orbitals(self) -> int:
        return self._one_body.shape[-1]

    @property
    def num_modes(self) -> int:
        return 2 * self.num_orbitals

    @property
    def restricted(self) -> bool:
        """Whether both spins share one set of integrals."""
        return self._one_body.ndim == 2

    def spin_blocks(self) -> SpinBlocks:
        """The integrals as ((a, b), (aa, ab, bb)), restricted or not, without a copy."""
        one, two = self._one_body, self._two_body
        return ((one, one), (two, two, two)) if self.restricted else ((one[0], one[1]), (two[0], two[1], two[2]))

    @cached_property
    def hamiltonian(self) -> MajoranaOperator:
        return MajoranaOperator.from_integrals(self._one_body, self._two_body, self._constant)

    @cached_property
    def reference(self) -> tuple[int, ...]:
        """The occupied modes of the lowest determinant; closed-shell if restricted with as many alpha as beta."""
        if self._occupied is not None:
            return self._occupied
        alpha, beta = self._num_electrons
        return lowest_determinant(self.spin_blocks(), self._num_electrons, self.restricted and alpha == beta)

    @property
    def reference_energy(self) -> float:
        occupations = np.isin(np.arange(self.num_modes), self.reference).astype(float)
        return self._constant + float(diagonal_energy(self.spin_blocks())(occupations))

    def __repr__(self) -> str:
        kind = "restricted" if self.restricted else "unrestricted"
        return f"<Molecule: {self.num_orbitals} {kind} orbitals, {self.num_electrons} electrons>"


def check_molecule(molecule: object) -> None:
    if not isinstance(molecule, Molecule):
        raise InputError(f"expected a Molecule, such as read_fcidump returns, not a {type(molecule).__name__}")


def check_num_orbitals(count: int) -> None:
    if not 1 <= count <= MAX_ORBITALS:
        raise InputError(f"a molecule has from 1 to {MAX_ORBITALS} orbitals, not {count}; choose an active space")


def _checked_integrals(one_body: ArrayLike, two_body: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    one, two = finite_array(one_body, "one_body"), finite_array(two_body, "two_body")
    n = one.shape[-1] if one.ndim else 0
    if one.shape not in ((n, n), (2, n, n)) or two.shape not in ((n,) * 4, (3, n, n, n, n)):
        raise InputError(
            "one_body needs the shape (n, n) or (2, n, n), and two_body (n, n, n, n) or (3, n, n, n, n), "
            f"not {one.shape} and {two.shape}"
        )
    check_num_orbitals(n)
    if one.ndim == 3 or two.ndim == 5:
        one, two = np.broadcast_to(one, (2, n, n)), np.broadcast_to(two, (3, n, n, n, n))
    one, two = _frozen(one), _frozen(two)
    symmetries = (
        ("one_body", one.reshape(-1, n, n), (1, 0), True, "h[p,q] = h[q,p]*, so it is not Hermitian"),
        ("two_body", two.reshape(-1, n, n, n, n), (1, 0, 3, 2), True, "(pq|rs) = (qp|sr)*, so it is not Hermitian"),
        ("two_body", two.reshape(-1, n, n, n, n)[::2], (2, 3, 0, 1), False, "(pq|rs) = (rs|pq) of chemists' order"),
    )
    exact = True
    for name, blocks, order, conjugate, rule in symmetries:
        error = np.max([_asymmetry(block, order, conjugate) for block in blocks])
        if error > _TOLERANCE:
            raise InputError(f"{name} breaks {rule}")
        exact &= bool(error <= _ROUNDING)
    return (one, two) if exact else _symmetrised(one, two)


def _frozen(array: np.ndarray) -> np.ndarray:
    """Read-only float64, or complex128 if need be. Copied unless nothing can write to it."""
    dtype = complex if np.iscomplexobj(array) and array.imag.any() else float
    owner = array.base if isinstance(array.base, np.ndarray) else array
    if array.flags.writeable or owner.flags.writeable or array.dtype != dtype or not array.flags.c_contiguous:
        array = np.array(array if dtype is complex else array.real, dtype, order="C")
        array.flags.writeable = False
    return array


def _asymmetry(block: np.ndarray, order: tuple[int, ...], conjugate: bool) -> float:
    """The largest relative difference from a transpose, read slice by slice where the block is not zero."""
    errors = []
    for mine, theirs in zip(block, block.transpose(order), strict=True):
        filled = mine != 0
        values, partners = mine[filled], theirs[filled]
        difference = np.abs(values - (partners.conj() if conjugate else partners))
        errors.append(np.max(difference / np.maximum(1, np.abs(values)), initial=0))
    return float(np.max(errors))


def _symmetrised(one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average out the noise that an integral transformation leaves between partners."""
    two = (two + two.swapaxes(-4, -3).swapaxes(-2, -1).conj()) / 2
    for block in two[::2] if two.ndim == 5 else [two]:
        block[...] = (block + block.transpose(2, 3, 0, 1)) / 2
    return _frozen((one + one.swapaxes(-2, -1).conj()) / 2), _frozen(two)
