"""Pass 4's server: gives nodes slots, and works out what is deferred in each. Arrays are pointers here.

Steps are counted in the order that the segment runs them. Bit `k` of a slot's `deferred` word says that its monomial
anticommutes with step `k` of the window and has not had that cosine yet. A free slot's word is zero.

A matrix update needs each operand with a sign, and leaves its result with the same sign. That sign is not undone but
deferred too, for the next pending byte to mend.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.tape.allocation import HIGH, LOW, PEAK, draw_marks_in, free_slot, is_busy, take_free_slot
from majax.compile.tape.blocks import (
    BOUND_COLUMNS,
    FIELD_COLUMNS,
    FIELD_LOWEST_BIT,
    FIELD_STEPS,
    NUM_FIELDS,
    START,
    STOP,
    WINDOW,
    WINDOW_START,
    Blocks,
)
from majax.compile.tape.instructions import FACTORS, FIRST_MATRIX, FLUSH_ALIGNMENT, PULL, PUSH, SIGN_BIT
from majax.compile.tape.window import anticommuting_steps, open_window
from majax.native.bits import ONE, WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit
from majax.native.dividing import run_loop
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, offset, pointer, prefetch, stack_words
from majax.native.tasks import Job, piece, shared
from majax.surrogate.walks.columns import at_least
from majax.surrogate.walks.matrices import INDEX_SHIFT, NEGATIVE, NO_INDEX

NEGATED_BIT = WINDOW  # of a `deferred` word: the slot holds minus its value
_NEGATED = np.uint64(1 << NEGATED_BIT)
_UNDEFINED = np.uint64(1 << (WORD_BITS - 1))  # it holds nothing yet
_FLAGS = _NEGATED | _UNDEFINED

STEP_COLUMNS = 7  # of `Course.steps`
_BLOCK, _FIRST_RUN, _STOP_RUN, _FIRST_BORN, _STOP_BORN, _FIRST_DYING, _STOP_DYING = range(STEP_COLUMNS)
_RUN_COLUMNS = 5  # of `Course.runs`
_RUN_STEP, _RUN_SOURCE, _RUN_SIZE, _RUN_KIND, _RUN_STOP = range(_RUN_COLUMNS)
FLUSH_COLUMNS = 3  # of `Written.ranges`
FIRST_SLOT, STOP_SLOT, STOP_BYTE = range(FLUSH_COLUMNS)

NANOSECONDS_PER_OPERAND = 1
NANOSECONDS_PER_ROW = 3  # to work out what it anticommutes with
_FLUSHES_PER_NANOSECOND = 4
_LOOKAHEAD = 16  # rows
_TILE = 256  # operands
_STEPS, _REOPENED, _BORN, _OPERANDS, _FLUSH = range(5)  # the loops; the first is the driver


class Course(NamedTuple):
    """What a segment is made from."""

    steps: np.ndarray
    runs: np.ndarray  # a run's source is its first operand in the graph, and its stop is in the segment
    blocks: Blocks
    generators: np.ndarray
    num_steps: int
    words: int  # of a row
    rows: np.ndarray  # by node
    operands: np.ndarray  # the graph's
    born: np.ndarray  # lists of nodes; see `NodesByStep`
    dying: np.ndarray


class Slots(NamedTuple):
    of_node: np.ndarray
    nodes: np.ndarray  # by slot
    deferred: np.ndarray
    busy: np.ndarray
    marks: np.ndarray  # see `allocation`
    by_operator: np.ndarray  # see `window`


class Written(NamedTuple):
    operands: np.ndarray
    pending: np.ndarray
    flush: np.ndarray
    ranges: np.ndarray  # a row of zeros, and then each block's flush


class Scheduling(NamedTuple):
    course: Course
    slots: Slots
    written: Written


def serve_scheduling(job: Job) -> int:
    course, slots, written = shared(job)
    part = piece(job)
    if part.loop == _STEPS:
        for step in range(part.first, part.stop):
            _take_step(address_of(job), course, slots, written, step)
    elif part.loop == _OPERANDS:
        _write_operands(course, slots, written, part.index, part.first, part.stop)
    elif part.loop == _FLUSH:
        stop_byte = written.ranges[FLUSH_COLUMNS * (part.index + 1) + STOP_BYTE]
        stop_slot = written.ranges[FLUSH_COLUMNS * (part.index + 1) + STOP_SLOT]
        flush = offset(written.flush, stop_byte - stop_slot + part.first)
        _write_bytes(offset(slots.deferred, part.first), part.stop - part.first, course.blocks, part.index, ZERO, flush)
    else:
        _defer_cosines(course, slots, part.loop == _BORN, part.first, part.stop)
    return 0


@inline
def _take_step(job: int, course: Course, slots: Slots, written: Written, step: int) -> None:
    """Schedule one step.

    A new node takes the lowest free slot. Slots are freed only when their step ends, so no run meets one twice.
    """
    row = offset(course.steps, STEP_COLUMNS * step)
    bounds = offset(course.blocks.bounds, BOUND_COLUMNS * row[_BLOCK])
    marks = slots.marks
    if step == bounds[WINDOW_START]:
        generators = offset(course.generators, course.words * step)
        open_window(slots.by_operator, generators, min(WINDOW, course.num_steps - step), course.words)
        run_loop(job, _REOPENED, 0, marks[LOW], marks[HIGH], NANOSECONDS_PER_ROW * (marks[HIGH] - marks[LOW]))

    cursor = marks[LOW]
    for place in range(row[_FIRST_BORN], row[_STOP_BORN]):
        cursor = take_free_slot(slots.busy, cursor)
        slots.of_node[_node_at(course.born, place)] = cursor
        slots.nodes[cursor] = _node_at(course.born, place)
    num_born = row[_STOP_BORN] - row[_FIRST_BORN]
    if num_born:
        marks[HIGH] = max(marks[HIGH], cursor + 1)
        run_loop(job, _BORN, 0, row[_FIRST_BORN], row[_STOP_BORN], NANOSECONDS_PER_ROW * num_born)

    for index in range(row[_FIRST_RUN], row[_STOP_RUN]):
        run = offset(course.runs, _RUN_COLUMNS * index)
        run_loop(job, _OPERANDS, index, 0, run[_RUN_SIZE], NANOSECONDS_PER_OPERAND * run[_RUN_SIZE])
        if run[_RUN_KIND] >= FIRST_MATRIX:
            operands = offset(written.operands, run[_RUN_STOP] - run[_RUN_SIZE])
            marks[PEAK] = max(marks[PEAK], _lend_slots(operands, run[_RUN_SIZE], marks[HIGH]))

    for place in range(row[_FIRST_DYING], row[_STOP_DYING]):
        slot = as_int(slots.of_node[_node_at(course.dying, place)])
        slots.deferred[slot] = 0
        free_slot(slots.busy, slot)
    draw_marks_in(slots.busy, marks, marks[HIGH] - 1)
    if step + 1 == bounds[STOP]:
        first, stop = _flush_range(slots, bounds)
        flushed = offset(written.ranges, FLUSH_COLUMNS * (row[_BLOCK] + 1))
        flushed[FIRST_SLOT], flushed[STOP_SLOT] = first, stop
        flushed[STOP_BYTE] = flushed[STOP_BYTE - FLUSH_COLUMNS] + stop - first
        run_loop(job, _FLUSH, row[_BLOCK], first, stop, (stop - first) // _FLUSHES_PER_NANOSECOND)


@inline
def _lend_slots(operands: np.ndarray, count: int, slot: int) -> int:
    """Give the operands that have no node the slots from `slot` on, and return where those stop."""
    for first in range(0, count, WORD_BITS):
        lacking = at_least(offset(operands, first), min(WORD_BITS, count - first), NO_INDEX)
        while lacking:
            operands[first + lowest_bit(lacking)] = slot
            slot += 1
            lacking = without_lowest_bit(lacking)
    return slot


@inline
def _node_at(nodes: np.ndarray, place: int) -> int:
    return as_int(nodes[place]) if address_of(nodes) else place


@inline
def _defer_cosines(course: Course, slots: Slots, are_born: bool, first: int, stop: int) -> None:
    """Defer the whole window's cosines, for a range of the nodes that are born, or else of the slots."""
    for place in range(first, stop):
        later = min(place + _LOOKAHEAD, stop - 1)
        later_node = _node_at(course.born, later) if are_born else as_int(slots.nodes[later])
        prefetch(address_of(offset(course.rows, course.words * later_node)))
        slot = as_int(slots.of_node[_node_at(course.born, place)]) if are_born else place
        if is_busy(slots.busy, slot):
            flags = _UNDEFINED if are_born else slots.deferred[slot] & _FLAGS
            row = offset(course.rows, course.words * slots.nodes[slot])
            slots.deferred[slot] = flags | anticommuting_steps(slots.by_operator, row, course.words)


