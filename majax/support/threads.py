"""How many threads majax uses."""

import os

import numpy as np

from majax.support.checks import whole_number
from majax.support.errors import InputError

MAX_THREADS = 64
_VARIABLE = "MAJAX_NUM_THREADS"

# Kernels read the count from here at every call, so it also reaches functions that JAX has compiled already.
thread_count = np.zeros(1, np.int64)


def set_num_threads(count: int) -> None:
    """Use at most `count` threads from now on. Results do not depend on it."""
    count = whole_number(count, "the number of threads", 1, None)
    thread_count[0] = min(count, MAX_THREADS)


def get_num_threads() -> int:
    """The count last set; else the variable MAJAX_NUM_THREADS; else the cores that this process may use."""
    if not thread_count[0]:
        text = os.environ.get(_VARIABLE, "").strip()
        if text and not (text.isdecimal() and int(text)):
            raise InputError(f"{_VARIABLE} must be a whole number from 1 up, not {text!r}")
        set_num_threads(int(text) if text else _usable_cores())
    return int(thread_count[0])


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
