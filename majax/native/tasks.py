"""Loops over independent items, divided among helper threads.

A *server* is a function `server(job)` that does the items from `piece(job).first` to `piece(job).stop`, with the
arguments `shared(job)`. Threads claim pieces one at a time, so a slow or absent thread holds nothing up. How a loop is
cut depends on the threads, and no result may.

A server may have several loops, which `piece(job).loop` tells apart. One of them can be a *driver*: it runs on one
thread, and has the other loops divided among threads by `dividing.run_loop`, with no return to Python.

A server sees each array as a pointer to its first item, flags as bytes, and an empty array as a null pointer. Code
over pointers compiles several times faster than code over arrays, and has no reference counts to contend over.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numba
import numpy as np
from numba import types

from majax.native import dividing
from majax.native.arguments import flatten, type_of
from majax.native.dividing import JOB, JOB_BYTES, JOB_WORDS, divide_waves
from majax.native.jit import c_function, intrinsic
from majax.native.memory import (
    call,
    data_address,
)
from majax.support.threads import get_num_threads

Job = Any  # the address of a JOB, typed so that `shared` can follow one of its words

_SHARED, _LOOP, _THREAD = map((JOB.names or ()).index, ("shared", "loop", "thread"))
_NANOSECONDS_PER_THREAD = 25_000  # the least work that repays one
_PATIENCE = 50_000_000  # nanoseconds without a return to Python, which is where Ctrl-C acts
_servers: dict[tuple[object, ...], int] = {}


def threads_for(num_tasks: int) -> int:
    return min(get_num_threads(), num_tasks)


class Tasks:
    """A server with the `arguments` that its loops share. Making one takes some microseconds, and a run far less.

    Args:
        arguments: a named tuple of integers, floats, contiguous arrays and such tuples.
        most_threads: see `threads_for`. `piece(job).thread` is below it, and no other thread has that number meanwhile.
    """

    def __init__(self, server: Callable[[Job], int], arguments: tuple[Any, ...], most_threads: int = 0) -> None:
        self._arguments = arguments  # keeps their arrays alive
        words = [0] * JOB_WORDS
        kinds: list[object] = [server]  # they stand for the Numba type, which is slow to work out
        flatten(arguments, words, kinds)
        key = tuple(kinds)
        if key not in _servers:
            _servers[key] = c_function(server, types.CPointer(types.CPointer(type_of(arguments)))).address
        self._words = np.array(words, np.int64)
        self.job = data_address(self._words)  # for `run_loop`
        compiled = dividing.code()
        threads = most_threads or get_num_threads()
        fixed = compiled.claim, 0, self.job + JOB_BYTES, _servers[key], compiled.divide, compiled.mailboxes, threads
        self._words[:_LOOP] = *fixed, _NANOSECONDS_PER_THREAD

    def __reduce__(self) -> NoReturn:
        raise TypeError("tasks know their arrays by address, so they cannot be copied")

    def run(self, count: int, nanoseconds: int, loop: int = 0) -> None:
        """Do the items from 0 to `count`, which take about `nanoseconds` together. A driver's take 0."""
        self._words[_LOOP:_THREAD] = loop, 0, 0, count, nanoseconds
        dividing.code().call_divide(self.job)

    def run_waves(self, bounds: np.ndarray, nanoseconds_each: int) -> None:
        """Do the items from each of the `bounds` to the next, and only then those that follow."""
        bounds = np.ascontiguousarray(bounds, np.int64)
        num_parts = math.ceil(nanoseconds_each * int(bounds[-1] - bounds[0]) / _PATIENCE)
        for first, stop in pairwise(_even_parts(bounds, num_parts)):
            self._words[_LOOP:_THREAD] = 0, data_address(bounds), first, stop, nanoseconds_each
            c_function(divide_waves, numba.int64).ctypes(self.job)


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
    """Return the indices that cut a running total into `count` parts, or into one, from the first index to the last."""
    inner = np.searchsorted(totals, np.linspace(totals[0], totals[-1], count + 1)[1:-1]).tolist() if count > 1 else []
    return [0, *inner, len(totals) - 1]


@intrinsic
def shared(_: Any, job: Any) -> Any:
    """Return the `arguments` of the `Tasks`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.load(builder.gep(args[0], [context.get_constant(types.int64, _SHARED)])))

    return job.dtype.dtype(job), emit


@intrinsic
def piece(_: Any, job: Any) -> Any:
    """Return what the server is to do: its `loop`, `index`, `first`, `stop` and `thread`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return numba.from_dtype(JOB)(job), emit


class _Drivers(NamedTuple):
    jobs: np.ndarray


def _serve_drivers(job: Job) -> int:
    for number in range(piece(job).first, piece(job).stop):
        call(piece(job).divide, shared(job).jobs[number])
    return 0
