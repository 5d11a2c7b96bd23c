"""The decomposition of a unitary into Givens rotations of neighbouring rows."""

import cmath
import math
from typing import NamedTuple

import numpy as np


class GivensRotation(NamedTuple):
    """Multiply `row` by `exp(i phase)`. Then apply `[[cos, sin], [−sin, cos]]` of `angle` to `row − 1` and `row`."""

    row: int
    phase: float
    angle: float


def givens_decomposition(unitary: np.ndarray, negligible: float) -> tuple[list[GivensRotation], list[float]]:
    """The rotations that make `unitary` diagonal, in the order applied, and the phases of that diagonal.

    So the unitary is the diagonal, followed by the inverse of each rotation, last one first. Entries up to
    `negligible` count as zero, and get no rotation.
    """
    matrix = unitary.astype(complex)
    size = len(matrix)
    rotations = []
    for column in range(size):
        for row in range(size - 1, column, -1):
            if abs(matrix[row, column]) > negligible:
                phase, angle = _eliminate(matrix[row - 1 : row + 1, column:], negligible)
                rotations.append(GivensRotation(row, phase, angle))
    return rotations, [cmath.phase(entry) for entry in matrix.diagonal()]


def _eliminate(rows: np.ndarray, negligible: float) -> tuple[float, float]:
    """Zero `rows[1, 0]` in place by a phase on the second row and a real rotation of both; returns their angles."""
    upper, lower = rows[:, 0]
    direction = upper / abs(upper) if abs(upper) > negligible else 1.0
    # Align `lower` with `upper` up to a sign, which the rotation can take. So real matrices need no phases.
    phase = math.remainder(cmath.phase(direction / lower), math.pi)
    rows[1] *= cmath.exp(1j * phase)
    angle = math.atan2((rows[1, 0] / direction).real, abs(upper))
    cos, sin = math.cos(angle), math.sin(angle)
    rows[:] = np.array([[cos, sin], [-sin, cos]]) @ rows
    return phase, angle
