"""The rules of a truncation that depend on a monomial's bits alone, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import pattern, popcount
from majax.native.jit import inline, kernel
from majax.surrogate.truncation import Truncation


class Limits(NamedTuple):
    """Each limit is as low as the others imply, and never absent."""

    length: int
    unpaired: int
    support: int
    paired_length: int  # in place of the others, for paired monomials

    @classmethod
    def of(cls, truncation: Truncation, num_modes: int) -> "Limits":
        def lowest(*limits: int | None) -> int:
            return min(limit for limit in limits if limit is not None)

        support = lowest(truncation.max_support, num_modes)
        length = lowest(truncation.max_length, 2 * support)
        unpaired = lowest(truncation.max_unpaired, length, support)
        keeps_paired = truncation.keep_paired and not truncation.normal_order
        return cls(length, unpaired, support, 2 * num_modes if keeps_paired else length)


@inline
def admits(limits: Limits, length: int, unpaired: int) -> bool:
    """Whether the limits keep a monomial. It touches `(length + unpaired) / 2` modes."""
    within = (length <= limits.length) & (unpaired <= limits.unpaired) & (length + unpaired <= 2 * limits.support)
    return within | ((unpaired == 0) & (length <= limits.paired_length))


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
    return kept
