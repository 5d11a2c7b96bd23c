"""Bit tricks on 64-bit words, for kernels. A *bit set* is an array of words with one bit for each position."""

from typing import Any

import numpy as np
from numba import types

from majax.native.jit import inline, intrinsic

WORD_BITS = 64
WORD_BYTES = 8
LOG_WORD_BITS = 6

ZERO = np.uint64(0)
ONE = np.uint64(1)
EVEN_BITS = np.uint64(0x5555555555555555)
HALF_WORD_BITS = np.uint64(WORD_BITS // 2)

# Odd, so that multiplying by them loses nothing. The first is 2⁶⁴ over the golden ratio.
_FIRST_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """Return the number of set bits."""
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the position of the lowest set bit; 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), emit


@inline
def without_lowest_bit(word: np.uint64) -> np.uint64:
    return word & (word - ONE)


@inline
def only_lowest_bit(word: np.uint64) -> np.uint64:
    return word & (~word + ONE)


@inline
def value_if(condition: bool, value: int) -> int:
    """Return `value` if the condition holds, and else 0, without a jump: minus one has all its bits set."""
    return value & -condition


@inline
def word_of(position: int) -> int:
    """Return the word of a bit set that holds `position`."""
    return position >> LOG_WORD_BITS


@inline
def words_for(count: int) -> int:
    """Return the length of a bit set with `count` positions."""
    return (count + (WORD_BITS - 1)) >> LOG_WORD_BITS


@inline
def bit(position: int) -> np.uint64:
    """Return the bit that stands for `position` within its word."""
    return ONE << np.uint64(position & (WORD_BITS - 1))


@inline
def pattern(word: np.uint64) -> np.uint64:
    """Return the even bit of every mode that holds exactly one of its two operators."""
    return (word ^ (word >> ONE)) & EVEN_BITS


@inline
def mix_into(digest: np.uint64, word: np.uint64) -> np.uint64:
    """Mix one word into a hash. The result's high bits are the good ones."""
    digest = (digest ^ word) * _FIRST_MULTIPLIER
    return (digest ^ (digest >> HALF_WORD_BITS)) * _SECOND_MULTIPLIER
