"""Eight floats at a time. Numbers that fill a register already are their own "wide" form."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from majax.native.jit import intrinsic, target_features
from majax.native.numbers import BATCH, Number, algebra_of, shuffle

_LANES = BATCH.width
_NIBBLE_BITS = 4
_BYTE_BITS = 8
_WIDE_FLOAT = Number(BATCH)
_BYTES = ir.VectorType(ir.IntType(_BYTE_BITS), _LANES)
_INDICES = ir.VectorType(ir.IntType(64), _LANES)


def has_avx512() -> bool:
    """Say whether the processor that Numba compiles for can look up 16-entry tables in registers."""
    features = target_features()
    return {"+avx512f", "+avx512bw", "+avx512vl"} <= set(features.split(","))


@intrinsic
def wide(_: Any, numbers: Any) -> Any:
    """Cast a pointer to numbers to a pointer to wide ones."""
    result = types.CPointer(_WIDE_FLOAT) if algebra_of(numbers).width == 1 else numbers

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(numbers), emit


@intrinsic
def per_wide(_: Any, numbers: Any) -> Any:
    """Return how many of these numbers make one wide one."""
    return types.int64(numbers), lambda *rest: ir.IntType(64)(_LANES if algebra_of(numbers).width == 1 else 1)


@intrinsic
def narrow_sum(_: Any, total: Any, numbers: Any) -> Any:
    """Return the sum of the numbers in a wide one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if algebra_of(numbers).width > 1:
            return args[0]
        lanes = args[0]
        for half in (_LANES // 2, _LANES // 4, _LANES // 8):
            low = shuffle(builder, lanes, tuple(range(half)))
            high = shuffle(builder, lanes, tuple(range(half, 2 * half)))
            lanes = builder.fadd(low, high)
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return numbers.dtype(total, numbers), emit


@intrinsic
def look_up_bytes(_: Any, table: Any, word: Any) -> Any:
    """Return the wide number of a table's entries for a word's lowest bytes. Separate loads beat AVX2's gather."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def entry(lane: int) -> Any:
            shifted = builder.lshr(args[1], args[1].type(_BYTE_BITS * lane))
            byte = builder.and_(shifted, args[1].type(2**_BYTE_BITS - 1))
            return builder.load(builder.gep(args[0], [byte]))

        if algebra_of(table).width > 1:
            return entry(0)
        entries = ir.Constant(context.get_value_type(_WIDE_FLOAT), None)
        for lane in range(_LANES):
            entries = builder.insert_element(entries, entry(lane), ir.IntType(32)(lane))
        return entries

    return (table.dtype if algebra_of(table).width > 1 else _WIDE_FLOAT)(table, types.int64), emit


def _load_bytes(builder: Any, start: Any, group: Any) -> Any:
    """Load a group of 8 bytes."""
    return builder.load(builder.gep(builder.bitcast(start, _BYTES.as_pointer()), [group]), align=1)


@intrinsic
def look_up_nibbles(_: Any, start: Any, group: Any, tables: Any) -> Any:
    """Return `low[byte % 16] * high[byte // 16]` for a group of 8 bytes; `tables` is both tables' halves.

    Needs AVX-512.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        indices = builder.zext(_load_bytes(builder, *args[:2]), _INDICES)
        low_first, low_second, high_first, high_second = cgutils.unpack_tuple(builder, args[2])
        register = low_first.type
        kind = ir.FunctionType(register, [register, _INDICES, register])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.pd.512")
        low = builder.call(permute, [low_first, indices, low_second])  # it reads only an index's low nibble
        high_nibbles = builder.lshr(indices, ir.Constant(_INDICES, [_NIBBLE_BITS] * _LANES))
        high = builder.call(permute, [high_first, high_nibbles, high_second])
        return builder.fmul(low, high)

    return _WIDE_FLOAT(start, types.int64, tables), emit


@intrinsic
def add_by_bit(_: Any, start: Any, group: Any, totals: Any, terms: Any) -> Any:
    """Add `terms` to `totals[k]` in the lanes whose byte, in a group of 8, has bit `k` set. Needs AVX-512.

    LLVM would blend each sum in place of masking it. Every other one multiplies by 1, to use the multipliers too.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        binding.initialize_native_asmparser()
        group_bytes = shuffle(builder, _load_bytes(builder, *args[:2]), (*range(_LANES), *[-1] * _LANES))
        register = args[3].type
        ones = ir.Constant(register, [1.0] * _LANES)
        kind = ir.FunctionType(register, [register, register, register, group_bytes.type, group_bytes.type])
        updated = []
        for k, total in enumerate(cgutils.unpack_tuple(builder, args[2])):
            add = "vfmadd231pd $2, $3, $0 {%k1}" if k % 2 else "vaddpd $2, $0, $0 {%k1}"
            operands = total, args[3], ones, group_bytes, ir.Constant(group_bytes.type, [1 << k] * 2 * _LANES)
            updated.append(builder.asm(kind, f"vptestmb $4, $5, %k1; {add}", "=v,0,v,v,v,v,~{k1}", operands, False))
        return context.make_tuple(builder, totals, updated)

    return totals(start, types.int64, totals, terms), emit
