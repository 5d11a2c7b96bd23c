"""Operations on a *group*: the 64 items that one word of a bit set stands for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from majax.native.bits import WORD_BITS, WORD_BYTES
from majax.native.jit import inline, intrinsic
from majax.native.memory import pointer

_WORD = ir.IntType(WORD_BITS)
_LANES = 4  # floats at a time

FACTOR_TABLE_WORDS = _LANES << _LANES


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    kind = ir.VectorType(value.type, lanes)
    first = builder.insert_element(ir.Constant(kind, None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), None))


@inline
def fill_factor_table(address: int, factor: float) -> None:
    """For every choice among four floats, what to multiply each by. Masked stores are far slower on AMD's cores."""
    table = pointer(address, np.float64)
    for choice in range(1 << _LANES):
        for lane in range(_LANES):
            table[_LANES * choice + lane] = factor if choice >> lane & 1 else 1.0


@intrinsic
def scale_group(_: Any, address: Any, chosen: Any, factor_table: Any, threshold: Any) -> Any:
    """Multiply the `chosen` floats at `address` by the table's factor. Returns which of all 64 are then small."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = ir.VectorType(ir.DoubleType(), _LANES)
        start = builder.inttoptr(args[0], floats.as_pointer())
        table = builder.inttoptr(args[2], floats.as_pointer())
        thresholds = _broadcast(builder, args[3], _LANES)
        fabs = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(floats, [floats]), f"llvm.fabs.v{_LANES}f64"
        )
        small = _WORD(0)
        for first in range(0, WORD_BITS, _LANES):
            place = builder.gep(start, [_WORD(first // _LANES)])
            choice = builder.and_(builder.lshr(args[1], _WORD(first)), _WORD((1 << _LANES) - 1))
            factors = builder.load(builder.gep(table, [choice]), align=WORD_BYTES)
            values = builder.fmul(builder.load(place, align=WORD_BYTES), factors)
            builder.store(values, place, align=WORD_BYTES)
            is_small = builder.fcmp_ordered("<", builder.call(fabs, [values]), thresholds)
            flags = builder.zext(builder.bitcast(is_small, ir.IntType(_LANES)), _WORD)
            small = builder.or_(small, builder.shl(flags, _WORD(first)))
        return small

    return types.uint64(types.int64, types.uint64, types.int64, types.float64), emit


@intrinsic
def transpose_group(_: Any, address: Any) -> Any:
    """Transpose the 64 words at `address` as a matrix of bits, by swapping ever smaller off-diagonal blocks."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        half = WORD_BITS // 2
        place = builder.inttoptr(args[0], ir.VectorType(_WORD, WORD_BITS).as_pointer())

        def pick(first: Any, second: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), lanes))

        def repeated(word: int) -> Any:
            return ir.Constant(ir.VectorType(_WORD, half), [word] * half)

        matrix = builder.load(place, align=WORD_BYTES)
        size = half
        while size:
            clear = [index for index in range(WORD_BITS) if not index & size]
            others = [index + size for index in clear]
            upper = pick(matrix, matrix, clear)
            lower = pick(matrix, matrix, others)
            difference = builder.xor(builder.lshr(upper, repeated(size)), lower)
            difference = builder.and_(difference, repeated(sum(1 << index for index in clear)))
            upper = builder.xor(upper, builder.shl(difference, repeated(size)))
            lower = builder.xor(lower, difference)
            matrix = pick(upper, lower, [(clear + others).index(index) for index in range(WORD_BITS)])
            size //= 2
        builder.store(matrix, place, align=WORD_BYTES)

    return types.void(types.int64), emit
