"""Compile fermionic circuits into fast, differentiable JAX functions by Majorana Propagation."""

import importlib as _importlib
import typing as _typing

from majax.support.forks import watch_forks as _watch_forks
from majax.support.late_jax import enable_x64 as _enable_x64

_enable_x64()
_watch_forks()

if _typing.TYPE_CHECKING:
    from majax.public import *  # noqa: F403
else:
    # Importing JAX takes longer than all of `majax evaluate`, so the library loads when a name is first used.

    def _load_public_names() -> None:
        public = _importlib.import_module("majax.public")
        globals().update({name: getattr(public, name) for name in [*public.__all__, "__all__"]})

    def __getattr__(name: str) -> object:
        if not name.startswith("_") or name in ("__all__", "__version__"):
            _load_public_names()
        if name not in globals():
            raise AttributeError(f"module 'majax' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        _load_public_names()
        return list(globals())
