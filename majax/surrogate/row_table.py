"""A growing set of rows, each with a fixed position and one number."""

import numpy as np

from majax.native.bits import ONE, mix_into
from majax.native.jit import inline, kernel


class RowTable:
    """`rows[p]` and `values[p]` belong to position `p`. A new row has the value 0."""

    def __init__(self, num_words: int) -> None:
        self.count = 0
        self._rows, self._values = np.empty((0, num_words), np.uint64), np.empty(0)
        self._cells = np.full(1, -1, np.int32)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.count]

    @property
    def values(self) -> np.ndarray:
        return self._values[: self.count]

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._values.nbytes + self._cells.nbytes

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The position of each row; -1 if it is not here."""
        return _positions(self._cells, self._rows, self.count, rows, False)[0]

    def add(self, rows: np.ndarray) -> np.ndarray:
        """The position of each row, once those that were missing have been added in order."""
        if self.count + len(rows) > len(self._rows):
            capacity = 1 << (self.count + len(rows)).bit_length()
            old_rows, self._values = self.rows, np.pad(self.values, (0, capacity - self.count))
            self._rows, self._cells = (
                np.empty((capacity, rows.shape[1]), np.uint64),
                np.full(2 * capacity, -1, np.int32),
            )
            _positions(self._cells, self._rows, 0, old_rows, True)
        positions, self.count = _positions(self._cells, self._rows, self.count, rows, True)
        return positions


@inline
def _equal(stored: np.ndarray, position: int, rows: np.ndarray, i: int) -> bool:
    difference = np.uint64(0)
    for k in range(rows.shape[1]):
        difference |= stored[position, k] ^ rows[i, k]
    return not difference


@kernel
def _positions(
    cells: np.ndarray, stored: np.ndarray, count: int, rows: np.ndarray, add: bool
) -> tuple[np.ndarray, int]:
    """Open addressing: a cell holds a position in `stored`, or -1. At least half of the cells stay empty."""
    positions, last = np.empty(len(rows), np.int64), np.uint64(len(cells) - 1)
    for i in range(len(rows)):
        digest = np.uint64(0)
        for k in range(rows.shape[1]):
            digest = mix_into(digest, rows[i, k])
        cell = (digest >> np.uint64(32)) & last
        while cells[cell] >= 0 and not _equal(stored, cells[cell], rows, i):
            cell = (cell + ONE) & last
        if add and cells[cell] < 0:
            for k in range(rows.shape[1]):
                stored[count, k] = rows[i, k]
            cells[cell] = count
            count += 1
        positions[i] = cells[cell]
    return positions, count
