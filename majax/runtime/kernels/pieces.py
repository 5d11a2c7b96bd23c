"""Spreads a sweep's loops over threads.

A *loop* is over items that do not depend on each other: the updates of a run, or a range of slots. A long one is cut
into *pieces* by its length alone, and whatever they sum is added up in their order. So the threads change no result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from majax.compile.tape.instructions import FACTORS, FLUSH_ALIGNMENT, SegmentShape
from majax.native.helpers import MAILBOX_BYTES, collect, post
from majax.native.jit import inline, subroutine
from majax.native.memory import address_of, call, clear, copy, offset, pointer, pointer_like, record, stack_words
from majax.runtime.kernels.buffers import half_of
from majax.runtime.kernels.records import EXITS, HALF, OPERANDS, PLAN, SWEEP, SWEEP_WORDS

# The shortest piece takes a few microseconds, several times as long as handing it to another thread.
_PIECE_WORK = 4_000  # nanoseconds
_PIECE_SCATTERED = 2**12  # operands or exits
_PIECE_SLOTS = 2**14
_MOST_PIECES = 256

PARTIAL_SIZE = FACTORS + 1  # the numbers that a piece sums: one for each factor, and a derivative


def count_pieces(loop: int, count: int) -> int:
    """Count the pieces of a loop of `count` items."""
    is_scattered = (loop == OPERANDS) | (loop == EXITS)
    filled = count // _PIECE_SCATTERED if is_scattered else count // _PIECE_SLOTS
    return min(max(filled, 1), _MOST_PIECES)


_count_pieces = inline(count_pieces)


def partials_size(shapes: Sequence[SegmentShape]) -> int:
    """Return the numbers that the pieces of any loop of these segments leave."""
    longest = max((max(shape.operands, shape.slots, shape.outputs) for shape in shapes), default=0)
    return PARTIAL_SIZE * count_pieces(OPERANDS, longest)


@inline
def is_long(loop: int, count: int) -> bool:
    return _count_pieces(loop, count) > 1


@inline
def new_sweep(words: int, job: Any, side: int) -> Any:
    """Write a SWEEP at `words`, in one half and with the job's threads."""
    clear(pointer(words, np.int64), SWEEP_WORDS)
    plan = record(job.plan, PLAN)
    sweep = record(words, SWEEP)
    sweep.task = plan.divide
    sweep.mailbox = job.mailbox
    sweep.threads = job.threads
    sweep.plan = job.plan
    sweep.half = address_of(half_of(plan, side))
    sweep.space = job.workspace
    return sweep


@subroutine
def run_in_pieces(sweep: Any, loop: int, count: int) -> None:
    """Have the sweep's kernel run a loop of `count` items."""
    sweep.loop = loop
    sweep.count = count
    sweep.num_pieces = _count_pieces(loop, count)
    sweep.first_piece = 0
    sweep.stop_piece = sweep.num_pieces
    call(sweep.task, address_of(sweep))


@inline
def piece_of(sweep: Any, piece: int, unit: int) -> tuple[int, int]:
    """Return a piece's first item and its count of items. Pieces start with a register's worth of `unit` items each."""
    if sweep.num_pieces == 1:
        return 0, sweep.count
    length = sweep.count // sweep.num_pieces
    length -= length % (FLUSH_ALIGNMENT * unit)
    first = length * piece
    return first, length if piece + 1 < sweep.num_pieces else sweep.count - first


@inline
def partial_of(sweep: Any, like: Any, piece: int) -> Any:
    """Return a pointer to what a piece sums."""
    return offset(pointer_like(sweep.space, like), record(sweep.half, HALF).partials + PARTIAL_SIZE * piece)


def divide(address: int) -> int:
    """Run a SWEEP's pieces, as a C function. Each thread hands on half, so all start after a few hand-overs."""
    sweep = record(address, SWEEP)
    pieces = sweep.stop_piece - sweep.first_piece
    threads = min(sweep.threads, pieces)
    if threads == 1:
        return call(sweep.kernel, address)
    kept = _copy_of(sweep, stack_words(SWEEP_WORDS))
    handed = _copy_of(sweep, stack_words(SWEEP_WORDS))
    handed.threads = threads // 2
    kept.threads = threads - handed.threads
    handed_pieces = pieces * handed.threads // threads
    kept.stop_piece -= handed_pieces
    handed.first_piece = kept.stop_piece
    handed.mailbox += MAILBOX_BYTES * kept.threads
    post(handed.mailbox, address_of(handed), _PIECE_WORK * handed_pieces)
    call(kept.task, address_of(kept))
    collect(handed.mailbox, address_of(handed))
    return 0


@inline
def _copy_of(sweep: Any, words: int) -> Any:
    copy(pointer(words, np.int64), pointer(address_of(sweep), np.int64), SWEEP_WORDS)
    return record(words, SWEEP)