@inline
def _write_operands(course: Course, slots: Slots, written: Written, index: int, first: int, stop: int) -> None:
    """Write some of a run's operands and their pending bytes. One without a node is left as NO_INDEX."""
    run = offset(course.runs, _RUN_COLUMNS * index)
    block = course.steps[STEP_COLUMNS * run[_RUN_STEP] + _BLOCK]
    this_step = bit(run[_RUN_STEP] - course.blocks.bounds[BOUND_COLUMNS * block + WINDOW_START])
    due = this_step - ONE | _FLAGS
    staying = ~(due | this_step)
    # The first of a one-way pair is only read or added to. It has this step's cosine after or before.
    also_staying = this_step if run[_RUN_KIND] == PUSH else ZERO
    also_due = this_step if run[_RUN_KIND] == PULL else ZERO

    deferred, of_node = slots.deferred, slots.of_node
    words = pointer(stack_words(_TILE), np.uint64)
    for start in range(first, stop, _TILE):
        count = min(_TILE, stop - start)
        nodes = offset(course.operands, run[_RUN_SOURCE] + start)
        place = run[_RUN_STOP] - run[_RUN_SIZE] + start
        operands = offset(written.operands, place)
        if run[_RUN_KIND] >= FIRST_MATRIX:
            for i in range(count):
                keep_scalar()
                node = nodes[i] >> INDEX_SHIFT
                operands[i] = NO_INDEX if node == NO_INDEX else of_node[node]
                prefetch(address_of(offset(deferred, operands[i])))
            for i in range(count):
                keep_scalar()
                words[i] = _UNDEFINED
                if operands[i] != NO_INDEX:
                    sign = np.uint64(nodes[i] & NEGATIVE) << np.uint64(NEGATED_BIT)
                    word = deferred[operands[i]]
                    words[i] = (word & due) ^ sign
                    deferred[operands[i]] = word & staying | sign
        else:
            for i in range(count):
                keep_scalar()
                operands[i] = of_node[nodes[i]]
                prefetch(address_of(offset(deferred, operands[i])))
            for i in range(count):
                keep_scalar()
                is_first = np.uint64((start + i & 1) - 1)  # all ones, or none
                word = deferred[operands[i]]
                words[i] = word & (due | also_due & is_first)
                deferred[operands[i]] = word & (staying | also_staying & is_first)
        _write_bytes(words, count, course.blocks, block, _FLAGS, offset(written.pending, place))


