"""The kernels on disk, through Numba's private cache classes. Only `tuned_jit` imports this."""

import hashlib
import inspect
import pickle
import sys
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

from majax.native.jit_setup import DIGEST_LENGTH, announce_compiling
from majax.native.sources import source_digest
from majax.support.files import atomic_write


def _cache_folders(function: Callable[..., Any]) -> list[Path]:
    """List wherever an earlier run may have saved the kernel, whether or not this one can write there."""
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
        self._sources = source_digest(source_file)[:DIGEST_LENGTH]

    def _file_name(self, key: Any) -> str:
        variant = hashlib.sha256(repr((key, numba.__version__, sys.version)).encode()).hexdigest()[:DIGEST_LENGTH]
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
    try:
        return _KernelCache(function)
    except RuntimeError:  # the function has no source file
        return NullCache()


def is_worth_saving(function: Callable[..., Any]) -> bool:
    """Say whether no compiled form of a function is on disk, and one could be."""
    cache = cache_for(function)
    return isinstance(cache, _KernelCache) and cache.can_save and not cache._cache_file.has_any()
