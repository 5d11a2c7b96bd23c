"""One segment, forwards and backwards.

The way back never undoes a rotation: it reads the inputs that the way out saved. Cosines need no saved values. A
slot's *share*, value times adjoint, is unchanged by them, and the derivative by an angle is minus its tangent times the
shares that passed through its cosine. That is exact for first derivatives, but its own derivative cancels near π/2.
So numbers with derivatives treat a *steep* block the long way: they save the flushed slots too.
"""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import (
    BLOCK_STOP,
    FACTORS,
    FLUSH_FIRST,
    FLUSH_STOP,
    PULL,
    PUSH,
    ROTATE,
    RUN_ANGLE,
    RUN_KIND,
    RUN_SIGN,
    RUN_STOP,
    UNDEFINED,
)
from majax.native.jit import inline, subroutine
from majax.native.memory import address_of, clear, copy, offset, pointer
from majax.native.numbers import constant, has_derivatives, width
from majax.runtime.kernels.tables import (
    BY_FACTOR,
    TABLE_SIZE,
    differentiate_table,
    fill_table,
    flush,
    flush_and_sum,
    sum_by_factor,
)

STEEP = 0.01  # above this cosine, the short way loses at most two digits


class Buffers(NamedTuple):
    """Pointers to numbers. `slopes` and `shares` are by angle; on the way back `slots` holds each slot's share."""

    cos: Any
    sin: Any
    table: Any
    sums: Any
    slopes: Any
    shares: Any
    slots: Any
    adjoints: Any
    saved: Any


@inline
def _is_steep(factors: Any, cos: Any) -> bool:
    steep = False
    if has_derivatives(cos):
        for k in range(FACTORS):
            if factors[2 * k + 1]:
                steep |= abs(pointer(address_of(cos), np.float64)[factors[2 * k] * width(cos)]) < STEEP
    return steep


@inline
def _matrix(run: Any, cos: Any, sin: Any) -> tuple[Any, Any, Any, Any]:
    """A run's 2×2 matrix, row by row."""
    kind, c, s, zero = (
        run[RUN_KIND],
        cos[run[RUN_ANGLE]],
        sin[run[RUN_ANGLE]] * float(run[RUN_SIGN]),
        constant(0.0, cos),
    )
    return (
        c if kind == ROTATE else constant(1.0, cos),
        zero if kind == PUSH else zero - s,
        zero if kind == PULL else s,
        c,
    )


@subroutine
def sweep_out(segment: Any, buffers: Buffers, saving: bool) -> int:
    """Run a segment on `slots`. If `saving`, push what `sweep_back` needs onto `saved`, and return its count."""
    pairs, pending = pointer(segment.pairs, np.uint32), pointer(segment.pending, np.uint8)
    owed, table, slots, saved = pointer(segment.flush, np.uint8), buffers.table, buffers.slots, buffers.saved
    first_run = first = top = 0
    for index in range(segment.num_blocks):
        block = offset(pointer(segment.blocks, np.int64), 3 * index)
        factors = offset(pointer(segment.factors, np.int64), 2 * FACTORS * index)
        fill_table(table, factors, buffers.cos)
        all_factors, table[UNDEFINED] = table[UNDEFINED], constant(0.0, table)
        for k in range(first_run, block[BLOCK_STOP]):
            run = offset(pointer(segment.runs, np.int64), 4 * k)
            aa, ab, ba, bb = _matrix(run, buffers.cos, buffers.sin)
            for r in range(first, run[RUN_STOP]):
                i, j = pairs[2 * r], pairs[2 * r + 1]
                a, b = slots[i], slots[j]
                if saving:
                    saved[top], saved[top + 1] = a, b
                    top += 2
                a, b = a * table[pending[2 * r]], b * table[pending[2 * r + 1]]
                slots[i], slots[j] = aa * a + ab * b, ba * a + bb * b
            first = run[RUN_STOP]
        first_run, table[UNDEFINED] = block[BLOCK_STOP], all_factors
        flushed, count = offset(slots, block[FLUSH_FIRST]), block[FLUSH_STOP] - block[FLUSH_FIRST]
        if saving and _is_steep(factors, buffers.cos):
            copy(offset(saved, top), flushed, count)
            top += count
        flush(flushed, owed, count, table)
        owed = offset(owed, count)
    return top


