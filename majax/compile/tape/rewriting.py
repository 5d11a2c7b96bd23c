"""A tape without some of its updates, and without all that then has no path from a term to the state.

Three passes over each half: forwards, which slots can be non-zero; backwards, which are read; and forwards again to
write what is left on new slots. A dropped update's cosines join those that are deferred.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from majax.compile.tape.allocation import (
    HIGH,
    LOW,
    SPARE_SLOTS,
    draw_marks_in,
    first_slots_busy,
    free_slot,
    slots_needed,
    take_free_slot,
)
from majax.compile.tape.instructions import (
    BLOCK_STOP,
    FACTOR_ANGLE,
    FACTOR_POWER,
    FACTORS,
    FLUSH_ALIGNMENT,
    FLUSH_FIRST,
    FLUSH_STOP,
    RUN_ANGLE,
    RUN_KIND,
    RUN_STOP,
    UNDEFINED,
    Segment,
    Tape,
    acting_blocks,
)
from majax.compile.tape.updates import Updates
from majax.native.jit import inline, kernel
from majax.support.parallel import in_parallel
from majax.surrogate.walks.matrices import ARITY

_UNREAD = -1  # in place of a last use
_FREE = -1  # in place of a slot


def without_updates(tape: Tape, halves: Sequence[Sequence[Segment]], is_kept: Sequence[Sequence[np.ndarray]]) -> Tape:
    """Write the tape again without some updates, given its segments and a flag for each update.

    The flags are overwritten.
    """
    sides = [list(map(_Draft, half, flags)) for half, flags in zip(halves, is_kept, strict=True)]
    sizes = tape.num_inputs, len(tape.weights)
    forward_ends, backward_ends = in_parallel(lambda side: _find_nonzero(sides[side], sizes[side]), range(2))
    crossing = np.flatnonzero(forward_ends & backward_ends)
    forward, backward = in_parallel(lambda side: _rewrite(sides[side], crossing), range(2))

    new_inputs = np.full(tape.num_inputs, _FREE)
    new_inputs[forward.start] = np.arange(len(forward.start))
    is_fed = new_inputs[tape.term_inputs] != _FREE
    return replace(
        tape,
        forward_half=forward.segments,
        backward_half=backward.segments,
        weights=tape.weights[backward.start],
        terms=tape.terms[is_fed],
        term_inputs=new_inputs[tape.term_inputs[is_fed]],
        term_weights=None if tape.term_weights is None else tape.term_weights[is_fed],
        num_monomials=forward.num_nodes + backward.num_nodes - len(crossing),
    )


@dataclass
class _Draft:
    segment: Segment
    is_kept: np.ndarray
    nonzero_inputs: np.ndarray | None = None


class _Half(NamedTuple):
    segments: tuple[Segment, ...]
    start: np.ndarray  # the entries of the old starting vector that it takes, in its order
    num_nodes: int


class _Slots(NamedTuple):
    """The new slots, while a segment is written."""

    of_old: np.ndarray
    olds: np.ndarray  # the old slot of each
    deferred: np.ndarray  # the byte of cosines that dropped updates left it
    busy: np.ndarray
    marks: np.ndarray


class _Written(NamedTuple):
    """Room for a segment's arrays; `runs` and `blocks` have a row for each old one."""

    operands: np.ndarray
    pending: np.ndarray
    runs: np.ndarray
    blocks: np.ndarray
    flush: np.ndarray


def _find_nonzero(half: list[_Draft], size: int) -> np.ndarray:
    """Drop the updates of zeros, and return which entries of the half's result can be non-zero."""
    vector = np.ones(size, bool)
    for draft in half:
        draft.nonzero_inputs = vector
        is_nonzero = np.pad(vector, (0, draft.segment.num_slots - len(vector)))
        _mark_nonzero(Updates.of(draft.segment), draft.is_kept, is_nonzero)
        vector = is_nonzero[draft.segment.exits]
    return vector


