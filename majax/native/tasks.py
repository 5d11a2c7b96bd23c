"""Independent tasks, shared out among helper threads.

A *server* is a function `server(job)` that takes `shared(job)`, and then runs `next_task(job)` until that is negative.
Threads claim tasks one at a time, so a slow or absent thread holds nothing up.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils

from majax.native.bits import WORD_BYTES
from majax.native.helpers import MAILBOX_BYTES, collect, mailboxes, post
from majax.native.jit import c_function, inline, intrinsic, kernel
from majax.native.memory import address_of, call, compare_and_swap, peek, pointer
from majax.support.threads import MAX_THREADS, get_num_threads

Job = Any  # the address of a job's words, typed so that `shared` can follow one of them

_FUNCTION, _DONE, _SHARED, _COUNTER, _NUM_TASKS, _IS_SERVING = range(6)  # the words of a job
_JOB_WORDS = 16  # so that no two jobs share a cache line
_NANOSECONDS_PER_THREAD = 10_000  # the least work that repays one
_servers: dict[tuple[Callable[[Job], int], bytes], int] = {}


class Tasks:
    """A server with the `arguments` that its tasks share. Making one takes some microseconds, and a run far less."""

    def __init__(self, server: Callable[[Job], int], arguments: tuple[Any, ...]) -> None:
        key = (server, compute_fingerprint(arguments))  # stands for their Numba type, which is slow to work out
        if key not in _servers:
            _servers[key] = c_function(server, types.CPointer(types.CPointer(numba.typeof(arguments)))).address
        self._server = _servers[key]
        self._arguments = arguments  # keeps their arrays alive
        self._packed = _pack(arguments)

    def run(self, num_tasks: int, nanoseconds: int) -> None:
        """Run the tasks from 0 to `num_tasks`, which take about `nanoseconds` together."""
        num_threads = 1
        if num_tasks > 1:
            num_threads = max(1, min(get_num_threads(), num_tasks, nanoseconds // _NANOSECONDS_PER_THREAD))
        first_mailbox = mailboxes(MAX_THREADS) if num_threads > 1 else 0
        if not _run(self._server, self._packed, num_tasks, num_threads, first_mailbox, nanoseconds):
            raise MemoryError("a thread could not allocate its scratch space")


@inline
def shared(job: Job) -> Any:
    """The `arguments` of the `Tasks`."""
    return job[_SHARED][0]


@inline
def next_task(job: Job) -> int:
    """Claim a task; -1 if none is left."""
    words = pointer(address_of(job), np.int64)
    while True:
        task = peek(words[_COUNTER])
        if task >= words[_NUM_TASKS]:
            words[_IS_SERVING] = 0
            return -1
        if compare_and_swap(words[_COUNTER], task, task + 1):
            return task


def _unowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with no reference counts on its arrays, over which threads would contend."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for index, member in enumerate(kind):
            item = _unowned(context, builder, member, builder.extract_value(value, index))
            value = builder.insert_value(value, item, index)
    return value


@intrinsic
def _size_of(_: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(arguments)))

    return types.int64(arguments), emit


@intrinsic
def _store(_: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.inttoptr(args[0], context.get_data_type(arguments).as_pointer())
        context.pack_value(builder, arguments, _unowned(context, builder, arguments, args[1]), place)

    return types.void(types.int64, arguments), emit


@kernel
def _pack(arguments: Any) -> np.ndarray:
    """The arguments as a C structure. It does not keep their arrays alive."""
    packed = np.empty(_size_of(arguments), np.uint8)
    _store(address_of(packed), arguments)
    return packed


@kernel
def _run(
    server: int, packed: np.ndarray, num_tasks: int, num_threads: int, first_mailbox: int, nanoseconds: int
) -> bool:
    """Whether every server came to its end: a C function cannot pass an exception on."""
    jobs = np.zeros((num_threads + 1, _JOB_WORDS), np.int64)  # the last row holds the counter
    for thread in range(num_threads):
        jobs[thread, _FUNCTION] = server
        jobs[thread, _SHARED] = address_of(packed)
        jobs[thread, _COUNTER] = address_of(jobs) + WORD_BYTES * _JOB_WORDS * num_threads
        jobs[thread, _NUM_TASKS] = num_tasks
        jobs[thread, _IS_SERVING] = 1
    for thread in range(1, num_threads):
        post(first_mailbox + MAILBOX_BYTES * thread, address_of(jobs[thread]), nanoseconds // num_threads)
    call(server, address_of(jobs))
    for thread in range(1, num_threads):
        collect(first_mailbox + MAILBOX_BYTES * thread, address_of(jobs[thread]))
    unfinished = 0
    for thread in range(num_threads):
        unfinished += jobs[thread, _IS_SERVING]
    return unfinished == 0
