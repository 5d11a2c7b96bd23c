"""The primal and the adjoint sweep of one segment, as two C functions. Its updates are in `runs`.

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
    FLUSH_FIRST,
    FLUSH_STOP,
    RUN_COLUMNS,
    RUN_STOP,
    UNDEFINED,
)
from majax.native.jit import inline
from majax.native.memory import address_of, call, clear, copy, offset, pointer, pointer_like, record, stack_words
from majax.native.numbers import constant, has_derivatives, width
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.buffers import Buffers, as_floats, buffers_in, half_of, slots_saved
from majax.runtime.kernels.partials import SUMS_WORDS, add_partials, has_partials, leave_partial, own_sums
from majax.runtime.kernels.pieces import partial_of, piece_of, run_in_pieces
from majax.runtime.kernels.records import (
    BACKWARD,
    CLEAR,
    DOT,
    EXITS,
    FLUSH,
    HALF,
    PLAN,
    RUNS,
    SEGMENT,
    SHARES,
    SWEEP,
    WHOLE,
)
from majax.runtime.kernels.tables import (
    BY_FACTOR,
    angle_and_power,
    clear_sums,
    fill_table,
    flush,
    flush_and_sum,
    reduce_to_factors,
    take_undefined,
)

_STEEP_COSINE = 0.01  # above this, shares lose at most two digits


def primal_sweep(argument: Any) -> int:
    """Run a primal sweep, as a C function. Its argument is a SWEEP, typed as a pointer to the numbers to compile for.

    The adjoint sweep calls it too, for the loops that sum nothing.
    """
    sweep = record(address_of(argument), SWEEP)
    segment = record(sweep.segment, SEGMENT)
    buffers = buffers_in(sweep, argument)
    if sweep.loop == WHOLE:
        _primal_blocks(sweep, segment, buffers)
    else:
        for piece in range(sweep.first_piece, sweep.stop_piece):
            _plain_piece(sweep, segment, buffers, piece)
    return 0


def adjoint_sweep(argument: Any) -> int:
    """Run an adjoint sweep, as a C function that is called like `primal_sweep`."""
    sweep = record(address_of(argument), SWEEP)
    segment = record(sweep.segment, SEGMENT)
    buffers = buffers_in(sweep, argument)
    if sweep.loop == WHOLE:
        _adjoint_blocks(sweep, segment, buffers)
    else:
        for piece in range(sweep.stop_piece - 1, sweep.first_piece - 1, -1):
            _summing_piece(sweep, segment, buffers, piece)
    return 0


@inline
def _primal_blocks(sweep: Any, segment: Any, buffers: Buffers) -> None:
    """Run a segment on the inputs in `slots`. For a gradient, leave in `saved` what the adjoint sweep needs."""
    table = buffers.table
    sweep.first_byte = sweep.slots_saved = 0
    run_in_pieces(sweep, CLEAR, segment.num_slots - segment.num_inputs)
    for index in range(segment.num_blocks):
        block, factors = _block_of(segment, index)
        fill_table(table, factors, buffers.cos)

        # As a pending byte UNDEFINED means zero; as a flush byte it means all the factors.
        all_factors = table[UNDEFINED]
        table[UNDEFINED] = constant(0.0, table)
        _sweep_runs(sweep, segment, index)
        table[UNDEFINED] = all_factors

        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        if sweep.with_gradient and _is_steep(factors, buffers.cos):
            copy(_saved_after(sweep, segment, buffers, block), offset(buffers.slots, block[FLUSH_FIRST]), count)
            sweep.slots_saved += count
        _flush_block(sweep, record(sweep.plan, PLAN).primal, index, count)
        sweep.first_byte += count
    slots_saved(buffers)[0] = sweep.slots_saved


@inline
def _sweep_runs(sweep: Any, segment: Any, block: int) -> None:
    plan = record(sweep.plan, PLAN)
    if segment.num_operands:
        sweep.kernel = plan.matrix_runs if segment.num_matrices else plan.pair_runs
        sweep.loop = RUNS
        sweep.index = block
        call(sweep.kernel, address_of(sweep))


@inline
def _flush_block(sweep: Any, kernel: int, block: int, count: int) -> None:
    sweep.kernel = kernel
    sweep.index = block
    run_in_pieces(sweep, FLUSH, count)


@inline
def _plain_piece(sweep: Any, segment: Any, buffers: Buffers, piece: int) -> None:
    first, count = piece_of(sweep, piece, 1)
    numbers = buffers.adjoints if sweep.is_adjoint else buffers.slots
    boundary = offset(pointer_like(sweep.space, numbers), record(sweep.half, HALF).boundary + first)
    if sweep.loop == FLUSH:
        first_slot, flush_bytes = _flush_of_piece(sweep, segment, first)
        flush(offset(numbers, first_slot), flush_bytes, count, buffers.table)
    elif sweep.loop == CLEAR:
        clear(offset(numbers, segment.num_slots - sweep.count + first), count)
    elif sweep.loop == EXITS:
        exits = offset(pointer(segment.exits, np.uint32), first)
        for k in range(count):
            boundary[k] = numbers[exits[k]]
    elif sweep.loop == DOT:
        backward = half_of(record(sweep.plan, PLAN), BACKWARD)
        other_boundary = offset(pointer_like(sweep.space, boundary), backward.boundary + first)
        partial_of(sweep, numbers, piece)[0] = _dot(boundary, other_boundary, count)
    else:
        for slot in range(first, first + count):
            buffers.slots[slot] *= numbers[slot]


@inline
def _dot(left: Any, right: Any, count: int) -> Any:
    """Sum the products from the end, because a large constant term comes first and would round all that follows it."""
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
    plan = record(sweep.plan, PLAN)
    with_gradient = sweep.with_gradient != 0
    table = buffers.table
    sums = buffers.sums
    sweep.first_byte = segment.num_flushes
    sweep.slots_saved = slots_saved(buffers)[0] if with_gradient else 0
    if with_gradient:
        sweep.kernel = plan.primal
        run_in_pieces(sweep, SHARES, segment.num_slots)

    for index in range(segment.num_blocks - 1, -1, -1):
        block, factors = _block_of(segment, index)
        fill_table(table, factors, buffers.cos)
        clear_sums(sums)
        steep = with_gradient and _is_steep(factors, buffers.cos)
        sweep.steep = steep

        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        sweep.first_byte -= count
        if steep:
            sweep.slots_saved -= count
            saved = _saved_after(sweep, segment, buffers, block)
            flush_bytes = pointer(segment.flush + sweep.first_byte, np.uint8)
            for k in range(count):
                sums[flush_bytes[k]] += saved[k] * buffers.adjoints[block[FLUSH_FIRST] + k]
        if with_gradient and not steep:
            _flush_block(sweep, plan.adjoint, index, count)
            add_partials(sweep, sums)
        else:
            _flush_block(sweep, plan.primal, index, count)

        # As in the primal sweep; what the updates add to the sum of UNDEFINED is discarded.
        all_factors_sum = take_undefined(sums)
        table[UNDEFINED] = constant(0.0, table)
        _sweep_runs(sweep, segment, index)
        take_undefined(sums)
        sums[UNDEFINED] = all_factors_sum

        if with_gradient:
            reduce_to_factors(sums, table, steep)
            if steep:
                _add_factor_derivatives(factors, buffers)
            else:
                _add_factor_shares(factors, buffers)


@inline
def _summing_piece(sweep: Any, segment: Any, buffers: Buffers, piece: int) -> None:
    """Flush one piece, and sum the shares that pass through it."""
    first, count = piece_of(sweep, piece, 1)
    first_slot, flush_bytes = _flush_of_piece(sweep, segment, first)
    shares = offset(buffers.slots, first_slot)
    sums = own_sums(stack_words(SUMS_WORDS), buffers) if has_partials(sweep) else buffers.sums
    flush_and_sum(offset(buffers.adjoints, first_slot), flush_bytes, count, buffers.table, shares, sums)
    if has_partials(sweep):
        leave_partial(sweep, buffers, piece, sums, constant(0.0, sums))


@inline
def _add_factor_shares(factors: Any, buffers: Buffers) -> None:
    """Add the sums by factor to their angles' shares. A share that passed through cosⁿ counts n times."""
    for k in range(FACTORS):
        angle, power = angle_and_power(factors, k)
        if power:
            buffers.shares[angle] += buffers.sums[BY_FACTOR + k] * float(power)


