"""The kernels on disk, through Numba's private cache classes. Only `tuned_jit` imports this."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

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
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from majax.native.jit_setup import DIGEST_LENGTH, announce_compiling
from majax.native.machine import machine_digest
from majax.native.sources import code_digest, has_source_files
from majax.support.files import atomic_write


def _cache_folders(function: Callable[..., Any]) -> list[Path]:
    """List wherever an earlier run may have saved the kernel, whether or not this one can write there."""
    if not has_source_files(function):
        return _bundle_folders()
    locators: list[Any] = [UserProvidedCacheLocator] if numba.config.CACHE_DIR else []  # type: ignore[attr-defined]
    locators += [InTreeCacheLocator, UserWideCacheLocator]
    return [Path(locator(function, inspect.getfile(function)).get_cache_path()) for locator in locators]


def _bundle_folders() -> list[Path]:
    """List the folders for a zipped or frozen install. Its own place will not do: it may be unpacked anew each time."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    user_wide = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [Path(root, "majax_bundled") for root in (chosen, user_wide) if root]


class _CacheFiles:
    """One file for each compiled form of a kernel.

    Numba's own index can pair a signature with another's code when two processes compile at once, and it watches only
    the kernel's own source file.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"
        self._sources = str(code_digest(function))[:DIGEST_LENGTH]

    @property
    def _stem(self) -> str:
        """The start of the name of every form that this machine can use."""
        return f"{self._name}-{self._sources}-{machine_digest()}"

    @property
    def claim_file(self) -> Path:
        return self._folder / f"{self._stem}.claim"

    def _file_name(self, key: Any) -> str:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:DIGEST_LENGTH]
        return f"{self._stem}-{variant}.nbc"

    def load(self, key: Any) -> Any:
        name = self._file_name(key)
        for folder in (self._folder, *_cache_folders(self._function)):
            with suppress(Exception):  # missing or damaged
                return pickle.loads((folder / name).read_bytes())
        return None

    def has_any(self) -> bool:
        pattern = f"{self._stem}-*.nbc"
        return any(any(folder.glob(pattern)) for folder in (self._folder, *_cache_folders(self._function)))

    def save(self, key: Any, compiled: Any) -> None:
        with atomic_write(self._folder / self._file_name(key)) as file:
            file.write(serialize.dumps(compiled))
        if not has_source_files(self._function):  # programs with other versions of majax share the folder
            return
        for path in self._folder.glob(f"{self._name}-*"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)


class _ReadOnlyLocator(InTreeCacheLocator):
    """The last resort. Numba's own locators all decline a folder that they cannot write to."""

    is_read_only = True

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_file: str) -> Any:
        return cls(function, source_file) if Path(source_file).exists() else None


class _BundleLocator(InTreeCacheLocator):
    """The locator of a function that has no source file."""

    _cache_path: str
    is_read_only = False

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_file: str) -> Any:
        if has_source_files(function):
            return None
        locator = cls(function, source_file)
        for folder in _bundle_folders():
            locator._cache_path = str(folder)
            with suppress(OSError):
                locator.ensure_cache_path()
                return locator
        locator.is_read_only = True
        return locator

    def get_source_stamp(self) -> None:
        """Give none, since the digests in the files' names say all."""


class _CacheImpl(CompileResultCacheImpl):
    _locator_classes: Any = (_BundleLocator, *CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)


class _KernelCache(FunctionCache):
    _impl_class: Any = _CacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CacheFiles(self.cache_path, function)

    @property
    def can_save(self) -> bool:
        return not getattr(self._impl.locator, "is_read_only", False)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a compiled form.

        Numba's own method first imports its whole compiler, which takes a third of a second.
        """
        rtsys.initialize(context)
        compiled = None
        with suppress(Exception):  # a missing or damaged file only costs a compilation
            compiled = self._load_overload(signature, context)
        if compiled is None:
            announce_compiling(self.can_save)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # so does a full disk
            super().save_overload(signature, compiled)


def cache_for(function: Callable[..., Any]) -> Any:
    if code_digest(function) is not None:
        with suppress(RuntimeError):  # NUMBA_CACHE_LOCATOR_CLASSES names none that takes it
            return _KernelCache(function)
    return NullCache()


def claim_file(function: Callable[..., Any]) -> Path | None:
    cache = cache_for(function)
    is_worth_saving = isinstance(cache, _KernelCache) and cache.can_save and not cache._cache_file.has_any()
    return cache._cache_file.claim_file if is_worth_saving else None
