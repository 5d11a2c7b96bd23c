"""Helper threads for kernels, cheap enough for jobs of ten microseconds.

A helper is started on demand, lingers for more work, and then ends, so an idle process has no threads. It is reached
through a *mailbox*: a word that holds its state or a posted job. Whoever posts a job takes it back if the helper has
not begun it, so a busy machine costs little. A job starts with the address of its C function and a `done` word.
"""

import ctypes
import os
import time
from functools import cache

import numba
import numpy as np

from majax.native.jit import c_function, inline, library_function, subroutine
from majax.native.memory import c_library, call, compare_and_swap, exchange, peek, pointer, stack_words

MAILBOX_BYTES = 128
_STATE, _SERVE, _LAST_CALL = range(3)
_ABSENT, _WAITING, _BUSY = range(3)
_FUNCTION, _DONE = range(2)
_LINGER = 200_000  # nanoseconds, like the two below
_WORTH_A_THREAD = 100_000
_POLITE_AFTER = 50_000
_CLOCK = time.CLOCK_MONOTONIC

_pthread_create = library_function("pthread_create", "int32(int64, int64, int64, int64)")
_pthread_detach = library_function("pthread_detach", "int32(int64)")
_sched_yield = library_function("sched_yield", "int32()")
_clock_gettime = library_function("clock_gettime", "int32(int32, int64)")


@inline
def _now() -> int:
    clock = stack_words(2)
    _clock_gettime(_CLOCK, clock)
    return 10**9 * pointer(clock, np.int64)[0] + pointer(clock, np.int64)[1]


def _serve(mailbox: int) -> int:
    since = _now()
    while True:
        job = peek(mailbox)
        if job > _BUSY and compare_and_swap(mailbox, job, _BUSY):
            call(pointer(job, np.int64)[_FUNCTION], job)
            exchange(mailbox, _WAITING)
            exchange(job + 8 * _DONE, 1)
            since = _now()
        elif _now() - since > _LINGER and compare_and_swap(mailbox, _WAITING, _ABSENT):
            return 0


@subroutine
def post(mailbox: int, job: int, nanoseconds: int) -> None:
    """Offer a job of about this length to a helper. `collect` must follow."""
    words, done = pointer(mailbox, np.int64), job + 8 * _DONE
    exchange(done, 0)
    if compare_and_swap(mailbox, _WAITING, job):
        return
    is_in_demand = _now() - words[_LAST_CALL] < _LINGER
    if (is_in_demand or nanoseconds > _WORTH_A_THREAD) and compare_and_swap(mailbox, _ABSENT, job):
        thread = stack_words(1)
        if _pthread_create(thread, 0, words[_SERVE], mailbox) == 0:
            _pthread_detach(pointer(thread, np.int64)[0])
            return
        exchange(mailbox, _ABSENT)
    exchange(done, -1)  # not posted


@subroutine
def collect(mailbox: int, job: int) -> None:
    """Return once the job has been run: by the helper, or else here."""
    done = job + 8 * _DONE
    if peek(done) < 0 or compare_and_swap(mailbox, job, _WAITING):
        call(pointer(job, np.int64)[_FUNCTION], job)
        pointer(mailbox, np.int64)[_LAST_CALL] = _now()
        return
    since = _now()
    while not peek(done):
        if _now() - since > _POLITE_AFTER:
            _sched_yield()


@cache
def mailboxes(count: int) -> int:
    """The address of `count` mailboxes. They are never freed, because a helper may outlast the interpreter."""
    address = c_library.calloc(count, MAILBOX_BYTES)
    words = np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_int64)), (count, MAILBOX_BYTES // 8))
    words[:, _SERVE] = c_function(_serve, numba.int64).address
    os.register_at_fork(after_in_child=lambda: words[:, _STATE].fill(_ABSENT))
    return address
