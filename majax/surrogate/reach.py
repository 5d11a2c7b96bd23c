"""Pass 1: which patterns can still reach the state, and until which step.

A *key* is a pattern with one bit per mode. A *table* is an open-addressing hash table whose cells hold a key, then
one more than its last useful step; zero marks an empty cell.
"""

import numpy as np

from majax.native.bits import ONE, WORD_BITS, ZERO, lowest_bit, mix_into, pattern, popcount, without_lowest_bit
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch

_LOOKAHEAD = 16  # keys
_KEYS_PER_SCAN = 2048  # so that their weights stay in the cache
_CELLS_PER_KEY = 2
_STEP = -1  # the word of a cell that holds the step
_LEAST_CAPACITY = 2**10
_SMALL_CAPACITY = 2**12
_SMALL_GROWTH = 4  # extra room for a small table, which spares it some rehashing


class Reach:
    """Walks from the state towards the observable. It knows every step from `horizon` on.

    A pattern is useful before step `t` if the steps from `t` on can take it to one of the `state_patterns`, those that
    the state reads, through patterns of at most `max_unpaired` modes. Only steps marked `has_sine` change a pattern.
    """

    def __init__(
        self, state_patterns: np.ndarray, generators: np.ndarray, has_sine: np.ndarray, max_unpaired: int
    ) -> None:
        self.horizon = len(generators)
        self.count = 0
        self._gate_keys = pattern_keys(generators)
        self._changes_patterns = has_sine & self._gate_keys.any(axis=1)
        self._max_unpaired = max_unpaired
        self._seen_by_gate: dict[bytes, int] = {}
        words = self._gate_keys.shape[1]
        self._keys = np.empty((words, 0), np.uint64)  # word-major, so that scans vectorise
        self._table = np.zeros((1, words + 1), np.uint64)
        self._add(pattern_keys(state_patterns))

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._table.nbytes

    @property
    def table(self) -> np.ndarray:
        """What `last_useful_steps` takes."""
        return self._table

    def step_back(self) -> None:
        """Take in the step before the horizon."""
        self.horizon -= 1
        if self._changes_patterns[self.horizon]:
            gate = self._gate_keys[self.horizon]
            # A gate that has been here before has nothing new to say about the keys that it saw or made.
            since = self._seen_by_gate.get(gate.tobytes(), 0)
            self._add(_shifted_keys(self._keys, since, self.count, gate, self._max_unpaired))
            self._seen_by_gate[gate.tobytes()] = self.count

    def last_useful_step(self, rows: np.ndarray) -> np.ndarray:
        """For each monomial; -1 if it is of no use from `horizon` on."""
        return last_useful_steps(self._table, rows)

    def _add(self, keys: np.ndarray) -> None:
        needed = self.count + len(keys)
        if needed > self._keys.shape[1]:
            self._grow(needed)
        self.count = _insert(self._table, keys, self.horizon, self._keys, self.count)

    def _grow(self, needed: int) -> None:
        capacity = max(_LEAST_CAPACITY, 1 << needed.bit_length())
        if capacity <= _SMALL_CAPACITY:
            capacity *= _SMALL_GROWTH
        old_keys = self._keys[:, : self.count]
        old_table = self._table
        words = len(old_keys)
        self._keys = np.empty((words, capacity), np.uint64)
        self._keys[:, : self.count] = old_keys
        self._table = np.zeros((_CELLS_PER_KEY * capacity, words + 1), np.uint64)
        _rehash(self._table, old_table)


