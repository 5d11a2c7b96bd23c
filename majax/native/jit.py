"""Decorators that compile kernels and keep them on disk."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

import numba
import numba.extending
from numba.core import serialize
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from majax.native.sources import source_digest
from majax.support.files import atomic_write
from majax.support.progress import announce

_P = ParamSpec("_P")
_R = TypeVar("_R", covariant=True)

_DIGEST_LENGTH = 16  # hexadecimal digits, in a file's name
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_njit: Callable[..., Any] = partial(numba.njit, **_OPTIONS)


@cache
def _announce_compiling() -> None:
    announce("Compiling majax's kernels for this machine. This happens once, and takes some seconds.")


class _CacheFiles:
    """One file for each compiled form of a kernel.

    Numba's own index can pair a signature with another's code when two processes compile at once, and it watches only
    the kernel's own source file.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._name = f"{function.__module__}.{function.__name__}"
        source_file = Path(str(sys.modules[function.__module__].__file__))
        self._sources = source_digest(source_file)[:_DIGEST_LENGTH]

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((key, numba.__version__, sys.version)).encode()).hexdigest()[:_DIGEST_LENGTH]
        return self._folder / f"{self._name}-{self._sources}-{variant}.nbc"

    def load(self, key: Any) -> Any:
        return pickle.loads(self._path(key).read_bytes())

    def save(self, key: Any, compiled: Any) -> None:
        with atomic_write(self._path(key)) as file:
            file.write(serialize.dumps(compiled))
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CacheFiles(self.cache_path, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, a third of a second that loading does not need."""
        rtsys.initialize(context)
        compiled = None
        with suppress(Exception):  # a missing or damaged file only costs a compilation
            compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # so does a full disk
            super().save_overload(signature, compiled)


def _cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _KernelCache(function)
    except RuntimeError:  # no folder can be written, not even the user's
        return NullCache()


class Kernel(Protocol[_P, _R]):
    """Called like the function that it was made from."""

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R: ...

    def compile(self, signature: Any) -> Any:
        """Compile or load it for these Numba types, ahead of a call."""


class _Dispatcher(CPUDispatcher):
    def __call__(self, *arguments: Any) -> Any:
        """Ctrl-C takes effect while Numba wraps the arrays to return, and Numba reports that as a SystemError."""
        try:
            return super().__call__(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """A kernel that Python calls. It releases the GIL."""
    dispatcher: Any = _njit(nogil=True, no_cfunc_wrapper=True)(function)
    dispatcher.__class__ = _Dispatcher
    dispatcher._cache = _cache_for(function)
    return dispatcher


def intrinsic(typer: Callable[Concatenate[Any, _P], Any]) -> Callable[_P, Any]:
    """A part of a kernel written in LLVM: `typer(context, *argument types)` returns a signature and an emitter."""
    defined: Any = numba.extending.intrinsic(prefer_literal=True)(typer)  # kernels call it without the context
    return defined


def library_function(name: str, signature: str) -> Any:
    """A function of the C library, for kernels to call."""
    arguments, result = normalize_signature(signature)
    return numba.types.ExternalFunction(name, result(*arguments))


def subroutine(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part of a kernel. Only kernels can call it."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inline(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A subroutine of an inner loop. It cannot allocate, which spares its arrays any reference counting."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)(function)


@cache
def c_function(function: Callable[..., Any], argument: Any) -> Any:
    """`function` as the C function `int64 f(argument)`, whose `.address` stays valid for ever."""
    compiled: Any = CFunc(function, ((argument,), numba.int64), {}, dict(_OPTIONS))
    compiled._cache = _cache_for(function)
    compiled.compile()
    return compiled
