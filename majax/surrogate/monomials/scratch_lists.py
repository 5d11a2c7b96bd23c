"""The lists that a thread fills and reads within one step of the walk. Kernels see them as pointers."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS
from majax.native.jit import inline
from majax.native.memory import address_of, offset, pointer
from majax.surrogate.monomials.join import JoinTable, Pairs

_PADDING = 80  # entries after each list, for what is written or read past its end. It also staggers the lists

# Where each list starts, in units of a shard's room. Pairs come from two shards.
_SOURCES, _SOURCE_KEYS, _TARGETS, _TARGET_KEYS, _FOLLOWING, _NUMBERS, _HITS, _LAST_STEPS, _WORD_LISTS = range(9)
_BRANCHES, _PARTNERS, _CELLS, _PATTERN_KEYS = 9, 11, 13, 17


class WordLists(NamedTuple):
    """Lists of a shard's words; see `Marks`."""

    busy: np.ndarray
    with_candidates: np.ndarray


class Scratch(NamedTuple):
    low_words: WordLists  # for each of two shards
    high_words: WordLists
    sources: np.ndarray
    source_keys: np.ndarray
    targets: np.ndarray
    target_keys: np.ndarray
    table: JoinTable
    pairs: Pairs
    last_steps: np.ndarray
    pattern_keys: np.ndarray  # see `pattern_table`
    columns: np.ndarray  # see `Generator`
    swap_mask: np.ndarray


def empty_scratch(num_threads: int, room: int, words: int, key_words: int) -> np.ndarray:
    """Return a row for each thread, for shards with this much room. Most of it is never touched."""
    size = (room + _PADDING) * (_PATTERN_KEYS + 2 * key_words) + (WORD_BITS + 2) * words + _PADDING
    return np.empty((num_threads, size), np.uint32)


@inline
def scratch_at(start: np.ndarray, room: int, words: int, key_words: int) -> Scratch:
    """Return the lists in one row of `empty_scratch`."""
    unit = room + _PADDING
    swap_mask = offset(start, unit * (_PATTERN_KEYS + 2 * key_words))
    word_lists, quarter = offset(start, unit * _WORD_LISTS), unit // 4
    return Scratch(
        WordLists(word_lists, offset(word_lists, quarter)),
        WordLists(offset(word_lists, 2 * quarter), offset(word_lists, 3 * quarter)),
        offset(start, unit * _SOURCES),
        offset(start, unit * _SOURCE_KEYS),
        offset(start, unit * _TARGETS),
        offset(start, unit * _TARGET_KEYS),
        JoinTable(
            offset(start, unit * _CELLS),
            unit * (_PATTERN_KEYS - _CELLS),
            offset(start, unit * _FOLLOWING),
            offset(start, unit * _NUMBERS),
            offset(start, unit * _HITS),
        ),
        Pairs(offset(start, unit * _BRANCHES), offset(start, unit * _PARTNERS)),
        pointer(address_of(offset(start, unit * _LAST_STEPS)), np.int32),
        pointer(address_of(offset(start, unit * _PATTERN_KEYS)), np.uint64),
        offset(swap_mask, 2 * words),
        pointer(address_of(swap_mask), np.uint64),
    )
