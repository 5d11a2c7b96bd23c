"""Pass 1: which patterns can still reach the state, and until which step."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import unique_rows
from majax.native.bits import WORD_BITS, ZERO, lowest_bit, popcount, without_lowest_bit
from majax.native.dividing import run_loop
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, clear, fetch_and_add, offset, peek, pointer, stack_words
from majax.native.tasks import Job, Tasks, piece, shared
from majax.support.threads import get_num_threads
from majax.surrogate.walks.pattern_table import Table, enter_cell, insert, key_part, look_up, pattern_keys

_KEYS_PER_SCAN = 2048  # so that their weights stay in the cache
_CELLS_PER_KEY = 2
_MOST_SCANNED = 2**24  # keys, without a return to Python
_NO_GATE = -1
_LEAST_CAPACITY = 2**12
_SMALL_CAPACITY = 2**14
_SMALL_GROWTH = 4  # extra room for a small table, which spares it some rehashing
_NANOSECONDS_PER_KEY = 1  # of a scan; few keys go on to the table
_NANOSECONDS_PER_CELL = 2
_NANOSECONDS_PER_LOOK_UP = 5
_STEP_BACK, _EXTEND = range(2)  # the loops of `_serve_steps`
_COUNT, _HORIZON, _IS_FULL = range(3)  # the words of `_Stepping.state`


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
        self._gates = np.where(has_sine & self._gate_keys.any(axis=1), unique_rows(self._gate_keys)[1], _NO_GATE)
        self._max_unpaired = max_unpaired
        # A gate that has been here before has nothing new to say about the keys that it saw or made.
        self._seen_by_gate = np.zeros(len(generators), np.int64)
        keys = pattern_keys(state_patterns)
        self.count = len(keys)
        self._keys = keys.T  # word-major, so that scans vectorise
        self._cells = np.column_stack([keys, np.full(len(keys), self.horizon + 1, np.uint64)])
        self._grow(max(_LEAST_CAPACITY, 1 << self.count.bit_length()))

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._cells.nbytes

    @property
    def table(self) -> Table:
        return Table.of(self._cells)

    def step_back(self, stop: int, most_patterns: float) -> None:
        """Take in some of the steps from the horizon down to `stop`, while it has fewer than `most_patterns`."""
        words, capacity = self._keys.shape
        threads = get_num_threads()
        stepping = _Stepping(
            table=self.table,
            listed=self._keys,
            capacity=capacity,
            gates=self._gates,
            gate_keys=self._gate_keys,
            seen_by_gate=self._seen_by_gate,
            max_unpaired=self._max_unpaired,
            most_patterns=float(most_patterns),
            shifted=np.empty((threads, 2 * _KEYS_PER_SCAN, words), np.uint64),
            state=np.array([self.count, self.horizon, 0]),
        )
        Tasks(_serve_steps, stepping, threads).run(min(self.horizon - stop, 1 + _MOST_SCANNED // self.count), 0)
        self.count, self.horizon, is_full = stepping.state.tolist()
        if is_full:
            self._grow(capacity * (_SMALL_GROWTH if capacity <= _SMALL_CAPACITY else 2))

    def last_useful_step(self, rows: np.ndarray) -> np.ndarray:
        """Return each monomial's last useful step, or -1 if it is of no use from `horizon` on."""
        keys = np.zeros((len(rows), len(self._keys)), np.uint64)
        sought = _Sought(self.table, np.ascontiguousarray(rows), rows.shape[1], keys, np.empty(len(rows), np.int32))
        Tasks(_serve_look_ups, sought).run(len(rows), _NANOSECONDS_PER_LOOK_UP * len(rows))
        return sought.last_steps

    def _grow(self, capacity: int) -> None:
        old_keys = self._keys[:, : self.count]
        old_cells = self._cells
        words = len(old_keys)
        self._keys = np.empty((words, capacity), np.uint64)
        self._keys[:, : self.count] = old_keys
        self._cells = np.zeros((_CELLS_PER_KEY * capacity, words + 1), np.uint64)
        rehashing = _Rehashing(self.table, old_cells, self.horizon)
        Tasks(_serve_rehashing, rehashing).run(len(old_cells), _NANOSECONDS_PER_CELL * len(old_cells))


class _Stepping(NamedTuple):
    table: Table
    listed: np.ndarray  # word `k` of key `i` is at `k * capacity + i`
    capacity: int
    gates: np.ndarray  # by step: the number of its pattern among the distinct ones
    gate_keys: np.ndarray  # by step
    seen_by_gate: np.ndarray
    max_unpaired: int
    most_patterns: float
    shifted: np.ndarray  # each thread's room for keys that are not yet inserted
    state: np.ndarray


