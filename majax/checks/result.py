"""What every check gives: a value, its uncertainty, and the method."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")


class Method(StrEnum):
    """How a value was checked, from the surest way to the least. Each is equal to its text."""

    UNTRUNCATED = "nothing dropped"
    STATE_VECTOR = "state vector"
    SCREENED = "screened propagation"
    RISING_LEVELS = "rising levels"
    HIGHER_LEVEL = "higher level"
    ORDERS = "difference of orders"
    NEARBY_RUN = "nearby run"
    LARGEST_GATES = "largest gates"
    LARGE_COEFFICIENTS = "large coefficients"
    DROPPED_SUM = "sum of what was dropped"
    RANGE = "range of the observable"
    NOT_CHECKED = "not checked"


class Estimate(NamedTuple, Generic[Value]):
    """A value, with how far it may be from the exact one.

    Attributes:
        value: the best that the check found.
        uncertainty: an estimate of its error, in the same shape. It is 0 if the value is exact, and infinite if it
            was not checked.
        method: the check's name, such as "state vector", "higher level" or "not checked".

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0], majax.Truncation(max_sines=1))
        >>> value, uncertainty, method = occupation.second_opinion()([0.3])
        >>> print(f"{value:.6f} ± {uncertainty} by {method}")  # sin²θ
        0.087332 ± 0.0 by state vector
    """

    value: Value
    uncertainty: Value
    method: Method


def unchecked(value: float) -> Estimate[float]:
    return Estimate(value, math.inf, Method.NOT_CHECKED)


def is_trusted(estimate: Estimate[float], tolerance: float) -> bool:
    """What `trusted` means on every result: the checked value is a number, and is sure to within the tolerance."""
    return math.isfinite(estimate.value) and estimate.uncertainty <= tolerance


def least_preferred(methods: Iterable[Method]) -> Method:
    """The method to name for a value that was made of several."""
    return max(methods, key=list(Method).index)
