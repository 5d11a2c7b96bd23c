"""A molecule, as its integrals and its electrons."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import MajoranaOperator
from majax.algebra.checks import distinct_indices
from majax.chemistry.determinants import SpinBlocks, diagonal_energy, lowest_determinant
from majax.chemistry.integrals import checked_integrals
from majax.support.checks import integer_array, real_number
from majax.support.errors import InputError, MajaxWarning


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
        self._one_body, self._two_body = checked_integrals(one_body, two_body)
        self._constant = real_number(constant, "the constant")
        counts = integer_array(num_electrons, "num_electrons")
        if counts.shape != (2,) or not 0 <= counts.min() <= counts.max() <= self.num_orbitals:
            raise InputError(
                f"num_electrons must be a pair (alpha, beta), each from 0 to {self.num_orbitals}, not {num_electrons!r}"
            )
        self._num_electrons = int(counts[0]), int(counts[1])
        self._occupied: tuple[int, ...] | None = None
        if occupied is not None:
            self._set_reference(occupied)

    def _set_reference(self, occupied: Sequence[int]) -> None:
        """If these modes hold other numbers of electrons than were given, theirs count, with a warning."""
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
        self._occupied = tuple(modes)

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
        if self.restricted:
            return (self._one_body, self._one_body), (self._two_body, self._two_body, self._two_body)
        a, b = self._one_body
        aa, ab, bb = self._two_body
        return (a, b), (aa, ab, bb)

    @cached_property
    def hamiltonian(self) -> MajoranaOperator:
        return MajoranaOperator.from_integrals(self._one_body, self._two_body, self._constant)

    @cached_property
    def reference(self) -> tuple[int, ...]:
        """The occupied modes of the lowest determinant; closed-shell if restricted with as many alpha as beta."""
        if self._occupied is not None:
            return self._occupied
        alpha, beta = self._num_electrons
        closed_shell = self.restricted and alpha == beta
        return lowest_determinant(self.spin_blocks(), self._num_electrons, closed_shell)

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
