"""The best rotation between the reference and one other determinant.

If a real V couples the reference to a determinant that lies Δ above it, then

    E(φ) = E(0) + Δ sin²φ + V sin 2φ.
"""

import numpy as np


def two_level_angles(couplings: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the φ at which E is least."""
    return -0.5 * np.arctan2(2 * couplings, gaps)


def two_level_gains(couplings: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return E(0) less the least E. That is √(Δ²/4 + V²) − Δ/2, but this form keeps its digits when V is small."""
    angles = two_level_angles(couplings, gaps)
    return -gaps * np.sin(angles) ** 2 - couplings * np.sin(2 * angles)
