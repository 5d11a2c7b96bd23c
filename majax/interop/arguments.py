"""Checks that the bridges share."""

import numpy as np

from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.support.errors import InputError


def wrong_type(expected: str, found: object) -> InputError:
    kind = type(found)
    library = kind.__module__.partition(".")[0]
    return InputError(f"expected {expected}, not {library}'s {kind.__name__}")


def check_frame_option(clifford_frame: object) -> None:
    if not isinstance(clifford_frame, bool | np.bool_):
        raise InputError(f"clifford_frame must be True or False, not {clifford_frame!r}")


def complex_coefficients(values: object) -> np.ndarray:
    try:
        coefficients = np.array(values, complex)
    except (TypeError, ValueError, RuntimeError):
        raise InputError("the operator has a symbolic coefficient; give its symbols values first") from None
    if not np.isfinite(coefficients).all():
        raise InputError("the operator has a coefficient that is not finite")
    return coefficients


def real_coefficients(coefficients: np.ndarray) -> np.ndarray:
    """Return the coefficients of distinct Hermitian terms, which must be real up to rounding."""
    worst = np.abs(coefficients.imag).max(initial=0)
    if worst > SYMMETRY_TOLERANCE * np.abs(coefficients).max(initial=0):
        raise InputError(f"the operator is not Hermitian: a coefficient has an imaginary part of {worst:.3g}")
    return coefficients.real
