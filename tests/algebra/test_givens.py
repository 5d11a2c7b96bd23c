import numpy as np
import pytest

from majax.algebra.givens import givens_decomposition
from tests.random_problems import random_unitary

NEGLIGIBLE = 1e-15


@pytest.mark.parametrize(
    "unitary", [random_unitary(0, 5), random_unitary(1, 5, real=True), np.eye(4)[[2, 0, 3, 1]] * [1, -1, 1j, 1]]
)
def test_the_rotations_leave_the_diagonal(unitary):
    rotations, diagonal_phases = givens_decomposition(unitary, NEGLIGIBLE)
    matrix = unitary.astype(complex)
    for row, phase, angle in rotations:
        cos = np.cos(angle)
        sin = np.sin(angle)
        matrix[row] *= np.exp(1j * phase)
        matrix[row - 1 : row + 1] = np.array([[cos, sin], [-sin, cos]]) @ matrix[row - 1 : row + 1]
    np.testing.assert_allclose(matrix, np.diag(np.exp(1j * np.array(diagonal_phases))), atol=1e-14)


def test_real_matrices_need_no_phases_and_zeros_no_rotations():
    rotations, _ = givens_decomposition(random_unitary(1, 5, real=True), NEGLIGIBLE)
    assert [rotation.phase for rotation in rotations] == [0] * 10
    assert givens_decomposition(np.eye(3), NEGLIGIBLE) == ([], [0, 0, 0])
