"""The decomposition of a unitary into Givens rotations of neighbouring rows."""

from typing import NamedTuple

import numpy as np


class GivensRotation(NamedTuple):
    """Multiply `row` by `exp(i phase)`. Then apply `[[cos, sin], [−sin, cos]]` of `angle` to `row − 1` and `row`."""

    row: int
    phase: float
    angle: float


def givens_decomposition(
    unitary: np.ndarray, negligible: float, *, phaseless: float = 0.0
) -> tuple[list[GivensRotation], list[float]]:
    """Return the rotations that make `unitary` diagonal, in the order applied, and the phases of that diagonal.

    So the unitary is the diagonal, followed by the inverse of each rotation, last one first.

    Args:
        negligible: smaller entries count as zero, and get no rotation.
        phaseless: smaller entries count as positive, so that no phase is taken from rounding errors.
    """
    matrix = unitary.astype(complex)
    size = len(matrix)
    rotations = []
    for column in range(size):
        for row in range(size - 1, column, -1):
            if abs(matrix[row, column]) >= negligible:
                phase, angle = _eliminate(matrix[row - 1 : row + 1], column, phaseless)
                rotations.append(GivensRotation(row, phase, angle))
    return rotations, np.angle(matrix.diagonal()).tolist()


def _eliminate(rows: np.ndarray, column: int, phaseless: float) -> tuple[float, float]:
    """Zero `rows[1, column]` in place by a phase on the second row and a real rotation; returns their angles."""
    upper, lower = rows[:, column]
    direction = 0.0 if abs(upper) < phaseless else np.angle(upper)
    # Align `lower` with `upper` up to a sign, which the rotation can take. So real matrices need no phases.
    misalignment = (np.angle(lower) - direction + np.pi / 2) % np.pi - np.pi / 2
    rows[1] *= np.exp(-1j * misalignment)
    angle = np.arctan2((rows[1, column] * np.exp(-1j * direction)).real, abs(upper))
    cos, sin = np.cos(angle), np.sin(angle)
    rows[:] = np.array([[cos, sin], [-sin, cos]]) @ rows
    return float(-misalignment), float(angle)
