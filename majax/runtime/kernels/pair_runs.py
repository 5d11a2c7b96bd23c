"""Pair updates of one run, in the primal and the adjoint sweep."""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import PULL, PUSH, ROTATE, RUN_ANGLE, RUN_KIND, RUN_SIGN
from majax.native.jit import inline
from majax.native.memory import address_of, offset, pointer, prefetch
from majax.native.numbers import constant, width
from majax.runtime.kernels.buffers import Buffers
from majax.runtime.kernels.tables import copies_of

_LOOKAHEAD = 12  # pair updates between a prefetch and its use
_NARROWEST_PREFETCHED = 4  # with fewer lanes the processor has enough pairs in flight by itself


class Pairs(NamedTuple):
    """Some consecutive pair updates of one run."""

    run: Any
    operands: Any
    pending: Any
    saved: Any  # by operand
    size: int


@inline
def pairs_of(segment: Any, run: Any, first_operand: int, size: int, saved: Any) -> Pairs:
    operands = offset(pointer(segment.operands, np.uint32), first_operand)
    return Pairs(run, operands, offset(pointer(segment.pending, np.uint8), first_operand), saved, size)


@inline
def primal_pairs(pairs: Pairs, buffers: Buffers, saving: bool) -> None:
    """Each pair takes its deferred cosines, then the run's matrix."""
    run, operands, pending, saved, size = pairs
    table = buffers.table
    slots = buffers.slots
    aa, ab, ba, bb = _matrix(run, buffers.cos, buffers.sin)
    for pair in range(size):
        _prefetch_pair(slots, operands, min(pair + _LOOKAHEAD, size - 1))
        i, j = operands[2 * pair], operands[2 * pair + 1]
        deferred_a, deferred_b = table[pending[2 * pair]], table[pending[2 * pair + 1]]
        a, b = slots[i], slots[j]
        if saving:
            saved[2 * pair], saved[2 * pair + 1] = a, b
        a *= deferred_a
        b *= deferred_b
        slots[i], slots[j] = aa * a + ab * b, ba * a + bb * b


@inline
def adjoint_pairs(pairs: Pairs, buffers: Buffers, sums: Any, with_gradient: bool, steep: bool) -> Any:
    """The transpose of `primal_pairs`, and its part of the gradient. Returns the derivative through the matrix.

    A rotation's derivative is itself after a quarter turn, (a, b) to (−b, a). The other kinds' is one row or one column
    of that.
    """
    run, operands, pending, saved, size = pairs
    table = buffers.table
    shares = buffers.slots
    adjoints = buffers.adjoints
    kind = run[RUN_KIND]
    aa, ab, ba, bb = _matrix(run, buffers.cos, buffers.sin)
    sums_a, sums_b, next_sums_a, next_sums_b = copies_of(sums)
    derivative = constant(0.0, table)
    for pair in range(size - 1, -1, -1):
        _prefetch_pair(adjoints, operands, max(pair - _LOOKAHEAD, 0))
        _prefetch_pair(shares, operands, max(pair - _LOOKAHEAD, 0))
        i, j = operands[2 * pair], operands[2 * pair + 1]
        byte_a, byte_b = pending[2 * pair], pending[2 * pair + 1]
        out_a, out_b = adjoints[i], adjoints[j]
        deferred_a, deferred_b = table[byte_a], table[byte_b]
        in_a = aa * out_a + ba * out_b
        in_b = ab * out_a + bb * out_b
        adjoints[i], adjoints[j] = in_a * deferred_a, in_b * deferred_b
        if with_gradient:
            a = saved[2 * pair] * deferred_a
            b = saved[2 * pair + 1] * deferred_b
            if kind == ROTATE:
                derivative += a * in_b - b * in_a
            elif kind == PUSH:
                derivative += out_b * (bb * a - ba * b)
            else:
                derivative += b * (ab * out_b - bb * out_a)
            share_a = a * in_a
            share_b = b * in_b
            shares[i], shares[j] = share_a, share_b
            sums_a[byte_a] += saved[2 * pair] * in_a if steep else share_a
            sums_b[byte_b] += saved[2 * pair + 1] * in_b if steep else share_b
            sums_a, sums_b, next_sums_a, next_sums_b = next_sums_a, next_sums_b, sums_a, sums_b
    return derivative * float(run[RUN_SIGN])


@inline
def _prefetch_pair(numbers: Any, operands: Any, pair: int) -> None:
    if width(numbers) >= _NARROWEST_PREFETCHED:
        prefetch(address_of(offset(numbers, operands[2 * pair])))
        prefetch(address_of(offset(numbers, operands[2 * pair + 1])))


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
