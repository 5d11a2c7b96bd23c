"""Pass 1: which patterns can still reach the state, and until which step.

A *key* is a pattern with one bit per mode. A *table* is an open-addressing hash table whose cells hold a key, then
one more than its last useful step; zero marks an empty cell.
"""

import numpy as np

from majax.native.bits import ONE, lowest_bit, mix_into, pattern, popcount
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch

_LOOKAHEAD = 16
_TILE = 2048
_SMALL_TABLE = 2**12


class Reach:
    """Walks from the state towards the observable. It knows every step from `horizon` on.

    A pattern is useful before step `t` if the steps from `t` on can turn it into one that the state reads, through
    patterns of at most `max_unpaired` modes.
    """

    def __init__(self, seeds: np.ndarray, generators: np.ndarray, branches: np.ndarray, max_unpaired: int) -> None:
        self.horizon = len(generators)
        self.count = 0
        self._gate_keys = pattern_keys(generators)
        self._moves = branches & self._gate_keys.any(axis=1)
        self._max_unpaired = max_unpaired
        self._seen_by_gate: dict[bytes, int] = {}
        words = self._gate_keys.shape[1]
        self._keys = np.empty((words, 0), np.uint64)  # word-major, so that scans vectorise
        self._table = np.zeros((1, words + 1), np.uint64)
        self._add(pattern_keys(seeds))

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._table.nbytes

    def step_back(self) -> None:
        self.horizon -= 1
        if self._moves[self.horizon]:
            gate = self._gate_keys[self.horizon]
            # A gate that has been here before has nothing new to say about the keys that it saw or made.
            since = self._seen_by_gate.get(gate.tobytes(), 0)
            self._add(_shifted_keys(self._keys, since, self.count, gate, self._max_unpaired))
            self._seen_by_gate[gate.tobytes()] = self.count

    def last_useful_step(self, rows: np.ndarray) -> np.ndarray:
        """For each monomial; -1 if it is of no use from `horizon` on."""
        return _look_up(self._table, pattern_keys(rows))

    def _add(self, keys: np.ndarray) -> None:
        if self.count + len(keys) > self._keys.shape[1]:
            capacity = 1 << max(10, (self.count + len(keys)).bit_length())
            capacity *= 4 if capacity <= _SMALL_TABLE else 1
            old_keys, old_table = self._keys[:, : self.count], self._table
            self._keys = np.empty((len(old_keys), capacity), np.uint64)
            self._keys[:, : self.count] = old_keys
            self._table = np.zeros((2 * capacity, len(old_keys) + 1), np.uint64)
            _rehash(self._table, old_table)
        self.count = _insert(self._table, keys, self.horizon, self._keys, self.count)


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
    chosen, weights, count = np.empty(stop - start, np.uint32), np.empty(_TILE, np.int64), 0
    for first in range(start, stop, _TILE):
        size = min(_TILE, stop - first)
        for i in range(size):
            weights[i] = 0
        for k in range(len(gate)):
            words, gate_word = keys[k, first:], gate[k]
            for i in range(size):
                weights[i] += popcount(words[i] ^ gate_word)
        for group in range(0, size, 64):
            light, some = np.uint64(0), weights[group : min(group + 64, size)]
            for i in range(len(some)):
                light |= np.uint64(some[i] <= max_weight) << np.uint64(i)
            while light:
                chosen[np.uint64(count)] = first + group + lowest_bit(light)
                count, light = count + 1, light & (light - ONE)
    shifted = np.empty((count, len(gate)), np.uint64)
    for k in range(len(gate)):
        for i in range(count):
            shifted[i, k] = keys[k, chosen[i]] ^ gate[k]
    return shifted


@inline
def _home(table: np.ndarray, keys: np.ndarray, i: int) -> np.uint64:
    digest = mix_into(np.uint64(0), keys[i, 0])
    for k in range(1, table.shape[1] - 1):
        digest = mix_into(digest, keys[i, k])
    return digest >> np.uint64(64 - lowest_bit(np.uint64(len(table))))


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
        cell = (cell + ONE) & np.uint64(len(table) - 1)
    return cell


@kernel
def _insert(table: np.ndarray, keys: np.ndarray, step: int, listed: np.ndarray, count: int) -> int:
    """Add the keys that are new to the table and to `listed`, and return how many are listed then."""
    words = keys.shape[1]
    for i in range(len(keys)):
        cell = _find(table, keys, i)
        if not table[cell, words]:
            for k in range(words):
                table[cell, k] = listed[k, count] = keys[i, k]
            table[cell, words] = step + 1
            count += 1
    return count


@kernel
def _rehash(table: np.ndarray, cells: np.ndarray) -> None:
    """Homes are a digest's high bits, so both tables are walked in order."""
    for i in range(len(cells)):
        if cells[i, -1]:
            cell = _home(table, cells, i)
            while table[cell, -1]:
                cell = (cell + ONE) & np.uint64(len(table) - 1)
            for k in range(cells.shape[1]):
                table[cell, k] = cells[i, k]


@kernel
def _look_up(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    steps = np.empty(len(keys), np.int32)
    for i in range(len(keys)):
        steps[i] = np.int64(table[_find(table, keys, i), keys.shape[1]]) - 1
    return steps
