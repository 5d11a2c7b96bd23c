"""A string as a gate sees it: an outside, and a signed variable on the gate's modes. See `sectors`.

Arrays are pointers here.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import (
    HALF_WORD_BITS,
    LOG_WORD_BITS,
    ONE,
    WORD_BITS,
    ZERO,
    bit,
    lowest_bit,
    mix_into,
    pattern,
    popcount,
    without_lowest_bit,
    word_of,
)
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, clear, offset, pointer, prefetch, stack_words
from majax.surrogate.normal_order.catalogue import KEY_SETTING, KEY_VARIABLE, KEY_WORDS, setting
from majax.surrogate.normal_order.strings import conjugate, is_imaginary, reversal_parity, sizes
from majax.surrogate.walks.columns import Columns
from majax.surrogate.walks.row_table import HashedRows, find_row

_LETTER = np.uint64(3)  # a mode's two bits
_LOOKAHEAD = 12  # candidates


class LocalGate(NamedTuple):
    """One step. The masks are rows: of its modes, and of the two kinds of its `SingleLetters`."""

    generator: int
    modes: np.ndarray  # they ascend
    size: int
    mask: np.ndarray
    cosine_mask: np.ndarray
    mixing_mask: np.ndarray
    words: int
    max_length: int
    max_unpaired: int


class Selection(NamedTuple):
    """Bit sets of live strings."""

    takes_cosine: np.ndarray  # their default is a cosine
    is_candidate: np.ndarray  # they may need a matrix
    touches: np.ndarray


class Split(NamedTuple):
    """Candidate `k` is at `positions[k]`. It holds the variable of key `places[k]`, or minus it, for `outsides[k]`."""

    positions: np.ndarray
    outsides: np.ndarray
    digests: np.ndarray  # of the outsides
    places: np.ndarray  # -1 if the key is not in the catalogue
    keys: np.ndarray  # of those alone
    negative: np.ndarray


@inline
def select(columns: Columns, gate: LocalGate, selection: Selection, first: int, stop: int) -> None:
    """Fill in the words from `first` to `stop`. A string mixes if it touches in several bits, or on a mixing mode."""
    takes_cosine, mixes, touches = selection
    for bit_set in selection:
        clear(offset(bit_set, first), stop - first)
    for k in range(gate.words):
        bits = gate.mask[k]
        while bits:
            index = lowest_bit(bits)
            column = offset(columns.operators, columns.stride * (WORD_BITS * k + index))
            is_cosine = ~ZERO if gate.cosine_mask[k] & bit(index) else ZERO
            is_mixing = ~ZERO if gate.mixing_mask[k] & bit(index) else ZERO
            for w in range(first, stop):
                takes_cosine[w] ^= column[w] & is_cosine
                mixes[w] |= column[w] & (touches[w] | is_mixing)
                touches[w] |= column[w]
            bits = without_lowest_bit(bits)
    for w in range(first, stop):
        keep_scalar()
        takes_cosine[w] &= columns.alive[w]
        mixes[w] = (mixes[w] | (touches[w] & ~columns.full[w])) & columns.alive[w]


@inline
def split(rows: np.ndarray, gate: LocalGate, known: HashedRows, candidates: Split, first: int, stop: int) -> bool:
    """Fill in the candidates from `first` to `stop`, and say whether all their keys are `known`.

    A string and its conjugate hold one complex coefficient between them; it is taken as that of the one whose outside
    starts with `a†`.
    """
    words = gate.words
    key = pointer(stack_words(KEY_WORDS), np.uint64)
    are_known = True
    for i in range(first, stop):
        prefetch(address_of(offset(rows, words * candidates.positions[min(i + _LOOKAHEAD, stop - 1)])))
        row = offset(rows, words * candidates.positions[i])
        outside = offset(candidates.outsides, words * i)
        local = _local_letters(row, gate)
        sign = _crossing_parity(row, gate)
        imaginary = is_imaginary(row, words)
        for k in range(words):
            keep_scalar()
            outside[k] = row[k] & ~gate.mask[k]
        length, unpaired = sizes(outside, words)
        imaginary &= unpaired > 0
        is_conjugate = is_imaginary(outside, words)
        digest = ZERO
        for k in range(words):
            keep_scalar()
            outside[k] = _conjugate_if(is_conjugate, outside[k])
            digest = mix_into(digest, outside[k])
        local = _conjugate_if(is_conjugate, local)
        sign ^= is_conjugate & (reversal_parity(unpaired + popcount(pattern(local))) ^ imaginary)
        candidates.digests[i] = digest >> HALF_WORD_BITS
        candidates.negative[i] = sign

        length_room = min(gate.max_length - length, 2 * gate.size)
        unpaired_room = min(min(gate.max_unpaired - unpaired, gate.size), length_room)
        key[KEY_VARIABLE] = local << ONE | np.uint64(imaginary)
        key[KEY_SETTING] = setting(gate.generator, length_room, unpaired_room, unpaired > 0)
        place = candidates.places[i] = find_row(known, key)
        if place < 0:
            are_known = False
            for k in range(KEY_WORDS):
                candidates.keys[KEY_WORDS * i + k] = key[k]
    return are_known


@inline
def join(outside: np.ndarray, variable: np.uint64, gate: LocalGate, row: np.ndarray) -> int:
    """Undo `split`: write the row that holds an outside's variable, and return 1 if it holds minus that."""
    local = variable >> ONE
    _, unpaired = sizes(outside, gate.words)
    for k in range(gate.words):
        keep_scalar()
        row[k] = outside[k]
    for place in range(gate.size if local else 0):
        keep_scalar()
        k, shift = _word_and_shift(gate, place)
        row[k] |= (local >> np.uint64(2 * place) & _LETTER) << shift
    sign = _crossing_parity(row, gate)
    imaginary = variable & ONE != 0
    if unpaired and is_imaginary(row, gate.words) != imaginary:
        for k in range(gate.words):
            keep_scalar()
            row[k] = conjugate(row[k])
        sign ^= reversal_parity(unpaired + popcount(pattern(local))) ^ imaginary
    return sign


