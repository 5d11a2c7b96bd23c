"""A string as a gate sees it: an outside, and a signed variable on the gate's modes. See `sectors`."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import (
    ONE,
    WORD_BITS,
    ZERO,
    bit,
    lowest_bit,
    pattern,
    popcount,
    without_lowest_bit,
    word_of,
    words_for,
)
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch
from majax.surrogate.columns import ALIVE, FULL
from majax.surrogate.limits import Limits
from majax.surrogate.normal_order.catalogue import KEY_SETTING, KEY_VARIABLE, KEY_WORDS, setting
from majax.surrogate.normal_order.strings import Index, conjugate, is_imaginary, reversal_parity
from majax.surrogate.row_table import find_row

_LETTER = np.uint64(3)  # a mode's two bits
_LOOKAHEAD = 12  # candidates


class Split(NamedTuple):
    """Candidate `k` is at `positions[k]`. It holds the variable of key `places[k]`, or minus it, for `outsides[k]`."""

    positions: np.ndarray
    outsides: np.ndarray
    places: np.ndarray
    negative: np.ndarray
    key: np.ndarray  # [1, KEY_WORDS]: the last one looked up

    @classmethod
    def room_for(cls, positions: np.ndarray, num_words: int) -> "Split":
        count = len(positions)
        outsides = np.empty((count, num_words), np.uint64)
        key = np.empty((1, KEY_WORDS), np.uint64)
        return cls(positions, outsides, np.empty(count, np.uint32), np.empty(count, np.uint8), key)


@kernel
def select(
    columns: np.ndarray, count: int, mask: np.ndarray, cosine_mask: np.ndarray, mixing_mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two bit sets of live strings: those whose default is a cosine, and the *candidates*, which may need a matrix.

    The masks are rows: of the gate's modes, and of the two kinds of its `SingleLetters`.
    """
    size = words_for(count)
    takes_cosine = np.zeros(size, np.uint64)
    touches = np.zeros(size, np.uint64)
    mixes = np.zeros(size, np.uint64)  # in several bits, or on a mixing mode
    for k in range(len(mask)):
        bits = mask[k]
        while bits:
            index = lowest_bit(bits)
            column = columns[WORD_BITS * k + index]
            is_cosine = ~ZERO if cosine_mask[k] & bit(index) else ZERO
            is_mixing = ~ZERO if mixing_mask[k] & bit(index) else ZERO
            for w in range(size):
                takes_cosine[w] ^= column[w] & is_cosine
                mixes[w] |= column[w] & (touches[w] | is_mixing)
                touches[w] |= column[w]
            bits ^= bit(index)
    alive = columns[ALIVE]
    is_full = columns[FULL]
    for w in range(size):
        takes_cosine[w] &= alive[w]
        mixes[w] = (mixes[w] | (touches[w] & ~is_full[w])) & alive[w]
    return takes_cosine, mixes


@kernel
def split(
    rows: np.ndarray,
    generator: int,
    modes: np.ndarray,
    limits: Limits,
    cells: np.ndarray,
    keys: np.ndarray,
    candidates: Split,
    first: int,
) -> int:
    """Fill in the candidates from `first` on. Stops at one whose key is not in the hash table, and returns its index.

    A string and its conjugate hold one complex coefficient between them; it is taken as that of the one whose outside
    starts with `a†`.
    """
    positions, outsides, places, negative, key = candidates
    for k in range(first, len(positions)):
        ahead = positions[np.uint64(min(k + _LOOKAHEAD, len(positions) - 1))]
        prefetch(address_of(rows) + np.int64(ahead) * rows.strides[0])
        index = np.uint64(k)
        position = np.uint64(positions[index])
        local = _take_local(rows, position, modes, outsides, index)
        length = 0
        unpaired = 0
        for word in range(rows.shape[1]):
            length += popcount(outsides[index, word])
            unpaired += popcount(pattern(outsides[index, word]))
        is_complex = unpaired > 0
        imaginary = is_complex & is_imaginary(rows, position)
        sign = _crossing_parity(outsides, index, modes, local)
        is_conjugate = is_imaginary(outsides, index)
        for word in range(rows.shape[1]):
            outsides[index, word] = conjugate(outsides[index, word]) if is_conjugate else outsides[index, word]
        local = conjugate(local) if is_conjugate else local
        sign ^= is_conjugate & (reversal_parity(unpaired + popcount(pattern(local))) ^ imaginary)

        length_room = min(limits.length - length, 2 * len(modes))
        unpaired_room = min(limits.unpaired - unpaired, len(modes), length_room)
        key[0, KEY_VARIABLE] = local << ONE | np.uint64(imaginary)
        key[0, KEY_SETTING] = setting(generator, length_room, unpaired_room, is_complex)
        place = find_row(cells, keys, key, 0)
        if place < 0:
            return k
        places[index] = place
        negative[index] = sign
    return len(positions)


@inline
def join(outsides: np.ndarray, index: int, variable: np.uint64, modes: np.ndarray, rows: np.ndarray, row: int) -> int:
    """The inverse of `split`: write the row that holds an outside's variable. Returns 1 if it holds minus that."""
    local = variable >> ONE
    unpaired = 0
    for word in range(rows.shape[1]):
        rows[row, word] = outsides[index, word]
        unpaired += popcount(pattern(outsides[index, word]))
    for place in range(len(modes)):
        own_word, shift = _word_and_shift(modes[place])
        rows[row, own_word] |= (local >> np.uint64(2 * place) & _LETTER) << shift
    sign = _crossing_parity(outsides, index, modes, local)
    imaginary = variable & ONE != 0
    if unpaired and is_imaginary(rows, row) != imaginary:
        for word in range(rows.shape[1]):
            rows[row, word] = conjugate(rows[row, word])
        sign ^= reversal_parity(unpaired + popcount(pattern(local))) ^ imaginary
    return sign


@inline
def _word_and_shift(mode: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(word_of(2 * mode)), np.uint64(2 * mode & (WORD_BITS - 1))


@inline
def _take_local(rows: np.ndarray, position: Index, modes: np.ndarray, outsides: np.ndarray, index: Index) -> np.uint64:
    """Return a row's letters on the gate's modes, and write the rest as an outside."""
    for word in range(rows.shape[1]):
        outsides[index, word] = rows[position, word]
    local = ZERO
    for place in range(len(modes)):
        own_word, shift = _word_and_shift(modes[place])
        local |= (rows[position, own_word] >> shift & _LETTER) << np.uint64(2 * place)
        outsides[index, own_word] &= ~(_LETTER << shift)
    return local


@inline
def _crossing_parity(outsides: np.ndarray, index: Index, modes: np.ndarray, local: np.uint64) -> int:
    """Of the swaps that bring the local `a†` and `a` in front of the outside's."""
    crossed = ZERO
    odd = pattern(local)
    while odd:
        word, shift = _word_and_shift(modes[np.uint64(lowest_bit(odd) >> 1)])
        crossed ^= pattern(outsides[index, word]) & ((ONE << shift) - ONE)
        for lower in range(word):
            crossed ^= pattern(outsides[index, lower])
        odd = without_lowest_bit(odd)
    return popcount(crossed) & 1
