"""Finds out where JAX would compute, if possible without starting it: once started, it does not survive a fork."""

import os
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec

from majax.runtime.arrays import loaded_jax
from majax.support.forks import jax_has_started, jax_is_usable

_PLUGIN_PACKAGES = ("jax_plugins", "libtpu")
_PLATFORM_VARIABLES = ("JAX_PLATFORM_NAME", "JAX_PLATFORMS")
_PLUGIN_VARIABLES = ("PJRT_NAMES_AND_LIBRARY_PATHS", "TPU_LIBRARY_PATH")


def computes_on_cpu() -> bool:
    """Say whether JAX computes on the CPU.

    It is started to try that only if an accelerator's plugin is installed and no platform is named.
    """
    if not jax_is_usable():
        return True
    if loaded_jax() is None and not _has_plugin() and not any(map(os.environ.get, _PLATFORM_VARIABLES)):
        return True
    import jax

    if not jax_has_started():
        settings = jax.config.values  # made anew at each reading
        named = settings.get("jax_platform_name") or settings.get("jax_platforms")
        if named:
            return named.split(",")[0] == "cpu"
        if not _has_plugin():
            return True
    return jax.default_backend() == "cpu"


@cache
def _has_plugin() -> bool:
    return (
        any(map(os.environ.get, _PLUGIN_VARIABLES))
        or any(map(find_spec, _PLUGIN_PACKAGES))
        or bool(entry_points(group="jax_plugins"))
    )