@inline
def _word_and_shift(gate: LocalGate, place: int) -> tuple[int, np.uint64]:
    operator = 2 * gate.modes[place]
    return word_of(operator) if gate.words > 1 else 0, np.uint64(operator & (WORD_BITS - 1))


@inline
def _conjugate_if(condition: bool, word: np.uint64) -> np.uint64:
    """Conjugate a word on a condition, without a jump, which could not be predicted."""
    return word ^ (word ^ conjugate(word)) & ZERO - np.uint64(condition)


@inline
def _local_letters(row: np.ndarray, gate: LocalGate) -> np.uint64:
    local = ZERO
    for place in range(gate.size - 1, -1, -1):
        keep_scalar()
        k, shift = _word_and_shift(gate, place)
        local = local << np.uint64(2) | row[k] >> shift & _LETTER
    return local


@inline
def _crossing_parity(row: np.ndarray, gate: LocalGate) -> int:
    """Return the parity of the swaps that bring a row's `a†` and `a` on the gate's modes in front of its others."""
    crossed = odd_in_higher_words = ZERO
    for k in range(gate.words - 1, -1, -1):
        keep_scalar()
        odd_above = pattern(row[k]) & gate.mask[k]  # a prefix XOR from the top follows
        for doubling in range(1, LOG_WORD_BITS):
            odd_above ^= odd_above >> np.uint64(1 << doubling)
        odd_above ^= odd_in_higher_words
        crossed ^= pattern(row[k]) & ~gate.mask[k] & odd_above
        odd_in_higher_words = ZERO - (odd_above & ONE)
    return popcount(crossed) & 1
