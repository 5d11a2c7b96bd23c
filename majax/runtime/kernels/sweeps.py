"""The primal and the adjoint sweep of one segment, and of its pair updates. `matrix_runs` has its matrix updates.

The adjoint sweep never undoes a pair update: it reads the inputs that the primal sweep saved. Deferred cosines need no
saved values. A slot's *share*, value times adjoint, is unchanged by them, and the derivative by an angle is minus its
tangent times the shares that passed through its cosine. That is exact for first derivatives, but its own derivative
cancels near π/2. So numbers with derivatives treat a *steep* block, one with a small cosine, without shares: they save
the flushed slots too, and differentiate the table itself.
"""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import (
    BLOCK_COLUMNS,
    BLOCK_STOP,
    FACTOR_COLUMNS,
    FACTORS,
    FIRST_MATRIX,
    FLUSH_FIRST,
    FLUSH_STOP,
    PULL,
    PUSH,
    ROTATE,
    RUN_ANGLE,
    RUN_COLUMNS,
    RUN_KIND,
    RUN_SIGN,
    UNDEFINED,
)
from majax.native.jit import inline, subroutine
from majax.native.memory import clear, copy, offset, pointer, release_pages
from majax.native.numbers import constant, has_derivatives, width
from majax.runtime.kernels.buffers import Buffers, as_floats, run_of, saved_count
from majax.runtime.kernels.matrix_runs import call_matrix_runs
from majax.runtime.kernels.records import ADJOINT, BEGINNING, PRIMAL
from majax.runtime.kernels.tables import (
    BY_FACTOR,
    TABLE_SIZE,
    angle_and_power,
    differentiate_table,
    fill_table,
    flush,
    flush_and_sum,
    sum_by_factor,
)

_STEEP_COSINE = 0.01  # above this, shares lose at most two digits
_SLOT_INDEX_BYTES = 4


class _Arrays(NamedTuple):
    """Pointers to the arrays of a `Segment`."""

    operands: Any
    pending: Any
    runs: Any
    blocks: Any
    factors: Any
    flush: Any


@subroutine
def primal_sweep(segment: Any, buffers: Buffers, saving: bool) -> None:
    """Run a segment on `slots`. If `saving`, push onto `saved` what the adjoint sweep needs for a gradient."""
    arrays = _arrays_of(segment)
    table = buffers.table
    flush_bytes = arrays.flush
    first_run = BEGINNING
    top = BEGINNING
    for index in range(segment.num_blocks):
        block, factors = _block_of(arrays, index)
        fill_table(table, factors, buffers.cos)

        # As a pending byte UNDEFINED means zero; as a flush byte it means all the factors.
        all_factors = table[UNDEFINED]
        table[UNDEFINED] = constant(0.0, table)
        if _has_matrices(arrays, first_run, block[BLOCK_STOP]):
            top = call_matrix_runs(segment, buffers, first_run, block[BLOCK_STOP], PRIMAL, saving, False, top)
        else:
            for k in range(first_run, block[BLOCK_STOP]):
                top = _primal_run(arrays, k, buffers, saving, top)
        first_run = block[BLOCK_STOP]
        table[UNDEFINED] = all_factors

        flushed = offset(buffers.slots, block[FLUSH_FIRST])
        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        if saving and _is_steep(factors, buffers.cos):
            copy(offset(buffers.saved, top), flushed, count)
            top += count
        flush(flushed, flush_bytes, count, table)
        flush_bytes = offset(flush_bytes, count)
    saved_count(buffers)[0] = top


@inline
def _primal_run(arrays: _Arrays, index: int, buffers: Buffers, saving: bool, top: int) -> int:
    """Each pair takes its deferred cosines, then the run's matrix. Returns the new top of `saved`."""
    operands, pending = arrays.operands, arrays.pending
    run, first, stop = run_of(arrays.runs, index)
    table = buffers.table
    slots = buffers.slots
    saved = buffers.saved
    aa, ab, ba, bb = _matrix(run, buffers.cos, buffers.sin)
    for pair in range(first >> 1, stop >> 1):
        i, j = operands[2 * pair], operands[2 * pair + 1]
        a, b = slots[i], slots[j]
        if saving:
            saved[top], saved[top + 1] = a, b
            top += 2
        a *= table[pending[2 * pair]]
        b *= table[pending[2 * pair + 1]]
        slots[i], slots[j] = aa * a + ab * b, ba * a + bb * b
    return top


