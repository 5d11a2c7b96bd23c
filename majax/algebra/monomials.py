"""Monomials as bits. A *row* is one monomial as uint64 words, in which bit `k` is Majorana operator `k`.

Functions of two arguments broadcast over all axes but the last. Nothing here checks its input.
"""

from collections.abc import Sequence

import numpy as np

EVEN_BITS = np.uint64(0x5555555555555555)
POWERS_OF_I = np.array([1, 1j, -1, -1j])
_ONE = np.uint64(1)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def num_words(num_modes: int) -> int:
    return max(1, -(-num_modes // 32))


def pack(indices: np.ndarray, num_modes: int) -> np.ndarray:
    """Rows from indices `[n, width]` that are padded with -1."""
    indices = np.asarray(indices)
    rows = np.zeros((len(indices), num_words(num_modes)), np.uint64)
    words, starts = rows.reshape(-1), np.arange(0, rows.size, rows.shape[1])
    for column in indices.T:
        bits = (column >= 0).astype(np.uint64) << (column & 63).astype(np.uint64)
        words[starts + (np.maximum(column, 0) >> 6).astype(np.int64)] |= bits
    return rows


def unpack(rows: np.ndarray) -> np.ndarray:
    """Each row's indices in ascending order, as int32 padded with -1."""
    indices = np.full((len(rows), lengths(rows).max(initial=0)), -1, np.int32)
    flat, next_free = indices.reshape(-1), np.arange(len(rows)) * indices.shape[1]
    for word, column in enumerate(rows.T):
        owners = np.flatnonzero(column)
        bits = column[owners]
        while len(owners):
            rest = bits & (bits - _ONE)
            flat[next_free[owners]] = np.bitwise_count((bits ^ rest) - _ONE).astype(np.int32) + 64 * word
            next_free[owners] += 1
            owners, bits = owners[rest != 0], rest[rest != 0]
    return indices


def padded(monomials: Sequence[Sequence[int]]) -> np.ndarray:
    """Index tuples of any lengths as one array, padded with -1."""
    sizes = np.fromiter(map(len, monomials), np.int64, len(monomials))
    indices = np.full((len(sizes), sizes.max(initial=0)), -1, np.int32)
    indices[np.arange(indices.shape[1]) < sizes[:, None]] = [index for monomial in monomials for index in monomial]
    return indices


def index_tuples(rows: np.ndarray) -> list[tuple[int, ...]]:
    return [tuple(row[:size]) for row, size in zip(unpack(rows).tolist(), lengths(rows).tolist(), strict=True)]


def lengths(rows: np.ndarray) -> np.ndarray:
    total = np.zeros(rows.shape[:-1], np.int64)
    for word in range(rows.shape[-1]):
        total += np.bitwise_count(rows[..., word])
    return total


def patterns(rows: np.ndarray) -> np.ndarray:
    """Bit `2j` is set where a row has exactly one operator of mode `j`."""
    return (rows ^ (rows >> _ONE)) & EVEN_BITS


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order of first occurrence, and `inverse` with `unique[inverse] == rows`."""
    if not len(rows):
        return rows.copy(), np.zeros(0, np.int64)
    keys = _hashes(rows)
    order = np.argsort(keys)
    keys = keys[order]
    differs = keys[1:] != keys[:-1]
    ties = np.flatnonzero(~differs)
    if rows.shape[1] > 1 and (rows.take(order[ties], axis=0) != rows.take(order[ties + 1], axis=0)).any():
        order = np.lexsort(rows.T)  # Two rows share a hash.
        differs = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], differs]))
    firsts = np.minimum.reduceat(order, starts)
    is_first = np.zeros(len(rows), bool)
    is_first[firsts] = True
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.repeat(np.cumsum(is_first)[firsts] - 1, np.diff(starts, append=len(rows)))
    return rows.compress(is_first, axis=0), inverse


def _hashes(rows: np.ndarray) -> np.ndarray:
    keys = rows[:, 0]
    for column in rows.T[1:]:
        for _ in range(2):
            keys = (keys ^ (keys >> np.uint64(31))) * _MIXER
        keys = keys ^ column
    return keys


def anticommutes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (lengths(left) * lengths(right) + lengths(left & right)) & 1 == 1


def phase_power(length: np.ndarray) -> np.ndarray:
    """1 where a monomial of this length is `i` times its sorted product, else 0."""
    return (length >> 1) & 1


def swap_parity(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The parity of the number of pairs in which a bit of `left` is above a bit of `right`."""
    odd_below = right << _ONE
    for shift in (1, 2, 4, 8, 16, 32):
        odd_below ^= odd_below << np.uint64(shift)
    counts = np.bitwise_count(right).astype(np.uint64)
    odd_below ^= -((np.cumsum(counts, axis=-1) - counts) & _ONE)
    return lengths(left & odd_below) & 1


def product_power(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`k` from 0 to 3 with `M(left) M(right) = iᵏ M(left ^ right)`. It is odd where they anticommute."""
    phases = phase_power(lengths(left)) + phase_power(lengths(right)) - phase_power(lengths(left ^ right))
    return (phases + 2 * swap_parity(left, right)) & 3


def product_sign(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`s` with `M(left) M(right) = s M(left ^ right)`; where they anticommute, with `i M(left) M(right)` instead."""
    return 1 - ((product_power(left, right) + 1) & 2)


def sorting_signs(indices: np.ndarray) -> np.ndarray:
    """The sign of the stable permutation that sorts each row of `indices`, whose padding is ignored."""
    is_odd = np.zeros(len(indices), bool)
    columns = np.ascontiguousarray(indices.T)
    for position, column in enumerate(columns):
        is_odd ^= np.logical_xor.reduce(columns[:position] > column, axis=0) & (column >= 0)
    return np.where(is_odd, -1.0, 1.0)


def sorting_sign(indices: Sequence[int]) -> int:
    """`sorting_signs` for one sequence."""
    order, sign = sorted(range(len(indices)), key=indices.__getitem__), 1
    for position in range(len(order)):
        while (other := order[position]) != position:
            order[position], order[other], sign = order[other], other, -sign
    return sign
