"""Compiles quickly, through Numba's private classes. `jit` imports this only on the versions that were tested."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from majax.native.compiler import KernelCompiler, PartCompiler
from majax.native.jit_setup import OPTIONS, first_cause, hold_across_forks, jit_enabled
from majax.native.tuned_cache import cache_for
from majax.native.tuned_cache import claim_file as claim_file

_NO_ALLOCATION: dict[str, Any] = {"_nrt": False}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
PART_OPTIONS: Any = OPTIONS | _NO_ALLOCATION | _NO_WRAPPERS | {"pipeline_class": PartCompiler}

hold_across_forks(global_compiler_lock)


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with jit_enabled(global_compiler_lock):
            return super().compile(signature)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return super().__call__(*arguments)
        except SystemError as error:
            raise first_cause(error) from None


class _Part(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Type a call without its constants, or Numba would compile anew for each, such as a count's first 0."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


def kernel(function: Callable[..., Any], allocates: bool) -> Any:
    options = OPTIONS if allocates else OPTIONS | _NO_ALLOCATION
    dispatcher = _njit(function, **options, nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler)
    dispatcher.__class__ = _Dispatcher
    dispatcher._cache = cache_for(function)
    return dispatcher


def part(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = _njit(function, **PART_OPTIONS, **options)
    dispatcher.__class__ = _Part
    return dispatcher


def c_function(function: Callable[..., Any], argument: Any) -> Any:
    compiled: Any = CFunc(function, ((argument,), numba.int64), {}, OPTIONS | _NO_ALLOCATION, KernelCompiler)
    compiled._cache = cache_for(function)
    with jit_enabled(global_compiler_lock):
        compiled.compile()
    return compiled


def target_features() -> str:
    _triple, _processor, features = cpu_target.target_context.codegen().magic_tuple()
    return features


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    with jit_enabled(global_compiler_lock):
        return numba.njit(**options)(function)
