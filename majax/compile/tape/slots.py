"""Pass 4's kernels: give nodes slots, and work out the cosines that are deferred in each slot.

Steps are counted in the order that the segment runs them. Bit `k` of a slot's `deferred` word says that its monomial
anticommutes with step `window + k` and has not had that cosine yet.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.tape.allocation import HIGH, LOW, SPARE_SLOTS, first_slots_busy, free_slots, take_free_slot
from majax.compile.tape.blocks import FIELD_LOWEST_BIT, FIELD_STEPS
from majax.compile.tape.instructions import FLUSH_ALIGNMENT, PULL, ROTATE, UNDEFINED
from majax.native.bits import LOG_WORD_BITS, ONE, WORD_BITS, WORD_BYTES, bit, lowest_bit, popcount
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch

# The kernels take runs as rows (step, graph's step, first operand in the graph, operands, kind, stop operand).
RUN_STEP = 0
RUN_COUNT = 3
_LOOKAHEAD = 12  # pair updates between a prefetch and its use
_INT32_BYTES = 4


class Slots(NamedTuple):
    """All live slots lie from `marks[LOW]` to `marks[HIGH]`. A free slot has no deferred cosines."""

    of_node: np.ndarray  # one more than the node's slot; 0 before it has one
    rows: np.ndarray
    deferred: np.ndarray
    last_uses: np.ndarray  # the graph's step that uses the slot last
    busy: np.ndarray  # a bit set
    marks: np.ndarray  # see `allocation`


def initial_slots(node_rows: np.ndarray, node_last_uses: np.ndarray, entries: np.ndarray, most_slots: int) -> Slots:
    """The nodes `entries` in the first slots. Room for the worst case is free: unwritten pages are never mapped."""
    count = len(entries)
    capacity = most_slots + SPARE_SLOTS
    slots = Slots(
        of_node=np.zeros(len(node_rows), np.uint32),
        rows=np.empty((capacity, node_rows.shape[1]), np.uint64),
        deferred=np.zeros(capacity, np.uint64),
        last_uses=np.empty(capacity, np.int32),
        busy=first_slots_busy(count, capacity),
        marks=np.array([0, count, count, count]),
    )
    slots.of_node[entries] = np.arange(1, count + 1, dtype=np.uint32)
    node_rows.take(entries, axis=0, out=slots.rows[:count], mode="clip")  # any other mode makes a copy
    slots.last_uses[:count] = node_last_uses.take(entries)
    return slots


@inline
def anticommutations(rows: np.ndarray, slot: np.uint64, by_operator: np.ndarray) -> np.uint64:
    """Anticommutation is linear over XOR, so a monomial's bits are the XOR of its operators' bits."""
    steps = np.uint64(0)
    for word in range(rows.shape[1]):
        operators = rows[slot, word]
        while operators:
            steps ^= by_operator[np.uint64(WORD_BITS * word + lowest_bit(operators))]
            operators &= operators - ONE  # clears the lowest bit
    return steps


@kernel
def open_window(slots: Slots, generators: np.ndarray) -> np.ndarray:
    """Defer these steps' cosines in every live slot, and return the steps that each operator anticommutes with."""
    by_operator = np.zeros(WORD_BITS * generators.shape[1], np.uint64)
    for step in range(len(generators)):
        length = 0
        for word in range(generators.shape[1]):
            length += popcount(generators[step, word])
        # An even generator anticommutes with its own operators, and an odd one with all the others.
        for operator in range(len(by_operator)):
            is_in_generator = (generators[step, operator >> LOG_WORD_BITS] & bit(operator)) != 0
            if is_in_generator != (length & 1):
                by_operator[operator] |= bit(step)
    rows = slots.rows
    deferred = slots.deferred
    busy = slots.busy
    for slot in range(slots.marks[LOW], slots.marks[HIGH]):
        if busy[slot >> LOG_WORD_BITS] & bit(slot):
            deferred[slot] = anticommutations(rows, np.uint64(slot), by_operator)
    return by_operator


@inline
def as_byte(deferred: np.uint64, fields: np.ndarray, shift: int) -> np.uint64:
    """The byte that stands for these cosines in the `Block` with the given fields and shift."""
    if shift >= 0:
        return (deferred >> np.uint64(shift)) & np.uint64((1 << len(fields)) - 1)
    byte = np.uint64(0)
    for field in range(len(fields)):
        byte |= np.uint64(popcount(deferred & fields[field, FIELD_STEPS])) << fields[field, FIELD_LOWEST_BIT]
    return byte


