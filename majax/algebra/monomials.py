"""Monomials as bits. A *row* is one monomial as uint64 words, in which bit `k` is Majorana operator `k`.

Functions of two arguments broadcast over all axes but the last. Nothing here checks its input.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

WORD_BITS = 64
# Fills up the rows of an array of indices, whose monomials differ in length.
PADDING = -1
# The first operator, m[2j], of each mode in a word.
EVEN_BITS = np.uint64(0x5555555555555555)
POWERS_OF_I = np.array([1, 1j, -1, -1j])
# `power & MOD_FOUR` reduces a power of i. On arrays that is quicker than `% 4`.
MOD_FOUR = 0b11

_ONE = np.uint64(1)
# An index is in word `index >> _WORD_SHIFT`, at bit `index & _BIT_MASK`. On arrays that is quicker than divmod.
_WORD_SHIFT = 6
_BIT_MASK = WORD_BITS - 1
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_HASH_SHIFT = np.uint64(31)
_HASH_MIXES = 2

Integers = TypeVar("Integers", int, np.ndarray)


def num_words(num_modes: int) -> int:
    return max(1, (2 * num_modes + WORD_BITS - 1) // WORD_BITS)


def mode_operators(mode: int) -> tuple[int, ...]:
    """Return the indices of a mode's two Majorana operators."""
    return 2 * mode, 2 * mode + 1


def lowest_bit(words: np.ndarray) -> np.ndarray:
    """Return each word with only its lowest set bit left."""
    return words & ~(words - 1)


def pack(indices: np.ndarray, num_modes: int) -> np.ndarray:
    """Make rows from indices `[n, width]` that are padded with -1."""
    indices = np.asarray(indices)
    rows = np.zeros((len(indices), num_words(num_modes)), np.uint64)
    if indices.shape[-1] > len(indices):  # a few long monomials, such as those of qubit gates
        owners, places = np.nonzero(indices >= 0)
        present = indices[owners, places]
        np.bitwise_or.at(rows, (owners, present >> _WORD_SHIFT), _ONE << (present & _BIT_MASK).astype(np.uint64))
        return rows
    words = rows.reshape(-1)
    row_starts = np.arange(0, rows.size, rows.shape[1])
    for column in indices.T:
        # Padding sets no bit, in the row's first word.
        bits = (column >= 0).astype(np.uint64) << (column & _BIT_MASK).astype(np.uint64)
        words[row_starts + (np.maximum(column, 0) >> _WORD_SHIFT).astype(np.int64)] |= bits
    return rows


def unpack(rows: np.ndarray) -> np.ndarray:
    """Return each row's indices in ascending order, as int32 padded with -1."""
    indices = np.full((len(rows), lengths(rows).max(initial=0)), PADDING, np.int32)
    flat = indices.reshape(-1)
    next_free = np.arange(len(rows)) * indices.shape[1]
    for word, column in enumerate(rows.T):
        unfinished = np.flatnonzero(column)
        bits = column[unfinished]
        while len(unfinished):
            without_lowest = bits & (bits - _ONE)
            trailing_zeros = np.bitwise_count((bits ^ without_lowest) - _ONE)
            flat[next_free[unfinished]] = trailing_zeros.astype(np.int32) + WORD_BITS * word
            next_free[unfinished] += 1
            has_more = without_lowest != 0
            unfinished = unfinished[has_more]
            bits = without_lowest[has_more]
    return indices


def padded(monomials: Sequence[Sequence[int]]) -> np.ndarray:
    """Put index tuples of any lengths into one array, padded with -1."""
    sizes = np.fromiter(map(len, monomials), np.int64, len(monomials))
    indices = np.full((len(sizes), sizes.max(initial=0)), PADDING, np.int32)
    is_filled = np.arange(indices.shape[1]) < sizes[:, None]
    indices[is_filled] = [index for monomial in monomials for index in monomial]
    return indices


def index_tuples(rows: np.ndarray) -> list[tuple[int, ...]]:
    return [tuple(row[:size]) for row, size in zip(unpack(rows).tolist(), lengths(rows).tolist(), strict=True)]


def lengths(rows: np.ndarray) -> np.ndarray:
    total = np.zeros(rows.shape[:-1], np.int64)
    for word in range(rows.shape[-1]):
        total += np.bitwise_count(rows[..., word])
    return total


