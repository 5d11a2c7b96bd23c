"""Bit tricks on 64-bit words, for kernels."""

from typing import Any

import numpy as np
from numba import types

from majax.native.jit import inline, intrinsic

ONE = np.uint64(1)
EVEN_BITS = np.uint64(0x5555555555555555)


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit; 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), emit


@inline
def bit(position: int) -> np.uint64:
    """The bit that stands for `position` within its word."""
    return ONE << np.uint64(position & 63)


@inline
def pattern(word: np.uint64) -> np.uint64:
    """The even bit of every mode that holds exactly one of its two operators."""
    return (word ^ (word >> ONE)) & EVEN_BITS


@inline
def mix_into(digest: np.uint64, word: np.uint64) -> np.uint64:
    """One round of hashing. The result's high bits are the good ones."""
    digest = (digest ^ word) * np.uint64(0x9E3779B97F4A7C15)
    return (digest ^ (digest >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