@kernel
def pattern_keys(rows: np.ndarray) -> np.ndarray:
    """Patterns fill only the even bits of a row, so two words fold into one."""
    keys = np.zeros((len(rows), (rows.shape[1] + 1) // 2), np.uint64)
    for k in range(rows.shape[1]):
        for i in range(len(rows)):
            keys[i, k >> 1] |= pattern(rows[i, k]) << np.uint64(k & 1)
    return keys


@kernel
def _shifted_keys(keys: np.ndarray, start: int, stop: int, gate: np.ndarray, max_weight: int) -> np.ndarray:
    """`key ^ gate` for the keys from `start` to `stop`, where that has at most `max_weight` bits."""
    chosen = np.empty(stop - start, np.uint32)
    weights = np.empty(_KEYS_PER_SCAN, np.int64)
    count = 0
    for first in range(start, stop, _KEYS_PER_SCAN):
        size = min(_KEYS_PER_SCAN, stop - first)
        for i in range(size):
            weights[i] = 0
        for k in range(len(gate)):
            words = keys[k, first:]
            gate_word = gate[k]
            for i in range(size):
                weights[i] += popcount(words[i] ^ gate_word)
        for group_start in range(0, size, WORD_BITS):
            light = ZERO
            group = weights[group_start : min(group_start + WORD_BITS, size)]
            for i in range(len(group)):
                light |= np.uint64(group[i] <= max_weight) << np.uint64(i)
            while light:
                chosen[np.uint64(count)] = first + group_start + lowest_bit(light)
                count += 1
                light = without_lowest_bit(light)
    shifted = np.empty((count, len(gate)), np.uint64)
    for k in range(len(gate)):
        for i in range(count):
            shifted[i, k] = keys[k, chosen[i]] ^ gate[k]
    return shifted


@inline
def _home(table: np.ndarray, keys: np.ndarray, i: int) -> np.uint64:
    """The first cell to try for key `i`: the high bits of its digest."""
    digest = mix_into(ZERO, keys[i, 0])
    for k in range(1, table.shape[1] - 1):
        digest = mix_into(digest, keys[i, k])
    index_bits = lowest_bit(np.uint64(len(table)))
    return digest >> np.uint64(WORD_BITS - index_bits)


@inline
def _next_cell(table: np.ndarray, cell: np.uint64) -> np.uint64:
    return (cell + ONE) & np.uint64(len(table) - 1)


@inline
def _find(table: np.ndarray, keys: np.ndarray, i: int) -> np.uint64:
    """The cell that holds key `i`, or the empty cell where it belongs. Fetches a later key's cell meanwhile."""
    words = table.shape[1] - 1
    if i + _LOOKAHEAD < len(keys):
        prefetch(address_of(table) + np.int64(_home(table, keys, i + _LOOKAHEAD)) * table.strides[0])
    cell = _home(table, keys, i)
    while table[cell, words]:
        difference = table[cell, 0] ^ keys[i, 0]
        for k in range(1, words):
            difference |= table[cell, k] ^ keys[i, k]
        if not difference:
            break
        cell = _next_cell(table, cell)
    return cell


@kernel
def _insert(table: np.ndarray, keys: np.ndarray, step: int, listed: np.ndarray, count: int) -> int:
    """Add the keys that are new to the table and to `listed`, and return how many are listed then."""
    words = keys.shape[1]
    for i in range(len(keys)):
        cell = _find(table, keys, i)
        if not table[cell, words]:
            for k in range(words):
                word = keys[i, k]
                table[cell, k] = word
                listed[k, count] = word
            table[cell, words] = step + 1
            count += 1
    return count


@kernel
def _rehash(table: np.ndarray, cells: np.ndarray) -> None:
    """Enter an old table's `cells`. Homes are a digest's high bits, so both tables are walked in order."""
    for i in range(len(cells)):
        if cells[i, _STEP]:
            cell = _home(table, cells, i)
            while table[cell, _STEP]:
                cell = _next_cell(table, cell)
            for k in range(cells.shape[1]):
                table[cell, k] = cells[i, k]


@kernel
def last_useful_steps(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each monomial's last useful step; -1 if its pattern is not in the table."""
    keys = pattern_keys(rows)
    steps = np.empty(len(keys), np.int32)
    for i in range(len(keys)):
        steps[i] = np.int64(table[_find(table, keys, i), keys.shape[1]]) - 1
    return steps
