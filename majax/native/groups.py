"""Operations on a *group*: the 64 items that one word of a bit set stands for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from majax.native.bits import WORD_BITS, WORD_BYTES
from majax.native.jit import intrinsic
from majax.native.simd import has_avx512

_WORD = ir.IntType(WORD_BITS)
_FLOATS = ir.VectorType(ir.DoubleType(), WORD_BITS)
_FLAGS = ir.VectorType(ir.IntType(1), WORD_BITS)
_BITS_OF_ONE = 0x3FF0000000000000  # the float

LIST_LANES = 16  # `list_group` may write so many entries past its last


def _broadcast(builder: Any, value: Any, lanes: int = WORD_BITS) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, lanes), None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), None))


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
    """Return which of the floats at the pointer `start` have a magnitude below the threshold, if multiplied by the
    factor.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WORD_BITS}f64")
        floats = builder.load(builder.bitcast(args[0], _FLOATS.as_pointer()), align=WORD_BYTES)
        magnitudes = builder.call(fabs, [builder.fmul(floats, _broadcast(builder, args[1]))])
        return builder.bitcast(builder.fcmp_ordered("<", magnitudes, _broadcast(builder, args[2])), _WORD)

    return types.uint64(start, types.float64, types.float64), emit


@intrinsic
def list_group(_: Any, start: Any, chosen: Any, first: Any) -> Any:
    """Write `first` plus each `chosen` bit's place to the pointer `start`, if the CPU is quick at it. Says whether."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not has_avx512():
            return cgutils.false_bit
        numbers, flags = ir.VectorType(cgutils.int32_t, LIST_LANES), ir.VectorType(ir.IntType(1), LIST_LANES)
        kind = ir.FunctionType(numbers, [numbers, numbers, flags])
        compress = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.x86.avx512.mask.compress.v{LIST_LANES}i32"
        )
        firsts = _broadcast(builder, builder.trunc(args[2], cgutils.int32_t), LIST_LANES)
        place = args[0]
        for lowest in range(0, WORD_BITS, LIST_LANES):
            bits = builder.trunc(builder.lshr(args[1], _WORD(lowest)), ir.IntType(LIST_LANES))
            everyone = builder.add(firsts, ir.Constant(numbers, list(range(lowest, lowest + LIST_LANES))))
            listed = builder.call(compress, [everyone, everyone, builder.bitcast(bits, flags)])
            builder.store(listed, builder.bitcast(place, numbers.as_pointer()), align=1)
            place = builder.gep(place, [builder.ctpop(builder.zext(bits, _WORD))])
        return cgutils.true_bit

    return types.boolean(start, types.uint64, types.int64), emit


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
