"""The primal and the adjoint sweep of one segment, as two C functions. `pair_runs` and `matrix_runs` have its updates.

The adjoint sweep never undoes a pair update: it reads the inputs that the primal sweep saved. Deferred cosines need no
saved values. A slot's *share*, value times adjoint, is unchanged by them, and the derivative by an angle is minus its
tangent times the shares that passed through its cosine. That is exact for first derivatives, but its own derivative
cancels near π/2. So numbers with derivatives treat a *steep* block, one with a small cosine, without shares: they save
the flushed slots too, and differentiate the table itself.
"""

from typing import Any

import numpy as np

from majax.compile.tape.instructions import (
    BLOCK_COLUMNS,
    BLOCK_STOP,
    FACTOR_COLUMNS,
    FACTORS,
    FIRST_MATRIX,
    FLUSH_FIRST,
    FLUSH_STOP,
    RUN_ANGLE,
    RUN_COLUMNS,
    RUN_KIND,
    UNDEFINED,
)
from majax.native.jit import inline, subroutine
from majax.native.memory import (
    CACHE_LINE_BYTES,
    address_of,
    clear,
    copy,
    offset,
    pointer,
    pointer_like,
    record,
    stack_words,
)
from majax.native.numbers import BATCH, constant, has_derivatives, width
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.buffers import Buffers, as_floats, buffers_of, half_of, run_of, saved_count
from majax.runtime.kernels.matrix_runs import call_matrix_runs
from majax.runtime.kernels.pair_runs import Pairs, adjoint_pairs, pairs_of, primal_pairs
from majax.runtime.kernels.pieces import PARTIAL_SIZE, is_long, piece_of, run_in_pieces
from majax.runtime.kernels.records import (
    ADJOINT,
    BACKWARD,
    BEGINNING,
    CLEAR,
    EXITS,
    FLUSH,
    HALF,
    PAIRS,
    PLAN,
    PRIMAL,
    SEGMENT,
    SHARES,
    SWEEP,
    WHOLE,
)
from majax.runtime.kernels.tables import (
    BY_FACTOR,
    TABLE_SIZE,
    angle_and_power,
    clear_sums,
    fill_table,
    flush,
    flush_and_sum,
    reduce_to_factors,
    take_undefined,
)

_STEEP_COSINE = 0.01  # above this, shares lose at most two digits
_OWN_SUMS_WORDS = BATCH.width * (TABLE_SIZE + 1)  # the copies of `sums` in any algebra, and room to align them


def primal_sweep(argument: Any) -> int:
    """Its argument is a SWEEP, typed as a pointer to the numbers to compile for."""
    sweep = record(address_of(argument), SWEEP)
    segment = record(sweep.segment, SEGMENT)
    buffers = _buffers_of(sweep, argument)
    if sweep.loop == WHOLE:
        _primal_blocks(sweep, segment, buffers)
    else:
        for piece in range(sweep.first_piece, sweep.stop_piece):
            _primal_piece(sweep, segment, buffers, piece)
    return 0


def adjoint_sweep(argument: Any) -> int:
    """Called like `primal_sweep`."""
    sweep = record(address_of(argument), SWEEP)
    segment = record(sweep.segment, SEGMENT)
    buffers = _buffers_of(sweep, argument)
    if sweep.loop == WHOLE:
        _adjoint_blocks(sweep, segment, buffers)
    else:
        for piece in range(sweep.stop_piece - 1, sweep.first_piece - 1, -1):
            _adjoint_piece(sweep, segment, buffers, piece)
    return 0