@inline
def _write_bytes(words: np.ndarray, count: int, blocks: Blocks, block: int, flags: np.uint64, out: np.ndarray) -> None:
    """Write the bytes that stand for a block's cosines in these words, and for those of their `flags`."""
    bounds = offset(blocks.bounds, BOUND_COLUMNS * block)
    shift = np.uint64(bounds[START] - bounds[WINDOW_START])
    has_counts = bounds[NUM_FIELDS] < bounds[STOP] - bounds[START]
    own_bits = ZERO if has_counts else bit(bounds[NUM_FIELDS]) - ONE
    for i in range(count):
        sign = (words[i] & flags & _NEGATED) >> np.uint64(NEGATED_BIT - SIGN_BIT)
        undefined = np.uint64(np.int64(words[i] & flags) >> (WORD_BITS - 1))  # all ones, or none
        out[i] = words[i] >> shift & own_bits | sign | undefined
    for index in range(bounds[NUM_FIELDS] if has_counts else 0):
        field = offset(blocks.fields, FIELD_COLUMNS * (FACTORS * block + index))
        steps, lowest = np.uint64(field[FIELD_STEPS]) << shift, field[FIELD_LOWEST_BIT]
        for i in range(count):
            out[i] |= popcount(words[i] & steps) << lowest


@inline
def _flush_range(slots: Slots, bounds: np.ndarray) -> tuple[int, int]:
    """Return the shortest aligned range of slots that holds all the block's deferred cosines."""
    steps = bit(bounds[STOP] - bounds[WINDOW_START]) - bit(bounds[START] - bounds[WINDOW_START])
    first, stop = slots.marks[LOW], slots.marks[HIGH]
    while first < stop and not slots.deferred[first] & steps:
        first += 1
    while first < stop and not slots.deferred[stop - 1] & steps:
        stop -= 1
    if first == stop:
        return 0, 0
    return first & -FLUSH_ALIGNMENT, (stop + FLUSH_ALIGNMENT - 1) & -FLUSH_ALIGNMENT
