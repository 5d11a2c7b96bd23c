"""Loops over independent items, shared out among helper threads.

A *server* is a function `server(job)` that does the items from `piece(job).first` to `piece(job).stop`, with the
arguments `shared(job)`. Threads claim pieces one at a time, so a slow or absent thread holds nothing up. How a loop is
cut depends on the threads, and no result may.

A server may have several loops, which `piece(job).loop` tells apart. One of them can be a *driver*: it runs on one
thread, and has the others shared out by `run_loop`, with no return to Python in between.

A server sees each array as a pointer to its first item, flags as bytes, and an empty array as a null pointer. Code
over pointers compiles several times faster than code over arrays, and has no reference counts to contend over.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numba
import numpy as np
from numba import types

from majax.native.bits import WORD_BYTES
from majax.native.helpers import MAILBOX_BYTES, collect, mailboxes, post
from majax.native.jit import c_function, inline, intrinsic
from majax.native.loops import keep_scalar
from majax.native.memory import (
    address_of,
    call,
    copy,
    data_address,
    fetch_and_add,
    pointer,
    record,
    stack_words,
    struct_of,
)
from majax.support.threads import MAX_THREADS, get_num_threads

Job = Any  # the address of a JOB, typed so that `shared` can follow one of its words

# The first two words are those that `helpers` expects. The `threads` have the mailboxes from `mailbox` on.
# `nanoseconds` is for all the items together. Each thread's copy has the `counter` and the `length` of the pieces.
JOB = struct_of(
    "function done shared server share mailbox threads least_work loop index first stop nanoseconds"
    " thread counter length"
)
_JOB_BYTES = JOB.itemsize
_JOB_WORDS = _JOB_BYTES // WORD_BYTES
_SHARED, _LOOP, _THREAD = map((JOB.names or ()).index, ("shared", "loop", "thread"))
_ALL_JOB_WORDS = _JOB_WORDS * (MAX_THREADS + 1)  # the last place holds the counter
_NANOSECONDS_PER_THREAD = 10_000  # the least work that repays one
_MOST_PIECES_PER_THREAD = 32
_PATIENCE = 50_000_000  # nanoseconds without a return to Python, which is where Ctrl-C acts
_MOST_CONSTANT_WORDS = 2
_servers: dict[tuple[object, ...], int] = {}


def threads_for(num_tasks: int) -> int:
    return min(get_num_threads(), num_tasks)


class _Constant(int):
    """An argument that the server is compiled for."""


def row_words(count: int) -> int:
    """The words of a row, as an argument. A server is compiled for each of the usual counts, and loses a loop."""
    return _Constant(count) if count <= _MOST_CONSTANT_WORDS else count


class Tasks:
    """A server with the `arguments` that its loops share. Making one takes some microseconds, and a run far less.

    Args:
        arguments: a named tuple of integers, floats, contiguous arrays and such tuples.
        most_threads: see `threads_for`. `piece(job).thread` is below it, and no other thread has that number meanwhile.
    """

    def __init__(self, server: Callable[[Job], int], arguments: tuple[Any, ...], most_threads: int = 0) -> None:
        self._arguments = arguments  # keeps their arrays alive
        words = [0] * _JOB_WORDS
        kinds: list[object] = [server]  # they stand for the Numba type, which is slow to work out
        _flatten(arguments, words, kinds)
        key = tuple(kinds)
        if key not in _servers:
            _servers[key] = c_function(server, types.CPointer(types.CPointer(_type_of(arguments)))).address
        self._words = np.array(words, np.int64)
        self.job = data_address(self._words)  # for `run_loop`
        compiled = code()
        threads = most_threads or get_num_threads()
        fixed = compiled.claim, 0, self.job + _JOB_BYTES, _servers[key], compiled.share, compiled.mailboxes, threads
        self._words[:_LOOP] = *fixed, _NANOSECONDS_PER_THREAD

    def __reduce__(self) -> NoReturn:
        raise TypeError("tasks know their arrays by address, so they cannot be copied")

    def run(self, count: int, nanoseconds: int, loop: int = 0) -> None:
        """Do the items from 0 to `count`, which take about `nanoseconds` together. A driver's take 0."""
        self._words[_LOOP:_THREAD] = loop, 0, 0, count, nanoseconds
        code().call_share(self.job)

    def run_waves(self, bounds: np.ndarray, nanoseconds_each: int) -> None:
        """Do the items from each of the `bounds` to the next, and only then those that follow."""
        bounds = np.ascontiguousarray(bounds, np.int64)
        num_parts = math.ceil(nanoseconds_each * int(bounds[-1] - bounds[0]) / _PATIENCE)
        for first, stop in pairwise(_even_parts(bounds, num_parts)):
            self._words[_LOOP:_THREAD] = 0, data_address(bounds), first, stop, nanoseconds_each
            c_function(_share_waves, numba.int64).ctypes(self.job)


