"""A frontier split into *shards*, so that a step falls into small independent tasks.

Each bit of a monomial's shard is the parity of a fixed random choice of its operators. That is linear, so the partners
of shard `s` are all in shard `s ^ offset`, where the *offset* is the generator's own shard. The number of shards
follows the number of monomials, and never that of threads.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, WORD_BYTES, lowest_bit, popcount, words_for
from majax.native.jit import subroutine
from majax.native.tasks import Job, Tasks, next_task, shared
from majax.support.errors import MemoryLimitError
from majax.surrogate.columns import members
from majax.surrogate.frontier import MAX_MONOMIALS, SPARE_POSITIONS, Frontier, aligned_zeros, empty_columns
from majax.surrogate.pauli_columns import Indexing, index_monomials

_SHARD_ROWS = 2**15  # the most live monomials in an average shard, when they are laid out
_FEW_SHARDS = 4  # the fewest that make two tasks
_WORTH_SHARING = 2**13  # live monomials
_MOST_SHARD_BITS = 31
_POSITIONS_PER_LINE = 512  # in a cache line of a column, which no two shards may share
_NANOSECONDS_PER_MOVE = 4
_PAIR_BYTES = 8
_SORT, _MOVE, _INDEX = range(3)  # the stages of laying out


class Monomials(NamedTuple):
    """A frontier's rows and fields, for kernels. A field that it lacks is empty.

    Shard `s` fills the first `counts[s]` of the `room` positions from `s * room` on.
    """

    rows: np.ndarray
    values: np.ndarray
    derivative_bounds: np.ndarray
    labels: np.ndarray
    last_steps: np.ndarray
    sines: np.ndarray
    counts: np.ndarray
    room: int


_ABSENT_FIELDS = {
    "values": np.empty((0, 0)),
    "derivative_bounds": np.empty(0),
    "labels": np.empty(0, np.uint32),
    "last_steps": np.empty(0, np.int32),
    "sines": np.empty(0, np.int32),
}


class ShardedFrontier(Frontier):
    """`count` includes every shard's room, where nothing is alive. Only a step's tasks add monomials."""

    monomials: Monomials

    def __init__(
        self, rows: np.ndarray, num_modes: int, indexing: Indexing, fields: dict[str, np.ndarray], slack: float
    ) -> None:
        self.indexing = indexing
        super().__init__(rows, num_modes, indexing.limit, fields, slack)

    def _index(self) -> None:
        """Lay out the rows that the frontier is made with."""
        self._parities = _parities(self.rows.shape[1])
        self.fields = {name: np.asarray(array, _ABSENT_FIELDS[name].dtype) for name, array in self.fields.items()}
        self.monomials = self._as_monomials(np.array([self.count]), WORD_BITS * -(-self.count // WORD_BITS))
        flags = np.arange(self.monomials.room) < self.count
        self._lay_out(np.packbits(flags, bitorder="little").view(np.uint64), 1, 0)

    @property
    def num_shards(self) -> int:
        return len(self.monomials.counts)

    def bytes_with(self, extra: int) -> int:
        """The most memory needed now; or, if `extra` is not 0, while making room for so many monomials more."""
        pair_bytes = _PAIR_BYTES * ("labels" in self.fields)
        column_bytes = self._num_columns / (WORD_BITS // WORD_BYTES)
        if not extra:
            return int((self._bytes_each + column_bytes + pair_bytes) * self.count)
        count = self._slack * (int(np.bitwise_count(self.alive).sum()) + extra)
        return int(self._bytes_each * count + max(self._bytes_each * self.count, (column_bytes + pair_bytes) * count))

    def make_room(self, extra: int) -> None:
        """Close the gaps, and leave room for about `extra` more in each of today's shards, which may be split."""
        self._lay_out(self.alive.copy(), self.num_shards, extra)

    def compact(self) -> None:
        """Close the gaps. Shards may be split or merged."""
        self._lay_out(self.alive.copy(), 1, 0)

    def offsets(self, generators: np.ndarray) -> np.ndarray:
        """Each generator's offset, modulo whatever the number of shards is."""
        chosen = np.bitwise_xor.reduce(generators[:, None, :] & self._parities, axis=2)
        return (np.bitwise_count(chosen) & 1).astype(np.int64) @ (1 << np.arange(_MOST_SHARD_BITS))

    def live_monomials(self) -> Monomials:
        """A copy of the live rows and their fields, with no gaps even between the shards."""
        alive = self.alive
        counts = np.bitwise_count(alive).reshape(self.num_shards, -1).sum(axis=1, dtype=np.int64)
        num_live = int(counts.sum())
        fields = {name: np.empty((num_live, *each.shape[1:]), each.dtype) for name, each in self.fields.items()}
        rows = np.empty((num_live, self.rows.shape[1]), np.uint64)
        live = Monomials(rows, **(_ABSENT_FIELDS | fields), counts=counts, room=0)
        starts = counts.cumsum() - counts
        layout = _Layout(_MOVE, self.monomials, live, starts, alive, self.columns, self._parities, self.indexing)
        Tasks(_serve, layout).run(self.num_shards, _NANOSECONDS_PER_MOVE * num_live)
        return live

    def _as_monomials(self, counts: np.ndarray, room: int) -> Monomials:
        return Monomials(self.rows, **(_ABSENT_FIELDS | self.fields), counts=counts, room=room)

    def _lay_out(self, alive: np.ndarray, fewest_shards: int, extra: int) -> None:
        self._release_columns()
        old = self.monomials
        num_live = int(np.bitwise_count(alive).sum())
        num_shards = max(fewest_shards, _shards_for(num_live))
        num_tasks = min(num_shards, len(old.counts))
        nanoseconds = _NANOSECONDS_PER_MOVE * num_live
        counts = np.zeros(num_shards, np.int64)
        new = old._replace(counts=counts)
        layout = _Layout(_SORT, old, new, counts, alive, self.columns, self._parities, self.indexing)
        if num_shards == 1:
            counts[0] = num_live
        else:
            Tasks(_serve, layout).run(num_tasks, nanoseconds)

        needed = int(counts.max()) + -(-extra * len(old.counts) // num_shards)
        room = _POSITIONS_PER_LINE * -(-int(self._slack * needed + SPARE_POSITIONS / num_shards) // _POSITIONS_PER_LINE)
        self.count = num_shards * room
        if self.count > MAX_MONOMIALS:
            raise MemoryLimitError(f"{num_live:,} monomials are too many to be live at once; truncate more")
        self.rows = aligned_zeros((self.count, self.rows.shape[1]), self.rows.dtype)
        self.fields = {
            name: aligned_zeros((self.count, *each.shape[1:]), each.dtype) for name, each in self.fields.items()
        }
        self.monomials = self._as_monomials(np.zeros_like(counts), room)
        layout = layout._replace(stage=_MOVE, new=self.monomials, starts=np.arange(0, self.count, room))
        Tasks(_serve, layout).run(num_tasks, nanoseconds)

        del old, new  # before the columns take its place in memory
        layout = layout._replace(stage=_INDEX, old=self.monomials)
        self.columns = empty_columns(self._num_columns, self.count)
        Tasks(_serve, layout._replace(columns=self.columns)).run(num_shards, nanoseconds)


def _shards_for(num_live: int) -> int:
    few = _FEW_SHARDS if num_live >= _WORTH_SHARING else 1
    return max(few, 1 << (num_live // _SHARD_ROWS).bit_length())


@cache
def _parities(num_words: int) -> np.ndarray:
    """For each bit of a shard's number, the operators whose parity it is."""
    return np.random.default_rng(0).integers(2**WORD_BITS, size=(_MOST_SHARD_BITS, num_words), dtype=np.uint64)


class _Layout(NamedTuple):
    stage: int
    old: Monomials
    new: Monomials
    starts: np.ndarray  # of the new shards
    alive: np.ndarray  # by old positions
    columns: np.ndarray
    parities: np.ndarray
    indexing: Indexing


def _serve(job: Job) -> int:
    layout = shared(job)
    task = next_task(job)
    while task >= 0:
        if layout.stage == _INDEX:
            start = task * layout.new.room
            index_monomials(layout.new.rows, start, start + layout.new.counts[task], layout.columns, layout.indexing)
        else:
            _distribute(layout, task)
        task = next_task(job)
    return 0


@subroutine
def _distribute(layout: _Layout, task: int) -> None:
    """Count or move the live monomials of the old shards that equal `task`, modulo the smaller number of shards."""
    old, new = layout.old, layout.new
    num_tasks = min(len(old.counts), len(new.counts))
    counts = np.zeros(len(new.counts) // num_tasks, np.int64)  # the task's own, so that threads share no cache line
    for shard in range(task, len(old.counts), num_tasks):
        start = shard * old.room
        alive = layout.alive[words_for(start) : words_for(start + old.counts[shard])]
        sources = members(alive)
        targets = _parts(old.rows[start:], sources, layout.parities, num_tasks, len(new.counts))
        _number_within_parts(targets, counts, layout.starts[task::num_tasks])
        for i in range(len(sources)):
            sources[i] += start
        if layout.stage == _MOVE:
            _copy(old, sources, new, targets)
    for index in range(len(counts)):
        new.counts[task + index * num_tasks] = counts[index]


@subroutine
def _number_within_parts(parts: np.ndarray, counts: np.ndarray, starts: np.ndarray) -> None:
    """Overwrite each monomial's part with the next position in that part, and add to the parts' counts."""
    if len(counts) > 2:
        for i in range(len(parts)):
            part = parts[i]
            parts[i] = starts[part] + counts[part]
            counts[part] += 1
        return
    # The usual case, a shard that is kept or halved, is much quicker with its counts in registers.
    first = starts[0] + counts[0]
    second = starts[-1] + counts[-1]
    num_second = 0
    for i in range(len(parts)):
        part = np.int64(parts[i])
        parts[i] = part * (second + num_second) + (1 - part) * (first + i - num_second)
        num_second += part
    counts[0] += len(parts) - num_second
    counts[-1] += num_second


@subroutine
def _parts(rows: np.ndarray, positions: np.ndarray, parities: np.ndarray, known: int, num_shards: int) -> np.ndarray:
    """Each monomial's shard, divided by `known`. Both counts are powers of two."""
    parts = np.zeros(len(positions), np.uint32)
    first_place = lowest_bit(np.uint64(known))
    for place in range(first_place, lowest_bit(np.uint64(num_shards))):
        for k in range(rows.shape[1]):
            operators = parities[place, k]
            for i in range(len(positions)):
                parts[i] ^= (popcount(rows[positions[i], k] & operators) & 1) << (place - first_place)
    return parts


@subroutine
def _copy(old: Monomials, sources: np.ndarray, new: Monomials, targets: np.ndarray) -> None:
    for k in range(old.rows.shape[1]):
        for i in range(len(sources)):
            new.rows[targets[i], k] = old.rows[sources[i], k]
    for k in range(old.values.shape[1]):
        for i in range(len(sources)):
            new.values[targets[i], k] = old.values[sources[i], k]
    for i in range(len(sources) if len(old.derivative_bounds) else 0):
        new.derivative_bounds[targets[i]] = old.derivative_bounds[sources[i]]
    for i in range(len(sources) if len(old.labels) else 0):
        new.labels[targets[i]] = old.labels[sources[i]]
    for i in range(len(sources) if len(old.last_steps) else 0):
        new.last_steps[targets[i]] = old.last_steps[sources[i]]
    for i in range(len(sources) if len(old.sines) else 0):
        new.sines[targets[i]] = old.sines[sources[i]]
