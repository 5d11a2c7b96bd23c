"""The rules of a truncation that depend on a monomial's bits alone, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import pattern, popcount
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.problem.pauli_weight import pauli_word
from majax.surrogate.truncation import Truncation

ANY_WEIGHT = 2**31  # as a limit on the Pauli weight, which then need not be worked out
_NANOSECONDS_PER_WORD = 2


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


def admitted(rows: np.ndarray, limits: Limits) -> np.ndarray:
    """For each row, whether the limits keep it."""
    judging = _Judging(np.ascontiguousarray(rows), rows.shape[1], limits, np.empty(len(rows), np.bool_))
    Tasks(_serve, judging).run(len(rows), _NANOSECONDS_PER_WORD * rows.size)
    return judging.kept


class _Judging(NamedTuple):
    rows: np.ndarray
    words: int
    limits: Limits
    kept: np.ndarray


def _serve(job: Job) -> int:
    rows, words, limits, kept = shared(job)
    for i in range(piece(job).first, piece(job).stop):
        length = unpaired = weight = 0
        for k in range(words - 1, -1, -1):
            keep_scalar()
            word = rows[words * i + k]
            if limits.pauli_weight != ANY_WEIGHT:
                x, z = pauli_word(word, unpaired)
                weight += popcount(x | z)
            length += popcount(word)
            unpaired += popcount(pattern(word))
        kept[i] = admits(limits, length, unpaired) & admits_weight(limits, weight, unpaired)
    return 0
