"""The rules of a truncation that depend on a monomial's bits alone, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import pattern, popcount
from majax.native.jit import inline, kernel
from majax.surrogate.truncation import Truncation


class Limits(NamedTuple):
    """Each limit is as tight as the others imply, and never absent."""

    length: int
    unpaired: int
    support: int
    paired_length: int

    @classmethod
    def of(cls, truncation: Truncation, num_modes: int) -> "Limits":
        def tightest(*limits: int | None) -> int:
            return min(limit for limit in limits if limit is not None)

        support = tightest(truncation.max_support, num_modes)
        length = tightest(truncation.max_length, 2 * support)
        unpaired = tightest(truncation.max_unpaired, length, support)
        return cls(length, unpaired, support, 2 * num_modes if truncation.keep_paired else length)


@inline
def admits(limits: Limits, length: int, unpaired: int) -> bool:
    within = (length <= limits.length) & (unpaired <= limits.unpaired) & (length + unpaired <= 2 * limits.support)
    return within | ((unpaired == 0) & (length <= limits.paired_length))


@kernel
def admitted(rows: np.ndarray, limits: Limits) -> np.ndarray:
    """For each row, whether the limits keep it."""
    kept = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        length, unpaired = popcount(rows[i, 0]), popcount(pattern(rows[i, 0]))
        for k in range(1, rows.shape[1]):
            length += popcount(rows[i, k])
            unpaired += popcount(pattern(rows[i, k]))
        kept[i] = admits(limits, length, unpaired)
    return kept
