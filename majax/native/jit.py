"""Decorators that compile kernels and keep them on disk."""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, get_args

import numba
import numba.extending
from numba.core import serialize
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    InTreeCacheLocator,
    NullCache,
    UserProvidedCacheLocator,
    UserWideCacheLocator,
)
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from majax.native.compiler import KernelCompiler, PartCompiler
from majax.native.sources import source_digest
from majax.support.files import atomic_write
from majax.support.progress import announce

_P = ParamSpec("_P")
_R = TypeVar("_R", covariant=True)

_DIGEST_LENGTH = 16  # hexadecimal digits, in a file's name
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NO_ALLOCATION: dict[str, Any] = {"_nrt": False}
_PART_OPTIONS = _NO_ALLOCATION | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}

# A child that is forked while another thread compiles would inherit a lock that nobody releases.
os.register_at_fork(
    before=global_compiler_lock.acquire,
    after_in_parent=global_compiler_lock.release,
    after_in_child=global_compiler_lock.release,
)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Kernels are partly LLVM and cannot run as Python, so NUMBA_DISABLE_JIT holds only for other people's code."""
    config: Any = numba.config
    with global_compiler_lock:
        was_disabled = config.DISABLE_JIT
        config.DISABLE_JIT = False
        try:
            yield
        finally:
            config.DISABLE_JIT = was_disabled


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    with _jit_enabled():
        return numba.njit(**_OPTIONS, **options)(function)


@cache
def _announce_compiling(can_save: bool) -> None:
    if can_save:
        announce("Compiling majax's kernels for this machine. This happens once, and takes some seconds.")
    else:
        announce("Compiling majax's kernels. No folder can keep them for the next run: name one in NUMBA_CACHE_DIR.")


def _cache_folders(function: Callable[..., Any]) -> list[Path]:
    """Wherever an earlier run may have saved the kernel, whether or not this one can write there."""
    locators: list[Any] = [UserProvidedCacheLocator] if numba.config.CACHE_DIR else []  # type: ignore[attr-defined]
    locators += [InTreeCacheLocator, UserWideCacheLocator]
    return [Path(locator(function, inspect.getfile(function)).get_cache_path()) for locator in locators]


class _CacheFiles:
    """One file for each compiled form of a kernel.

    Numba's own index can pair a signature with another's code when two processes compile at once, and it watches only
    the kernel's own source file.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"
        source_file = Path(str(sys.modules[function.__module__].__file__))
        self._sources = source_digest(source_file)[:_DIGEST_LENGTH]

    def _file_name(self, key: Any) -> str:
        variant = hashlib.sha256(repr((key, numba.__version__, sys.version)).encode()).hexdigest()[:_DIGEST_LENGTH]
        return f"{self._name}-{self._sources}-{variant}.nbc"

    def load(self, key: Any) -> Any:
        name = self._file_name(key)
        for folder in (self._folder, *_cache_folders(self._function)):
            with suppress(Exception):  # missing or damaged
                return pickle.loads((folder / name).read_bytes())
        return None

    def has_any(self) -> bool:
        pattern = f"{self._name}-{self._sources}-*.nbc"
        return any(any(folder.glob(pattern)) for folder in (self._folder, *_cache_folders(self._function)))

    def save(self, key: Any, compiled: Any) -> None:
        with atomic_write(self._folder / self._file_name(key)) as file:
            file.write(serialize.dumps(compiled))
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)


class _ReadOnlyLocator(InTreeCacheLocator):
    """The last resort. Numba's own locators all decline a folder that they cannot write to."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_file: str) -> Any:
        return cls(function, source_file) if Path(source_file).exists() else None


class _CacheImpl(CompileResultCacheImpl):
    _locator_classes: Any = (*CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)


class _KernelCache(FunctionCache):
    _impl_class: Any = _CacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CacheFiles(self.cache_path, function)

    @property
    def can_save(self) -> bool:
        return not isinstance(self._impl.locator, _ReadOnlyLocator)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, a third of a second that loading does not need."""
        rtsys.initialize(context)
        compiled = None
        with suppress(Exception):  # a missing or damaged file only costs a compilation
            compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce_compiling(self.can_save)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # so does a full disk
            super().save_overload(signature, compiled)


def _cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _KernelCache(function)
    except RuntimeError:  # the function has no source file
        return NullCache()


def is_worth_saving(function: Callable[..., Any]) -> bool:
    """Whether no compiled form of a function is on disk, and one could be."""
    cache = _cache_for(function)
    return isinstance(cache, _KernelCache) and cache.can_save and not cache._cache_file.has_any()


class Kernel(Protocol[_P, _R]):
    """Called like the function that it was made from."""

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R: ...

    def compile(self, signature: Any) -> Any:
        """Compile or load it for these Numba types, ahead of a call."""


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with _jit_enabled():
            return super().compile(signature)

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
    return _kernel(function)


def in_place_kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """A `kernel` that makes and returns no array. It is quicker to compile and to call."""
    return _kernel(function, **_NO_ALLOCATION)


def _has_named_tuple(annotation: Any) -> bool:
    return hasattr(annotation, "_fields") or any(map(_has_named_tuple, get_args(annotation)))


def _kernel(function: Callable[_P, _R], **options: Any) -> Kernel[_P, _R]:
    if _has_named_tuple(function.__annotations__.get("return")):
        raise TypeError(
            f"{function.__name__} must return plain tuples: Numba crashes on Ctrl-C while it makes a named one"
        )
    dispatcher: Any = _njit(function, nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **options)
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


class _Part(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant that is passed to it, such as a count's first 0."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


def _part(function: Callable[_P, _R], **options: Any) -> Callable[_P, _R]:
    dispatcher: Any = _njit(function, **_PART_OPTIONS, **options)
    dispatcher.__class__ = _Part
    return dispatcher


def subroutine(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A part of a kernel. Only kernels can call it. It cannot allocate, which spares it all reference counting."""
    return _part(function)


def inline(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A subroutine of an inner loop."""
    return _part(function, forceinline=True)


def choose_by_types(function: Callable[..., Any], choose: Callable[..., Callable[..., Any]]) -> None:
    """Let kernels call `function`, and get the subroutine that `choose` returns for the types of the arguments."""
    options: Any = _OPTIONS | _PART_OPTIONS
    numba.extending.overload(function, strict=False, jit_options=options)(choose)


@cache
def c_function(function: Callable[..., Any], argument: Any) -> Any:
    """`function` as the C function `int64 f(argument)`, whose `.address` stays valid for ever."""
    compiled: Any = CFunc(function, ((argument,), numba.int64), {}, _OPTIONS | _NO_ALLOCATION, KernelCompiler)
    compiled._cache = _cache_for(function)
    with _jit_enabled():
        compiled.compile()
    return compiled
