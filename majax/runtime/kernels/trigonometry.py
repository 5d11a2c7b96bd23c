"""Cosines and sines of many angles at once. The C library's cost more than a small tape's whole sweep."""

import math
from typing import Any

import numpy as np

from majax.native.jit import inline, subroutine

# π/2 in three parts. The first two have 33 bits, so their products with a count of right angles are exact.
_HALF_PI = (float.fromhex("0x1.921fb544p+0"), float.fromhex("0x1.0b4611a6p-34"), float.fromhex("0x1.3198a2e037073p-69"))
_LARGEST_REDUCED = 1e5  # larger angles go to the C library

# Taylor coefficients after the leading one, the highest first.
_TAYLOR_TERMS = 8
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(_TAYLOR_TERMS, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(_TAYLOR_TERMS, 0, -1))


@subroutine
def cos_and_sin(angles: Any, count: int, cos: Any, sin: Any) -> None:
    """Compute cosines and sines within two units in the last place. A cosine is never exactly zero."""
    any_large = False
    for i in range(count):
        any_large |= not abs(angles[i]) <= _LARGEST_REDUCED
        right_angles = np.rint(angles[i] * (2 / math.pi))
        rest = ((angles[i] - right_angles * _HALF_PI[0]) - right_angles * _HALF_PI[1]) - right_angles * _HALF_PI[2]
        c, s = _taylor_series(rest)
        cos[i], sin[i] = _add_right_angles(c, s, right_angles)
    if any_large:
        for i in range(count):
            if not abs(angles[i]) <= _LARGEST_REDUCED:
                cos[i], sin[i] = np.cos(angles[i]), np.sin(angles[i])


@inline
def _taylor_series(angle: float) -> tuple[float, float]:
    """Return the cosine and sine of an angle within π/4 of zero, by Horner's rule."""
    square = angle * angle
    c, s = 0.0, 0.0
    for k in range(_TAYLOR_TERMS):
        c = (c + _COSINE[k]) * square
        s = (s + _SINE[k]) * square
    return 1.0 + c, angle + angle * s


@inline
def _add_right_angles(c: float, s: float, right_angles: float) -> tuple[float, float]:
    """Turn a cosine and a sine by right angles, in floats and by selection alone, so that the caller's loop is
    vectorised.
    """
    quadrant = right_angles - 4.0 * np.floor(0.25 * right_angles)
    is_odd = (quadrant == 1.0) | (quadrant == 3.0)
    is_opposite = quadrant >= 2.0
    c, s = (-s if is_odd else c), (c if is_odd else s)
    return (-c if is_opposite else c), (-s if is_opposite else s)