@inline
def _primal_blocks(sweep: Any, segment: Any, buffers: Buffers) -> None:
    """Run a segment on the inputs in `slots`. For a gradient, push onto `saved` what the adjoint sweep needs."""
    saving = sweep.with_gradient != 0
    table = buffers.table
    first_run = BEGINNING
    first_byte = BEGINNING
    top = BEGINNING
    run_in_pieces(sweep, CLEAR, segment.num_slots - segment.num_inputs)
    for index in range(segment.num_blocks):
        block, factors = _block_of(segment, index)
        fill_table(table, factors, buffers.cos)

        # As a pending byte UNDEFINED means zero; as a flush byte it means all the factors.
        all_factors = table[UNDEFINED]
        table[UNDEFINED] = constant(0.0, table)
        if _has_matrices(segment, first_run, block[BLOCK_STOP]):
            top = call_matrix_runs(segment, buffers, first_run, block[BLOCK_STOP], PRIMAL, saving, False, top)
        else:
            for k in range(first_run, block[BLOCK_STOP]):
                top = _primal_run(sweep, segment, buffers, k, top)
        first_run = block[BLOCK_STOP]
        table[UNDEFINED] = all_factors

        flushed = offset(buffers.slots, block[FLUSH_FIRST])
        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        if saving and _is_steep(factors, buffers.cos):
            copy(offset(buffers.saved, top), flushed, count)
            top += count
        sweep.index, sweep.start = index, first_byte
        run_in_pieces(sweep, FLUSH, count)
        first_byte += count
    saved_count(buffers)[0] = top


@inline
def _primal_run(sweep: Any, segment: Any, buffers: Buffers, index: int, top: int) -> int:
    """Returns the new top of `saved`."""
    run, first, stop = run_of(pointer(segment.runs, np.int64), index)
    saving = sweep.with_gradient != 0
    size = (stop - first) >> 1
    if is_long(PAIRS, size):
        sweep.index, sweep.start = index, top
        run_in_pieces(sweep, PAIRS, size)
    else:
        primal_pairs(pairs_of(segment, run, first, size, offset(buffers.saved, top)), buffers, saving)
    return top + stop - first if saving else top


@inline
def _primal_piece(sweep: Any, segment: Any, buffers: Buffers, piece: int) -> None:
    first, count = piece_of(sweep, piece)
    boundary = offset(pointer_like(sweep.space, buffers.slots), record(sweep.half, HALF).boundary + first)
    if sweep.loop == PAIRS:
        primal_pairs(_pairs_of_piece(sweep, segment, buffers, first, count), buffers, sweep.with_gradient != 0)
    elif sweep.loop == FLUSH:
        first_slot, flush_bytes = _flush_of_piece(sweep, segment, first)
        flush(offset(buffers.slots, first_slot), flush_bytes, count, buffers.table)
    elif sweep.loop == CLEAR:
        clear(offset(buffers.slots, segment.num_inputs + first), count)
    elif sweep.loop == EXITS:
        exits = offset(pointer(segment.exits, np.uint32), first)
        for k in range(count):
            boundary[k] = buffers.slots[exits[k]]
    else:
        backward = half_of(record(sweep.plan, PLAN), BACKWARD)
        other_boundary = offset(pointer_like(sweep.space, boundary), backward.boundary + first)
        _partial_of(sweep, buffers, piece)[0] = _dot(boundary, other_boundary, count)