def _rewrite(half: list[_Draft], wanted: np.ndarray) -> _Half:
    """Rewrite a half, given the entries of its result that are read."""
    segments = []
    num_defined = 0
    for draft in reversed(half):
        segment = draft.segment
        updates = Updates.of(segment)
        exits = segment.exits[wanted]
        last_uses = np.full(segment.num_slots, _UNREAD, np.int64)
        last_uses[exits] = len(segment.runs)
        is_last_use = np.empty(len(segment.operands), bool)
        num_operands = _mark_read(updates, draft.is_kept, last_uses, is_last_use)

        # As in `assemble`, the inputs that are used up first get the lowest slots.
        wanted = np.flatnonzero((last_uses[: segment.num_inputs] != _UNREAD) & draft.nonzero_inputs)
        wanted = wanted[np.argsort(last_uses[wanted], kind="stable")]
        written, count = _written(segment, updates, draft.is_kept, is_last_use, num_operands, wanted, exits)
        segments.append(written)
        num_defined += count
    return _Half(tuple(segments[::-1]), wanted, len(wanted) + num_defined)


def _written(
    segment: Segment,
    updates: Updates,
    is_kept: np.ndarray,
    is_last_use: np.ndarray,
    num_operands: int,
    inputs: np.ndarray,
    exits: np.ndarray,
) -> tuple[Segment, int]:
    """Return the new segment, from the old slots `inputs` to `exits`; and the number of values that it defines."""
    count = len(inputs)
    capacity = segment.num_slots + SPARE_SLOTS  # a new slot is busy only while its old one is
    slots = _Slots(
        of_old=np.full(segment.num_slots, _FREE, np.int32),
        olds=np.full(capacity, _FREE, np.int32),
        deferred=np.zeros(capacity, np.uint8),
        busy=first_slots_busy(count, capacity),
        marks=np.array([0, count, count, count]),
    )
    slots.of_old[inputs] = np.arange(count)
    slots.olds[:count] = inputs
    written = _Written(
        operands=np.empty(num_operands, np.uint32),
        pending=np.empty(num_operands, np.uint8),
        runs=segment.runs.copy(),
        blocks=segment.blocks.copy(),
        flush=np.empty(len(segment.blocks) * min(capacity, count + num_operands + SPARE_SLOTS), np.uint8),
    )
    num_flushes, num_defined = _write(updates, is_kept, is_last_use, slots, written)

    has_operands = np.diff(written.runs[:, RUN_STOP], prepend=0) > 0
    blocks = written.blocks
    blocks[:, BLOCK_STOP] = np.append(0, np.cumsum(has_operands))[blocks[:, BLOCK_STOP]]
    acts = acting_blocks(blocks)
    new_segment = Segment(
        num_inputs=count,
        num_slots=slots_needed(slots.marks),
        operands=written.operands,
        pending=written.pending,
        runs=written.runs[has_operands],
        blocks=blocks[acts],
        factors=segment.factors[acts],
        flush=written.flush[:num_flushes].copy(),
        exits=slots.of_old[exits].astype(np.uint32),
        layout=segment.layout.copy(),
        entries=segment.entries.copy(),
    )
    return new_segment, num_defined


@kernel
def _mark_nonzero(updates: Updates, is_kept: np.ndarray, is_nonzero: np.ndarray) -> None:
    operands = updates.operands
    pending = updates.pending
    update = 0
    for run in range(len(updates.runs)):
        arity = updates.layout[updates.runs[run, RUN_KIND], ARITY]
        for first in range(updates.starts[run], updates.starts[run + 1], arity):
            has_input = False
            for member in range(arity):
                operand = np.uint64(first + member)
                if pending[operand] == UNDEFINED:
                    is_nonzero[operands[operand]] = False
                has_input |= is_kept[update] and is_nonzero[operands[operand]]
            is_kept[update] = has_input
            if has_input:
                for member in range(arity):
                    is_nonzero[operands[first + member]] = True
            update += 1


@kernel
def _mark_read(updates: Updates, is_kept: np.ndarray, last_uses: np.ndarray, is_last_use: np.ndarray) -> int:
    """Carry each slot's last run from the segment's end to its start. Returns the operands of the updates kept."""
    operands = updates.operands
    pending = updates.pending
    update = len(is_kept)
    count = 0
    for run in range(len(updates.runs) - 1, -1, -1):
        arity = updates.layout[updates.runs[run, RUN_KIND], ARITY]
        for first in range(updates.starts[run + 1] - arity, updates.starts[run] - 1, -arity):
            update -= 1
            is_read = False
            if is_kept[update]:
                for operand in range(first, first + arity):
                    is_last_use[operand] = last_uses[operands[operand]] == _UNREAD
                    is_read |= not is_last_use[operand]
                is_kept[update] = is_read
                count += arity * is_read
            for member in range(arity):
                place = np.uint64(first + member)
                if pending[place] == UNDEFINED:
                    last_uses[operands[place]] = _UNREAD
                elif is_read and is_last_use[place]:
                    last_uses[operands[place]] = run
    return count


