"""The C library's functions, bound when majax is imported, so that a saved kernel holds only their names.

They are looked up as LLVM does it, which works on every system. Python and the kernels thus also share one `free`
on Windows, where a process may have several C libraries.
"""

import ctypes
from functools import cache
from typing import Any

import numba
from llvmlite import binding


def library_function(name: str, result: Any, *arguments: Any) -> Any:
    """Declare a function by its Numba types, for kernels to call.

    Where the system lacks it, a kernel that mentions it still links, and must not reach the call.
    """
    alias = f"majax_{name}"
    binding.add_symbol(alias, _address_of(name) or _address_of("abort"))
    return numba.types.ExternalFunction(alias, result(*arguments))


def has_functions(*names: str) -> bool:
    return all(map(_address_of, names))


def allocate_zeros(count: int, size: int) -> int:
    """Return the address of `count` items of `size` bytes, as `calloc` does."""
    calloc = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t)(_address_of("calloc"))
    return calloc(count, size)


def free_block(address: int) -> None:
    """Free what a kernel has allocated."""
    _free(address)


@cache
def _address_of(name: str) -> int:
    """Return 0 for a function that the system lacks."""
    _open_process()
    return binding.address_of_symbol(name) or 0


@cache
def _open_process() -> None:
    """Have LLVM search this process's libraries, which it does once an engine has been made."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    binding.create_mcjit_compiler(binding.parse_assembly(""), target.create_target_machine())


_free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_address_of("free"))
