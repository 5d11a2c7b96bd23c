"""ffsim's (local) unitary cluster Jastrow ansatz as a circuit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra import Circuit, Gate, excitation, number_number_phase, number_phase
from majax.algebra.givens import givens_decomposition
from majax.interop.arguments import wrong_type
from majax.support.extras import require

if TYPE_CHECKING:
    from ffsim import UCJOpSpinBalanced, UCJOpSpinless, UCJOpSpinUnbalanced

# Entries and angles below this are rounding errors, and get no gate.
_NEGLIGIBLE = 1e-14


def from_ffsim_ucj(ansatz: "UCJOpSpinBalanced | UCJOpSpinUnbalanced | UCJOpSpinless") -> tuple[Circuit, np.ndarray]:
    """ffsim's unitary cluster Jastrow ansatz, `Π U exp(iJ) U†` and any final orbital rotation, as a circuit.

    The parameters are the Givens angles and phases of its orbital rotations and the entries of its Coulomb matrices,
    not ffsim's own parameter vector. Entries and phases that are zero get no gate, so a local ansatz remains local.
    Balanced spins share their parameters.

    Args:
        ansatz: a `UCJOpSpinBalanced`, `UCJOpSpinUnbalanced` or `UCJOpSpinless`.

    Returns:
        The circuit, and the angles in radians at which it is the ansatz, up to a global phase.

    Raises:
        InputError: for any other object.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import ffsim
        >>> import majax
        >>> circuit, angles = majax.interop.from_ffsim_ucj(ffsim.random.random_ucj_op_spin_balanced(2, seed=0))
        >>> circuit.num_modes, circuit.num_parameters == len(angles)
        (4, True)
    """
    ffsim = require("ffsim", "ffsim")
    if not isinstance(ansatz, ffsim.UCJOpSpinBalanced | ffsim.UCJOpSpinUnbalanced | ffsim.UCJOpSpinless):
        raise wrong_type("one of ffsim's UCJOpSpinBalanced, UCJOpSpinUnbalanced and UCJOpSpinless", ansatz)
    size = ansatz.norb
    balanced = isinstance(ansatz, ffsim.UCJOpSpinBalanced)
    spinless = isinstance(ansatz, ffsim.UCJOpSpinless)
    if spinless:
        builder = _Builder(size, spin_groups=[(0,)])
    elif balanced:
        builder = _Builder(size, spin_groups=[(0, size)])
    else:
        builder = _Builder(size, spin_groups=[(0,), (size,)])

    # Each layer is U exp(iJ) U†. One layer's U and the next one's U† make one orbital rotation.
    previous = np.broadcast_to(np.eye(size), ansatz.orbital_rotations.shape[1:])
    for coulomb, basis in zip(ansatz.diag_coulomb_mats, ansatz.orbital_rotations, strict=True):
        builder.add_orbital_rotations(basis.swapaxes(-1, -2).conj() @ previous)
        matrices = coulomb.reshape(-1, size, size)  # aa, then ab and bb if the ansatz has them
        builder.add_same_spin_coulomb(matrices[::2])
        if not spinless:
            builder.add_opposite_spin_coulomb(matrices[1], balanced)
        previous = basis
    final = ansatz.final_orbital_rotation
    builder.add_orbital_rotations(previous if final is None else final @ previous)
    return Circuit(size if spinless else 2 * size, builder.gates), np.array(builder.angles)


class _Builder:
    """Collects gates, and the angles of their parameters.

    A spin group lists the first modes of the spins that share one matrix, and so share their parameters.
    """

    def __init__(self, num_orbitals: int, spin_groups: Sequence[tuple[int, ...]]) -> None:
        self._num_orbitals = num_orbitals
        self._spin_groups = spin_groups
        self.gates: list[Gate] = []
        self.angles: list[float] = []

    def add_orbital_rotations(self, unitaries: np.ndarray) -> None:
        """Add the rotations a†[p] → Σ U[q,p] a†[q], with one U for each spin group."""
        size = self._num_orbitals
        for unitary, first_modes in zip(unitaries.reshape(-1, size, size), self._spin_groups, strict=True):
            rotations, diagonal_phases = givens_decomposition(unitary, _NEGLIGIBLE)
            for row, phase in enumerate(diagonal_phases):
                self._add_density_phase(phase, _mode_pairs(row, row, first_modes))
            for row, phase, angle in reversed(rotations):
                parameter = self._new_parameter(angle)
                for source, target in _mode_pairs(row - 1, row, first_modes):
                    self.gates.append(excitation((source,), (target,), parameter=parameter))
                self._add_density_phase(-phase, _mode_pairs(row, row, first_modes))

    def add_same_spin_coulomb(self, matrices: np.ndarray) -> None:
        """Add exp(i Σ J[p,q] n[p] n[q] / 2) within each spin, with one symmetric J for each spin group."""
        for matrix, first_modes in zip(matrices, self._spin_groups, strict=True):
            for p, q in np.argwhere(np.triu(matrix)).tolist():
                angle = matrix[p, q] / 2 if p == q else matrix[p, q]
                self._add_density_phase(angle, _mode_pairs(p, q, first_modes))

    def add_opposite_spin_coulomb(self, matrix: np.ndarray, symmetric: bool) -> None:
        """Add exp(i Σ J[p,q] n[p, alpha] n[q, beta]). If `symmetric`, J[p,q] and J[q,p] are one parameter."""
        first_beta = self._num_orbitals
        for p, q in np.argwhere(np.triu(matrix) if symmetric else matrix).tolist():
            pairs = [(p, first_beta + q)]
            if symmetric and p != q:
                pairs.append((q, first_beta + p))
            self._add_density_phase(matrix[p, q], pairs)

    def _add_density_phase(self, angle: float, pairs: Sequence[tuple[int, int]]) -> None:
        """Add exp(i angle n[p] n[q]) on each pair of modes, with one parameter."""
        if abs(angle) < _NEGLIGIBLE:
            return
        parameter = self._new_parameter(angle)
        for p, q in pairs:
            if p == q:
                self.gates.append(number_phase(p, parameter, scale=-1))
            else:
                self.gates.append(number_number_phase((p, q), parameter, scale=-1))

    def _new_parameter(self, angle: float) -> int:
        self.angles.append(float(angle))
        return len(self.angles) - 1


def _mode_pairs(p: int, q: int, first_modes: Sequence[int]) -> list[tuple[int, int]]:
    """Return the modes of the orbitals p and q, in each spin of a group."""
    return [(first + p, first + q) for first in first_modes]
