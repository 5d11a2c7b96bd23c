"""Independent tasks, shared out among helper threads.

A *server* is a function `server(job)` that takes `shared(job)`, and then runs `next_task(job)` until that is negative.
Threads claim tasks one at a time, so a slow or absent thread holds nothing up.

A server sees each array as a pointer to its first item, and an empty array as a null pointer. Code over pointers
compiles several times faster than code over arrays, and has no reference counts for threads to contend over.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from majax.native.bits import WORD_BYTES
from majax.native.helpers import MAILBOX_BYTES, collect, mailboxes, post
from majax.native.jit import c_function, inline, kernel
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, call, compare_and_swap, peek, pointer, stack_words
from majax.support.threads import MAX_THREADS, get_num_threads

Job = Any  # the address of a job's words, typed so that `shared` can follow one of them

_FUNCTION, _DONE, _SHARED, _COUNTER, _NUM_TASKS, _THREAD = range(6)  # the words of a job
_JOB_WORDS = 16  # so that no two jobs share a cache line
_JOB_BYTES = WORD_BYTES * _JOB_WORDS
_ALL_JOB_WORDS = _JOB_WORDS * (MAX_THREADS + 1)  # the last place holds the counter
_SERVER, _ARGUMENTS, _MOST_THREADS, _FIRST_MAILBOX, _LEAST_WORK = range(5)  # the words of `Tasks.launch`
_NANOSECONDS_PER_THREAD = 10_000  # the least work that repays one
_servers: dict[tuple[object, ...], int] = {}


def threads_for(num_tasks: int) -> int:
    return min(get_num_threads(), num_tasks)


class Tasks:
    """A server with the `arguments` that its tasks share. Making one takes some microseconds, and a run far less.

    Args:
        arguments: a named tuple of integers, floats, contiguous arrays and such tuples.
        most_threads: see `threads_for`.
    """

    def __init__(self, server: Callable[[Job], int], arguments: tuple[Any, ...], most_threads: int) -> None:
        self._arguments = arguments  # keeps their arrays alive
        words: list[int] = []
        kinds: list[object] = [server]  # they stand for the Numba type, which is slow to work out
        _flatten(arguments, words, kinds)
        key = tuple(kinds)
        if key not in _servers:
            _servers[key] = c_function(server, types.CPointer(types.CPointer(_type_of(arguments)))).address
        self._words = np.array(words, np.int64)
        first_mailbox = mailboxes(MAX_THREADS) if most_threads > 1 else 0
        launch = _servers[key], self._words.ctypes.data, most_threads, first_mailbox, _NANOSECONDS_PER_THREAD
        self.launch = np.array(launch, np.int64)  # for `run_tasks`

    def run(self, num_tasks: int, nanoseconds: int) -> None:
        """Run the tasks from 0 to `num_tasks`, which take about `nanoseconds` together."""
        _run(self.launch, num_tasks, nanoseconds)


def _flatten(arguments: tuple[Any, ...], words: list[int], kinds: list[object]) -> None:
    """Append a word and a kind for each number and each array."""
    for member in arguments:
        kind: object = type(member)
        if kind is int:
            words.append(member)
        elif isinstance(member, np.ndarray):
            assert member.flags.c_contiguous
            kind = member.dtype.char
            words.append(member.ctypes.data if member.size else 0)
        elif isinstance(member, tuple):
            _flatten(member, words, kinds)
        else:
            words.append(int(np.float64(member).view(np.int64) if isinstance(member, float) else member))
        kinds.append(kind)


def _type_of(member: Any) -> Any:
    if isinstance(member, tuple):
        return types.BaseTuple.from_types([_type_of(each) for each in member], type(member))
    if isinstance(member, np.ndarray):
        return types.CPointer(numba.from_dtype(member.dtype))
    return types.float64 if isinstance(member, float) else types.int64


@inline
def shared(job: Job) -> Any:
    """The `arguments` of the `Tasks`."""
    return job[_SHARED][0]


@inline
def thread_of(job: Job) -> int:
    """A number below `most_threads` that no other server has meanwhile."""
    return pointer(address_of(job), np.int64)[_THREAD]


@inline
def next_task(job: Job) -> int:
    """Claim a task; -1 if none is left."""
    words = pointer(address_of(job), np.int64)
    while True:
        task = peek(words[_COUNTER])
        if task >= words[_NUM_TASKS]:
            return -1
        if compare_and_swap(words[_COUNTER], task, task + 1):
            return task


@inline
def run_tasks(launch: np.ndarray, num_tasks: int, nanoseconds: int) -> None:
    """`Tasks.run` for kernels, given a pointer to its `launch`."""
    num_threads = max(1, min(launch[_MOST_THREADS], nanoseconds // launch[_LEAST_WORK]))
    jobs = stack_words(_ALL_JOB_WORDS)
    counter = jobs + _JOB_BYTES * num_threads
    pointer(counter, np.int64)[0] = 0
    for thread in range(num_threads):
        keep_scalar()
        job = pointer(jobs + _JOB_BYTES * thread, np.int64)
        job[_FUNCTION] = launch[_SERVER]
        job[_SHARED] = launch[_ARGUMENTS]
        job[_COUNTER] = counter
        job[_NUM_TASKS] = num_tasks
        job[_THREAD] = thread
        if thread:
            post(launch[_FIRST_MAILBOX] + MAILBOX_BYTES * thread, address_of(job), nanoseconds // num_threads)
    call(launch[_SERVER], jobs)
    for thread in range(1, num_threads):
        collect(launch[_FIRST_MAILBOX] + MAILBOX_BYTES * thread, jobs + _JOB_BYTES * thread)


@kernel
def _run(launch: np.ndarray, num_tasks: int, nanoseconds: int) -> None:
    run_tasks(pointer(address_of(launch), np.int64), num_tasks, nanoseconds)
