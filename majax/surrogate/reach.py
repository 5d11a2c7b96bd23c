"""Pass 1: which patterns can still reach the state, and until which step.

A *key* is a pattern with one bit per mode. A *table* is an open-addressing hash table whose cells hold a key, then
one more than its last useful step; zero marks an empty cell.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, lowest_bit, mix_into, pattern, popcount, without_lowest_bit
from majax.native.jit import inline, kernel
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, offset, pointer, prefetch, stack_words
from majax.surrogate.columns import first_word

_LOOKAHEAD = 16  # keys; a power of two
_KEYS_PER_SCAN = 2048  # so that their weights stay in the cache
_CELLS_PER_KEY = 2
_MOST_STEPS = 16  # without a return to Python
_NO_GATE = -1
_LEAST_CAPACITY = 2**10
_SMALL_CAPACITY = 2**12
_SMALL_GROWTH = 4  # extra room for a small table, which spares it some rehashing


class Table(NamedTuple):
    """A table for kernels, which see its cells as a pointer."""

    cells: np.ndarray
    size: int  # a power of two
    words: int  # of a key


class Reach:
    """Walks from the state towards the observable. It knows every step from `horizon` on.

    A pattern is useful before step `t` if the steps from `t` on can take it to one of the `state_patterns`, those that
    the state reads, through patterns of at most `max_unpaired` modes. Only steps marked `has_sine` change a pattern.
    """

    def __init__(
        self, state_patterns: np.ndarray, generators: np.ndarray, has_sine: np.ndarray, max_unpaired: int
    ) -> None:
        self.horizon = len(generators)
        self._gate_keys = pattern_keys(generators)
        self._changes_patterns = has_sine & self._gate_keys.any(axis=1)
        self._max_unpaired = max_unpaired
        self._gate_numbers: dict[bytes, int] = {}
        # A gate that has been here before has nothing new to say about the keys that it saw or made.
        self._seen_by_gate = np.zeros(len(generators), np.int64)
        keys = pattern_keys(state_patterns)
        self.count = len(keys)
        self._shifted = np.empty((2 * _KEYS_PER_SCAN, keys.shape[1]), np.uint64)  # room for those not yet inserted
        self._keys = keys.T  # word-major, so that scans vectorise
        self._table = np.column_stack([keys, np.full(len(keys), self.horizon + 1, np.uint64)])
        self._grow(self.count)

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._table.nbytes

    @property
    def table(self) -> Table:
        return Table(self._table, len(self._table), len(self._keys))

    def step_back(self, stop: int, most_patterns: float) -> None:
        """Take in some of the steps from the horizon down to `stop`, while it has fewer than `most_patterns`."""
        steps = slice(max(stop, self.horizon - _MOST_STEPS), self.horizon)
        gate_keys = self._gate_keys[steps]
        numbers = self._gate_numbers
        gates = np.array([numbers.setdefault(key.tobytes(), len(numbers)) for key in gate_keys])
        gates[~self._changes_patterns[steps]] = _NO_GATE
        arrays = self._table, self._keys, self._seen_by_gate, gates, gate_keys, self._shifted
        num_left, self.count, lacking = _step_back(
            *arrays, self.count, steps.start, self._max_unpaired, float(most_patterns)
        )
        self.horizon = steps.start + num_left
        if lacking:
            self._grow(self.count + lacking)

    def last_useful_step(self, rows: np.ndarray) -> np.ndarray:
        """For each monomial; -1 if it is of no use from `horizon` on."""
        return _last_useful_steps(self._table, pattern_keys(rows))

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
            keep_scalar()
            keys[i, k >> 1] |= key_part(rows[i, k], k)
    return keys


@inline
def key_part(word: np.uint64, k: int) -> np.uint64:
    """What word `k` of a row gives to word `k // 2` of its key."""
    return pattern(word) << np.uint64(k & 1)


@kernel
def _step_back(
    cells: np.ndarray,
    listed: np.ndarray,
    seen_by_gate: np.ndarray,
    gates: np.ndarray,
    gate_keys: np.ndarray,
    room: np.ndarray,
    count: int,
    first_step: int,
    max_weight: int,
    most_patterns: float,
) -> tuple[int, int, int]:
    """Take the `gates` from the last on, and add the keys that are new to the table and to the `count` in `listed`.

    Returns:
        How many gates are left, how many keys are listed, and for how many more room is lacking. A gate that lacked
        room is among those left; taking it again does no harm.
    """
    table = _as_table(cells)
    keys = _Listed(first_word(listed), listed.shape[1], table.words)
    shifted = first_word(room)
    num_left = len(gates)
    while num_left and count < most_patterns:
        gate = gates[num_left - 1]
        if gate != _NO_GATE:
            gate_key = offset(first_word(gate_keys), table.words * (num_left - 1))
            stop = count
            num_shifted = as_int(0)
            for first in range(seen_by_gate[gate], stop, _KEYS_PER_SCAN):
                size = min(_KEYS_PER_SCAN, stop - first)
                num_shifted += _shift(
                    keys, first, size, gate_key, max_weight, offset(shifted, keys.words * num_shifted)
                )
                if count + num_shifted > keys.capacity:
                    return num_left, count, num_shifted
                if num_shifted >= _KEYS_PER_SCAN or first + size == stop:
                    count = _insert(table, shifted, num_shifted, first_step + num_left - 1, keys, count)
                    num_shifted = 0
            seen_by_gate[gate] = count
        num_left -= 1
    return num_left, count, 0


class _Listed(NamedTuple):
    """Word `k` of key `i` is `start[k * capacity + i]`."""

    start: np.ndarray
    capacity: int
    words: int


@inline
def _shift(keys: _Listed, first: int, size: int, gate: np.ndarray, max_weight: int, shifted: np.ndarray) -> int:
    """Write `key ^ gate` for `size` keys from `first` on, where that has at most `max_weight` bits; and count those."""
    weights = pointer(stack_words(_KEYS_PER_SCAN), np.int64)
    clear(weights, size + WORD_BITS - 1 & -WORD_BITS)
    for k in range(keys.words):
        words, gate_word = offset(keys.start, keys.capacity * k + first), gate[k]
        for i in range(size):
            weights[i] += popcount(words[i] ^ gate_word)
    count = 0
    for start in range(0, size, WORD_BITS):
        light = ZERO
        for b in range(WORD_BITS):
            light |= np.uint64((weights[start + b] <= max_weight) & (start + b < size)) << np.uint64(b)
        while light:
            for k in range(keys.words):
                keep_scalar()
                word = keys.start[keys.capacity * k + first + start + lowest_bit(light)]
                shifted[keys.words * count + k] = word ^ gate[k]
            count += 1
            light = without_lowest_bit(light)
    return count


@inline
def _as_table(cells: np.ndarray) -> Table:
    return Table(first_word(cells), len(cells), cells.shape[1] - 1)


@inline
def _home(table: Table, key: np.ndarray) -> int:
    """The first cell to try for a key: the high bits of its hash."""
    mixed = mix_into(ZERO, key[0])
    for k in range(1, table.words):
        keep_scalar()
        mixed = mix_into(mixed, key[k])
    return as_int(mixed >> np.uint64(WORD_BITS - lowest_bit(np.uint64(table.size))))


@inline
def _find(table: Table, key: np.ndarray, index: int) -> np.ndarray:
    """The cell that holds the key, or the empty cell where it belongs. The search starts at its home `index`."""
    while True:
        cell = offset(table.cells, (table.words + 1) * index)
        difference = cell[0] ^ key[0]
        for k in range(1, table.words):
            keep_scalar()
            difference |= cell[k] ^ key[k]
        if not min(difference, cell[table.words]):  # one jump for both ends
            return cell
        index = (index + 1) & (table.size - 1)


@inline
def _fetch_ahead(table: Table, keys: np.ndarray, i: int, count: int, homes: np.ndarray) -> int:
    """The home of key `i` of `count`, if `i` has counted up from `-_LOOKAHEAD`. Fetches a later key's cell too."""
    place = i & (_LOOKAHEAD - 1)
    home = homes[place]
    later = homes[place] = _home(table, offset(keys, table.words * min(i + _LOOKAHEAD, count - 1)))
    prefetch(address_of(offset(table.cells, (table.words + 1) * later)))
    return home


