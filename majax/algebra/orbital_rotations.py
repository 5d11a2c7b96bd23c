"""Changes of the single-particle basis, as Givens rotations."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from majax.algebra.angles import Angle
from majax.algebra.checks import MAX_MODES, distinct_indices, orthonormal_columns
from majax.algebra.gates import CompositeGate, composite
from majax.support.errors import InputError

# Entries and angles below this are rounding errors of the elimination.
_NEGLIGIBLE = 1e-15


def orbital_rotation(unitary: Any, modes: Iterable[int] | None = None) -> CompositeGate:
    """The gate `U` with `U a†[j] U† = Σ_k unitary[k, j] a†[k]`: it takes a particle in mode `j` to column `j`.

    Args:
        unitary: a real or complex square matrix.
        modes: those that its rows stand for; by default 0, 1, ... Spatial orbitals need a gate for each spin.

    >>> orbital_rotation([[0.6, -0.8], [0.8, 0.6]], modes=(2, 3))
    orbital_rotation(<2 rotations on modes [2, 3]>, angle=1.0)
    """
    matrix = orthonormal_columns(unitary, "the unitary").astype(complex)
    modes = distinct_indices(range(len(matrix)) if modes is None else modes, "the modes", MAX_MODES)
    if matrix.shape != (len(modes), len(modes)):
        raise InputError(f"the unitary must be square with a row for each of {len(modes)} modes, not {matrix.shape}")
    # Each operation that brings the matrix closer to the identity is undone by the circuit, last one first.
    undo: list[tuple[tuple[int, ...], float]] = []
    for column in range(len(modes)):
        for row in range(len(modes) - 1, column, -1):
            if abs(matrix[row, column]) > _NEGLIGIBLE:
                phase, angle = _eliminate(matrix[row - 1 : row + 1, column:])
                j, k = 2 * modes[row - 1], 2 * modes[row]
                undo += [((k, k + 1), phase), ((j + 1, k + 1), -angle), ((j, k), -angle)]
    undo += [((2 * mode, 2 * mode + 1), -cmath.phase(matrix[k, k])) for k, mode in enumerate(modes)]
    steps = [step for step in reversed(undo) if abs(step[1]) > _NEGLIGIBLE]
    return composite(
        "orbital_rotation", [step[0] for step in steps], [step[1] for step in steps], Angle(None, 0.0, 1.0)
    )


def _eliminate(rows: np.ndarray) -> tuple[float, float]:
    """Zero `rows[1, 0]` in place by a phase on the second row and a real rotation of both; returns their angles."""
    upper, lower = rows[:, 0]
    reference = upper / abs(upper) if abs(upper) > _NEGLIGIBLE else 1.0
    # Up to a sign, which the rotation can take. So real matrices need no phases.
    phase = math.remainder(cmath.phase(reference / lower), math.pi)
    rows[1] *= cmath.exp(1j * phase)
    angle = math.atan2((rows[1, 0] / reference).real, abs(upper))
    rows[:] = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]) @ rows
    return phase, angle
