"""What compiling needs on every version of Numba."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba

from majax.support.forks import at_fork
from majax.support.progress import announce

DIGEST_LENGTH = 16  # hexadecimal digits, in a file's name
OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract"}}


def hold_across_forks(lock: Any) -> None:
    """Make a fork wait for the lock. A child forked during another thread's compilation would never get it."""
    at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


@contextmanager
def jit_enabled(lock: Any) -> Iterator[None]:
    """Take the lock and override NUMBA_DISABLE_JIT, since kernels are partly LLVM and cannot run as Python."""
    config: Any = numba.config
    with lock:
        was_disabled = config.DISABLE_JIT
        config.DISABLE_JIT = False
        try:
            yield
        finally:
            config.DISABLE_JIT = was_disabled


@cache
def announce_compiling(can_save: bool) -> None:
    if can_save:
        announce("Compiling majax's kernels for this machine. This happens once, and takes some seconds.")
    else:
        announce("Compiling majax's kernels. No folder can keep them for the next run: name one in NUMBA_CACHE_DIR.")


def first_cause(error: BaseException) -> BaseException:
    """Return the error that began a chain. Numba reports a Ctrl-C during a kernel's return as a SystemError."""
    while error.__cause__ is not None:
        error = error.__cause__
    return error
