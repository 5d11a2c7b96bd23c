"""Decorators that compile kernels and keep them on disk.

`tuned_jit` does the work on the versions of Numba that it was tested with, and `plain_jit` on any other.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, get_args

import numba
import numba.extending

TESTED_VERSIONS = {"0.68.1"}

if numba.__version__ in TESTED_VERSIONS:
    from majax.native import tuned_jit as _backend
else:
    from majax.native import plain_jit as _backend  # type: ignore[no-redef]

_P = ParamSpec("_P")
_R = TypeVar("_R", covariant=True)


def claim_file(function: Callable[..., Any]) -> Path | None:
    """Return the file by which one process tells the others that it is compiling a function for this kind of machine.

    There is none unless it is known that no such form of the function is on disk, and that one could be.
    """
    return _backend.claim_file(function)


def target_features() -> str:
    """Return the optional instructions that kernels may use, as LLVM lists them."""
    return _backend.target_features()


class Kernel(Protocol[_P, _R]):
    """A compiled function, which is called like the one that it was made from."""

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R: ...

    def compile(self, signature: Any) -> Any:
        """Compile or load it for these Numba types, ahead of a call."""


def kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """Make a kernel that Python calls. It releases the GIL."""
    return _kernel(function, allocates=True)


def in_place_kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """Make a `kernel` that makes and returns no array. It is quicker to compile and to call."""
    return _kernel(function, allocates=False)


def _has_named_tuple(annotation: Any) -> bool:
    return hasattr(annotation, "_fields") or any(map(_has_named_tuple, get_args(annotation)))


def _kernel(function: Callable[_P, _R], allocates: bool) -> Kernel[_P, _R]:
    if _has_named_tuple(function.__annotations__.get("return")):
        raise TypeError(
            f"{function.__name__} must return plain tuples: Numba crashes on Ctrl-C while it makes a named one"
        )
    return _backend.kernel(function, allocates)


def intrinsic(typer: Callable[Concatenate[Any, _P], Any]) -> Callable[_P, Any]:
    """Make a part of a kernel written in LLVM: `typer(context, *argument types)` returns a signature and an emitter."""
    defined: Any = numba.extending.intrinsic(prefer_literal=True)(typer)  # kernels call it without the context
    return defined


def subroutine(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a part of a kernel. Only kernels can call it. It cannot allocate, which spares it all reference counting."""
    return _backend.part(function)


def inline(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a subroutine of an inner loop."""
    return _backend.part(function, forceinline=True)


def choose_by_types(function: Callable[..., Any], choose: Callable[..., Callable[..., Any]]) -> None:
    """Let kernels call `function`, and get the subroutine that `choose` returns for the types of the arguments."""
    numba.extending.overload(function, strict=False, jit_options=_backend.PART_OPTIONS)(choose)


@cache
def c_function(function: Callable[..., Any], argument: Any) -> Any:
    """Compile `function` as the C function `int64 f(argument)`, whose `.address` stays valid for ever."""
    return _backend.c_function(function, argument)