@inline
def _dot(left: Any, right: Any, count: int) -> Any:
    """Summed from the end, because a large constant term comes first and would round all that follows it."""
    lanes = per_wide(left)
    remainder = constant(0.0, left)
    for k in range(count - count % lanes, count):
        remainder += left[k] * right[k]
    total = constant(0.0, wide(left))
    for k in range(count // lanes - 1, -1, -1):
        total += wide(left)[k] * wide(right)[k]
    return narrow_sum(total, left) + remainder


@inline
def _adjoint_blocks(sweep: Any, segment: Any, buffers: Buffers) -> None:
    """Carry `adjoints` from a segment's end to its start.

    For a gradient, a saving primal sweep must have come just before. Then `slots` is overwritten with each slot's
    share, and the segment's part is added to `derivatives` and `shares`.
    """
    with_gradient = sweep.with_gradient != 0
    table = buffers.table
    sums = buffers.sums
    first_byte = segment.num_flushes
    top = BEGINNING
    if with_gradient:
        top = saved_count(buffers)[0]
        run_in_pieces(sweep, SHARES, segment.num_slots)

    for index in range(segment.num_blocks - 1, -1, -1):
        block, factors = _block_of(segment, index)
        fill_table(table, factors, buffers.cos)
        clear_sums(sums)
        steep = with_gradient and _is_steep(factors, buffers.cos)
        sweep.steep = steep

        flushed = offset(buffers.adjoints, block[FLUSH_FIRST])
        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        first_byte -= count
        if steep:
            top -= count
            flush_bytes = pointer(segment.flush + first_byte, np.uint8)
            for k in range(count):
                sums[flush_bytes[k]] += buffers.saved[top + k] * flushed[k]
        sweep.index, sweep.start = index, first_byte
        run_in_pieces(sweep, FLUSH, count)
        _add_partials(sweep, buffers)

        # As in the primal sweep; what the updates add to the sum of UNDEFINED is discarded.
        all_factors_sum = take_undefined(sums)
        table[UNDEFINED] = constant(0.0, table)
        first_run = block[BLOCK_STOP - BLOCK_COLUMNS] if index else 0  # where the row before stops
        if _has_matrices(segment, first_run, block[BLOCK_STOP]):
            top = call_matrix_runs(segment, buffers, first_run, block[BLOCK_STOP], ADJOINT, with_gradient, steep, top)
        else:
            for k in range(block[BLOCK_STOP] - 1, first_run - 1, -1):
                top = _adjoint_run(sweep, segment, buffers, k, top)
        take_undefined(sums)
        sums[UNDEFINED] = all_factors_sum

        if with_gradient:
            reduce_to_factors(sums, table, steep)
            if steep:
                _add_factor_derivatives(factors, buffers)
            else:
                _add_factor_shares(factors, buffers)


@inline
def _adjoint_run(sweep: Any, segment: Any, buffers: Buffers, index: int, top: int) -> int:
    """Returns the new top of `saved`."""
    run, first, stop = run_of(pointer(segment.runs, np.int64), index)
    with_gradient = sweep.with_gradient != 0
    steep = has_derivatives(buffers.cos) and sweep.steep != 0
    size = (stop - first) >> 1
    bottom = top - (stop - first) if with_gradient else top
    if is_long(PAIRS, size):
        sweep.index, sweep.start = index, bottom
        run_in_pieces(sweep, PAIRS, size)
        derivative = _add_partials(sweep, buffers)
    else:
        pairs = pairs_of(segment, run, first, size, offset(buffers.saved, bottom))
        derivative = adjoint_pairs(pairs, buffers, buffers.sums, with_gradient, steep)
    buffers.derivatives[run[RUN_ANGLE]] += derivative
    return bottom


@inline
def _adjoint_piece(sweep: Any, segment: Any, buffers: Buffers, piece: int) -> None:
    first, count = piece_of(sweep, piece)
    if sweep.loop == CLEAR:
        clear(offset(buffers.adjoints, first), count)
    elif sweep.loop == SHARES:
        for slot in range(first, first + count):
            buffers.slots[slot] *= buffers.adjoints[slot]
    else:
        _summing_piece(sweep, segment, buffers, piece)


@inline
def _summing_piece(sweep: Any, segment: Any, buffers: Buffers, piece: int) -> None:
    """A piece of a run or a flush. One of several has sums of its own, and leaves them as its partial result."""
    first, count = piece_of(sweep, piece)
    with_gradient = sweep.with_gradient != 0
    steep = has_derivatives(buffers.cos) and sweep.steep != 0
    sums = buffers.sums
    if _has_partials(sweep):
        sums = pointer_like((stack_words(_OWN_SUMS_WORDS) + CACHE_LINE_BYTES - 1) & -CACHE_LINE_BYTES, sums)
        clear_sums(sums)

    derivative = constant(0.0, sums)
    if sweep.loop == PAIRS:
        pairs = _pairs_of_piece(sweep, segment, buffers, first, count)
        derivative = adjoint_pairs(pairs, buffers, sums, with_gradient, steep)
    else:
        first_slot, flush_bytes = _flush_of_piece(sweep, segment, first)
        flushed = offset(buffers.adjoints, first_slot)
        if with_gradient and not steep:
            flush_and_sum(flushed, flush_bytes, count, buffers.table, offset(buffers.slots, first_slot), sums)
        else:
            flush(flushed, flush_bytes, count, buffers.table)

    if _has_partials(sweep):
        if sweep.loop == PAIRS:
            take_undefined(sums)
        reduce_to_factors(sums, buffers.table, steep)
        partial = _partial_of(sweep, buffers, piece)
        copy(partial, offset(sums, BY_FACTOR), FACTORS)
        partial[FACTORS] = derivative


@inline
def _has_partials(sweep: Any) -> bool:
    return sweep.with_gradient != 0 and sweep.num_pieces > 1


@subroutine
def _add_partials(sweep: Any, buffers: Buffers) -> Any:
    """Add the pieces' sums by factor to the block's, in order, and return the sum of their derivatives."""
    derivative = constant(0.0, buffers.sums)
    if _has_partials(sweep):
        for piece in range(sweep.num_pieces):
            partial = _partial_of(sweep, buffers, piece)
            for k in range(FACTORS):
                buffers.sums[BY_FACTOR + k] += partial[k]
            derivative += partial[FACTORS]
    return derivative


@inline
def _add_factor_shares(factors: Any, buffers: Buffers) -> None:
    """A share that passed through cosⁿ counts n times."""
    for k in range(FACTORS):
        angle, power = angle_and_power(factors, k)
        if power:
            buffers.shares[angle] += buffers.sums[BY_FACTOR + k] * float(power)


@inline
def _add_factor_derivatives(factors: Any, buffers: Buffers) -> None:
    """In a steep block `sums` has the derivative by each factor cosⁿ, whose own is −n sin cosⁿ⁻¹."""
    for k in range(FACTORS):
        angle, power = angle_and_power(factors, k)
        if power:
            derivative = buffers.sin[angle] * buffers.sums[BY_FACTOR + k] * float(power)
            for _ in range(power - 1):
                derivative *= buffers.cos[angle]
            buffers.derivatives[angle] -= derivative


@inline
def _buffers_of(sweep: Any, like: Any) -> Buffers:
    return buffers_of(record(sweep.plan, PLAN), record(sweep.half, HALF), pointer_like(sweep.space, like))


@inline
def _pairs_of_piece(sweep: Any, segment: Any, buffers: Buffers, first: int, count: int) -> Pairs:
    run, first_operand, _ = run_of(pointer(segment.runs, np.int64), sweep.index)
    return pairs_of(segment, run, first_operand + 2 * first, count, offset(buffers.saved, sweep.start + 2 * first))


@inline
def _flush_of_piece(sweep: Any, segment: Any, first: int) -> tuple[int, Any]:
    """Its first slot, and a pointer to its bytes."""
    block, _ = _block_of(segment, sweep.index)
    return block[FLUSH_FIRST] + first, pointer(segment.flush + sweep.start + first, np.uint8)


@inline
def _partial_of(sweep: Any, buffers: Buffers, piece: int) -> Any:
    return offset(pointer_like(sweep.space, buffers.slots), record(sweep.half, HALF).partials + PARTIAL_SIZE * piece)


@inline
def _has_matrices(segment: Any, first_run: int, stop_run: int) -> bool:
    """A segment's runs are all of matrix updates or all of pair updates."""
    runs = pointer(segment.runs, np.int64)
    return first_run < stop_run and runs[RUN_COLUMNS * first_run + RUN_KIND] >= FIRST_MATRIX


@inline
def _block_of(segment: Any, index: int) -> tuple[Any, Any]:
    """Pointers to a block's row and to its factors."""
    blocks = pointer(segment.blocks, np.int64)
    factors = pointer(segment.factors, np.int64)
    return offset(blocks, BLOCK_COLUMNS * index), offset(factors, FACTOR_COLUMNS * FACTORS * index)


@inline
def _is_steep(factors: Any, cos: Any) -> bool:
    steep = False
    if has_derivatives(cos):
        for k in range(FACTORS):
            angle, power = angle_and_power(factors, k)
            if power:
                steep |= abs(as_floats(cos)[angle * width(cos)]) < _STEEP_COSINE
    return steep
