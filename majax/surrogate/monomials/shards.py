"""A frontier split into *shards*, so that a step falls into small independent tasks.

Each operator has 32 fixed random bits. A monomial's *digest* is the XOR of its operators' bits, and its shard is the
digest's lowest bits. That is linear, so the partners of shard `s` are all in shard `s ^ offset`, where the *offset* is
the generator's own shard. The number of shards follows the number of monomials, and never that of threads.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, WORD_BYTES, lowest_bit, without_lowest_bit, word_of, words_for
from majax.native.jit import in_place_kernel, inline
from majax.native.loops import keep_scalar
from majax.native.memory import CACHE_LINE_BYTES, address_of, clear, offset, pointer, stack_words
from majax.native.tasks import Job, Tasks, piece, shared
from majax.support.errors import MemoryLimitError
from majax.surrogate.monomials.arena import Arena
from majax.surrogate.monomials.pauli_columns import Indexing
from majax.surrogate.problem.budget import ROOMY_SLACK, Budget
from majax.surrogate.walks.columns import SPARE_MEMBERS, Columns, append_members, enter_rows
from majax.surrogate.walks.frontier import MAX_MONOMIALS, SPARE_POSITIONS, Frontier, column_words

_SHARD_ROWS = 2**15  # the most live monomials in an average shard, when they are laid out
_FEW_SHARDS = 4  # the fewest that make two tasks
_WORTH_SHARING = 2**13  # live monomials
_FEW_BYTES = 2**20  # of live monomials. Laying out so few costs mostly overhead, so they get more room
_AMPLE_BYTES = 24 * _FEW_BYTES  # the most that this can take
_MANY_MONOMIALS = 2**20  # the memory of so many counts, so they get less
_SLACK_OF_FEW = 4.0
_SLACK_OF_MANY = 1.25
_ROOM_TOLERANCE = 0.4  # of the spare room that is wanted: arrays that come so close are kept
_POSITIONS_PER_LINE = 512  # in a cache line of a column, which no two shards may share
_NANOSECONDS_PER_MOVE = 4
_PAIR_BYTES = 8
_DIGEST_BITS = 32
_WORDS_PER_LINE = CACHE_LINE_BYTES // WORD_BYTES
_WORDS_AT_ONCE = 8  # of the bit set of those that move
_LIST_WORDS = (WORD_BITS * _WORDS_AT_ONCE + SPARE_MEMBERS) // 2  # for their positions
_COUNT, _MOVE, _INDEX = range(3)  # the stages of laying out


class Monomials(NamedTuple):
    """A frontier's rows and fields, for servers. A field that it lacks is empty.

    Shard `s` fills the first `counts[s]` of the `room` positions from `s * room` on.
    """

    rows: np.ndarray
    digests: np.ndarray
    values: np.ndarray
    derivative_bounds: np.ndarray
    nearby_values: np.ndarray
    labels: np.ndarray
    last_steps: np.ndarray
    sines: np.ndarray
    counts: np.ndarray
    num_shards: int
    room: int
    words: int  # of a row
    observables: int


_ABSENT_FIELDS: dict[str, np.ndarray] = {
    "digests": np.empty(0, np.uint32),
    "values": np.empty((0, 0)),
    "derivative_bounds": np.empty(0),
    "nearby_values": np.empty(0),
    "labels": np.empty(0, np.uint32),
    "last_steps": np.empty(0, np.int32),
    "sines": np.empty(0, np.int32),
}


def digests_of(rows: np.ndarray) -> np.ndarray:
    digests = np.empty(len(rows), np.uint32)
    _fill_digests(rows, _operator_digests(rows.shape[1]), digests)
    return digests


class ShardedFrontier(Frontier):
    """A frontier in shards.

    `count` includes every shard's room, where nothing is alive. Only a step's tasks add monomials.

    It has two arenas, which swap at each new layout. One holds the rows and the fields, and the other the columns.
    """

    monomials: Monomials

    def __init__(
        self, rows: np.ndarray, num_modes: int, indexing: Indexing, fields: dict[str, np.ndarray], budget: Budget
    ) -> None:
        self.indexing = indexing
        self.keeps_order = True  # within each shard, monomials are in the order that they came in
        self._has_ample_memory = budget.slack >= ROOMY_SLACK and budget.allows(_AMPLE_BYTES)
        super().__init__(rows, num_modes, indexing.limit, fields, budget.slack)

    def _index(self) -> None:
        """Lay out the rows that the frontier is made with."""
        self.fields = {name: np.asarray(array, _ABSENT_FIELDS[name].dtype) for name, array in self.fields.items()}
        self.fields["digests"] = digests_of(self.rows)
        self._bytes_each += self.fields["digests"].itemsize
        self._arenas = Arena(), Arena()
        room = WORD_BITS * -(-self.count // WORD_BITS)
        self.monomials = _as_monomials(self.rows, self.fields, np.array([self.count]), room)
        flags = np.arange(self.monomials.room) < self.count
        self._lay_out(np.packbits(flags, bitorder="little").view(np.uint64), 1, 0)

    @property
    def num_shards(self) -> int:
        return self.monomials.num_shards

    def bytes_with(self, extra: int) -> int:
        """Return the most memory needed now; or, if `extra` is not 0, while making room for so many monomials more."""
        pair_bytes = _PAIR_BYTES * ("labels" in self.fields)
        column_bytes = self._num_columns / (WORD_BITS // WORD_BYTES)
        held = self._bytes_each * self.count
        if not extra:
            return held + self._arenas[1].nbytes + pair_bytes * self.count
        num_live = int(np.bitwise_count(self.alive).sum())
        count = self._slack_for(num_live) * (num_live + extra)
        return int((self._bytes_each + pair_bytes) * count + max(held, column_bytes * count))

    def make_room(self, extra: int) -> None:
        """Close the gaps, and leave room for about `extra` more in each of today's shards, which may be split."""
        self._lay_out(self.alive.copy(), self.num_shards, extra)

    def compact(self) -> None:
        """Close the gaps. Shards may be split or merged."""
        self._lay_out(self.alive.copy(), 1, 0)

    def add_field(self, name: str) -> None:
        """Add a field that is zero everywhere."""
        self.fields[name] = np.zeros(self.count, _ABSENT_FIELDS[name].dtype)
        self._bytes_each += self.fields[name].itemsize
        self.monomials = _as_monomials(self.rows, self.fields, self.monomials.counts, self.monomials.room)

    def live_monomials(self) -> Monomials:
        """Return a copy of the live rows and their fields but for the digests, with no gaps even between the shards."""
        counts = _live_counts(self.alive, self.num_shards)
        num_live = int(counts.sum())
        given = {name: each for name, each in self.fields.items() if name != "digests"}
        fields = {name: np.empty((num_live, *each.shape[1:]), each.dtype) for name, each in given.items()}
        live = _as_monomials(np.empty((num_live, self.rows.shape[1]), np.uint64), fields, counts, 0)
        self._run_stage(_MOVE, self.monomials, live, self.alive, counts.cumsum() - counts)
        return live

    def _lay_out(self, alive: np.ndarray, fewest_shards: int, extra: int) -> None:
        self._release_columns()
        old = self.monomials
        counts = _live_counts(alive, old.num_shards)
        num_live = int(counts.sum())
        num_shards = max(fewest_shards, _shards_for(num_live))
        self.keeps_order &= num_shards >= old.num_shards
        if num_shards > old.num_shards:
            counts = self._run_stage(_COUNT, old, old._replace(num_shards=num_shards), alive, 0)
        else:
            counts = counts.reshape(-1, num_shards).sum(axis=0)

        needed = int(counts.max()) + -(-extra * old.num_shards // num_shards)
        room = int(self._slack_for(num_live) * needed + SPARE_POSITIONS / num_shards)
        room += -room % _POSITIONS_PER_LINE
        is_close = num_shards == old.num_shards and abs(old.room - room) <= _ROOM_TOLERANCE * (room - needed)
        if is_close and self._arenas[0].nbytes:  # the arrays that it is made with have no room at all
            self.monomials = old._replace(counts=counts)  # the gaps close in place
        elif num_shards * room <= MAX_MONOMIALS:
            self._renew_arrays(counts, room)
        else:
            raise MemoryLimitError(f"{num_live:,} monomials are too many to be live at once; truncate more")
        self._run_stage(_MOVE, old, self.monomials, alive, np.arange(0, self.count, self.monomials.room))

        del old  # before the columns take its place in memory
        filled, vacated = self._arenas
        column_shape = (self._num_columns, column_words(self.count)), self.rows.dtype
        (self.columns,) = vacated.arrays([column_shape], filled.nbytes // 2 if self._slack >= ROOMY_SLACK else 0)
        self._run_stage(_INDEX, self.monomials, self.monomials, alive, 0)

    def _renew_arrays(self, counts: np.ndarray, room: int) -> None:
        self.count = len(counts) * room
        self._arenas = self._arenas[1], self._arenas[0]
        shapes = [((self.count, *array.shape[1:]), array.dtype) for array in (self.rows, *self.fields.values())]
        self.rows, *fields = self._arenas[0].arrays(shapes)
        self.fields = dict(zip(self.fields, fields, strict=True))
        self.monomials = _as_monomials(self.rows, self.fields, counts, room)
        self.monomials.sines.fill(0)  # the walk takes their maximum

    def _slack_for(self, num_live: int) -> float:
        if self._has_ample_memory and self._bytes_each * num_live < _FEW_BYTES:
            return _SLACK_OF_FEW
        return min(self._slack, _SLACK_OF_MANY) if num_live >= _MANY_MONOMIALS else self._slack

    def _run_stage(
        self, stage: int, old: Monomials, new: Monomials, alive: np.ndarray, starts: np.ndarray | int
    ) -> np.ndarray:
        """Run one stage of laying out, and return where each new shard's monomials stop.

        They are numbered from its start on.
        """
        cursors = np.empty((new.num_shards, _WORDS_PER_LINE), np.int64)
        cursors[:, 0] = starts
        num_tasks = min(old.num_shards, new.num_shards)
        layout = _Layout(old, new, cursors, alive, Columns.of(self.columns, *self.indexing), len(self.columns))
        Tasks(_serve, layout).run(num_tasks, _NANOSECONDS_PER_MOVE * int(old.counts.sum()), stage)
        return cursors[:, 0].copy()


def _as_monomials(rows: np.ndarray, fields: dict[str, np.ndarray], counts: np.ndarray, room: int) -> Monomials:
    fields = _ABSENT_FIELDS | fields
    sizes = len(counts), room, rows.shape[1], fields["values"].shape[1]
    return Monomials._make((rows, *fields.values(), counts, *sizes))


def _live_counts(alive: np.ndarray, num_shards: int) -> np.ndarray:
    return np.bitwise_count(alive).reshape(num_shards, -1).sum(axis=1, dtype=np.int64)


def _shards_for(num_live: int) -> int:
    few = _FEW_SHARDS if num_live >= _WORTH_SHARING else 1
    return max(few, 1 << (num_live // _SHARD_ROWS).bit_length())


@cache
def _operator_digests(num_words: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**_DIGEST_BITS, size=WORD_BITS * num_words, dtype=np.uint32)


@in_place_kernel
def _fill_digests(rows: np.ndarray, operator_digests: np.ndarray, digests: np.ndarray) -> None:
    for i in range(len(rows)):
        digest = 0
        for k in range(rows.shape[1]):
            operators = rows[i, k]
            while operators:
                digest ^= operator_digests[np.uint64(WORD_BITS * k + lowest_bit(operators))]
                operators = without_lowest_bit(operators)
        digests[i] = digest


class _Layout(NamedTuple):
    old: Monomials
    new: Monomials
    cursors: np.ndarray  # each new shard's next position, in a cache line of its own
    alive: np.ndarray  # by old positions
    columns: Columns
    num_columns: int


def _serve(job: Job) -> int:
    layout = shared(job)
    new, columns = layout.new, layout.columns
    for task in range(piece(job).first, piece(job).stop):
        if piece(job).loop == _INDEX:
            start = task * new.room
            for column in range(layout.num_columns):
                clear(offset(columns.operators, columns.stride * column + word_of(start)), word_of(new.room))
            enter_rows(new.rows, new.words, start, start + new.counts[task], columns)
        else:
            _distribute(layout, piece(job).loop, task)
    return 0


@inline
def _distribute(layout: _Layout, stage: int, task: int) -> None:
    """Count or move the live monomials of the old shards that equal `task`, modulo the smaller number of shards."""
    old, new, cursors, alive, _, _ = layout
    sources = pointer(stack_words(_LIST_WORDS), np.uint32)
    targets = pointer(stack_words(_LIST_WORDS), np.uint32)
    for shard in range(task, old.num_shards, min(old.num_shards, new.num_shards)):
        stop_word = words_for(shard * old.room + old.counts[shard])
        for first_word in range(word_of(shard * old.room), stop_word, _WORDS_AT_ONCE):
            count = 0
            for w in range(first_word, min(first_word + _WORDS_AT_ONCE, stop_word)):
                count = append_members(alive[w], w, sources, count)
            if new.num_shards <= old.num_shards:  # they all go to one shard
                first = cursors[_WORDS_PER_LINE * task]
                cursors[_WORDS_PER_LINE * task] += count
                for i in range(count):
                    targets[i] = first + i
            else:
                for i in range(count):
                    keep_scalar()
                    place = _WORDS_PER_LINE * (old.digests[sources[i]] & (new.num_shards - 1))
                    targets[i] = cursors[place]
                    cursors[place] += 1
            if stage == _MOVE:
                _copy(old.rows, sources, new.rows, targets, count, old.words)
                _copy(old.digests, sources, new.digests, targets, count, 1)
                _copy(old.values, sources, new.values, targets, count, old.observables)
                _copy(old.derivative_bounds, sources, new.derivative_bounds, targets, count, 1)
                _copy(old.nearby_values, sources, new.nearby_values, targets, count, 1)
                _copy(old.labels, sources, new.labels, targets, count, 1)
                _copy(old.last_steps, sources, new.last_steps, targets, count, 1)
                _copy(old.sines, sources, new.sines, targets, count, 1)


@inline
def _copy(old: np.ndarray, sources: np.ndarray, new: np.ndarray, targets: np.ndarray, count: int, width: int) -> None:
    """Copy a field with `width` items for each monomial, unless the new layout lacks it."""
    for k in range(width if address_of(new) else 0):
        for i in range(count):
            keep_scalar()
            new[width * targets[i] + k] = old[width * sources[i] + k]
