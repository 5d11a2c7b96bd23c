"""What a worker does to check itself.

A worker with another version of majax must find `run_if_version` here in order to say so, so it may never move.
"""

from collections.abc import Callable
from typing import TypeVar

from majax.support.errors import ClusterError
from majax.support.extras import require
from majax.support.memory import free_memory
from majax.version import __version__

T = TypeVar("T")


def run_if_version(version: str, function: Callable[..., T], *arguments: object) -> T:
    if version != __version__:
        address = require("distributed", "dask").get_worker().address
        raise ClusterError(f"{address} has majax {__version__}, but the client has {version}")
    return function(*arguments)


def memory_to_spare() -> int:
    """Return the bytes that this worker can take before Dask pauses it, if it spills all the results that it holds.

    Python, JAX and Numba, which are loaded by now, count against the worker's limit too.
    """
    import psutil

    worker = require("distributed", "dask").get_worker()
    manager = worker.memory_manager
    if not manager.memory_limit:
        return free_memory()
    spillable = worker.data.fast.total_weight if hasattr(worker.data, "fast") else 0
    fixed = max(0, psutil.Process().memory_info().rss - spillable)
    return min(free_memory(), int((manager.memory_pause_fraction or 1) * manager.memory_limit - fixed))
