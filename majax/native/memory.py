"""Raw pointers, atomics and the C library's memory, for kernels. Nothing here checks bounds."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from majax.native.bits import WORD_BITS, WORD_BYTES
from majax.native.c_library import library_function
from majax.native.jit import inline, intrinsic, subroutine
from majax.native.machine import SYSTEM

_IS_LINUX = SYSTEM.is_linux
_MADV_DONTNEED = 4
_MADV_HUGEPAGE = 14
_HUGE_PAGE = 2**21  # a multiple of every size of ordinary page
_WORD = ir.IntType(WORD_BITS)

CACHE_LINE_BYTES = 64

# The options of `llvm.prefetch`.
_FOR_READING = 0
_INTO_EVERY_CACHE_LEVEL = 3
_AS_DATA = 1

free = library_function("free", types.void, types.int64)
_malloc = library_function("malloc", types.int64, types.int64)
_aligned_alloc = library_function("aligned_alloc", types.int64, types.int64, types.int64)
_madvise = library_function("madvise", types.int32, types.int64, types.int64, types.int32)
_page_size = library_function("getpagesize", types.int32)


def struct_of(names: str) -> np.dtype:
    """Return a dtype for `record`: a struct with a 64-bit word for each of the names."""
    return np.dtype([(name, np.int64) for name in names.split()])


def data_address(array: np.ndarray) -> int:
    """Return `array.ctypes.data` in a tenth of the time. It is the first field of NumPy's C struct."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def _cast(result: Any, *arguments: Any) -> Any:
    """Return the signature and emitter of an intrinsic that gives its first argument, an address, the type `result`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(result))

    return result(types.int64, *arguments), emit


@intrinsic
def pointer(_: Any, address: Any, dtype: Any) -> Any:
    """Return `address` as a pointer to a NumPy scalar type."""
    return _cast(types.CPointer(dtype.dtype), dtype)


@intrinsic
def pointer_like(_: Any, address: Any, other: Any) -> Any:
    """Return `address` as a pointer of the same type as `other`."""
    return _cast(other, other)


@intrinsic
def record(_: Any, address: Any, dtype: Any) -> Any:
    """Return the struct at `address`, given its structured dtype."""
    return _cast(dtype.dtype, dtype)


@intrinsic
def address_of(_: Any, target: Any) -> Any:
    """Return the address of a pointer, a record or an array's data."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = args[0]
        if isinstance(target, types.Array):
            start = context.make_array(target)(context, builder, start).data
        return builder.ptrtoint(start, _WORD)

    return types.int64(target), emit


@intrinsic
def offset(_: Any, start: Any, count: Any) -> Any:
    """Return the pointer `count` items past `start`."""
    return start(start, types.int64), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@intrinsic
def stack_words(_: Any, count: Any) -> Any:
    """Return the address of a constant `count` of words on the stack.

    They end with the caller, even if that is inlined.
    """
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
    """Set `count` items to zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item_size = context.get_abi_sizeof(context.get_data_type(target.dtype))
        cgutils.memset(builder, args[0], builder.mul(args[1], _WORD(item_size)), 0)

    return types.void(target, types.int64), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start loading a cache line. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        options = [cgutils.int32_t(option) for option in (_FOR_READING, _INTO_EVERY_CACHE_LEVEL, _AS_DATA)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(option.type for option in options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), *options])

    return types.void(types.int64), emit


@intrinsic
def stream(_: Any, target: Any, value: Any) -> Any:
    """Store at a pointer, past the caches. Other threads see it after this one's next atomic operation."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        store = builder.store(args[1], args[0])
        store.set_metadata("nontemporal", builder.module.add_metadata([cgutils.int32_t(1)]))

    return types.void(target, target.dtype), emit


@intrinsic
def exchange(_: Any, address: Any, word: Any) -> Any:
    """Atomically store `word` at `address` and return what was there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.inttoptr(args[0], _WORD.as_pointer()), args[1], "acq_rel")

    return types.int64(types.int64, types.int64), emit


@intrinsic
def fetch_and_add(_: Any, address: Any, amount: Any) -> Any:
    """Atomically add to the word at `address` and return what was there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.inttoptr(args[0], _WORD.as_pointer()), args[1], "acq_rel")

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
        return builder.load_atomic(builder.inttoptr(args[0], _WORD.as_pointer()), "acquire", WORD_BYTES, typ=_WORD)

    return types.int64(types.int64), emit


@intrinsic
def call(_: Any, function: Any, argument: Any) -> Any:
    """Call the C function `int64 f(int64)` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], ir.FunctionType(_WORD, [_WORD]).as_pointer()), [args[1]])

    return types.int64(types.int64, types.int64), emit


@inline
def aligned_like(address: int, other: Any) -> Any:
    """Return a pointer of the same type as `other` to the first cache line from `address` on."""
    return pointer_like((address + CACHE_LINE_BYTES - 1) & -CACHE_LINE_BYTES, other)


@subroutine
def allocate(size: int) -> int:
    """Allocate as `malloc` does. A large block gets huge pages, even where the C library has used its memory before."""
    if not _IS_LINUX or size < _HUGE_PAGE // 4:
        return _malloc(size)
    size = size + _HUGE_PAGE - 1 & -_HUGE_PAGE
    block = _aligned_alloc(_HUGE_PAGE, size)
    if block:
        _madvise(block, size, _MADV_HUGEPAGE)
        _madvise(block, size, _MADV_DONTNEED)
    return block


@subroutine
def release_pages(address: int, size: int) -> None:
    """Drop part of a mapped file from memory. On any other memory this would erase the content."""
    if _IS_LINUX:
        within_page = address % _page_size()
        _madvise(address - within_page, size + within_page, _MADV_DONTNEED)
