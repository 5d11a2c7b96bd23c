"""Helper threads for kernels, cheap enough for jobs of ten microseconds.

A helper is started on demand, lingers for more work, and then ends, so an idle process has no threads. It is reached
through a *mailbox*: a word that holds its state or a posted job. Whoever posts a job takes it back if the helper has
not begun it, so a busy machine costs little. A job starts with the address of its C function and a `done` word.
"""

import ctypes
from functools import cache

import numba
import numpy as np
from numba import types

from majax.native.bits import WORD_BYTES
from majax.native.c_library import allocate_zeros, library_function
from majax.native.jit import c_function, inline, subroutine
from majax.native.machine import SYSTEM
from majax.native.memory import call, compare_and_swap, exchange, peek, pointer, stack_words
from majax.native.pthreads import start_thread
from majax.support.forks import at_fork

MAILBOX_BYTES = 128
_STATE, _SERVE, _LAST_CALL, _FORGONE = range(4)  # the words of a mailbox
_ABSENT, _WAITING, _BUSY = range(3)  # a helper's states; any higher word is the address of a job
_FUNCTION, _DONE = range(2)  # the first words of a job
_NOT_POSTED, _UNFINISHED, _FINISHED = range(-1, 2)  # what its `done` word holds
_SECONDS, _NANOSECONDS = range(2)  # the words of a C `timespec`
_NANOSECONDS_PER_SECOND = 10**9
_LINGER = 1_000_000  # nanoseconds, like the two below
_WORTH_A_THREAD = 1_000_000  # of work, in one job or in many with no pause between; a busy host is slow to wake a core
_YIELD_AFTER = 5_000  # of waiting; there may be more threads than cores
_HAS_THREADS = SYSTEM.has_threads
_CLOCK = SYSTEM.monotonic_clock

_sched_yield = library_function("sched_yield", types.int32)
_clock_gettime = library_function("clock_gettime", types.int32, types.int32, types.int64)


@inline
def _now() -> int:
    """Read the clock, in nanoseconds. Only a system with helpers needs one."""
    if not _HAS_THREADS:
        return 0
    clock = stack_words(2)
    _clock_gettime(_CLOCK, clock)
    timespec = pointer(clock, np.int64)
    return _NANOSECONDS_PER_SECOND * timespec[_SECONDS] + timespec[_NANOSECONDS]


@inline
def _wait(since: int) -> None:
    if _now() - since > _YIELD_AFTER:
        _sched_yield()


def _serve(mailbox: int) -> int:
    """Run the jobs that are posted to a helper, until none has come for `_LINGER`."""
    since = _now()
    while True:
        job = peek(mailbox)
        if job > _BUSY and compare_and_swap(mailbox, job, _BUSY):
            call(pointer(job, np.int64)[_FUNCTION], job)
            exchange(mailbox, _WAITING)
            exchange(job + WORD_BYTES * _DONE, _FINISHED)
            since = _now()
        elif _now() - since > _LINGER and compare_and_swap(mailbox, _WAITING, _ABSENT):
            return 0
        else:
            _wait(since)


@subroutine
def post(mailbox: int, job: int, nanoseconds: int) -> None:
    """Offer a job of about this length to a helper. `collect` must follow."""
    words = pointer(mailbox, np.int64)
    done = job + WORD_BYTES * _DONE
    exchange(done, _UNFINISHED)
    if compare_and_swap(mailbox, _WAITING, job):
        return
    words[_FORGONE] = nanoseconds + (words[_FORGONE] if _now() - words[_LAST_CALL] < _LINGER else 0)
    if words[_FORGONE] > _WORTH_A_THREAD and compare_and_swap(mailbox, _ABSENT, job):
        words[_FORGONE] = 0
        if start_thread(words[_SERVE], mailbox):
            return
        exchange(mailbox, _ABSENT)
    exchange(done, _NOT_POSTED)


@subroutine
def collect(mailbox: int, job: int) -> None:
    """Return once the job has been run: by the helper, or else here."""
    done = job + WORD_BYTES * _DONE
    if peek(done) == _NOT_POSTED or compare_and_swap(mailbox, job, _WAITING):
        call(pointer(job, np.int64)[_FUNCTION], job)
        pointer(mailbox, np.int64)[_LAST_CALL] = _now()
        return
    since = _now()
    while peek(done) == _UNFINISHED:
        _wait(since)


@cache
def mailboxes(count: int) -> int:
    """Return the address of `count` mailboxes. They are never freed, because a helper may outlast the interpreter."""
    address = allocate_zeros(count, MAILBOX_BYTES)
    first_word = ctypes.cast(address, ctypes.POINTER(ctypes.c_int64))
    words = np.ctypeslib.as_array(first_word, (count, MAILBOX_BYTES // WORD_BYTES))
    words[:, _SERVE] = c_function(_serve, numba.int64).address
    at_fork(after_in_child=lambda: words[:, _STATE].fill(_ABSENT))
    return address
