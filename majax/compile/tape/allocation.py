"""Which slots are in use. `busy` is a bit set of them, and all lie from `marks[LOW]` to `marks[HIGH]`."""

import numpy as np

from majax.compile.tape.instructions import FLUSH_ALIGNMENT
from majax.native.bits import WORD_BITS, bit, lowest_bit, word_of
from majax.native.jit import inline

LOW, HIGH, PEAK, INPUTS = range(4)  # the last two marks are the highest HIGH so far, and the count of inputs
SPARE_SLOTS = 2 * WORD_BITS  # the search for a free slot and an aligned flush both read past the last one
_LAST_BIT = WORD_BITS - 1


def first_slots_busy(count: int, capacity: int) -> np.ndarray:
    busy = np.zeros(capacity // WORD_BITS + 1, np.uint64)
    full_words, remainder = divmod(count, WORD_BITS)
    busy[:full_words] = 2**WORD_BITS - 1
    busy[full_words] = 2**remainder - 1
    return busy


def slots_needed(marks: np.ndarray) -> int:
    peak = int(marks[PEAK])
    return peak + -peak % FLUSH_ALIGNMENT


@inline
def take_free_slot(busy: np.ndarray, cursor: int) -> int:
    """Take the lowest free slot from `cursor` on."""
    vacant = ~busy[word_of(cursor)] >> np.uint64(cursor & _LAST_BIT)
    while not vacant:
        cursor = (cursor | _LAST_BIT) + 1  # the start of the next word
        vacant = ~busy[word_of(cursor)]
    cursor += lowest_bit(vacant)
    busy[word_of(cursor)] |= bit(cursor)
    return cursor


@inline
def is_busy(busy: np.ndarray, slot: int) -> bool:
    return busy[word_of(slot)] & bit(slot) != 0


@inline
def free_slot(busy: np.ndarray, slot: int) -> None:
    busy[word_of(slot)] &= ~bit(slot)


@inline
def draw_marks_in(busy: np.ndarray, marks: np.ndarray, last_taken: int) -> None:
    """Narrow the marks to the range of the busy slots."""
    marks[HIGH] = max(marks[HIGH], last_taken + 1)
    marks[PEAK] = max(marks[PEAK], marks[HIGH])
    while marks[HIGH] > marks[LOW] and not is_busy(busy, marks[HIGH] - 1):
        marks[HIGH] -= 1
    while marks[LOW] < min(marks[HIGH], marks[INPUTS]) and not is_busy(busy, marks[LOW]):
        marks[LOW] += 1