def _serve_steps(job: Job) -> int:
    stepping = shared(job)
    part = piece(job)
    if part.loop == _EXTEND:
        shifted = offset(stepping.shifted, 2 * _KEYS_PER_SCAN * stepping.table.words * part.thread)
        _extend(stepping, part.index, part.first, part.stop, shifted)
        return 0
    state = stepping.state
    for _ in range(part.first, part.stop):
        count, step = state[_COUNT], state[_HORIZON] - 1
        gate = stepping.gates[step]
        if count >= stepping.most_patterns:
            break
        if gate != _NO_GATE:
            seen = stepping.seen_by_gate[gate]
            run_loop(address_of(job), _EXTEND, step, seen, count, _NANOSECONDS_PER_KEY * (count - seen))
            if state[_COUNT] > stepping.capacity:  # the step is taken again in a larger table
                state[_COUNT] = count
                state[_IS_FULL] = True
                break
            stepping.seen_by_gate[gate] = state[_COUNT]
        state[_HORIZON] = step
    return 0


@inline
def _extend(stepping: _Stepping, step: int, first: int, stop: int, shifted: np.ndarray) -> None:
    """Add what a step makes of the keys from `first` to `stop`. New keys are listed in no particular order."""
    table, listed, capacity = stepping.table, stepping.listed, stepping.capacity
    count = address_of(offset(stepping.state, _COUNT))
    num_shifted = 0
    for start in range(first, stop, _KEYS_PER_SCAN):
        size = min(_KEYS_PER_SCAN, stop - start)
        num_shifted += _shift(stepping, step, start, size, offset(shifted, table.words * num_shifted))
        if (num_shifted >= _KEYS_PER_SCAN or start + size == stop) and peek(count) <= capacity:
            num_new = insert(table, shifted, num_shifted, step + 1)
            place = fetch_and_add(count, num_new)
            for k in range(table.words):
                for i in range(min(num_new, capacity - place)):
                    keep_scalar()
                    listed[capacity * k + place + i] = shifted[table.words * i + k]
        if num_shifted >= _KEYS_PER_SCAN:
            num_shifted = 0


@inline
def _shift(stepping: _Stepping, step: int, first: int, size: int, shifted: np.ndarray) -> int:
    """Write `key ^ gate` for `size` keys from `first` on, where that is not too unpaired; and count those."""
    words, capacity, max_unpaired = stepping.table.words, stepping.capacity, stepping.max_unpaired
    keys, gate = offset(stepping.listed, first), offset(stepping.gate_keys, words * step)
    weights = pointer(stack_words(_KEYS_PER_SCAN), np.int64)
    clear(weights, size + WORD_BITS - 1 & -WORD_BITS)
    for k in range(words):
        key_words, gate_word = offset(keys, capacity * k), gate[k]
        for i in range(size):
            weights[i] += popcount(key_words[i] ^ gate_word)
    count = 0
    for start in range(0, size, WORD_BITS):
        light = ZERO
        for b in range(WORD_BITS):
            light |= np.uint64((weights[start + b] <= max_unpaired) & (start + b < size)) << np.uint64(b)
        while light:
            for k in range(words):
                keep_scalar()
                shifted[words * count + k] = keys[capacity * k + start + lowest_bit(light)] ^ gate[k]
            count += 1
            light = without_lowest_bit(light)
    return count


class _Rehashing(NamedTuple):
    table: Table
    old_cells: np.ndarray
    horizon: int


def _serve_rehashing(job: Job) -> int:
    """Enter the old table's cells in the new one, without what a step before the horizon has added."""
    table, old_cells, horizon = shared(job)
    for i in range(piece(job).first, piece(job).stop):
        old = offset(old_cells, (table.words + 1) * i)
        if old[table.words] > np.uint64(horizon):
            enter_cell(table, old)
    return 0


class _Sought(NamedTuple):
    table: Table
    rows: np.ndarray
    words: int
    keys: np.ndarray  # zeros
    last_steps: np.ndarray


def _serve_look_ups(job: Job) -> int:
    table, rows, words, keys, last_steps = shared(job)
    first, stop = piece(job).first, piece(job).stop
    for k in range(words):
        for i in range(first, stop):
            keep_scalar()
            keys[table.words * i + (k >> 1)] |= key_part(rows[words * i + k], k)
    look_up(table, offset(keys, table.words * first), stop - first, offset(last_steps, first))
    return 0
