"""Raw pointers, atomics and the C library's memory, for kernels. Nothing here checks bounds."""

import ctypes
import mmap
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from majax.native.jit import intrinsic, library_function, subroutine

_IS_LINUX = sys.platform == "linux"
_MADV_DONTNEED, _MADV_HUGEPAGE = 4, 14
_PAGE = mmap.PAGESIZE
_WORD = ir.IntType(64)

malloc = library_function("malloc", "int64(int64)")
free = library_function("free", "void(int64)")
_madvise = library_function("madvise", "int32(int64, int64, int32)")

c_library = ctypes.CDLL(None)
c_library.calloc.restype, c_library.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]


def _cast(result: Any, *arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, *arguments), emit


@intrinsic
def pointer(_: Any, address: Any, dtype: Any) -> Any:
    """`address` as a pointer to a NumPy scalar type."""
    return _cast(types.CPointer(dtype.dtype), dtype)


@intrinsic
def pointer_like(_: Any, address: Any, other: Any) -> Any:
    """`address` as a pointer of the same type as `other`."""
    return _cast(other, other)


@intrinsic
def record(_: Any, address: Any, dtype: Any) -> Any:
    """The struct at `address`, given its structured dtype."""
    return _cast(dtype.dtype, dtype)


@intrinsic
def address_of(_: Any, target: Any) -> Any:
    """The address of a pointer, a record or an array's data."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(target, types.Array)
        return builder.ptrtoint(
            context.make_array(target)(context, builder, args[0]).data if is_array else args[0], _WORD
        )

    return types.int64(target), emit


@intrinsic
def offset(_: Any, start: Any, count: Any) -> Any:
    """The pointer `count` items past `start`."""
    return start(start, types.int64), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@intrinsic
def stack_words(_: Any, count: Any) -> Any:
    """The address of `count` words on the caller's stack; `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once(builder, _WORD, size=count.literal_value), _WORD)

    return types.int64(count), emit


@intrinsic
def copy(_: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` items of `target`'s type. `source` need not be aligned."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item_size = context.get_abi_sizeof(context.get_data_type(target.dtype))
        cgutils.raw_memcpy(builder, args[0], args[1], args[2], item_size)

    return types.void(target, source, types.int64), emit


@intrinsic
def clear(_: Any, target: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item_size = context.get_abi_sizeof(context.get_data_type(target.dtype))
        cgutils.memset(builder, args[0], builder.mul(args[1], _WORD(item_size)), 0)

    return types.void(target, types.int64), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start loading a cache line. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(types.int64), emit


@intrinsic
def exchange(_: Any, address: Any, word: Any) -> Any:
    """Atomically store `word` at `address` and return what was there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.inttoptr(args[0], _WORD.as_pointer()), args[1], "acq_rel")

    return types.int64(types.int64, types.int64), emit


@intrinsic
def compare_and_swap(_: Any, address: Any, expected: Any, word: Any) -> Any:
    """Atomically store `word` at `address` if `expected` is there, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        outcome = builder.cmpxchg(builder.inttoptr(args[0], _WORD.as_pointer()), args[1], args[2], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(types.int64, types.int64, types.int64), emit


@intrinsic
def peek(_: Any, address: Any) -> Any:
    """Read a word that another thread writes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(args[0], _WORD.as_pointer()), "acquire", 8, typ=_WORD)

    return types.int64(types.int64), emit


@intrinsic
def call(_: Any, function: Any, argument: Any) -> Any:
    """Call the C function `int64 f(int64)` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], ir.FunctionType(_WORD, [_WORD]).as_pointer()), [args[1]])

    return types.int64(types.int64, types.int64), emit


@subroutine
def prefer_huge_pages(address: int, size: int) -> None:
    if _IS_LINUX:
        _madvise(address & -_PAGE, size, _MADV_HUGEPAGE)


@subroutine
def release_pages(address: int, size: int) -> None:
    """Drop part of a mapped file from memory. On any other memory this would erase the content."""
    if _IS_LINUX:
        _madvise(address & -_PAGE, size + address % _PAGE, _MADV_DONTNEED)
