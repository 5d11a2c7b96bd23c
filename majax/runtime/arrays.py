"""Tells NumPy's arrays from JAX's without importing JAX: whoever holds a JAX array has imported it already."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import jax

Array: TypeAlias = "np.ndarray | jax.Array"
NumPyValue: TypeAlias = np.ndarray | np.float64  # a scalar for one vector of angles and one observable
Value: TypeAlias = "NumPyValue | jax.Array"


def loaded_jax() -> ModuleType | None:
    return sys.modules.get("jax")


def is_traced(array: object) -> bool:
    jax = loaded_jax()
    return jax is not None and isinstance(array, jax.core.Tracer)


def namespace_of(argument: object) -> ModuleType:
    """Return `jax.numpy` for a JAX array, or for lists, tuples and dicts that hold one; else `numpy`."""
    jax = loaded_jax()
    return jax.numpy if jax is not None and _holds(argument, jax.Array) else np


def _holds(argument: object, kind: type) -> bool:
    if isinstance(argument, Mapping):
        argument = list(argument.values())
    if isinstance(argument, list | tuple):
        return any(_holds(item, kind) for item in argument)
    return isinstance(argument, kind)