@inline
def _add_factor_derivatives(factors: Any, buffers: Buffers) -> None:
    """Add the sums by factor to their angles' derivatives.

    In a steep block `sums` has the derivative by each factor cosⁿ, whose own is −n sin cosⁿ⁻¹.
    """
    for k in range(FACTORS):
        angle, power = angle_and_power(factors, k)
        if power:
            derivative = buffers.sin[angle] * buffers.sums[BY_FACTOR + k] * float(power)
            for _ in range(power - 1):
                derivative *= buffers.cos[angle]
            buffers.derivatives[angle] -= derivative


@inline
def _flush_of_piece(sweep: Any, segment: Any, first: int) -> tuple[int, Any]:
    """Return a piece's first slot, and a pointer to its flush bytes."""
    block, _ = _block_of(segment, sweep.index)
    return block[FLUSH_FIRST] + first, pointer(segment.flush + sweep.first_byte + first, np.uint8)


@inline
def _saved_after(sweep: Any, segment: Any, buffers: Buffers, block: Any) -> Any:
    """Return a pointer to the end of what a block's updates save."""
    runs = pointer(segment.runs, np.int64)
    num_operands = runs[RUN_COLUMNS * (block[BLOCK_STOP] - 1) + RUN_STOP] if block[BLOCK_STOP] else 0
    return offset(buffers.saved, sweep.slots_saved + num_operands)


@inline
def _block_of(segment: Any, index: int) -> tuple[Any, Any]:
    """Return pointers to a block's row and to its factors."""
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
