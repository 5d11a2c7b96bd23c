"""What a forked process can still use. It inherits its parent's memory, but none of its other threads."""

import os
import sys
import threading
import weakref
from collections.abc import Callable

from majax.support.errors import MajaxError

_jax_lost_its_threads = False
_locks: "weakref.WeakSet[ForkSafeLock]" = weakref.WeakSet()


def at_fork(**actions: Callable[[], object]) -> None:
    """Do `os.register_at_fork`, on a system that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**actions)


def watch_forks() -> None:
    at_fork(after_in_child=_after_fork)


class ForkSafeLock:
    """A lock that is open in a forked child, where the thread that held it does not exist."""

    def __init__(self) -> None:
        self.reset()
        _locks.add(self)

    def reset(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def jax_has_started() -> bool:
    """Say whether JAX has a backend, with its threads. JAX's public functions would start one in order to answer."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def jax_is_usable() -> bool:
    return not _jax_lost_its_threads


def require_usable_jax() -> None:
    if _jax_lost_its_threads:
        raise MajaxError(
            "this process was forked after JAX had started, so JAX would hang here. Use NumPy arrays, the 'native' "
            "backend and minimize without an optimizer; or fork before JAX's first computation; or start processes "
            "with multiprocessing.get_context('spawn')"
        )


def _after_fork() -> None:
    global _jax_lost_its_threads
    _jax_lost_its_threads = jax_has_started()
    for lock in _locks:
        lock.reset()
