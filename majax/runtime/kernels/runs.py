"""A block's runs, in the primal or the adjoint sweep. `pair_runs` and `matrix_runs` say what an update does."""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import BLOCK_COLUMNS, BLOCK_STOP, RUN_ANGLE, RUN_COLUMNS, RUN_STOP
from majax.native.jit import inline
from majax.native.memory import address_of, offset, pointer, record, stack_words
from majax.runtime.kernels.buffers import buffers_in
from majax.runtime.kernels.partials import SUMS_WORDS, add_partials, leave_partial, own_sums
from majax.runtime.kernels.pieces import is_long, piece_of, run_in_pieces
from majax.runtime.kernels.records import OPERANDS, SEGMENT, SWEEP
from majax.runtime.kernels.tables import take_undefined

MOST_DIVIDED_ARITY = 16  # a piece has its scratch space on the stack


class Updates(NamedTuple):
    """Some consecutive updates of one run. The pointers are to their first operand's."""

    run: Any
    operands: Any
    pending: Any
    saved: Any
    size: int  # in operands
    is_piece: bool  # other threads may be at the same run


@inline
def sweep_runs(argument: Any, arity_of: Any, primal: Any, adjoint: Any) -> None:
    """Take the runs of the block, or the pieces of the run, that a SWEEP names.

    Args:
        arity_of: `(segment, run)`.
        primal: `(updates, sweep, buffers)`.
        adjoint: `(updates, sweep, buffers, sums)`, which returns the derivative through the run's matrix.
    """
    sweep = record(address_of(argument), SWEEP)
    segment = record(sweep.segment, SEGMENT)
    buffers = buffers_in(sweep, argument)
    is_piece = sweep.loop == OPERANDS
    is_adjoint = sweep.is_adjoint != 0
    first, stop = sweep.first_piece, sweep.stop_piece
    if not is_piece:
        first, stop = _span_at(pointer(segment.blocks, np.int64), BLOCK_COLUMNS, BLOCK_STOP, sweep.index)
    for taken in range(stop - first):
        part = stop - 1 - taken if is_adjoint else first + taken
        index = sweep.index if is_piece else part
        run = offset(pointer(segment.runs, np.int64), RUN_COLUMNS * index)
        start, end = _span_at(pointer(segment.runs, np.int64), RUN_COLUMNS, RUN_STOP, index)
        size = end - start
        if is_piece:
            skipped, size = piece_of(sweep, part, arity_of(segment, run))
            start += skipped
        elif is_long(OPERANDS, size) and arity_of(segment, run) <= MOST_DIVIDED_ARITY:
            sweep.index = index
            run_in_pieces(sweep, OPERANDS, size)
            if is_adjoint:
                buffers.derivatives[run[RUN_ANGLE]] += add_partials(sweep, buffers.sums)
            continue

        operands = offset(pointer(segment.operands, np.uint32), start)
        pending = pointer(segment.pending + start, np.uint8)
        updates = Updates(run, operands, pending, offset(buffers.saved, sweep.slots_saved + start), size, is_piece)
        if not is_adjoint:
            primal(updates, sweep, buffers)
            continue
        has_own_sums = is_piece and sweep.with_gradient != 0
        sums = own_sums(stack_words(SUMS_WORDS), buffers) if has_own_sums else buffers.sums
        derivative = adjoint(updates, sweep, buffers, sums)
        if has_own_sums:
            take_undefined(sums)
            leave_partial(sweep, buffers, part, sums, derivative)
        elif not is_piece:
            buffers.derivatives[run[RUN_ANGLE]] += derivative


@inline
def _span_at(rows: Any, num_columns: int, stop_column: int, index: int) -> tuple[int, int]:
    """Return the span from where the row before stops to where this one does."""
    stop = offset(rows, num_columns * index + stop_column)
    return stop[-num_columns] if index else 0, stop[0]