@subroutine
def adjoint_sweep(segment: Any, buffers: Buffers, with_gradient: bool) -> None:
    """Carry `adjoints` from a segment's end to its start.

    For a gradient, a saving primal sweep must have come just before. Then `slots` is overwritten with each slot's
    share, and the segment's part is added to `derivatives` and `shares`.
    """
    arrays = _arrays_of(segment)
    table = buffers.table
    sums = buffers.sums
    flush_bytes = offset(arrays.flush, segment.num_flushes)
    top = BEGINNING
    if with_gradient:
        top = saved_count(buffers)[0]
        for slot in range(segment.num_slots):
            buffers.slots[slot] *= buffers.adjoints[slot]

    for index in range(segment.num_blocks - 1, -1, -1):
        block, factors = _block_of(arrays, index)
        fill_table(table, factors, buffers.cos)
        clear(sums, TABLE_SIZE)
        steep = with_gradient and _is_steep(factors, buffers.cos)

        flushed = offset(buffers.adjoints, block[FLUSH_FIRST])
        count = block[FLUSH_STOP] - block[FLUSH_FIRST]
        flush_bytes = offset(flush_bytes, -count)
        if steep:
            top -= count
            for k in range(count):
                sums[flush_bytes[k]] += buffers.saved[top + k] * flushed[k]
        if with_gradient and not steep:
            flush_and_sum(flushed, flush_bytes, count, table, offset(buffers.slots, block[FLUSH_FIRST]), sums)
        else:
            flush(flushed, flush_bytes, count, table)

        # As in the primal sweep; what the pair updates add to the sum of UNDEFINED is discarded.
        all_factors = table[UNDEFINED]
        all_factors_sum = sums[UNDEFINED]
        table[UNDEFINED] = constant(0.0, table)
        first_run = block[BLOCK_STOP - BLOCK_COLUMNS] if index else 0  # where the row before stops
        if _has_matrices(arrays, first_run, block[BLOCK_STOP]):
            top = call_matrix_runs(segment, buffers, first_run, block[BLOCK_STOP], ADJOINT, with_gradient, steep, top)
        else:
            for k in range(block[BLOCK_STOP] - 1, first_run - 1, -1):
                top = _adjoint_run(arrays, k, buffers, with_gradient, steep, top)
        table[UNDEFINED] = all_factors
        sums[UNDEFINED] = all_factors_sum

        if steep:
            differentiate_table(sums, table)
            _add_factor_derivatives(factors, buffers)
        elif with_gradient:
            sum_by_factor(sums)
            _add_factor_shares(factors, buffers)


@inline
def _adjoint_run(arrays: _Arrays, index: int, buffers: Buffers, with_gradient: bool, steep: bool, top: int) -> int:
    """The transpose of `_primal_run`, and its part of the gradient. Returns the new top of `saved`."""
    operands, pending = arrays.operands, arrays.pending
    run, first, stop = run_of(arrays.runs, index)
    cos, sin, table, sums, derivatives, _, slots, adjoints, saved, _ = buffers
    aa, ab, ba, bb = _matrix(run, cos, sin)
    zero = constant(0.0, table)
    by_aa, by_ab, by_ba, by_bb = zero, zero, zero, zero  # the derivatives by the matrix's entries
    for pair in range((stop >> 1) - 1, (first >> 1) - 1, -1):
        i, j = operands[2 * pair], operands[2 * pair + 1]
        byte_a, byte_b = pending[2 * pair], pending[2 * pair + 1]
        out_a, out_b = adjoints[i], adjoints[j]
        deferred_a, deferred_b = table[byte_a], table[byte_b]
        in_a = aa * out_a + ba * out_b
        in_b = ab * out_a + bb * out_b
        adjoints[i], adjoints[j] = in_a * deferred_a, in_b * deferred_b
        if with_gradient:
            top -= 2
            a = saved[top] * deferred_a
            b = saved[top + 1] * deferred_b
            by_aa += out_a * a
            by_ab += out_a * b
            by_ba += out_b * a
            by_bb += out_b * b
            share_a = a * in_a
            share_b = b * in_b
            slots[i], slots[j] = share_a, share_b
            sums[byte_a] += saved[top] * in_a if steep else share_a
            sums[byte_b] += saved[top + 1] * in_b if steep else share_b
    if with_gradient:
        kind = run[RUN_KIND]
        angle = run[RUN_ANGLE]
        by_cos = by_aa + by_bb if kind == ROTATE else by_bb
        by_sin = (zero if kind == PULL else by_ba) - (zero if kind == PUSH else by_ab)
        derivatives[angle] += cos[angle] * by_sin * float(run[RUN_SIGN]) - sin[angle] * by_cos
    return top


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
def release_segment(segment: Any) -> None:
    """Drop the large arrays of a mapped segment from memory."""
    if segment.is_mapped:
        release_pages(segment.operands, _SLOT_INDEX_BYTES * segment.num_operands)
        release_pages(segment.pending, segment.num_operands)
        release_pages(segment.flush, segment.num_flushes)
        release_pages(segment.exits, _SLOT_INDEX_BYTES * segment.num_outputs)


@inline
def _arrays_of(segment: Any) -> _Arrays:
    return _Arrays(
        pointer(segment.operands, np.uint32),
        pointer(segment.pending, np.uint8),
        pointer(segment.runs, np.int64),
        pointer(segment.blocks, np.int64),
        pointer(segment.factors, np.int64),
        pointer(segment.flush, np.uint8),
    )


@inline
def _has_matrices(arrays: _Arrays, first_run: int, stop_run: int) -> bool:
    """A segment's runs are all of matrix updates or all of pair updates."""
    return first_run < stop_run and arrays.runs[RUN_COLUMNS * first_run + RUN_KIND] >= FIRST_MATRIX


@inline
def _block_of(arrays: _Arrays, index: int) -> tuple[Any, Any]:
    """Pointers to a block's row and to its factors."""
    return offset(arrays.blocks, BLOCK_COLUMNS * index), offset(arrays.factors, FACTOR_COLUMNS * FACTORS * index)


@inline
def _matrix(run: Any, cos: Any, sin: Any) -> tuple[Any, Any, Any, Any]:
    """A run's 2×2 matrix, row by row."""
    kind = run[RUN_KIND]
    c = cos[run[RUN_ANGLE]]
    s = sin[run[RUN_ANGLE]] * float(run[RUN_SIGN])
    zero = constant(0.0, cos)
    return (
        c if kind == ROTATE else constant(1.0, cos),
        zero if kind == PUSH else zero - s,
        zero if kind == PULL else s,
        c,
    )


@inline
def _is_steep(factors: Any, cos: Any) -> bool:
    steep = False
    if has_derivatives(cos):
        for k in range(FACTORS):
            angle, power = angle_and_power(factors, k)
            if power:
                steep |= abs(as_floats(cos)[angle * width(cos)]) < _STEEP_COSINE
    return steep