@inline
def _insert(table: Table, keys: np.ndarray, num_keys: int, step: int, listed: _Listed, count: int) -> int:
    """Add the keys that are new to the table and to `listed`, and return how many are listed then."""
    homes = pointer(stack_words(_LOOKAHEAD), np.int64)
    for i in range(-_LOOKAHEAD if num_keys else 0, num_keys):
        home = _fetch_ahead(table, keys, i, num_keys, homes)
        if i < 0:
            continue
        cell = _find(table, offset(keys, table.words * i), home)
        if not cell[table.words]:
            for k in range(table.words):
                keep_scalar()
                cell[k] = listed.start[listed.capacity * k + count] = keys[table.words * i + k]
            cell[table.words] = step + 1
            count += 1
    return count


@kernel
def _rehash(cells: np.ndarray, old_cells: np.ndarray) -> None:
    """Enter an old table's cells. Homes are a hash's high bits, so both tables are walked in order."""
    table = _as_table(cells)
    for i in range(len(old_cells)):
        old = offset(first_word(old_cells), (table.words + 1) * i)
        if old[table.words]:
            cell = _find(table, old, _home(table, old))
            for k in range(table.words + 1):
                keep_scalar()
                cell[k] = old[k]


@inline
def look_up(table: Table, keys: np.ndarray, count: int, last_steps: np.ndarray) -> None:
    """Write each key's last useful step; -1 if it is not in the table. Both lists are pointers."""
    homes = pointer(stack_words(_LOOKAHEAD), np.int64)
    for i in range(-_LOOKAHEAD if count else 0, count):
        home = _fetch_ahead(table, keys, i, count, homes)
        if i >= 0:
            last_steps[i] = as_int(_find(table, offset(keys, table.words * i), home)[table.words]) - 1


@kernel
def _last_useful_steps(cells: np.ndarray, keys: np.ndarray) -> np.ndarray:
    last_steps = np.empty(len(keys), np.int32)
    look_up(_as_table(cells), first_word(keys), len(keys), pointer(address_of(last_steps), np.int32))
    return last_steps
