"""A growing set of rows, each with a fixed position and one number.

Its hash table holds only positions. That of `pattern_table` holds the keys themselves, which is quicker to read once it
is large, but takes twice the memory.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import HALF_WORD_BITS, ZERO, mix_into
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, offset
from majax.native.tasks import Job, Tasks, piece, shared

_ABSENT = -1
_CELLS_PER_ROW = 2
_NANOSECONDS_PER_ROW = 10
_NOT_ADDING = np.empty(0, np.int64)


class HashedRows(NamedTuple):
    """A table for servers. A cell holds a position or `_ABSENT`, and at least half of them stay empty."""

    cells: np.ndarray
    size: int  # a power of two
    rows: np.ndarray
    words: int


class RowTable:
    """A growing set of rows. `rows[p]` and `values[p]` belong to position `p`. A new row has the value 0."""

    def __init__(self, num_words: int) -> None:
        self.count = 0
        self._rows = np.empty((0, num_words), np.uint64)
        self._values = np.empty(0)
        self._cells = np.full(1, _ABSENT, np.int32)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.count]

    @property
    def hashed(self) -> HashedRows:
        """Return what `find_row` takes, until the next `add`."""
        return HashedRows(self._cells, len(self._cells), self._rows, self._rows.shape[1])

    @property
    def values(self) -> np.ndarray:
        return self._values[: self.count]

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._values.nbytes + self._cells.nbytes

    def find(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of each row; -1 if it is not here."""
        return self._positions(rows, _NOT_ADDING, _NANOSECONDS_PER_ROW * len(rows))

    def add(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of each row, once those that were missing have been added in order."""
        needed = self.count + len(rows)
        if needed > len(self._rows):
            self._grow(1 << needed.bit_length())
        count = np.array([self.count])
        positions = self._positions(rows, count, 0)
        self.count = int(count[0])
        return positions

    def _positions(self, rows: np.ndarray, count: np.ndarray, nanoseconds: int) -> np.ndarray:
        search = _Search(self.hashed, np.ascontiguousarray(rows), np.empty(len(rows), np.int64), count)
        Tasks(_serve, search).run(len(rows), nanoseconds)
        return search.positions

    def _grow(self, capacity: int) -> None:
        """Make room for `capacity` rows, which must be a power of two."""
        old_rows = self.rows
        self._values = np.pad(self.values, (0, capacity - self.count))
        self._rows = np.empty((capacity, old_rows.shape[1]), np.uint64)
        self._cells = np.full(_CELLS_PER_ROW * capacity, _ABSENT, np.int32)
        self._positions(old_rows, np.zeros(1, np.int64), 0)


@inline
def _cell_of(table: HashedRows, row: np.ndarray) -> np.ndarray:
    """Return a pointer to the row's cell, or to the empty one where it belongs. Addressing is open."""
    digest = ZERO
    for k in range(table.words):
        keep_scalar()
        digest = mix_into(digest, row[k])
    index = as_int(digest >> HALF_WORD_BITS)
    while True:
        cell = offset(table.cells, index & (table.size - 1))
        difference = ZERO
        for k in range(0 if cell[0] == _ABSENT else table.words):
            keep_scalar()
            difference |= table.rows[table.words * cell[0] + k] ^ row[k]
        if not difference:
            return cell
        index += 1


@inline
def find_row(table: HashedRows, row: np.ndarray) -> int:
    """Do `RowTable.find` in a server, for the row at a pointer."""
    return as_int(_cell_of(table, row)[0])


class _Search(NamedTuple):
    table: HashedRows
    rows: np.ndarray
    positions: np.ndarray
    num_rows: np.ndarray  # of the table, if the missing ones are to be added


def _serve(job: Job) -> int:
    table, rows, positions, count = shared(job)
    for i in range(piece(job).first, piece(job).stop):
        row = offset(rows, table.words * i)
        cell = _cell_of(table, row)
        if address_of(count) and cell[0] == _ABSENT:
            for k in range(table.words):
                keep_scalar()
                table.rows[table.words * count[0] + k] = row[k]
            cell[0] = count[0]
            count[0] += 1
        positions[i] = cell[0]
    return 0
