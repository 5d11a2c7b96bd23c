"""Compiles through Numba's own pipeline and cache, by its public interface alone. It is slower than `tuned_jit`.

Numba's cache watches only a function's own file, and can pair a signature with another's code when two processes
compile at once. But it names its files after the function. So each form is compiled from a copy of the function whose
name has a digest of its sources, its types and the machine: no file then ever stands for two pieces of code.
"""

import hashlib
import tempfile
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numba.extending

from majax.native.jit_setup import (
    DIGEST_LENGTH,
    OPTIONS,
    announce_compiling,
    first_cause,
    hold_across_forks,
    jit_enabled,
)
from majax.native.machine import machine_digest
from majax.native.sources import code_digest

PART_OPTIONS = OPTIONS

_lock = threading.RLock()
hold_across_forks(_lock)


def kernel(function: Callable[..., Any], allocates: bool) -> Any:
    """Wrap the function in one that has a dispatcher for each signature. All of them may allocate."""

    @cache
    def compiled_for(signature: tuple[Any, ...]) -> Any:
        return _compiled(numba.njit, function, signature, nogil=True)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled_for(tuple(map(numba.typeof, arguments)))(*arguments)
        except SystemError as error:
            raise first_cause(error) from None

    numba.extending.overload(call, strict=False, jit_options=OPTIONS)(lambda *_: function)  # for other kernels
    vars(call)["compile"] = compiled_for
    return call


def part(function: Callable[..., Any], **options: Any) -> Any:
    return numba.extending.register_jitable(**OPTIONS, **options)(function)


def c_function(function: Callable[..., Any], argument: Any) -> Any:
    return _compiled(numba.cfunc, function, numba.int64(argument))


def claim_file(function: Callable[..., Any]) -> Path | None:
    """Give none, since Numba does not tell what its cache holds without compiling."""
    return None


def target_features() -> str:
    """Promise no optional instructions, since Numba does not tell which it compiles for."""
    return ""


def _compiled(decorator: Any, function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """Load the function for one signature, or else compile it, and save it if Numba has a folder for it."""
    can_save = _can_save(function)
    named = _named_copy(function, signature) if can_save else function
    with jit_enabled(_lock):
        compiled = decorator(signature, cache=can_save, **OPTIONS, **options)(named)
    if not getattr(compiled, "stats", compiled).cache_hits:
        announce_compiling(can_save)  # late for this function, but many follow it
    return compiled


def _can_save(function: Callable[..., Any]) -> bool:
    try:
        with jit_enabled(_lock):
            folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
        folder.mkdir(parents=True, exist_ok=True)  # for a zip archive, Numba has not tried it
        tempfile.TemporaryFile(dir=folder).close()
    except (KeyError, OSError, RuntimeError, ValueError):  # Numba finds no source, or no folder can be written
        return False
    return code_digest(function) is not None


def _named_copy(function: Any, signature: Any) -> Callable[..., Any]:
    """Copy the function, under a name that changes with all that its machine code depends on."""
    variant = repr((code_digest(function), signature, machine_digest()))
    digest = hashlib.sha256(variant.encode()).hexdigest()[:DIGEST_LENGTH]
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}_{digest}"
    return copy
