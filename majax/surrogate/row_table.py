"""A growing set of rows, each with a fixed position and one number.

Its hash table holds only positions. That of `reach` holds the keys themselves, which is quicker to read once it is
large, but takes twice the memory.
"""

import numpy as np

from majax.native.bits import HALF_WORD_BITS, ONE, ZERO, mix_into
from majax.native.jit import inline, kernel

_ABSENT = -1
_CELLS_PER_ROW = 2


class RowTable:
    """`rows[p]` and `values[p]` belong to position `p`. A new row has the value 0."""

    def __init__(self, num_words: int) -> None:
        self.count = 0
        self._rows = np.empty((0, num_words), np.uint64)
        self._values = np.empty(0)
        self._cells = np.full(1, _ABSENT, np.int32)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.count]

    @property
    def cells(self) -> np.ndarray:
        """With `rows`, what `find_row` takes."""
        return self._cells

    @property
    def values(self) -> np.ndarray:
        return self._values[: self.count]

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._values.nbytes + self._cells.nbytes

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The position of each row; -1 if it is not here."""
        positions, _ = _positions(self._cells, self._rows, self.count, rows, False)
        return positions

    def add(self, rows: np.ndarray) -> np.ndarray:
        """The position of each row, once those that were missing have been added in order."""
        needed = self.count + len(rows)
        if needed > len(self._rows):
            self._grow(1 << needed.bit_length())
        positions, self.count = _positions(self._cells, self._rows, self.count, rows, True)
        return positions

    def _grow(self, capacity: int) -> None:
        """`capacity` must be a power of two."""
        old_rows = self.rows
        self._values = np.pad(self.values, (0, capacity - self.count))
        self._rows = np.empty((capacity, old_rows.shape[1]), np.uint64)
        self._cells = np.full(_CELLS_PER_ROW * capacity, _ABSENT, np.int32)
        _positions(self._cells, self._rows, 0, old_rows, True)


@inline
def _equal(stored: np.ndarray, position: int, rows: np.ndarray, i: int) -> bool:
    difference = ZERO
    for k in range(rows.shape[1]):
        difference |= stored[position, k] ^ rows[i, k]
    return not difference


@inline
def _cell_of(cells: np.ndarray, stored: np.ndarray, rows: np.ndarray, i: int) -> np.uint64:
    """The cell of row `i`, or the empty one where it belongs.

    Open addressing: a cell holds a position in `stored`, or `_ABSENT`. At least half of the cells stay empty.
    """
    index_mask = np.uint64(len(cells) - 1)
    digest = ZERO
    for k in range(rows.shape[1]):
        digest = mix_into(digest, rows[i, k])
    cell = (digest >> HALF_WORD_BITS) & index_mask
    while cells[cell] >= 0 and not _equal(stored, cells[cell], rows, i):
        cell = (cell + ONE) & index_mask
    return cell


@inline
def find_row(cells: np.ndarray, stored: np.ndarray, rows: np.ndarray, i: int) -> int:
    """`RowTable.find` of row `i`, for kernels."""
    return int(cells[_cell_of(cells, stored, rows, i)])


@kernel
def _positions(
    cells: np.ndarray, stored: np.ndarray, count: int, rows: np.ndarray, add: bool
) -> tuple[np.ndarray, int]:
    """Each row's position, and how many rows are stored afterwards."""
    positions = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        cell = _cell_of(cells, stored, rows, i)
        if add and cells[cell] < 0:
            for k in range(rows.shape[1]):
                stored[count, k] = rows[i, k]
            cells[cell] = count
            count += 1
        positions[i] = cells[cell]
    return positions, count
