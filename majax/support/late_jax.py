"""Sets JAX up for majax without importing it, which takes longer than a small job does."""

import importlib.util
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_waiting: list[Callable[[ModuleType], object]] = []


def when_jax_loads(action: Callable[[ModuleType], object]) -> None:
    """Call `action(jax)` now, if JAX is loaded; or else as the last step of loading it."""
    if "jax" in sys.modules:
        action(sys.modules["jax"])
        return
    if not _waiting:
        sys.meta_path.insert(0, _JaxFinder())
    _waiting.append(action)


def enable_x64() -> None:
    """Turn on JAX's 64-bit mode. The variable JAX_ENABLE_X64 would also reach every program that this one starts."""
    when_jax_loads(lambda jax: jax.config.update("jax_enable_x64", True))


class _JaxFinder(MetaPathFinder):
    """Finds JAX as Python would, and wraps its loader."""

    def __init__(self) -> None:
        self._is_searching = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != "jax" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _JaxLoader(spec.loader)
        return spec


class _JaxLoader(Loader):
    """Hands JAX back to its own loader, and runs the waiting actions once that is done."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = self._loader
        module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        while _waiting:
            _waiting.pop(0)(module)
