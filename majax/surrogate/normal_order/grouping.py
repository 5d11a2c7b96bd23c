"""Kernels that find a gate's matrix updates: the live strings with one outside, whose variables are one component."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import HALF_WORD_BITS, ONE, bit, mix_into, word_of
from majax.native.jit import inline, kernel
from majax.surrogate.matrices import ARITY, FIRST_ENTRY, INDEX_SHIFT, NEGATIVE, NO_INDEX, NO_OPERAND
from majax.surrogate.normal_order.catalogue import DEFAULT, FIRST_MEMBER, KEY_VARIABLE, MATRIX, CatalogueArrays
from majax.surrogate.normal_order.splitting import Split, join
from majax.surrogate.normal_order.strings import EMPTY
from majax.surrogate.row_table import find_row

RUN_COLUMNS = 2
RUN_MATRIX, RUN_STOP = range(RUN_COLUMNS)
_NONE = -1
_CELLS_PER_CANDIDATE = 2


class Groups(NamedTuple):
    """Which update each candidate belongs to. Updates by one matrix make a *run*, whose operands are consecutive."""

    updates: np.ndarray  # by candidate; _NONE if it takes just its default factor
    leaders: np.ndarray  # by update: its first candidate
    first_operands: np.ndarray  # by update
    runs: np.ndarray  # rows (matrix, stop operand)

    @property
    def num_operands(self) -> int:
        return int(self.runs[-1, RUN_STOP]) if len(self.runs) else 0


@kernel
def group(candidates: Split, places: np.ndarray, layout: np.ndarray) -> Groups:
    """A hash join of the candidates on their outside and their component."""
    outsides = candidates.outsides
    count = len(outsides)
    size = 1
    while size < _CELLS_PER_CANDIDATE * count:
        size *= 2
    cells = np.full(size, _NONE, np.int32)
    updates = np.full(count, _NONE, np.int32)
    leaders = np.empty(count, np.uint32)
    components = np.empty(count, np.uint32)  # by update: its first member's place
    num_updates = 0
    for k in range(count):
        place = np.uint64(candidates.places[k])
        if places[place, MATRIX] == DEFAULT:
            continue
        component = np.uint64(places[place, FIRST_MEMBER])
        digest = mix_into(component, component << HALF_WORD_BITS)
        for word in range(outsides.shape[1]):
            digest = mix_into(digest, outsides[k, word])
        cell = (digest >> HALF_WORD_BITS) & np.uint64(size - 1)
        while cells[cell] != _NONE:
            update = np.uint64(cells[cell])
            difference = components[update] ^ component
            for word in range(outsides.shape[1]):
                difference |= outsides[leaders[update], word] ^ outsides[k, word]
            if not difference:
                break
            cell = (cell + ONE) & np.uint64(size - 1)
        if cells[cell] == _NONE:
            cells[cell] = num_updates
            leaders[num_updates] = k
            components[num_updates] = component
            num_updates += 1
        updates[k] = cells[cell]
    first_operands, runs = _sort_into_runs(components[:num_updates], places, layout)
    return Groups(updates, leaders[:num_updates], first_operands, runs)


@kernel
def _sort_into_runs(components: np.ndarray, places: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each update's first operand, and the runs."""
    runs = np.empty((min(len(components), len(layout)), RUN_COLUMNS), np.int64)
    run_of_matrix = np.empty(len(layout), np.int64)  # valid only where its run names the matrix back
    num_runs = 0
    for component in components:
        matrix = places[component, MATRIX]
        run = run_of_matrix[matrix]
        if not 0 <= run < num_runs or runs[run, RUN_MATRIX] != matrix:
            run = num_runs
            run_of_matrix[matrix] = run
            runs[run, RUN_MATRIX] = matrix
            runs[run, RUN_STOP] = 0
            num_runs += 1
        runs[run, RUN_STOP] += layout[matrix, ARITY]

    # Each run's size becomes its start, which then moves on to its stop.
    start = 0
    for run in range(num_runs):
        size = runs[run, RUN_STOP]
        runs[run, RUN_STOP] = start
        start += size
    first_operands = np.empty(len(components), np.int64)
    for update in range(len(components)):
        matrix = places[components[update], MATRIX]
        first_operands[update] = runs[run_of_matrix[matrix], RUN_STOP]
        runs[run_of_matrix[matrix], RUN_STOP] += layout[matrix, ARITY]
    return first_operands, runs[:num_runs].copy()