def drive_together(drivers: Sequence[Tasks], costs: Sequence[np.ndarray], advance: Callable[[int], None]) -> None:
    """Run loop 0 of each, which must be a driver, side by side. They compete for the other threads.

    This thread takes the first, and is then only helped: so that one should be the longest.

    Args:
        costs: for each driver, the nanoseconds that its items take before each of them, and last in all.
        advance: told of each count of items done.
    """
    totals = [int(each[-1]) for each in costs]
    num_parts = math.ceil(max(totals) / _PATIENCE)
    together = Tasks(_serve_drivers, _Drivers(np.array([driver.job for driver in drivers])))
    for parts in zip(*(pairwise(_even_parts(each, num_parts)) for each in costs), strict=True):
        for driver, (first, stop) in zip(drivers, parts, strict=True):
            driver._words[_LOOP:_THREAD] = 0, 0, first, stop, 0
        together.run(len(drivers), sum(totals) // max(num_parts, 1))
        advance(sum(stop - first for first, stop in parts))


def _even_parts(totals: np.ndarray, count: int) -> list[int]:
    """The indices that cut a running total into `count` parts, or into one, from the first index to the last."""
    inner = np.searchsorted(totals, np.linspace(totals[0], totals[-1], count + 1)[1:-1]).tolist() if count > 1 else []
    return [0, *inner, len(totals) - 1]


def _flatten(arguments: tuple[Any, ...], words: list[int], kinds: list[object]) -> None:
    """Append a word and a kind for each number and each array."""
    for member in arguments:
        kind: object = type(member)
        if kind is int:
            words.append(member)
        elif isinstance(member, np.ndarray):
            assert member.flags.c_contiguous
            kind = member.dtype.char
            words.append(data_address(member) if member.size else 0)
        elif kind is _Constant:
            kind = int(member)
            words.append(kind)
        elif isinstance(member, tuple):
            _flatten(member, words, kinds)
        else:
            words.append(int(np.float64(member).view(np.int64) if isinstance(member, float) else member))
        kinds.append(kind)


def _type_of(member: Any) -> Any:
    if isinstance(member, tuple):
        return types.BaseTuple.from_types([_type_of(each) for each in member], type(member))
    if isinstance(member, np.ndarray):
        return types.CPointer(types.uint8 if member.dtype == bool else numba.from_dtype(member.dtype))
    if isinstance(member, _Constant):
        return types.literal(int(member))
    return types.float64 if isinstance(member, float) else types.int64


class _Code(NamedTuple):
    share: int
    call_share: Callable[[int], int]  # it releases the GIL
    claim: int
    mailboxes: int


@cache
def code() -> _Code:
    """The C functions that share out every loop."""
    share = c_function(_share, numba.int64)
    return _Code(share.address, share.ctypes, c_function(_claim, numba.int64).address, mailboxes(MAX_THREADS))


@intrinsic
def shared(_: Any, job: Any) -> Any:
    """The `arguments` of the `Tasks`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.load(builder.gep(args[0], [context.get_constant(types.int64, _SHARED)])))

    return job.dtype.dtype(job), emit


@intrinsic
def piece(_: Any, job: Any) -> Any:
    """What the server is to do: its `loop`, `index`, `first`, `stop` and `thread`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return numba.from_dtype(JOB)(job), emit


@inline
def run_loop(job: int, loop: int, index: int, first: int, stop: int, nanoseconds: int) -> None:
    """`Tasks.run` for kernels, given the address of a job. `index` is for the server's own use."""
    request = _copy_of(job, stack_words(_JOB_WORDS))
    request.loop = loop
    request.index = index
    request.first = first
    request.stop = stop
    request.nanoseconds = nanoseconds
    call(request.share, address_of(request))


@inline
def _copy_of(job: int, place: int) -> Any:
    copy(pointer(place, np.int64), pointer(job, np.int64), _JOB_WORDS)
    return record(place, JOB)


def division(count: int, nanoseconds: int, most_threads: int, least_work: int) -> tuple[int, int]:
    """The threads that a loop repays, and the length of its pieces."""
    threads = max(min(min(most_threads, count), nanoseconds // least_work), 1)
    if threads == 1:
        return 1, count
    return threads, max(count // min(2 * nanoseconds // least_work, _MOST_PIECES_PER_THREAD * threads), 1)


_division = inline(division)


def _share(address: int) -> int:
    """Do a job's items, on as many threads as they repay."""
    request = record(address, JOB)
    threads, length = _division(request.stop - request.first, request.nanoseconds, request.threads, request.least_work)
    if threads == 1:
        return call(request.server, address)
    jobs = stack_words(_ALL_JOB_WORDS)
    counter = jobs + _JOB_BYTES * threads
    pointer(counter, np.int64)[0] = request.first
    for thread in range(threads):
        keep_scalar()
        job = _copy_of(address, jobs + _JOB_BYTES * thread)
        job.thread = thread
        job.counter = counter
        job.length = length
        if thread:
            post(request.mailbox + MAILBOX_BYTES * thread, address_of(job), request.nanoseconds // threads)
    call(request.function, jobs)
    for thread in range(1, threads):
        collect(request.mailbox + MAILBOX_BYTES * thread, jobs + _JOB_BYTES * thread)
    return 0


def _claim(address: int) -> int:
    """One thread's part: serve pieces until none is left."""
    job = record(address, JOB)
    stop = job.stop
    while True:
        job.first = fetch_and_add(job.counter, job.length)
        if job.first >= stop:
            return 0
        job.stop = min(job.first + job.length, stop)
        call(job.server, address)


def _share_waves(address: int) -> int:
    """The job's items are waves, its index is the address of their bounds, and its time is that of one item."""
    job = record(address, JOB)
    bounds = pointer(job.index, np.int64)
    for wave in range(job.first, job.stop):
        run_loop(
            address, job.loop, wave, bounds[wave], bounds[wave + 1], job.nanoseconds * (bounds[wave + 1] - bounds[wave])
        )
    return 0


class _Drivers(NamedTuple):
    jobs: np.ndarray


def _serve_drivers(job: Job) -> int:
    for number in range(piece(job).first, piece(job).stop):
        call(piece(job).share, shared(job).jobs[number])
    return 0
