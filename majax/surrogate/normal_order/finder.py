"""Finds one step's matrix updates after another, in scratch space that lasts, and on any number of threads."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from majax.native.arguments import row_words
from majax.native.bits import WORD_BYTES, popcount, words_for
from majax.native.dividing import run_loop
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.normal_order.catalogue import KEY_WORDS, Catalogue
from majax.surrogate.normal_order.grouping import (
    CELLS_PER_CANDIDATE,
    RUN_COLUMNS,
    RUN_STOP,
    Grouping,
    number_updates,
    sort_into_runs,
)
from majax.surrogate.normal_order.operands import (
    Filling,
    find_other_members,
    make_new_strings,
    place_candidates,
    rename_to_labels,
)
from majax.surrogate.normal_order.splitting import LocalGate, Selection, Split, select, split
from majax.surrogate.normal_order.steps import GateSteps
from majax.surrogate.normal_order.updates import Updates
from majax.surrogate.problem.limits import Limits
from majax.surrogate.walks.columns import SPARE_MEMBERS, Columns, append_members
from majax.surrogate.walks.frontier import Frontier
from majax.surrogate.walks.matrices import NO_OPERAND
from majax.surrogate.walks.row_table import RowTable

_BYTES_PER_OPERAND = 32  # of scratch space, beside two rows
_LEAST_ROOM = 2**8  # operands
_GROWTH = 1.5
_NANOSECONDS_PER_WORD = 4
_NANOSECONDS_PER_CANDIDATE = 8
_NANOSECONDS_PER_UPDATE = 4
_OPERANDS_PER_NANOSECOND = 2

# The loops. The first two are drivers, the second of which goes on from where the first may stop.
_FIND, _GROUP, _SELECT, _SPLIT, _PLACE, _COMPLETE, _MAKE, _RENAME = range(8)
# The words of `_Shared.state`: what a step is given, and what it finds.
_STEP, _IS_LENIENT, _MAX_LENGTH, _MAX_UNPAIRED, _NUM_STRINGS = range(5)
_NUM_CANDIDATES, _LACKS_KEYS, _NUM_RUNS, _NUM_OPERANDS, _NUM_NEW, _STATE_WORDS = range(5, 11)
_NO_LABELS = np.empty(0, np.uint32)


class _Gates(NamedTuple):
    """The arrays of `GateSteps` that a server reads, by step."""

    generator_numbers: np.ndarray
    modes: np.ndarray
    most_modes: int
    masks: np.ndarray
    cosine_masks: np.ndarray
    mixing_masks: np.ndarray
    words: int


class _Shared(NamedTuple):
    gates: _Gates
    columns: Columns
    labels: np.ndarray
    selection: Selection
    filling: Filling
    new_labels: np.ndarray
    room: int  # for candidates, and for operands
    state: np.ndarray


class _Bound(NamedTuple):
    """What lasts from step to step, until one of the `arrays` is replaced."""

    arrays: tuple[object, ...]
    shared: _Shared
    tasks: Tasks


class UpdateFinder:
    """Finds each step's matrix updates. The attribute `catalogue` has the matrices that the updates name."""

    def __init__(self, gate_steps: GateSteps, frontier: Frontier) -> None:
        self.catalogue = Catalogue()
        self._gate_steps = gate_steps
        self._frontier = frontier
        self._room = _LEAST_ROOM
        self._state = np.zeros(_STATE_WORDS, np.int64)
        self._bound: _Bound | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave out what holds addresses, since Dask may put a walk on disk between two chunks."""
        return self.__dict__ | {"_bound": None}

    @property
    def nbytes(self) -> int:
        return self._room * (_BYTES_PER_OPERAND + 2 * WORD_BYTES * self._frontier.rows.shape[1]) + self.catalogue.nbytes

    def find(
        self, step: int, is_lenient: bool, limits: Limits, table: RowTable, require_memory: Callable[[], None]
    ) -> tuple[Updates, np.ndarray]:
        """Return the updates by position, and the bit set of the strings whose default is a cosine.

        Both last until the next.

        Args:
            table: has each of the frontier's rows at its position.
            require_memory: called before `nbytes` are taken.
        """
        state = self._state
        state[:_NUM_CANDIDATES] = step, is_lenient, limits.length, limits.unpaired, table.count
        while True:
            _, arguments, tasks = self._bind(table)
            tasks.run(1, 0, _FIND)
            if state[_LACKS_KEYS]:
                _, arguments, tasks = self._add_sectors(step, table)
                tasks.run(1, 0, _GROUP)
            num_candidates, _, num_runs, num_operands, num_new = state[_NUM_CANDIDATES:].tolist()
            if max(num_candidates, num_operands) <= self._room:
                break
            self._bound = None
            self._room = int(_GROWTH * max(num_candidates, num_operands))
            require_memory()
        filling = arguments.filling
        updates = Updates(filling.operands[:num_operands], filling.grouping.runs[:num_runs], filling.new_rows[:num_new])
        return updates, arguments.selection.takes_cosine[: len(self._frontier.alive)]

    def with_labels(self, updates: Updates, new_labels: np.ndarray) -> Updates:
        """Return the last updates to keep, with labels in place of positions.

        Each new string has a label or NO_INDEX.
        """
        assert self._bound is not None
        self._bound.shared.new_labels[: len(new_labels)] = new_labels
        self._bound.tasks.run(len(updates.operands), len(updates.operands) // _OPERANDS_PER_NANOSECOND, _RENAME)
        return Updates(updates.operands.copy(), updates.runs.copy(), updates.new_rows)

    def _add_sectors(self, step: int, table: RowTable) -> _Bound:
        """Enter the sectors of the candidates whose key the catalogue lacks."""
        candidates = self._bind(table).shared.filling.candidates
        unknown = np.flatnonzero(candidates.places[: self._state[_NUM_CANDIDATES]] < 0)
        generator = self._gate_steps.generators[self._gate_steps.generator_numbers[step]]
        candidates.places[unknown] = self.catalogue.add(generator, candidates.keys[unknown])
        return self._bind(table)

    def _bind(self, table: RowTable) -> _Bound:
        frontier, catalogue = self._frontier, self.catalogue.arrays
        labels = frontier.fields.get("labels", _NO_LABELS)
        strings = table.hashed
        arrays = frontier.columns, labels, strings.cells, catalogue
        bound = self._bound
        if bound is not None and all(map(operator.is_, arrays, bound.arrays)):
            return bound

        gate_steps, room, words = self._gate_steps, self._room, row_words(strings.words)
        columns = Columns.of(frontier.columns, False, 0)
        if bound is None or bound.shared.columns.stride != columns.stride:
            selection = Selection._make(np.empty((len(Selection._fields), columns.stride), np.uint64))
            candidates = _room_for_candidates(room, words)
        else:  # a step may be under way
            selection, candidates = bound.shared.selection, bound.shared.filling.candidates
        filling = Filling(
            strings=strings._replace(words=words),
            alive=columns.alive,
            catalogue=catalogue,
            candidates=candidates,
            grouping=_room_for_grouping(room, len(catalogue.layout)),
            operands=np.empty(room, np.uint32),
            new_stops=np.zeros(room + 1, np.uint32),
            new_rows=np.empty((room, words), np.uint64),
        )
        masks = gate_steps.masks, gate_steps.steps.generators, gate_steps.mixing_masks
        gates = _Gates(gate_steps.generator_numbers, gate_steps.modes, gate_steps.modes.shape[1], *masks, words)
        arguments = _Shared(gates, columns, labels, selection, filling, np.empty(room, np.uint32), room, self._state)
        self._bound = _Bound(arrays, arguments, Tasks(_serve, arguments))
        return self._bound


def _room_for_candidates(room: int, words: int) -> Split:
    return Split(
        positions=np.empty(room + SPARE_MEMBERS, np.uint32),
        outsides=np.empty((room, words), np.uint64),
        digests=np.empty(room, np.uint32),
        places=np.empty(room, np.int32),
        keys=np.empty((room, KEY_WORDS), np.uint64),
        negative=np.empty(room, np.uint8),
    )


def _room_for_grouping(room: int, num_matrices: int) -> Grouping:
    return Grouping(
        updates=np.empty(room, np.uint32),
        leaders=np.empty(room + 1, np.uint32),
        components=np.empty(room + 1, np.uint32),
        first_operands=np.empty(room + 1, np.int64),
        runs=np.empty((num_matrices, RUN_COLUMNS), np.int64),
        cells=np.empty(CELLS_PER_CANDIDATE * room, np.uint32),
        run_of_matrix=np.empty(num_matrices, np.int64),
    )


def _serve(job: Job) -> int:
    gates, columns, labels, selection, filling, new_labels, room, state = shared(job)
    gate = _gate_of(gates, state)
    loop, first, stop = piece(job).loop, piece(job).first, piece(job).stop
    if loop == _SELECT:
        select(columns, gate, selection, first, stop)
    elif loop == _SPLIT:
        if not split(filling.strings.rows, gate, filling.catalogue.keys, filling.candidates, first, stop):
            state[_LACKS_KEYS] = True
    elif loop == _PLACE:
        place_candidates(filling, first, stop)
    elif loop == _COMPLETE:
        for update in range(first, stop):
            find_other_members(filling, gate, update)
    elif loop == _MAKE:
        for update in range(first, stop):
            make_new_strings(filling, gate, update, state[_NUM_STRINGS])
    elif loop == _RENAME:
        rename_to_labels(filling.operands, labels, state[_NUM_STRINGS], new_labels, first, stop)
    elif loop == _GROUP or _find_candidates(address_of(job), selection, filling.candidates, room, state):
        _fill_updates(address_of(job), filling, gates.words, room, state)
    return 0


@inline
def _gate_of(gates: _Gates, state: np.ndarray) -> LocalGate:
    step = state[_STEP]
    mask = offset(gates.masks, gates.words * step)
    num_bits = 0
    for k in range(gates.words):
        keep_scalar()
        num_bits += popcount(mask[k])
    return LocalGate(
        gates.generator_numbers[step],
        offset(gates.modes, gates.most_modes * step),
        num_bits >> 1,
        mask,
        offset(gates.cosine_masks, gates.words * step),
        mask if state[_IS_LENIENT] else offset(gates.mixing_masks, gates.words * step),
        gates.words,
        state[_MAX_LENGTH],
        state[_MAX_UNPAIRED],
    )


@inline
def _find_candidates(job: int, selection: Selection, candidates: Split, room: int, state: np.ndarray) -> bool:
    """List and split the candidates, and say whether they are ready to be grouped."""
    size = words_for(state[_NUM_STRINGS])
    run_loop(job, _SELECT, 0, 0, size, _NANOSECONDS_PER_WORD * size)
    count = 0
    for w in range(size):
        word = selection.is_candidate[w]
        count = (
            count + popcount(word)
            if count + popcount(word) > room
            else append_members(word, w, candidates.positions, count)
        )
    state[_NUM_CANDIDATES] = count
    state[_LACKS_KEYS] = False
    if count > room:
        return False
    run_loop(job, _SPLIT, 0, 0, count, _NANOSECONDS_PER_CANDIDATE * count)
    return not state[_LACKS_KEYS]


@inline
def _fill_updates(job: int, filling: Filling, words: int, room: int, state: np.ndarray) -> None:
    """Group the candidates, and fill in the operands if they have room."""
    count, grouping = state[_NUM_CANDIDATES], filling.grouping
    num_updates = number_updates(filling.candidates, count, words, filling.catalogue, grouping)
    num_runs = state[_NUM_RUNS] = sort_into_runs(num_updates, filling.catalogue, grouping)
    num_operands = state[_NUM_OPERANDS] = grouping.runs[RUN_COLUMNS * (num_runs - 1) + RUN_STOP] if num_runs else 0
    if num_operands > room:
        return
    for i in range(num_operands):
        filling.operands[i] = NO_OPERAND
    run_loop(job, _PLACE, 0, 0, count, count // _OPERANDS_PER_NANOSECOND)
    run_loop(job, _COMPLETE, 0, 1, num_updates + 1, _NANOSECONDS_PER_UPDATE * num_updates)
    num_new = 0
    for update in range(1, num_updates + 1):
        keep_scalar()
        num_new += filling.new_stops[update]
        filling.new_stops[update] = num_new
    state[_NUM_NEW] = num_new
    if num_new:
        run_loop(job, _MAKE, 0, 1, num_updates + 1, _NANOSECONDS_PER_UPDATE * num_new)
