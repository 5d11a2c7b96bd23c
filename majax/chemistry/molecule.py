"""A molecule, as its integrals and its electrons."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import MajoranaOperator
from majax.algebra.arguments import occupied_modes, orthonormal_columns
from majax.chemistry.determinants import SpinBlocks, diagonal_energy, lowest_determinant, open_shells_may_be_lower
from majax.chemistry.integrals import checked_integrals
from majax.chemistry.orbitals.rotation import rotated_integrals
from majax.support.arguments import finite_array, integer_array, real_number, whole_number
from majax.support.errors import InputError, warn
from majax.support.messages import (
    Argument,
    Remedy,
)

OPEN_SHELL = "open-shell"
Occupied = Sequence[int] | Literal["open-shell"] | None

# An open-shell determinant is far lower from so many Hartree on, or this fraction of a model's strongest repulsion.
_FAR_LOWER = 0.1
_FAR_LOWER_FRACTION = 0.25


class Molecule:
    """Integrals over orthonormal orbitals, and electron counts.

        H = constant + Σ h[p,q] a†[pσ] a[qσ] + ½ Σ (pq|rs) a†[pσ] a†[rτ] a[sτ] a[qσ]

    Orbital p is mode p with alpha spin and mode p + num_orbitals with beta spin. Energies are in hartree, or for a
    model in any one unit.

    Args:
        one_body: h, of shape (n, n), or (2, n, n) for alpha and beta. Up to 100 orbitals.
        two_body: (pq|rs) in chemists' order, of shape (n, n, n, n), or (3, n, n, n, n) for aa, ab and bb.
        num_electrons: the numbers of alpha and of beta electrons. With `spin_orbitals`, their total will do.
        constant: the energy of the nuclei and of any frozen core.
        occupied: the modes of the reference determinant; by default the lowest one. "open-shell" lets open shells
            compete where by default only closed shells do.
        spin_orbitals: each index is one mode of no definite spin, and there is no sum over spins. The orbitals and
            the electrons then all count as alpha, and there are no beta modes.

    Raises:
        InputError: if the shapes do not match, the integrals are not Hermitian or not in chemists' order, or the
            electrons do not fit.

    Warns:
        MajaxWarning: if `occupied` holds other numbers of electrons than `num_electrons`. Its own then count.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> molecule = majax.Molecule([[1, 0], [0, -1]], np.zeros((2, 2, 2, 2)), (1, 1))
        >>> molecule.reference, molecule.reference_energy
        ((1, 3), -2.0)
    """

    def __init__(
        self,
        one_body: ArrayLike,
        two_body: ArrayLike,
        num_electrons: Sequence[int] | int,
        *,
        constant: float = 0.0,
        occupied: Occupied = None,
        spin_orbitals: bool = False,
    ) -> None:
        self._one_body, self._two_body = checked_integrals(one_body, two_body)
        self._constant = real_number(constant, "the constant")
        self._spin_orbitals = bool(spin_orbitals)
        if spin_orbitals and not self.restricted:
            raise InputError("spin orbitals have no spin blocks: the integrals need the shapes (n, n) and (n, n, n, n)")
        self._num_electrons = self._checked_counts(num_electrons)
        self._occupied: tuple[int, ...] | None = None
        self._allow_open_shells = isinstance(occupied, str)
        if isinstance(occupied, str):
            if occupied != OPEN_SHELL:
                raise InputError(f'occupied must be a list of modes or "{OPEN_SHELL}", not {occupied!r}')
        elif occupied is not None:
            self._set_reference(occupied)

    def _checked_counts(self, num_electrons: Sequence[int] | int) -> tuple[int, int]:
        counts = integer_array(num_electrons, "num_electrons")
        if self._spin_orbitals and counts.shape in ((), (2,)) and counts.min() >= 0:
            return whole_number(counts.sum().item(), "the number of electrons", highest=self.num_modes), 0
        if counts.shape != (2,) or not 0 <= counts.min() <= counts.max() <= self.num_orbitals:
            raise InputError(
                f"num_electrons must be a pair (alpha, beta), each from 0 to {self.num_orbitals}, not {num_electrons!r}"
            )
        return int(counts[0]), int(counts[1])

    def _set_reference(self, occupied: Sequence[int]) -> None:
        """Take these modes as the reference.

        If they hold other numbers of electrons than were given, theirs count, with a warning.
        """
        modes = sorted(occupied_modes(occupied, self.num_modes))
        alpha = sum(mode < self.num_orbitals for mode in modes)
        counts = alpha, len(modes) - alpha
        if counts != self._num_electrons:
            change = (
                f"the (alpha, beta) electrons from {self._num_electrons} to {counts}; "
                f"alpha modes count from 0 and beta modes from {self.num_orbitals}"
            )
            if self._spin_orbitals:
                change = f"the number of electrons from {sum(self._num_electrons)} to {len(modes)}"
            warn(f"the occupied modes change {change}")
        self._num_electrons = counts
        self._occupied = tuple(modes)

    @property
    def one_body(self) -> np.ndarray:
        """`h[p, q]`, read-only. Unless `restricted`, it has a first axis for alpha and beta."""
        return self._one_body

    @property
    def two_body(self) -> np.ndarray:
        """`(pq|rs)` as `[p, q, r, s]`, read-only. Unless `restricted`, it has a first axis for aa, ab and bb."""
        return self._two_body

    @property
    def constant(self) -> float:
        """The energy of the nuclei and of any frozen core."""
        return self._constant

    @property
    def num_electrons(self) -> tuple[int, int]:
        """The numbers of alpha and of beta electrons. With `spin_orbitals`, all count as alpha."""
        return self._num_electrons

    @property
    def num_orbitals(self) -> int:
        """The length of each orbital axis of the integrals."""
        return self._one_body.shape[-1]

    @property
    def num_modes(self) -> int:
        """Two for each orbital; one with `spin_orbitals`."""
        return self.num_orbitals if self._spin_orbitals else 2 * self.num_orbitals

    @property
    def spin_orbitals(self) -> bool:
        """Whether each orbital is one mode, of no definite spin."""
        return self._spin_orbitals

    @property
    def restricted(self) -> bool:
        """Whether there is one set of integrals, with no axis of spin blocks."""
        return self._one_body.ndim == 2

    def spin_blocks(self) -> SpinBlocks:
        """The integrals by spin, whether or not they are restricted.

        Returns:
            `((a, b), (aa, ab, bb))`: the one-body and the two-body blocks, without a copy.

        Example:
            >>> import majax
            >>> (alpha, beta), _ = majax.Molecule([[-1.0]], [[[[0.5]]]], (1, 1)).spin_blocks()
            >>> alpha.tolist(), beta.tolist()
            ([[-1.0]], [[-1.0]])
        """
        if self.restricted:
            return (self._one_body, self._one_body), (self._two_body, self._two_body, self._two_body)
        a, b = self._one_body
        aa, ab, bb = self._two_body
        return (a, b), (aa, ab, bb)

    def rotated(self, orbitals: ArrayLike) -> "Molecule":
        """The same molecule in other orbitals. Its reference keeps its modes, which now stand for the new orbitals.

        Args:
            orbitals: the new ones as columns over the old, of shape (n, n), or (2, n, n) for alpha and beta.

        Returns:
            A molecule with the same spectrum.

        Raises:
            InputError: if the orbitals have another shape, or are not orthonormal.

        Example:
            >>> import majax
            >>> import numpy as np
            >>> dimer = majax.Molecule([[0.0, -1.0], [-1.0, 0.0]], np.zeros((2, 2, 2, 2)), (1, 1), occupied=[0, 2])
            >>> round(dimer.rotated(np.array([[1, 1], [1, -1]]) / np.sqrt(2)).reference_energy, 9)
            -2.0
        """
        array = finite_array(orbitals, "the orbitals")
        square = (self.num_orbitals,) * 2
        if array.shape != square and (array.shape != (2, *square) or self._spin_orbitals):
            raise InputError(f"the orbitals need the shape {square}, or one such for each spin, not {array.shape}")
        sets = array.reshape(-1, *square)
        for each in sets:
            orthonormal_columns(each, "the orbitals")
        return Molecule(
            *rotated_integrals(self.spin_blocks(), self.restricted, sets),
            self._num_electrons,
            constant=self._constant,
            occupied=self.reference,
            spin_orbitals=self._spin_orbitals,
        )

    @cached_property
    def hamiltonian(self) -> MajoranaOperator:
        """`H` as an operator on `num_modes` modes, with the constant. It is made at first use."""
        return MajoranaOperator.from_integrals(
            self._one_body, self._two_body, self._constant, spin_orbitals=self._spin_orbitals
        )

    @cached_property
    def reference(self) -> tuple[int, ...]:
        """The occupied modes of the lowest determinant; closed-shell if restricted with as many alpha as beta.

        It warns if that leaves out an open-shell determinant that is far lower.
        """
        if self._occupied is not None:
            return self._occupied
        alpha, beta = self._num_electrons
        closed_shell = self.restricted and alpha == beta and not self._allow_open_shells
        lowest = lowest_determinant(self.spin_blocks(), self._num_electrons, closed_shell)
        if closed_shell:
            self._warn_of_open_shells(lowest)
        return lowest

    def _warn_of_open_shells(self, closed_shell: tuple[int, ...]) -> None:
        blocks = self.spin_blocks()
        if not open_shells_may_be_lower(blocks, closed_shell):
            return
        open_shell = lowest_determinant(blocks, self._num_electrons, closed_shell=False)
        gap = self._determinant_energy(closed_shell) - self._determinant_energy(open_shell)
        repulsion = np.abs(diagonal_energy(blocks).pairs).max()
        if gap > min(_FAR_LOWER, _FAR_LOWER_FRACTION * repulsion or _FAR_LOWER):
            open_shell_argument = Argument(f'occupied="{OPEN_SHELL}"', (f"--occupied {OPEN_SHELL}",))
            warn(
                f"the reference is the lowest closed shell, but an open-shell determinant lies {gap:.3g} below it",
                remedies=[Remedy("to start from that one, pass ", open_shell_argument)],
            )

    @property
    def reference_energy(self) -> float:
        """`⟨reference| H |reference⟩`. In Hartree-Fock orbitals, it is the Hartree-Fock energy."""
        return self._determinant_energy(self.reference)

    def _determinant_energy(self, occupied: tuple[int, ...]) -> float:
        energy = diagonal_energy(self.spin_blocks())
        return self._constant + float(energy(energy.occupations(occupied)))

    def __repr__(self) -> str:
        if self._spin_orbitals:
            return f"<Molecule: {self.num_orbitals} spin orbitals, {sum(self._num_electrons)} electrons>"
        kind = "restricted" if self.restricted else "unrestricted"
        return f"<Molecule: {self.num_orbitals} {kind} orbitals, {self.num_electrons} electrons>"


def check_molecule(molecule: object) -> None:
    if not isinstance(molecule, Molecule):
        raise InputError(f"expected a Molecule, such as read_fcidump returns, not a {type(molecule).__name__}")