@kernel
def fill_operands(
    rows: np.ndarray,
    cells: np.ndarray,
    alive: np.ndarray,
    modes: np.ndarray,
    catalogue: CatalogueArrays,
    candidates: Split,
    groups: Groups,
    num_operands: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The updates' operands by position; the bit set of the live strings among them; and the rows of the new strings.

    A new string is one that is not live, and that a live one adds to. Its operand has the position that appending the
    new rows would give it.

    Args:
        rows, cells: the hash table of all the strings, by position.
    """
    _, keys, places, layout, acts = catalogue
    operands = np.full(num_operands, NO_OPERAND, np.uint32)
    updated = np.zeros(len(alive), np.uint64)
    num_live = 0
    for k in range(len(groups.updates)):
        if groups.updates[k] != _NONE:
            place = np.uint64(candidates.places[k])
            first = groups.first_operands[np.uint64(groups.updates[k])]
            position = candidates.positions[k]
            member = np.int64(place) - places[place, FIRST_MEMBER]
            operands[np.uint64(first + member)] = position << INDEX_SHIFT | candidates.negative[k]
            updated[word_of(position)] |= bit(position)
            num_live += 1

    new_rows = np.empty((num_operands - num_live + 1, rows.shape[1]), np.uint64)
    num_new = 0
    for update in range(len(groups.leaders)):
        leader = groups.leaders[update]
        matrix, first_member = places[candidates.places[leader]]
        arity = layout[matrix, ARITY]
        first = groups.first_operands[update]
        for member in range(arity):
            variable = keys[first_member + member, KEY_VARIABLE]
            if variable >> ONE == EMPTY:  # the outside alone does not touch the gate, so it was no candidate
                sign = join(candidates.outsides, leader, variable, modes, new_rows, num_new)
                position = find_row(cells, rows, new_rows, num_new)
                if position >= 0 and alive[word_of(position)] & bit(position):
                    operands[first + member] = position << INDEX_SHIFT | sign
                    updated[word_of(position)] |= bit(position)
        for member in range(arity):
            row = layout[matrix, FIRST_ENTRY] + arity * member
            if operands[first + member] == NO_OPERAND and _is_reached(operands, first, arity, acts, row, len(rows)):
                variable = keys[first_member + member, KEY_VARIABLE]
                sign = join(candidates.outsides, leader, variable, modes, new_rows, num_new)
                operands[first + member] = (len(rows) + num_new) << INDEX_SHIFT | sign
                num_new += 1
    return operands, updated, new_rows[:num_new]


@inline
def _is_reached(operands: np.ndarray, first: int, arity: int, acts: np.ndarray, row: int, num_rows: int) -> bool:
    """Whether a live operand has an entry in this row of the matrix."""
    is_reached = False
    for source in range(arity):
        is_reached |= acts[np.uint64(row + source)] & (operands[np.uint64(first + source)] >> INDEX_SHIFT < num_rows)
    return is_reached


@kernel
def rename_to_labels(operands: np.ndarray, labels: np.ndarray, new_labels: np.ndarray) -> None:
    """Positions past `labels` are those of the new rows, each of which has a label or NO_INDEX."""
    for i in range(len(operands)):
        position = operands[i] >> INDEX_SHIFT
        if position == NO_INDEX:
            operands[i] = NO_OPERAND
        else:
            label = labels[position] if position < len(labels) else new_labels[position - len(labels)]
            operands[i] = label << INDEX_SHIFT | operands[i] & NEGATIVE
