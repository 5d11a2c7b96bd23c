"""The live monomials of a propagation, with whatever is known about each."""

import math

import numpy as np

from majax.support.errors import MemoryLimitError
from majax.surrogate.branching import ALIVE, EXTRA_COLUMNS, index_rows, members

MAX_MONOMIALS = 2**31 - 1


class Frontier:
    """Monomials by position, as rows and as columns (see `branching`). Dead ones keep their place until `compact`.

    `fields` holds one array per fact about a monomial. Arrays have room past `count`, which reads as zero.
    """

    rows: np.ndarray
    columns: np.ndarray
    count: int

    def __init__(
        self, rows: np.ndarray, num_modes: int, max_length: int, fields: dict[str, np.ndarray], slack: float
    ) -> None:
        self._num_columns = 2 * num_modes + EXTRA_COLUMNS
        self._max_length, self._slack = max_length, slack
        self._bytes_each = sum(array.itemsize * math.prod(array.shape[1:]) for array in (rows, *fields.values()))
        self.rows, self.fields, self.count = rows, fields, len(rows)
        self.columns = np.zeros((self._num_columns, 0), np.uint64)
        self._index()

    @property
    def alive(self) -> np.ndarray:
        """The bit set of live positions."""
        return self.columns[ALIVE, : (self.count + 63) // 64]

    def live_positions(self) -> np.ndarray:
        return members(self.alive)

    def bytes_with(self, extra: int) -> int:
        """The most memory needed while growing by `extra` monomials."""
        copies = 2 if self.count + extra > len(self.rows) else 1
        return self._bytes_each * (copies * self.count + extra) + self.columns.nbytes * (2 * copies - 1)

    def append(self, rows: np.ndarray) -> slice:
        start, stop = self.count, self.count + len(rows)
        if stop > len(self.rows):
            self._grow(int(self._slack * stop))
        self.rows[start:stop] = rows
        index_rows(self.rows, start, stop, self.columns, self._max_length)
        self.count = stop
        return slice(start, stop)

    def compact(self) -> None:
        """Close the gaps that dead monomials left. The order stays."""
        kept = self.live_positions()
        self.columns, self.count = np.zeros((self._num_columns, 0), np.uint64), len(kept)
        self.rows = self.rows.take(kept, axis=0)
        self.fields = {name: array.take(kept, axis=0) for name, array in self.fields.items()}
        self._index()

    def _grow(self, capacity: int) -> None:
        if self._slack >= 2:
            self._reserve(capacity)
            return
        # Memory is short: making the columns anew spares holding the old ones beside any copy.
        alive, self.columns = self.alive.copy(), np.zeros((self._num_columns, 0), np.uint64)
        self._reserve(capacity)
        index_rows(self.rows, 0, self.count, self.columns, self._max_length)
        self.alive[:] = alive

    def _index(self) -> None:
        self._reserve(int(self._slack * self.count) + 1024)
        index_rows(self.rows, 0, self.count, self.columns, self._max_length)

    def _reserve(self, capacity: int) -> None:
        if capacity / self._slack > MAX_MONOMIALS:
            raise MemoryLimitError(f"more than {MAX_MONOMIALS:,} monomials are live at once; tighten the truncation")

        def grown(array: np.ndarray) -> np.ndarray:
            larger = np.zeros((capacity, *array.shape[1:]), array.dtype)
            larger[: self.count] = array[: self.count]
            return larger

        self.rows = grown(self.rows)
        self.fields = {name: grown(array) for name, array in self.fields.items()}
        # An odd number of cache lines per column keeps the columns out of each other's cache sets.
        columns = np.zeros((self._num_columns, 8 * ((capacity // 512 + 1) | 1)), np.uint64)
        columns[:, : self.columns.shape[1]] = self.columns
        self.columns = columns
