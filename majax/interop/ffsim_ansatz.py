"""ffsim's (local) unitary cluster Jastrow ansatz as a circuit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from majax.algebra import Circuit, excitation, number_number_phase, number_phase
from majax.interop.checks import wrong_type
from majax.support.extras import require

_ROUNDING = 1e-14


def from_ffsim_ucj(ansatz: Any) -> tuple[Circuit, np.ndarray]:
    """A `UCJOpSpinBalanced`, `UCJOpSpinUnbalanced` or `UCJOpSpinless` as (circuit, angles).

    At those angles the circuit is the ansatz, up to a global phase. The parameters are the Givens angles and phases
    of its orbital rotations and the entries of its Coulomb matrices, not ffsim's own parameter vector. Entries and
    phases that are zero get no gate, so a local ansatz stays local. Balanced spins share their parameters.
    """
    ffsim = require("ffsim", "ffsim")
    if not isinstance(ansatz, ffsim.UCJOpSpinBalanced | ffsim.UCJOpSpinUnbalanced | ffsim.UCJOpSpinless):
        raise wrong_type("one of ffsim's UCJOpSpinBalanced, UCJOpSpinUnbalanced and UCJOpSpinless", ansatz)
    size, balanced = ansatz.norb, isinstance(ansatz, ffsim.UCJOpSpinBalanced)
    spinless = isinstance(ansatz, ffsim.UCJOpSpinless)
    # Each group lists the first modes of the spins that share one matrix.
    groups = [(0,)] if spinless else [(0, size)] if balanced else [(0,), (size,)]
    builder = _Builder()

    def rotate(matrices: np.ndarray) -> None:
        for matrix, starts in zip(matrices.reshape(-1, size, size), groups, strict=True):
            builder.orbital_rotation(matrix, starts)

    basis = np.broadcast_to(np.eye(size), ansatz.orbital_rotations.shape[1:])
    for coulomb, following in zip(ansatz.diag_coulomb_mats, ansatz.orbital_rotations, strict=True):
        rotate(following.swapaxes(-1, -2).conj() @ basis)
        basis = following
        matrices = coulomb.reshape(-1, size, size)  # aa, then ab and bb if the ansatz has them
        for matrix, starts in zip(matrices[::2], groups, strict=True):
            for p, q in np.argwhere(np.triu(matrix)).tolist():
                builder.density_phase(matrix[p, q] / (2 if p == q else 1), [(s + p, s + q) for s in starts])
        if not spinless:
            for p, q in np.argwhere(np.triu(matrices[1]) if balanced else matrices[1]).tolist():
                mirrored = [(q, size + p)] if balanced and p != q else []
                builder.density_phase(matrices[1, p, q], [(p, size + q), *mirrored])
    rotate(basis if ansatz.final_orbital_rotation is None else ansatz.final_orbital_rotation @ basis)
    return Circuit(size if spinless else 2 * size, builder.gates), np.array(builder.angles)


class _Builder:
    def __init__(self) -> None:
        self.gates: list[Any] = []
        self.angles: list[float] = []

    def _parameter(self, angle: float) -> int:
        self.angles.append(float(angle))
        return len(self.angles) - 1

    def density_phase(self, angle: float, pairs: Sequence[tuple[int, int]]) -> None:
        """exp(i angle n[p] n[q]) on each pair, with one parameter."""
        if abs(angle) < _ROUNDING:
            return
        parameter = self._parameter(angle)
        for p, q in pairs:
            self.gates.append(number_phase(p, parameter, -1) if p == q else number_number_phase((p, q), parameter, -1))

    def orbital_rotation(self, unitary: np.ndarray, starts: Sequence[int]) -> None:
        """a†[p] → Σ U[q,p] a†[q]: reduce U to phases by steps on neighbouring rows, then undo them in reverse."""
        rest, size = unitary.astype(complex), len(unitary)
        steps = []
        for column in range(size):
            for row in range(size - 1, column, -1):
                upper, lower = rest[row - 1 : row + 1, column]
                if abs(lower) < _ROUNDING:
                    continue
                phase = (np.angle(lower) - np.angle(upper) + np.pi / 2) % np.pi - np.pi / 2
                rest[row] *= np.exp(-1j * phase)
                turn = np.arctan2((rest[row, column] * np.exp(-1j * np.angle(upper))).real, abs(upper))
                cos, sin = np.cos(turn), np.sin(turn)
                rest[row - 1 : row + 1] = np.array([[cos, sin], [-sin, cos]]) @ rest[row - 1 : row + 1]
                steps.append((row, turn, phase))
        for row, phase in enumerate(np.angle(rest.diagonal())):
            self.density_phase(phase, [(start + row, start + row) for start in starts])
        for row, turn, phase in reversed(steps):
            parameter = self._parameter(turn)
            self.gates += [excitation((start + row - 1,), (start + row,), parameter=parameter) for start in starts]
            self.density_phase(phase, [(start + row, start + row) for start in starts])
