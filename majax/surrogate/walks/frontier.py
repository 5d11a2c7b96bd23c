"""The live monomials of a propagation, with whatever is known about each."""

import math

import numpy as np

from majax.native.bits import WORD_BITS, WORD_BYTES
from majax.native.memory import CACHE_LINE_BYTES
from majax.support.errors import MemoryLimitError
from majax.surrogate.problem.budget import ROOMY_SLACK
from majax.surrogate.walks.columns import ALIVE, EXTRA_COLUMNS, include, index_rows, members

MAX_MONOMIALS = 2**31 - 1
SPARE_POSITIONS = 1024  # beyond the slack, so that a small frontier seldom grows or is compacted
_WORDS_PER_LINE = CACHE_LINE_BYTES // WORD_BYTES


class Frontier:
    """Monomials by position, as rows and as columns (see `columns`). Dead ones keep their place until `compact`.

    `fields` holds one array per fact about a monomial. Arrays have room past `count`, which reads as zero.
    """

    rows: np.ndarray
    columns: np.ndarray
    count: int

    def __init__(
        self, rows: np.ndarray, num_modes: int, max_length: int, fields: dict[str, np.ndarray], slack: float
    ) -> None:
        self._num_columns = 2 * num_modes + EXTRA_COLUMNS
        self._max_length = max_length
        self._slack = slack
        self._bytes_each = sum(array.itemsize * math.prod(array.shape[1:]) for array in (rows, *fields.values()))
        self.rows = rows
        self.fields = fields
        self.count = len(rows)
        self._release_columns()
        self._index()

    @property
    def alive(self) -> np.ndarray:
        """Return the bit set of live positions."""
        return self.columns[ALIVE, : (self.count + WORD_BITS - 1) // WORD_BITS]

    def live_positions(self) -> np.ndarray:
        return members(self.alive)

    def bytes_with(self, extra: int) -> int:
        """Return the most memory needed while growing by `extra` monomials."""
        size = self._bytes_each * (self.count + extra) + self.columns.nbytes
        if self.count + extra > len(self.rows):  # the old arrays are copied, and the new columns are twice as long
            size += self._bytes_each * self.count + 2 * self.columns.nbytes
        return size

    def make_room(self, extra: int) -> None:
        """Let the arrays hold so many monomials more."""
        if self.count + extra > len(self.rows):
            self._grow(int(self._slack * (self.count + extra)))

    def revive(self, positions: np.ndarray) -> None:
        """Make dead monomials live again, with their fields as they were."""
        include(self.alive, positions)

    def append(self, rows: np.ndarray) -> slice:
        """Add live monomials whose fields are zero, and return their positions."""
        start = self.count
        stop = start + len(rows)
        self.make_room(len(rows))
        self.rows[start:stop] = rows
        index_rows(self.rows, start, stop, self.columns, self._max_length)
        self.count = stop
        return slice(start, stop)

    def compact(self) -> None:
        """Close the gaps that dead monomials left. The order stays."""
        kept = self.live_positions()
        self._release_columns()
        self.count = len(kept)
        self.rows = self.rows.take(kept, axis=0)
        self.fields = {name: array.take(kept, axis=0) for name, array in self.fields.items()}
        self._index()

    def _grow(self, capacity: int) -> None:
        if self._slack >= ROOMY_SLACK:
            self._reserve(capacity)
            return
        # Memory is short: making the columns anew spares holding the old ones beside any copy.
        alive = self.alive.copy()
        self._release_columns()
        self._reserve(capacity)
        index_rows(self.rows, 0, self.count, self.columns, self._max_length)
        self.alive[:] = alive

    def _release_columns(self) -> None:
        self.columns = np.zeros((self._num_columns, 0), np.uint64)

    def _index(self) -> None:
        self._reserve(int(self._slack * self.count) + SPARE_POSITIONS)
        index_rows(self.rows, 0, self.count, self.columns, self._max_length)

    def _reserve(self, capacity: int) -> None:
        if capacity / self._slack > MAX_MONOMIALS:
            raise MemoryLimitError(f"more than {MAX_MONOMIALS:,} monomials are live at once; truncate more")
        capacity += -capacity % WORD_BITS  # kernels read the fields of whole words of `alive`

        def grown(array: np.ndarray) -> np.ndarray:
            larger = np.zeros((capacity, *array.shape[1:]), array.dtype)
            larger[: self.count] = array[: self.count]
            return larger

        self.rows = grown(self.rows)
        self.fields = {name: grown(array) for name, array in self.fields.items()}
        columns = np.zeros((self._num_columns, column_words(capacity)), np.uint64)
        columns[:, : self.columns.shape[1]] = self.columns
        self.columns = columns


def column_words(capacity: int) -> int:
    """Return the words of a column.

    An odd number of cache lines per column keeps the columns out of each other's cache sets.
    """
    return _WORDS_PER_LINE * ((capacity // (WORD_BITS * _WORDS_PER_LINE) + 1) | 1)
