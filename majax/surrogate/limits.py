"""The rules of a truncation that depend on a monomial's bits alone, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import pattern, popcount
from majax.native.jit import inline, kernel
from majax.surrogate.pauli_weight import pauli_word
from majax.surrogate.truncation import Truncation

ANY_WEIGHT = 2**31  # as a limit on the Pauli weight, which then need not be worked out


class Limits(NamedTuple):
    """Each limit is as low as the others imply, and never absent."""

    length: int
    unpaired: int
    support: int
    paired_length: int  # in place of the others, for paired monomials
    pauli_weight: int
    paired_weight: int  # in place of it, for paired monomials

    @classmethod
    def of(cls, truncation: Truncation, num_modes: int) -> "Limits":
        def lowest(*limits: int | None) -> int:
            return min(limit for limit in limits if limit is not None)

        support = lowest(truncation.max_support, num_modes)
        length = lowest(truncation.max_length, 2 * support)
        weight = lowest(truncation.max_pauli_weight, num_modes)
        unpaired = lowest(truncation.max_unpaired, length, support, weight)  # each is an X or a Y
        weight = weight if weight < num_modes else ANY_WEIGHT
        keeps_paired = truncation.keep_paired and not truncation.normal_order
        if keeps_paired:
            return cls(length, unpaired, support, 2 * num_modes, weight, ANY_WEIGHT)
        return cls(length, unpaired, support, length, weight, weight)


@inline
def admits(limits: Limits, length: int, unpaired: int) -> bool:
    """Whether the limits keep a monomial, its Pauli weight aside. It touches `(length + unpaired) / 2` modes."""
    within = (length <= limits.length) & (unpaired <= limits.unpaired) & (length + unpaired <= 2 * limits.support)
    return within | ((unpaired == 0) & (length <= limits.paired_length))


@inline
def admits_weight(limits: Limits, weight: int, unpaired: int) -> bool:
    return (weight <= limits.pauli_weight) | ((unpaired == 0) & (weight <= limits.paired_weight))


@kernel
def admitted(rows: np.ndarray, limits: Limits) -> np.ndarray:
    """For each row, whether the limits keep it."""
    kept = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        length = popcount(rows[i, 0])
        unpaired = popcount(pattern(rows[i, 0]))
        for k in range(1, rows.shape[1]):
            length += popcount(rows[i, k])
            unpaired += popcount(pattern(rows[i, k]))
        kept[i] = admits(limits, length, unpaired)
    for i in range(len(rows) if limits.pauli_weight != ANY_WEIGHT else 0):
        weight = unpaired = 0
        for k in range(rows.shape[1] - 1, -1, -1):
            x, z = pauli_word(rows[i, k], unpaired)
            weight += popcount(x | z)
            unpaired += popcount(x)
        kept[i] &= admits_weight(limits, weight, unpaired)
    return kept