@kernel
def _write(
    updates: Updates, is_kept: np.ndarray, is_last_use: np.ndarray, slots: _Slots, written: _Written
) -> tuple[int, int]:
    """Write the kept updates, and return the counts of flush bytes written and of values defined."""
    operands = updates.operands
    pending = updates.pending
    of_old, olds, deferred, busy, marks = slots
    freed = np.empty(len(olds), np.uint32)
    first_run = 0
    update = 0
    count = 0
    num_defined = 0
    old_flushes = 0
    new_flushes = 0
    for block in range(len(updates.blocks)):
        stop_run, first_slot, stop_slot = updates.blocks[block]
        for run in range(first_run, stop_run):
            first_entry, arity = updates.layout[updates.runs[run, RUN_KIND]]
            cosine = _cosine_byte(updates.factors[block], updates.runs[run, RUN_ANGLE])
            cursor = marks[LOW]
            num_freed = 0
            for first in range(updates.starts[run], updates.starts[run + 1], arity):
                for member in range(arity):
                    operand = np.uint64(first + member)
                    slot = int(of_old[operands[operand]])
                    if not is_kept[update]:
                        if slot != _FREE:  # counters add, and the sign bit's carry is lost
                            takes_cosine = updates.takes_cosine[first_entry + (arity + 1) * member]
                            deferred[slot] += pending[operand] + cosine * takes_cosine
                        continue
                    if slot == _FREE:
                        cursor = take_free_slot(busy, cursor)
                        slot = cursor
                        of_old[operands[operand]] = slot
                        olds[slot] = operands[operand]
                        written.pending[count] = UNDEFINED
                        num_defined += not is_last_use[operand]
                    else:
                        written.pending[count] = deferred[slot] + pending[operand]
                    written.operands[count] = slot
                    deferred[slot] = 0
                    count += 1
                    if is_last_use[operand]:
                        of_old[operands[operand]] = _FREE
                        olds[slot] = _FREE
                        freed[num_freed] = slot
                        num_freed += 1
                update += 1
            for i in range(num_freed):
                free_slot(busy, freed[i])
            draw_marks_in(busy, marks, cursor)
            written.runs[run, RUN_STOP] = count
        first_run = stop_run

        old_flush = updates.flush[old_flushes : old_flushes + stop_slot - first_slot]
        old_flushes += len(old_flush)
        low, high = _write_flush(slots, old_flush, first_slot, written.flush[new_flushes:])
        written.blocks[block, FLUSH_FIRST] = low
        written.blocks[block, FLUSH_STOP] = high
        new_flushes += high - low
    return new_flushes, num_defined


@inline
def _cosine_byte(block_factors: np.ndarray, angle: int) -> int:
    """Return the byte of one cosine of this angle."""
    for k in range(FACTORS):
        if block_factors[k, FACTOR_ANGLE] == angle and block_factors[k, FACTOR_POWER] == 1:
            return 1 << k
    return 0


@inline
def _write_flush(slots: _Slots, old_flush: np.ndarray, first_old: int, flush: np.ndarray) -> tuple[int, int]:
    """Add the old flush to what is deferred, move that to `flush`, and return the aligned range of slots it covers."""
    _, olds, deferred, _, marks = slots
    low = marks[LOW]
    high = marks[HIGH]
    for slot in range(low, high):
        place = np.uint64(olds[np.uint64(slot)] - first_old)  # wraps round below the range, and for a free slot
        if place < np.uint64(len(old_flush)):
            deferred[np.uint64(slot)] += old_flush[place]
    while low < high and not deferred[low]:
        low += 1
    while low < high and not deferred[high - 1]:
        high -= 1
    if low == high:
        return 0, 0
    low &= -FLUSH_ALIGNMENT
    high = (high + FLUSH_ALIGNMENT - 1) & -FLUSH_ALIGNMENT
    flushed = deferred[low:high]
    for k in range(len(flushed)):
        flush[k] = flushed[k]
        flushed[k] = 0
    return low, high