@subroutine
def sweep_back(segment: Any, buffers: Buffers, top: int) -> None:
    """Carry `adjoints` back through a segment.

    Unless `top` is negative, `slots` must hold the shares, and the derivatives are added to `slopes` and `shares`.
    """
    pairs, pending = pointer(segment.pairs, np.uint32), pointer(segment.pending, np.uint8)
    cos, sin, table, sums, slopes, shares, slots, adjoints, saved = buffers
    owed, zero, with_gradient = pointer(segment.flush + segment.num_flushes, np.uint8), constant(0.0, table), top >= 0
    for index in range(segment.num_blocks - 1, -1, -1):
        block = offset(pointer(segment.blocks, np.int64), 3 * index)
        factors = offset(pointer(segment.factors, np.int64), 2 * FACTORS * index)
        fill_table(table, factors, cos)
        clear(sums, TABLE_SIZE)
        steep, count = with_gradient and _is_steep(factors, cos), block[FLUSH_STOP] - block[FLUSH_FIRST]
        owed, flushed = offset(owed, -count), offset(adjoints, block[FLUSH_FIRST])
        if steep:
            top -= count
            for s in range(count):
                sums[owed[s]] += saved[top + s] * flushed[s]
        if steep or not with_gradient:
            flush(flushed, owed, count, table)
        else:
            flush_and_sum(flushed, owed, count, table, offset(slots, block[FLUSH_FIRST]), sums)

        all_factors, their_sum, table[UNDEFINED] = table[UNDEFINED], sums[UNDEFINED], zero
        for k in range(block[BLOCK_STOP] - 1, (block[BLOCK_STOP - 3] if index else 0) - 1, -1):
            run = offset(pointer(segment.runs, np.int64), 4 * k)
            aa, ab, ba, bb = _matrix(run, cos, sin)
            by_aa = by_ab = by_ba = by_bb = zero
            for r in range(run[RUN_STOP] - 1, (run[RUN_STOP - 4] if k else 0) - 1, -1):
                i, j, byte_a, byte_b = pairs[2 * r], pairs[2 * r + 1], pending[2 * r], pending[2 * r + 1]
                out_a, out_b, owed_a, owed_b = adjoints[i], adjoints[j], table[byte_a], table[byte_b]
                in_a, in_b = aa * out_a + ba * out_b, ab * out_a + bb * out_b
                adjoints[i], adjoints[j] = in_a * owed_a, in_b * owed_b
                if with_gradient:
                    top -= 2
                    a, b = saved[top] * owed_a, saved[top + 1] * owed_b
                    by_aa, by_ab, by_ba, by_bb = (
                        by_aa + out_a * a,
                        by_ab + out_a * b,
                        by_ba + out_b * a,
                        by_bb + out_b * b,
                    )
                    slots[i], slots[j] = share_a, share_b = a * in_a, b * in_b
                    sums[byte_a] += saved[top] * in_a if steep else share_a
                    sums[byte_b] += saved[top + 1] * in_b if steep else share_b
            if with_gradient:
                kind, angle = run[RUN_KIND], run[RUN_ANGLE]
                by_cos = by_aa + by_bb if kind == ROTATE else by_bb
                by_sin = (zero if kind == PULL else by_ba) - (zero if kind == PUSH else by_ab)
                slopes[angle] += cos[angle] * by_sin * float(run[RUN_SIGN]) - sin[angle] * by_cos
        table[UNDEFINED], sums[UNDEFINED] = all_factors, their_sum

        if steep:
            differentiate_table(sums, table)
        elif with_gradient:
            sum_by_factor(sums)
        for k in range(FACTORS):
            angle, power = factors[2 * k], factors[2 * k + 1]
            if power and steep:
                slope = sin[angle] * sums[BY_FACTOR + k] * float(power)
                for _ in range(power - 1):
                    slope *= cos[angle]
                slopes[angle] -= slope
            elif power:
                shares[angle] += sums[BY_FACTOR + k] * float(power)