@kernel
def schedule_runs(
    slots: Slots,
    node_rows: np.ndarray,
    node_last_uses: np.ndarray,
    node_operands: np.ndarray,
    runs: np.ndarray,
    window: int,
    by_operator: np.ndarray,
    fields: np.ndarray,
    shift: int,
    operands: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Fill `operands` and `pending` for one block's runs of pair updates. See `RUN_STEP` for their rows.

    A new node takes the lowest free slot. Slots are freed only when their step ends, so no run meets one twice.
    """
    of_node, rows, deferred, last_uses, busy, marks = slots
    num_operands = 0
    for run in range(len(runs)):
        num_operands += runs[run, RUN_COUNT]
    freed = np.empty(num_operands + 1, np.uint32)
    num_freed = 0
    cursor = marks[LOW]  # the search for a free slot goes on from here
    for run in range(len(runs)):
        step, graph_step, first, size, kind, stop = runs[run]
        count = size >> 1
        this_step = bit(step - window)
        run_nodes = node_operands[first : first + size]
        run_slots = operands[stop - size : stop]
        run_pending = pending[stop - size : stop]
        for pair in range(count):
            for side in range(2):
                # Prefetch in two stages: a node's slot number, and later what the slot holds.
                ahead = run_nodes[np.uint64(2 * min(pair + 2 * _LOOKAHEAD, count - 1) + side)]
                prefetch(address_of(of_node) + _INT32_BYTES * np.int64(ahead))
                ahead = run_nodes[np.uint64(2 * min(pair + _LOOKAHEAD, count - 1) + side)]
                prefetch(address_of(deferred) + WORD_BYTES * np.int64(of_node[ahead]))
                prefetch(address_of(last_uses) + _INT32_BYTES * np.int64(of_node[ahead]))

                # The first of a one-way pair is only read or added to. It has this step's cosine after or before.
                takes_cosine = kind == ROTATE or side == 1
                earlier_steps = this_step - ONE
                due = earlier_steps | (this_step if kind == PULL and side == 0 else np.uint64(0))
                applied = due | (this_step if takes_cosine else np.uint64(0))
                operand = np.uint64(2 * pair + side)
                node = run_nodes[operand]
                if of_node[node]:
                    slot = np.uint64(of_node[node] - 1)
                    run_pending[operand] = as_byte(deferred[slot] & due, fields, shift)
                else:
                    cursor = take_free_slot(busy, cursor)
                    slot = np.uint64(cursor)
                    last_use = node_last_uses[node]
                    of_node[node] = cursor + 1
                    last_uses[slot] = last_use
                    run_pending[operand] = UNDEFINED
                    for word in range(rows.shape[1]):
                        rows[slot, word] = node_rows[node, word]
                    deferred[slot] = anticommutations(rows, slot, by_operator)
                run_slots[operand] = slot
                deferred[slot] &= ~applied

                # Without a branch: every slot is written down, but only a last use is counted.
                freed[np.uint64(num_freed)] = slot
                num_freed += last_uses[slot] == graph_step
        if run + 1 < len(runs) and runs[run + 1, RUN_STEP] == step:
            continue

        for i in range(num_freed):
            deferred[freed[i]] = 0
        free_slots(busy, marks, freed, num_freed, cursor)
        num_freed = 0
        cursor = marks[LOW]


@kernel
def flush_bytes(slots: Slots, fields: np.ndarray, shift: int) -> tuple[int, np.ndarray]:
    """The first slot and the bytes of the shortest aligned range that holds all the block's deferred cosines."""
    deferred = slots.deferred
    block_steps = np.uint64(0)
    for field in range(len(fields)):
        block_steps |= fields[field, FIELD_STEPS]
    first = slots.marks[LOW]
    stop = slots.marks[HIGH]
    while first < stop and not deferred[first] & block_steps:
        first += 1
    while first < stop and not deferred[stop - 1] & block_steps:
        stop -= 1
    if first == stop:
        return 0, np.empty(0, np.uint8)
    first = first & -FLUSH_ALIGNMENT  # rounded down
    stop = (stop + FLUSH_ALIGNMENT - 1) & -FLUSH_ALIGNMENT  # rounded up
    flush = np.zeros(stop - first, np.uint8)
    flushed = deferred[first:stop]
    if shift >= 0:
        for slot in range(len(flush)):
            flush[slot] = (flushed[slot] & block_steps) >> np.uint64(shift)
    else:
        for field in range(len(fields)):
            steps = fields[field, FIELD_STEPS]
            lowest = fields[field, FIELD_LOWEST_BIT]
            for slot in range(len(flush)):
                flush[slot] |= np.uint64(popcount(flushed[slot] & steps)) << lowest
    return first, flush
