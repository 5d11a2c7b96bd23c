"""ffsim's (local) unitary cluster Jastrow ansatz as a circuit, and back."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import Circuit, Gate, excitation, number_number_phase, number_phase
from majax.algebra.givens import givens_decomposition
from majax.cumulants.ucj import BALANCED, SPINLESS, UNBALANCED, Pairs, checked_pairs
from majax.interop.arguments import wrong_type
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from ffsim import UCJOpSpinBalanced, UCJOpSpinless, UCJOpSpinUnbalanced

UcjOperator: TypeAlias = "UCJOpSpinBalanced | UCJOpSpinUnbalanced | UCJOpSpinless"
InteractionPairs: TypeAlias = Sequence[Sequence[tuple[int, int]] | None] | Sequence[tuple[int, int]] | None

# Entries and angles below this are rounding errors, and get no gate.
_NEGLIGIBLE = 1e-14
_OPPOSITE_SPINS = 1  # the place of ab among the Coulomb matrices


def from_ffsim_ucj(
    ansatz: UcjOperator, *, interaction_pairs: InteractionPairs | Literal["nonzero"] = "nonzero"
) -> tuple[Circuit, np.ndarray]:
    """ffsim's unitary cluster Jastrow ansatz, `Π U exp(iJ) U†` and any final orbital rotation, as a circuit.

    The parameters are the Givens angles and phases of its orbital rotations and the entries of its Coulomb matrices,
    not ffsim's own parameter vector. Balanced spins share their parameters. `to_ffsim_ucj` is the way back.

    Args:
        ansatz: a `UCJOpSpinBalanced`, `UCJOpSpinUnbalanced` or `UCJOpSpinless`.
        interaction_pairs: as ffsim takes them, with None for all. Each then gets a parameter, and so does every angle
            of the rotations, even if it is zero. By default zeros get no gate, so a local ansatz remains local.

    Returns:
        The circuit, and the angles in radians at which it is the ansatz, up to a global phase.

    Raises:
        InputError: for any other object, or if the ansatz has an interaction outside the pairs.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import ffsim
        >>> import majax
        >>> circuit, angles = majax.interop.from_ffsim_ucj(ffsim.random.random_ucj_op_spin_balanced(2, seed=0))
        >>> circuit.num_modes, circuit.num_parameters == len(angles)
        (4, True)
    """
    builder = _Builder(ansatz, interaction_pairs)
    return builder.circuit(), np.array(builder.angles)


def to_ffsim_ucj(
    ansatz: UcjOperator, angles: ArrayLike, *, interaction_pairs: InteractionPairs | Literal["nonzero"] = "nonzero"
) -> UcjOperator:
    """The circuit that `from_ffsim_ucj` made, at other angles, as ffsim's operator.

    Args:
        ansatz: what `from_ffsim_ucj` was given.
        angles: the circuit's parameters, in radians.
        interaction_pairs: as `from_ffsim_ucj` was given them; by default the entries that are not zero.

    Returns:
        An operator of the same kind, with the same layers and interactions. It always has a final orbital rotation.

    Raises:
        InputError: as `from_ffsim_ucj` does, or if the angles do not fit the circuit.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import ffsim
        >>> import majax
        >>> ansatz = ffsim.random.random_ucj_op_spin_balanced(2, seed=0)
        >>> circuit, angles = majax.interop.from_ffsim_ucj(ansatz)
        >>> halved = majax.interop.to_ffsim_ucj(ansatz, angles / 2)
        >>> bool((halved.diag_coulomb_mats == ansatz.diag_coulomb_mats / 2).all())
        True
    """
    builder = _Builder(ansatz, interaction_pairs)
    theta = builder.circuit().angle_vector(angles)
    size = ansatz.norb
    coulomb = np.zeros_like(_coulomb_matrices(ansatz))
    for parameter, entry, factor in builder.coulomb_entries:
        coulomb[entry] = factor * theta[parameter]

    steps = np.array([[_unitary(size, turns, theta) for turns in by_spin] for by_spin in builder.rotations])
    bases = np.empty_like(steps[:-1])
    previous = np.eye(size)
    for layer, step in enumerate(steps[:-1]):
        previous = bases[layer] = previous @ _adjoint(step)
    shape = ansatz.orbital_rotations.shape
    return type(ansatz)(
        diag_coulomb_mats=coulomb.reshape(ansatz.diag_coulomb_mats.shape),
        orbital_rotations=bases.reshape(shape),
        final_orbital_rotation=(steps[-1] @ _adjoint(previous)).reshape(shape[1:]),
    )


def kind_of(ansatz: object) -> str:
    ffsim = require("ffsim", "ffsim")
    kinds = {ffsim.UCJOpSpinBalanced: BALANCED, ffsim.UCJOpSpinUnbalanced: UNBALANCED, ffsim.UCJOpSpinless: SPINLESS}
    for operator_type, kind in kinds.items():
        if isinstance(ansatz, operator_type):
            return kind
    raise wrong_type("one of ffsim's UCJOpSpinBalanced, UCJOpSpinUnbalanced and UCJOpSpinless", ansatz)


def covering_pairs(ansatz: UcjOperator, interaction_pairs: object) -> tuple[Pairs, ...]:
    """Give the lists of pairs, if they hold every interaction. ffsim would drop the others in silence."""
    kind = kind_of(ansatz)
    lists = checked_pairs(kind, ansatz.norb, [interaction_pairs] if kind == SPINLESS else interaction_pairs)
    for block, pairs in enumerate(lists):
        for matrix in _coulomb_matrices(ansatz)[:, block]:
            if missing := set(_nonzero_pairs(matrix, _is_symmetric(kind, block))).difference(pairs):
                raise InputError(f"the ansatz has an interaction at {min(missing)}, which interaction_pairs leaves out")
    return lists


def _coulomb_matrices(ansatz: UcjOperator) -> np.ndarray:
    """Give `[layer, block, p, q]`. The blocks are aa, and then ab and bb if the ansatz has them."""
    matrices = np.asarray(ansatz.diag_coulomb_mats, float)
    return matrices[:, None] if kind_of(ansatz) == SPINLESS else matrices


def _is_symmetric(kind: str, block: int) -> bool:
    return (kind, block) != (UNBALANCED, _OPPOSITE_SPINS)


def _nonzero_pairs(matrix: np.ndarray, is_symmetric: bool) -> Pairs:
    is_nonzero = np.abs(matrix) >= _NEGLIGIBLE
    return tuple((p, q) for p, q in np.argwhere(np.triu(is_nonzero) if is_symmetric else is_nonzero).tolist())


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2).conj()


class _Turn(NamedTuple):
    """One gate of an orbital rotation: a phase on `row`, or an excitation to it from the row before."""

    parameter: int
    row: int
    is_phase: bool


def _unitary(size: int, turns: Sequence[_Turn], theta: np.ndarray) -> np.ndarray:
    matrix = np.eye(size, dtype=complex)
    for parameter, row, is_phase in turns:
        cos, sin = np.cos(theta[parameter]), np.sin(theta[parameter])
        if is_phase:
            matrix[row] *= cos + 1j * sin
        else:
            matrix[row - 1 : row + 1] = np.array([[cos, -sin], [sin, cos]]) @ matrix[row - 1 : row + 1]
    return matrix


class _Builder:
    """Collects an ansatz's gates, the angles of their parameters, and what each parameter is in the ansatz.

    A spin group lists the first modes of the spins that share one matrix, and so share their parameters.

    Attributes:
        rotations: the gates of each orbital rotation, for each spin group.
        coulomb_entries: a parameter, its place in `_coulomb_matrices`, and the factor that it has there.
    """

    def __init__(self, ansatz: UcjOperator, interaction_pairs: object) -> None:
        self._kind = kind_of(ansatz)
        self._size = size = ansatz.norb
        spin_groups: dict[str, list[tuple[int, ...]]] = {
            SPINLESS: [(0,)],
            BALANCED: [(0, size)],
            UNBALANCED: [(0,), (size,)],
        }
        self._spin_groups = spin_groups[self._kind]
        skips_zeros = isinstance(interaction_pairs, str) and interaction_pairs == "nonzero"
        self._pairs = None if skips_zeros else covering_pairs(ansatz, interaction_pairs)
        self._negligible = _NEGLIGIBLE if skips_zeros else 0.0
        self._gates: list[Gate] = []
        self.angles: list[float] = []
        self.rotations: list[list[list[_Turn]]] = []
        self.coulomb_entries: list[tuple[int, tuple[int, ...], float]] = []

        # Each layer is U exp(iJ) U†. One layer's U and the next one's U† make one orbital rotation.
        previous = np.broadcast_to(np.eye(size), ansatz.orbital_rotations.shape[1:])
        for layer, (matrices, basis) in enumerate(
            zip(_coulomb_matrices(ansatz), ansatz.orbital_rotations, strict=True)
        ):
            self._add_orbital_rotations(_adjoint(basis) @ previous)
            for block in sorted(range(len(matrices)), key=lambda block: block == _OPPOSITE_SPINS):
                self._add_coulomb(layer, block, matrices[block])
            previous = basis
        final = ansatz.final_orbital_rotation
        self._add_orbital_rotations(previous if final is None else final @ previous)

    def circuit(self) -> Circuit:
        return Circuit(self._size * sum(map(len, self._spin_groups)), self._gates)

    def _add_orbital_rotations(self, unitaries: np.ndarray) -> None:
        """Add the rotations a†[p] → Σ U[q,p] a†[q], with one U for each spin group."""
        by_spin = zip(unitaries.reshape(-1, self._size, self._size), self._spin_groups, strict=True)
        self.rotations.append([self._add_orbital_rotation(*each) for each in by_spin])

    def _add_orbital_rotation(self, unitary: np.ndarray, first_modes: Sequence[int]) -> list[_Turn]:
        turns = []

        def add_phase(row: int, angle: float) -> None:
            if abs(angle) >= self._negligible:
                turns.append(_Turn(self._add_density_phase(angle, _mode_pairs(row, row, first_modes)), row, True))

        rotations, diagonal_phases = givens_decomposition(unitary, self._negligible)
        for row, phase in enumerate(diagonal_phases):
            add_phase(row, phase)
        for row, phase, angle in reversed(rotations):
            parameter = self._new_parameter(angle)
            for source, target in _mode_pairs(row - 1, row, first_modes):
                self._gates.append(excitation((source,), (target,), parameter=parameter))
            turns.append(_Turn(parameter, row, False))
            add_phase(row, -phase)
        return turns

    def _add_coulomb(self, layer: int, block: int, matrix: np.ndarray) -> None:
        """Add exp(i Σ J[p,q] n[p] n[q] / 2) within a spin group, or exp(i Σ J[p,q] n[p, alpha] n[q, beta])."""
        is_symmetric = _is_symmetric(self._kind, block)
        for p, q in _nonzero_pairs(matrix, is_symmetric) if self._pairs is None else self._pairs[block]:
            entries = sorted({(p, q), (q, p)}) if is_symmetric else [(p, q)]
            if block == _OPPOSITE_SPINS:
                factor = 1
                mode_pairs = [(alpha, self._size + beta) for alpha, beta in entries]
            else:
                factor = 2 if p == q else 1
                mode_pairs = _mode_pairs(p, q, self._spin_groups[block // 2])
            parameter = self._add_density_phase(matrix[p, q] / factor, mode_pairs)
            self.coulomb_entries += [(parameter, (layer, block, *entry), factor) for entry in entries]

    def _add_density_phase(self, angle: float, pairs: Sequence[tuple[int, int]]) -> int:
        """Add exp(i angle n[p] n[q]) on each pair of modes, and give their one parameter."""
        parameter = self._new_parameter(angle)
        for p, q in pairs:
            if p == q:
                self._gates.append(number_phase(p, parameter, scale=-1))
            else:
                self._gates.append(number_number_phase((p, q), parameter, scale=-1))
        return parameter

    def _new_parameter(self, angle: float) -> int:
        self.angles.append(float(angle))
        return len(self.angles) - 1


def _mode_pairs(p: int, q: int, first_modes: Sequence[int]) -> list[tuple[int, int]]:
    """Return the modes of the orbitals p and q, in each spin of a group."""
    return [(first + p, first + q) for first in first_modes]
