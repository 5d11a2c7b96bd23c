"""Operations on a *group*: the 64 items that one word of a bit set stands for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from majax.native.bits import WORD_BITS, WORD_BYTES
from majax.native.jit import intrinsic

_WORD = ir.IntType(WORD_BITS)
_FLOATS = ir.VectorType(ir.DoubleType(), WORD_BITS)
_FLAGS = ir.VectorType(ir.IntType(1), WORD_BITS)
_BITS_OF_ONE = 0x3FF0000000000000  # the float


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, WORD_BITS), None))


@intrinsic
def scale_group(_: Any, start: Any, chosen: Any, factor: Any) -> Any:
    """Multiply the `chosen` among the floats at the pointer `start` by the factor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # The others are multiplied by a 1 that LLVM cannot see. It would mask the stores, which is slow on AMD's cores.
        hidden = builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", [_WORD(_BITS_OF_ONE)], side_effect=False)
        ones = _broadcast(builder, builder.bitcast(hidden, ir.DoubleType()))
        factors = builder.select(builder.bitcast(args[1], _FLAGS), _broadcast(builder, args[2]), ones)
        place = builder.bitcast(args[0], _FLOATS.as_pointer())
        builder.store(builder.fmul(builder.load(place, align=WORD_BYTES), factors), place, align=WORD_BYTES)

    return types.void(start, types.uint64, types.float64), emit


@intrinsic
def small_in_group(_: Any, start: Any, factor: Any, threshold: Any) -> Any:
    """Which of the floats at the pointer `start` have a magnitude below the threshold, if multiplied by the factor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WORD_BITS}f64")
        floats = builder.load(builder.bitcast(args[0], _FLOATS.as_pointer()), align=WORD_BYTES)
        magnitudes = builder.call(fabs, [builder.fmul(floats, _broadcast(builder, args[1]))])
        return builder.bitcast(builder.fcmp_ordered("<", magnitudes, _broadcast(builder, args[2])), _WORD)

    return types.uint64(start, types.float64, types.float64), emit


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
