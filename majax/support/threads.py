"""How many threads majax uses."""

import math
import os
import sys

import numpy as np

from majax.support import cgroups
from majax.support.arguments import whole_number
from majax.support.errors import InputError

MAX_THREADS = 64
_VARIABLE = "MAJAX_NUM_THREADS"
_OPENMP_VARIABLE = "OMP_NUM_THREADS"
_OTHER_VARIABLES = ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK")

# Kernels read the count from here at every call, so it also reaches functions that JAX has compiled already.
thread_count = np.zeros(1, np.int64)


def set_num_threads(count: int) -> None:
    """Limit the threads that this process's kernels use from now on. Results do not depend on it.

    Args:
        count: from 1 up. More than 64 counts as 64.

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
    count = whole_number(count, "the number of threads", 1, None)
    thread_count[0] = min(count, MAX_THREADS)


def get_num_threads() -> int:
    """The most threads that this process's kernels use.

    Its part of the machine is the least of its cores, its CPU quota, OMP_NUM_THREADS, NUMBA_NUM_THREADS and
    SLURM_CPUS_PER_TASK. On a Dask worker, the worker's threads take the place of OMP_NUM_THREADS, which Dask always
    sets to 1.

    Returns:
        The count last set; else the variable MAJAX_NUM_THREADS; else that part. It is 64 at most.

    Raises:
        InputError: if MAJAX_NUM_THREADS is not a whole number from 1 up.

    Example:
        >>> import majax
        >>> 1 <= majax.get_num_threads() <= 64
        True
    """
    if not thread_count[0]:
        text = os.environ.get(_VARIABLE, "").strip()
        if text and not (text.isdecimal() and int(text)):
            raise InputError(f"{_VARIABLE} must be a whole number from 1 up, not {text!r}")
        set_num_threads(int(text) if text else _part_of_machine())
    return int(thread_count[0])


def _part_of_machine() -> int:
    limits = [_usable_cores(), cgroups.cpu_quota(), *map(_limit_in, _OTHER_VARIABLES)]
    limits.append(_threads_of_dask_worker() or _limit_in(_OPENMP_VARIABLE))
    return max(1, math.ceil(min(limits)))


def _limit_in(variable: str) -> float:
    """Read a count of threads from a variable.

    Another program's variable is not ours to refuse. OpenMP's may list a count for each level of nesting.
    """
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) else math.inf


def _threads_of_dask_worker() -> int | None:
    """Return the threads of the worker that runs this task, if it has the process to itself."""
    if "distributed" not in sys.modules:
        return None
    distributed = sys.modules["distributed"]
    try:
        worker = distributed.get_worker()
    except (AttributeError, ValueError):  # another package of that name, or no task
        return None
    is_beside_scheduler = bool(getattr(distributed.Scheduler, "_instances", None))  # as with processes=False
    return None if is_beside_scheduler else worker.state.nthreads


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
