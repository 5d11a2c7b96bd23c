"""How many threads majax uses."""

import math
import os
import time
from collections.abc import Mapping

import numpy as np

from majax.support import cgroups
from majax.support.arguments import whole_number
from majax.support.dask_process import environment_without_dask, threads_of_worker
from majax.support.errors import InputError

MAX_THREADS = 64
# Helper threads need the clock and the fork hooks that come with POSIX threads. Windows has none of the three.
HAS_POSIX_THREADS = hasattr(time, "CLOCK_MONOTONIC") and hasattr(os, "register_at_fork")
_VARIABLE = "MAJAX_NUM_THREADS"
_OPENMP_VARIABLE = "OMP_NUM_THREADS"
_OTHER_VARIABLES = ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK")

# Kernels read the count from here at every call, so it also reaches functions that JAX has compiled already.
thread_count = np.zeros(1, np.int64)
_may_become_worker = False  # the count is a default, from before any Dask worker was in this process


def set_num_threads(count: int) -> None:
    """Limit the threads that this process's kernels use from now on. Results do not depend on it.

    Args:
        count: from 1 up. More than 64 counts as 64. On Windows, every count is 1.

    Raises:
        InputError: if `count` is not such a whole number.

    Example:
        >>> import majax
        >>> before = majax.get_num_threads()
        >>> majax.set_num_threads(1)
        >>> majax.get_num_threads()
        1
        >>> majax.set_num_threads(before)
    """
    global _may_become_worker
    count = whole_number(count, "the number of threads", 1, None)
    thread_count[0] = min(count, MAX_THREADS if HAS_POSIX_THREADS else 1)
    _may_become_worker = False


def get_num_threads() -> int:
    """The most threads that this process's kernels use.

    Its part of the machine is the least of its cores, its CPU quota, OMP_NUM_THREADS, NUMBA_NUM_THREADS and
    SLURM_CPUS_PER_TASK. On a Dask worker, the worker's threads take the place of OMP_NUM_THREADS, which Dask always
    sets to 1. It also does so in a process that starts a local cluster, where the value at the process's start counts.

    Returns:
        The count last set; else the variable MAJAX_NUM_THREADS; else that part. It is 64 at most.

    Raises:
        InputError: if MAJAX_NUM_THREADS is not a whole number from 1 up.

    Example:
        >>> import majax
        >>> 1 <= majax.get_num_threads() <= 64
        True
    """
    global _may_become_worker
    if not thread_count[0] or (_may_become_worker and threads_of_worker()):
        text = os.environ.get(_VARIABLE, "").strip()
        if text and not (text.isdecimal() and int(text)):
            raise InputError(f"{_VARIABLE} must be a whole number from 1 up, not {text!r}")
        worker_threads = threads_of_worker()
        set_num_threads(int(text) if text else _part_of_machine(worker_threads))
        _may_become_worker = not (text or worker_threads)
    return int(thread_count[0])


def _part_of_machine(worker_threads: int | None) -> int:
    limits = [_usable_cores(), cgroups.cpu_quota(), *map(_limit_in, _OTHER_VARIABLES)]
    limits.append(worker_threads or _limit_in(_OPENMP_VARIABLE, environment_without_dask()))
    return max(1, math.ceil(min(limits)))


def _limit_in(variable: str, environment: Mapping[str, str] = os.environ) -> float:
    """Read a count of threads from a variable.

    Another program's variable is not ours to refuse. OpenMP's may list a count for each level of nesting.
    """
    text = environment.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) else math.inf


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
