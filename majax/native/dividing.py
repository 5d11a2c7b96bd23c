"""The C functions that cut a loop of `tasks` into pieces, and have threads claim them."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from majax.native.bits import WORD_BYTES
from majax.native.helpers import MAILBOX_BYTES, collect, mailboxes, post
from majax.native.jit import c_function, inline
from majax.native.loops import keep_scalar
from majax.native.memory import (
    address_of,
    call,
    copy,
    fetch_and_add,
    pointer,
    record,
    stack_words,
    struct_of,
)
from majax.support.threads import MAX_THREADS

# The first two words are those that `helpers` expects. The `threads` have the mailboxes from `mailbox` on.
# `nanoseconds` is for all the items together. Each thread's copy has the `counter` and the `length` of the pieces.
JOB = struct_of(
    "function done shared server divide mailbox threads least_work loop index first stop nanoseconds"
    " thread counter length"
)
JOB_BYTES = JOB.itemsize
JOB_WORDS = JOB_BYTES // WORD_BYTES
_ALL_JOB_WORDS = JOB_WORDS * (MAX_THREADS + 1)  # the last place holds the counter
_MOST_PIECES_PER_THREAD = 32


class _Code(NamedTuple):
    divide: int
    call_divide: Callable[[int], int]  # it releases the GIL
    claim: int
    mailboxes: int


@cache
def code() -> _Code:
    """Return the C functions that divide every loop."""
    divide = c_function(_divide, numba.int64)
    return _Code(divide.address, divide.ctypes, c_function(_claim, numba.int64).address, mailboxes(MAX_THREADS))


@inline
def run_loop(job: int, loop: int, index: int, first: int, stop: int, nanoseconds: int) -> None:
    """Do `Tasks.run` from a kernel, given the address of a job. `index` is for the server's own use."""
    request = _copy_of(job, stack_words(JOB_WORDS))
    request.loop = loop
    request.index = index
    request.first = first
    request.stop = stop
    request.nanoseconds = nanoseconds
    call(request.divide, address_of(request))


@inline
def _copy_of(job: int, place: int) -> Any:
    copy(pointer(place, np.int64), pointer(job, np.int64), JOB_WORDS)
    return record(place, JOB)


def division(count: int, nanoseconds: int, most_threads: int, least_work: int) -> tuple[int, int]:
    """Return the threads that a loop repays, and the length of its pieces."""
    threads = max(min(min(most_threads, count), nanoseconds // least_work), 1)
    if threads == 1:
        return 1, count
    return threads, max(count // min(2 * nanoseconds // least_work, _MOST_PIECES_PER_THREAD * threads), 1)


_division = inline(division)


def _divide(address: int) -> int:
    """Do a job's items, on as many threads as they repay."""
    request = record(address, JOB)
    threads, length = _division(request.stop - request.first, request.nanoseconds, request.threads, request.least_work)
    if threads == 1:
        return call(request.server, address)
    jobs = stack_words(_ALL_JOB_WORDS)
    counter = jobs + JOB_BYTES * threads
    pointer(counter, np.int64)[0] = request.first
    for thread in range(threads):
        keep_scalar()
        job = _copy_of(address, jobs + JOB_BYTES * thread)
        job.thread = thread
        job.counter = counter
        job.length = length
        if thread:
            post(request.mailbox + MAILBOX_BYTES * thread, address_of(job), request.nanoseconds // threads)
    call(request.function, jobs)
    for thread in range(1, threads):
        collect(request.mailbox + MAILBOX_BYTES * thread, jobs + JOB_BYTES * thread)
    return 0


def _claim(address: int) -> int:
    """Serve pieces on one thread until none is left."""
    job = record(address, JOB)
    stop = job.stop
    while True:
        job.first = fetch_and_add(job.counter, job.length)
        if job.first >= stop:
            return 0
        job.stop = min(job.first + job.length, stop)
        call(job.server, address)


def divide_waves(address: int) -> int:
    """Run waves in turn.

    They are the job's items, its index is the address of their bounds, and its time is that of one item.
    """
    job = record(address, JOB)
    bounds = pointer(job.index, np.int64)
    for wave in range(job.first, job.stop):
        run_loop(
            address, job.loop, wave, bounds[wave], bounds[wave + 1], job.nanoseconds * (bounds[wave + 1] - bounds[wave])
        )
    return 0
