"""Cosines and sines of many angles at once. The C library's cost more than a small tape's whole sweep."""

import math
from typing import Any

import numpy as np

from majax.native.jit import subroutine

# π/2 in three parts. The first two have 33 bits, so their products with a count of quarter turns are exact.
_HALF_PI = (float.fromhex("0x1.921fb544p+0"), float.fromhex("0x1.0b4611a6p-34"), float.fromhex("0x1.3198a2e037073p-69"))
_LARGEST_REDUCED = 1e5
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))


@subroutine
def cos_and_sin(angles: Any, count: int, cos: Any, sin: Any) -> None:
    """Within two units in the last place; a cosine is never exactly zero."""
    any_large = False
    for i in range(count):
        any_large |= not abs(angles[i]) <= _LARGEST_REDUCED
        quarters = np.rint(angles[i] * (2 / math.pi))
        rest = ((angles[i] - quarters * _HALF_PI[0]) - quarters * _HALF_PI[1]) - quarters * _HALF_PI[2]
        square, c, s = rest * rest, 0.0, 0.0
        for k in range(len(_SINE)):
            c, s = (c + _COSINE[k]) * square, (s + _SINE[k]) * square
        c, s = 1.0 + c, rest + rest * s
        quadrant = quarters - 4.0 * np.floor(0.25 * quarters)
        is_odd = (quadrant == 1.0) | (quadrant == 3.0)
        c, s = (-s if is_odd else c), (c if is_odd else s)
        cos[i], sin[i] = (-c if quadrant >= 2.0 else c), (-s if quadrant >= 2.0 else s)
    if any_large:
        for i in range(count):
            if not abs(angles[i]) <= _LARGEST_REDUCED:
                cos[i], sin[i] = np.cos(angles[i]), np.sin(angles[i])
