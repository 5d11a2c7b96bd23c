"""The reach's hash table, which threads can add to together. Arrays are pointers here.

A *key* is a pattern with one bit per mode. A cell holds a key and then its *stamp*, which is one more than its last
useful step; zero marks an empty cell. Addressing is open.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import patterns
from majax.native.bits import WORD_BITS, ZERO, lowest_bit, mix_into, pattern
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, compare_and_swap, offset, pointer, prefetch, stack_words

_LOOKAHEAD = 16  # keys; a power of two


class Table(NamedTuple):
    cells: np.ndarray
    size: int  # a power of two
    words: int  # of a key

    @classmethod
    def of(cls, cells: np.ndarray) -> "Table":
        return cls(cells, len(cells), cells.shape[1] - 1)


def pattern_keys(rows: np.ndarray) -> np.ndarray:
    """Return the key of each row's pattern. Patterns fill only the even bits of a row, so two words fold into one."""
    unpaired = patterns(rows)
    keys = np.ascontiguousarray(unpaired[:, ::2])
    keys[:, : rows.shape[1] // 2] |= unpaired[:, 1::2] << np.uint64(1)
    return keys


@inline
def key_part(word: np.uint64, k: int) -> np.uint64:
    """Return what word `k` of a row gives to word `k // 2` of its key."""
    return pattern(word) << np.uint64(k & 1)


@inline
def look_up(table: Table, keys: np.ndarray, count: int, last_steps: np.ndarray) -> None:
    """Write each key's last useful step; -1 if it is not in the table."""
    homes = pointer(stack_words(_LOOKAHEAD), np.int64)
    for i in range(-_LOOKAHEAD if count else 0, count):
        home = _fetch_ahead(table, keys, i, count, homes)
        if i >= 0:
            cell = _cell_at(table, _find(table, offset(keys, table.words * i), home))
            last_steps[i] = as_int(cell[table.words]) - 1


@inline
def insert(table: Table, keys: np.ndarray, count: int, stamp: int) -> int:
    """Add the keys that are new to the table, move them to the front of the list, and count them.

    No key may come twice with one stamp. So a cell with this stamp, which may be half written, is another key's.
    """
    homes = pointer(stack_words(_LOOKAHEAD), np.int64)
    num_new = 0
    for i in range(-_LOOKAHEAD if count else 0, count):
        home = _fetch_ahead(table, keys, i, count, homes)
        if i < 0:
            continue
        key = offset(keys, table.words * i)
        index = _find(table, key, home)
        while as_int(_cell_at(table, index)[table.words]) in (0, stamp):
            if _take_cell(table, index, key, stamp):
                for k in range(table.words):
                    keep_scalar()
                    keys[table.words * num_new + k] = key[k]
                num_new += 1
                break
            index = _find(table, key, _next_index(table, index))
    return num_new


@inline
def enter_cell(table: Table, old: np.ndarray) -> None:
    """Copy in another table's cell. Homes are a hash's high bits, so a table's cells arrive nearly in order."""
    index = _home(table, old)
    while not _take_cell(table, index, old, as_int(old[table.words])):
        index = _next_index(table, index)


@inline
def _take_cell(table: Table, index: int, key: np.ndarray, stamp: int) -> bool:
    """Take the cell if it is empty, and say whether it was."""
    cell = _cell_at(table, index)
    is_taken = compare_and_swap(address_of(offset(cell, table.words)), 0, stamp)
    for k in range(table.words if is_taken else 0):
        keep_scalar()
        cell[k] = key[k]
    return is_taken


@inline
def _cell_at(table: Table, index: int) -> np.ndarray:
    return offset(table.cells, (table.words + 1) * index)


@inline
def _next_index(table: Table, index: int) -> int:
    return (index + 1) & (table.size - 1)


@inline
def _home(table: Table, key: np.ndarray) -> int:
    """Return the first cell to try for a key: the high bits of its hash."""
    mixed = mix_into(ZERO, key[0])
    for k in range(1, table.words):
        keep_scalar()
        mixed = mix_into(mixed, key[k])
    return as_int(mixed >> np.uint64(WORD_BITS - lowest_bit(np.uint64(table.size))))


@inline
def _find(table: Table, key: np.ndarray, index: int) -> int:
    """Return the first cell from `index` on that holds the key or is empty."""
    while True:
        cell = _cell_at(table, index)
        difference = cell[0] ^ key[0]
        for k in range(1, table.words):
            keep_scalar()
            difference |= cell[k] ^ key[k]
        if not min(difference, cell[table.words]):  # one jump for both ends
            return index
        index = _next_index(table, index)


@inline
def _fetch_ahead(table: Table, keys: np.ndarray, i: int, count: int, homes: np.ndarray) -> int:
    """Return the home of key `i` of `count`, if `i` has counted up from `-_LOOKAHEAD`.

    Fetches a later key's cell too.
    """
    place = i & (_LOOKAHEAD - 1)
    home = homes[place]
    later = homes[place] = _home(table, offset(keys, table.words * min(i + _LOOKAHEAD, count - 1)))
    prefetch(address_of(_cell_at(table, later)))
    return home
