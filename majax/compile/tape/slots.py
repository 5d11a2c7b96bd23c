"""Pass 4's kernels: give nodes slots, and work out the cosines that each slot owes.

Steps are counted in the order that the segment runs them. Bit `k` of a slot's `owed` word says that its monomial
anticommutes with step `window + k` and has not had that cosine yet.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.tape.instructions import FLUSH_ALIGNMENT, PULL, ROTATE, UNDEFINED
from majax.native.bits import ONE, bit, lowest_bit, popcount
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch

LOW, HIGH, PEAK, INPUTS = range(4)
_LOOKAHEAD = 12


class Slots(NamedTuple):
    """All live slots lie from `marks[LOW]` to `marks[HIGH]`. A free slot owes nothing."""

    of_node: np.ndarray  # one more than the node's slot; 0 before its birth
    rows: np.ndarray
    owed: np.ndarray
    ends: np.ndarray  # the graph's step that uses the slot last
    busy: np.ndarray  # a bit set
    marks: np.ndarray


@inline
def _anticommutations(rows: np.ndarray, i: int, by_operator: np.ndarray) -> np.uint64:
    """Anticommutation is linear over XOR, so a monomial's bits are the XOR of its operators' bits."""
    steps = np.uint64(0)
    for k in range(rows.shape[1]):
        operators = rows[i, k]
        while operators:
            steps ^= by_operator[np.uint64(64 * k + lowest_bit(operators))]
            operators &= operators - ONE
    return steps


@kernel
def open_window(slots: Slots, generators: np.ndarray) -> np.ndarray:
    """Set what every live slot owes to these steps, and return the steps that each operator anticommutes with."""
    by_operator = np.zeros(64 * generators.shape[1], np.uint64)
    for t in range(len(generators)):
        length = 0
        for k in range(generators.shape[1]):
            length += popcount(generators[t, k])
        for index in range(len(by_operator)):
            if ((generators[t, index >> 6] & bit(index)) != 0) != (length & 1):
                by_operator[index] |= bit(t)
    rows, owed, busy = slots.rows, slots.owed, slots.busy
    for s in range(slots.marks[LOW], slots.marks[HIGH]):
        if busy[s >> 6] & bit(s):
            owed[s] = _anticommutations(rows, np.uint64(s), by_operator)
    return by_operator


@inline
def _as_byte(owed: np.uint64, fields: np.ndarray, shift: int) -> np.uint64:
    """`shift` is where the block starts in the window if every field is one step, else negative."""
    if shift >= 0:
        return (owed >> np.uint64(shift)) & np.uint64((1 << len(fields)) - 1)
    byte = np.uint64(0)
    for f in range(len(fields)):
        byte |= np.uint64(popcount(owed & fields[f, 0])) << fields[f, 1]
    return byte


@kernel
def schedule_runs(
    slots: Slots,
    node_rows: np.ndarray,
    node_ends: np.ndarray,
    node_pairs: np.ndarray,
    runs: np.ndarray,
    window: int,
    by_operator: np.ndarray,
    fields: np.ndarray,
    shift: int,
    pairs: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Fill `pairs` and `pending` for one block's runs: rows (step, graph's step, first pair, count, kind, stop).

    A newborn takes the lowest free slot. Slots are freed only when their step ends, so no run meets one twice.
    """
    of_node, rows, owed, ends, busy, marks = slots
    longest = 0
    for run in range(len(runs)):
        longest += runs[run, 3]
    freed, num_freed, cursor = np.empty(2 * longest + 1, np.uint32), 0, marks[LOW]
    for run in range(len(runs)):
        step, graph_step, first, count, kind, stop = runs[run]
        now, sources = bit(step - window), node_pairs[first : first + count]
        placed, bytes_owed = pairs[stop - count : stop], pending[stop - count : stop]
        for r in range(count):
            for side in range(2):
                ahead = sources[min(r + 2 * _LOOKAHEAD, count - 1), side]
                prefetch(address_of(of_node) + 4 * np.int64(ahead))
                ahead = sources[min(r + _LOOKAHEAD, count - 1), side]
                prefetch(address_of(owed) + 8 * np.int64(of_node[ahead]))
                prefetch(address_of(ends) + 4 * np.int64(of_node[ahead]))

                # The first of a one-way pair is only read or added to. It has this step's cosine after or before.
                takes_cosine = kind == ROTATE or side == 1
                due = (now - ONE) | (now if kind == PULL and side == 0 else np.uint64(0))
                settled = due | (now if takes_cosine else np.uint64(0))
                node = sources[r, side]
                if of_node[node]:
                    s = np.uint64(of_node[node] - 1)
                    bytes_owed[r, side] = _as_byte(owed[s] & due, fields, shift)
                else:
                    vacant = ~busy[cursor >> 6] >> np.uint64(cursor & 63)
                    while not vacant:
                        cursor = (cursor | 63) + 1
                        vacant = ~busy[cursor >> 6]
                    cursor += lowest_bit(vacant)
                    s = np.uint64(cursor)
                    busy[cursor >> 6] |= bit(cursor)
                    of_node[node], ends[s], bytes_owed[r, side] = cursor + 1, node_ends[node], UNDEFINED
                    for k in range(rows.shape[1]):
                        rows[s, k] = node_rows[node, k]
                    owed[s] = _anticommutations(rows, s, by_operator)
                placed[r, side] = s
                owed[s] &= ~settled
                freed[np.uint64(num_freed)] = s
                num_freed += ends[s] == graph_step
        if run + 1 < len(runs) and runs[run + 1, 0] == step:
            continue
        for i in range(num_freed):
            owed[freed[i]] = 0
            busy[freed[i] >> 6] &= ~bit(freed[i])
        marks[HIGH] = max(marks[HIGH], cursor + 1)
        marks[PEAK] = max(marks[PEAK], marks[HIGH])
        while marks[HIGH] > marks[LOW] and not busy[(marks[HIGH] - 1) >> 6] & bit(marks[HIGH] - 1):
            marks[HIGH] -= 1
        while marks[LOW] < min(marks[HIGH], marks[INPUTS]) and not busy[marks[LOW] >> 6] & bit(marks[LOW]):
            marks[LOW] += 1
        num_freed, cursor = 0, marks[LOW]


@kernel
def flush_bytes(slots: Slots, fields: np.ndarray, shift: int) -> tuple[int, np.ndarray]:
    """The first slot and the bytes of the shortest aligned range that holds every cosine owed to the block."""
    owed, block = slots.owed, np.uint64(0)
    for f in range(len(fields)):
        block |= fields[f, 0]
    first, stop = slots.marks[LOW], slots.marks[HIGH]
    while first < stop and not owed[first] & block:
        first += 1
    while first < stop and not owed[stop - 1] & block:
        stop -= 1
    if first == stop:
        return 0, np.empty(0, np.uint8)
    first, stop = first & -FLUSH_ALIGNMENT, (stop + FLUSH_ALIGNMENT - 1) & -FLUSH_ALIGNMENT
    flush, some = np.zeros(stop - first, np.uint8), owed[first:stop]
    if shift >= 0:
        for s in range(len(flush)):
            flush[s] = (some[s] & block) >> np.uint64(shift)
    else:
        for f in range(len(fields)):
            steps, lowest = fields[f, 0], fields[f, 1]
            for s in range(len(flush)):
                flush[s] |= np.uint64(popcount(some[s] & steps)) << lowest
    return first, flush
