"""The lowest state that a vector has a part of.

SciPy's solvers restart from random vectors, and would then find states of other symmetries, which no search may reach.
"""

import numpy as np

from majax.surrogate.state_vector.sector import Operator

_MAX_VECTORS = 150  # more would resolve smaller gaps, and each stays in memory


def lowest_state(operator: Operator, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
    """The lowest Ritz value and its vector, once the residual is within the tolerance."""
    from scipy.linalg import eigh_tridiagonal

    basis = [start / np.linalg.norm(start)]
    diagonal: list[float] = []
    couplings: list[float] = []
    while True:
        image = operator(basis[-1])
        diagonal.append(float(np.vdot(basis[-1], image).real))
        for vector in reversed(basis):
            image -= np.vdot(vector, image) * vector
        values, vectors = eigh_tridiagonal(diagonal, couplings, select="i", select_range=(0, 0))
        coupling = float(np.linalg.norm(image))
        if coupling * abs(vectors[-1, 0]) <= tolerance or len(basis) == _MAX_VECTORS:
            return float(values[0]), np.sum(
                [weight * each for weight, each in zip(vectors[:, 0], basis, strict=True)], 0
            )
        couplings.append(coupling)
        basis.append(image / coupling)