def patterns(rows: np.ndarray) -> np.ndarray:
    """Return each row's pattern: bit `2j` is set where it has exactly one operator of mode `j`."""
    return (rows ^ (rows >> _ONE)) & EVEN_BITS


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in order of first occurrence, and `inverse` with `unique[inverse] == rows`."""
    if not len(rows):
        return rows.copy(), np.zeros(0, np.int64)
    order, starts = _group_equal_rows(rows)
    firsts = np.minimum.reduceat(order, starts)
    is_first = np.zeros(len(rows), bool)
    is_first[firsts] = True
    group_numbers = np.cumsum(is_first)[firsts] - 1
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.repeat(group_numbers, np.diff(starts, append=len(rows)))
    return rows.compress(is_first, axis=0), inverse


def _group_equal_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an order in which equal rows are neighbours, and where in it each group starts.

    Sorting hashes is quicker than sorting rows, which is left for when two different rows share a hash.
    """
    keys = _hashes(rows)
    order = np.argsort(keys)
    keys = keys[order]
    differs = keys[1:] != keys[:-1]
    ties = np.flatnonzero(~differs)
    if rows.shape[1] > 1 and (rows.take(order[ties], axis=0) != rows.take(order[ties + 1], axis=0)).any():
        order = np.lexsort(rows.T)
        differs = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    return order, np.flatnonzero(np.concatenate([[True], differs]))


def _hashes(rows: np.ndarray) -> np.ndarray:
    """Hash each row to a word. A row of one word is its own hash."""
    keys = rows[:, 0]
    for column in rows.T[1:]:
        for _ in range(_HASH_MIXES):
            keys = (keys ^ (keys >> _HASH_SHIFT)) * _HASH_MULTIPLIER
        keys = keys ^ column
    return keys


def anticommutes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Say whether the monomials anticommute.

    Exchanging the monomials gives a sign for each pair of different operators.
    """
    return ((lengths(left) * lengths(right) + lengths(left & right)) & 1) == 1


def phase_power(length: Integers) -> Integers:
    """Return 1 where a monomial of this length is `i` times its sorted product (2 or 3 mod 4), else 0."""
    return (length >> 1) & 1


def swap_parity(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the parity of the number of pairs in which a bit of `left` is above a bit of `right`."""
    # Each bit of `odd_below` is the parity of the bits of `right` below it: a prefix XOR within each word,
    odd_below = right << _ONE
    for doubling in range(_WORD_SHIFT):
        odd_below ^= odd_below << np.uint64(1 << doubling)
    # inverted where the earlier words hold an odd number. Negating an unsigned 1 sets all bits.
    counts = np.bitwise_count(right).astype(np.uint64)
    odd_before_word = (np.cumsum(counts, axis=-1) - counts) & _ONE
    odd_below ^= -odd_before_word
    return lengths(left & odd_below) & 1


def product_power(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `k` from 0 to 3 with `M(left) M(right) = iᵏ M(left ^ right)`. It is odd where they anticommute."""
    phases = phase_power(lengths(left)) + phase_power(lengths(right)) - phase_power(lengths(left ^ right))
    return (phases + 2 * swap_parity(left, right)) & MOD_FOUR


def product_sign(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `s` with `M(left) M(right) = s M(left ^ right)`; where they anticommute, with `i M(left) M(right)`
    instead.
    """
    # The powers 0, 1, 2 and 3 have the signs +, −, − and +: the second bit of power + 1 marks a minus.
    return 1 - ((product_power(left, right) + 1) & 0b10)


def sorting_signs(indices: np.ndarray) -> np.ndarray:
    """Return the sign of the stable permutation that sorts each row of `indices`, whose padding is ignored."""
    is_odd = np.zeros(len(indices), bool)
    columns = np.ascontiguousarray(indices.T)
    for position, column in enumerate(columns):
        is_odd ^= np.logical_xor.reduce(columns[:position] > column, axis=0) & (column >= 0)
    return np.where(is_odd, -1.0, 1.0)


def sorting_sign(indices: Sequence[int]) -> int:
    """Return the sign of the permutation that sorts one sequence."""
    order = sorted(range(len(indices)), key=indices.__getitem__)
    sign = 1
    for position in range(len(order)):
        while order[position] != position:
            target = order[position]
            order[position], order[target] = order[target], order[position]
            sign = -sign
    return sign
