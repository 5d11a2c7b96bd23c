"""Starts a plan's task: splits a call among threads and lends each a workspace. The same for every algebra."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from majax.compile.tape.instructions import TWO_HALVES_WORK
from majax.native.bits import WORD_BYTES
from majax.native.helpers import MAILBOX_BYTES, collect, post
from majax.native.jit import in_place_kernel, inline, subroutine
from majax.native.memory import (
    CACHE_LINE_BYTES,
    address_of,
    allocate,
    call,
    clear,
    copy,
    exchange,
    free,
    pointer,
    record,
    stack_words,
)
from majax.runtime.kernels.records import JOB, JOB_BYTES, JOB_WORDS, OK, OUT_OF_MEMORY, PLAN
from majax.support.threads import MAX_THREADS

_HEADER_BYTES = 2 * CACHE_LINE_BYTES  # room for a block's size, and to align the workspace that follows it
_WORKSPACES_BYTES = 2**30  # past this, threads work together on a tape in place of taking a workspace each
_ALL_JOB_WORDS = MAX_THREADS * JOB_WORDS


@subroutine
def launch(request: Any) -> int:
    """Run groups 0 to `stop` of a JOB, and return OK or OUT_OF_MEMORY. Worker 0 is this thread, so it starts last."""
    plan = record(request.plan, PLAN)
    groups = request.stop
    threads = pointer(plan.thread_count, np.int64)[0]
    workers = _count_workers(plan, groups, threads)
    jobs = stack_words(_ALL_JOB_WORDS)
    status = OK
    for worker in range(workers - 1, -1, -1):
        job = record(jobs + JOB_BYTES * worker, JOB)
        copy(pointer(address_of(job), np.int64), pointer(address_of(request), np.int64), JOB_WORDS)
        job.first = groups * worker // workers
        job.stop = groups * (worker + 1) // workers
        job.task = plan.task
        job.threads = threads // workers
        job.mailbox = plan.mailboxes + MAILBOX_BYTES * job.threads * worker
        job.block = _borrow(plan.pool + WORD_BYTES * worker, plan.workspace_bytes)
        job.workspace = (job.block + _HEADER_BYTES) & -CACHE_LINE_BYTES  # rounded down to a multiple
        if not job.block:
            status = OUT_OF_MEMORY
        elif worker:
            post(job.mailbox, address_of(job), groups * plan.work // workers)
        else:
            call(plan.task, address_of(job))
    for worker in range(workers):
        job = record(jobs + JOB_BYTES * worker, JOB)
        if worker and job.block:
            collect(job.mailbox, address_of(job))
        _give_back(plan.pool + WORD_BYTES * worker, job.block)
    return status


@inline
def _count_workers(plan: Any, groups: int, threads: int) -> int:
    """Count the threads that get groups and a workspace of their own."""
    worth_starting = 2 * groups * plan.work // TWO_HALVES_WORK
    fitting_in_memory = _WORKSPACES_BYTES // plan.workspace_bytes
    return max(min(threads, groups, worth_starting, fitting_in_memory), 1)


@inline
def _borrow(cell: int, size: int) -> int:
    """Take the pool's block, whose first word is its size, or 0.

    Taking it out of the cell makes it this thread's alone.
    """
    block = exchange(cell, 0)
    if block and pointer(block, np.int64)[0] >= size:
        return block
    free(block)
    block = allocate(size + _HEADER_BYTES)
    if block:
        pointer(block, np.int64)[0] = size
    return block


@inline
def _give_back(cell: int, block: int) -> None:
    """Put a block back in the pool.

    Another call may have left its own block in the cell meanwhile; that one is freed.
    """
    free(exchange(cell, block))


@inline
def new_job(words: int, plan: int, groups: int, theta: int, inputs: int) -> Any:
    """Write a JOB at `words` that asks for nothing yet."""
    clear(pointer(words, np.int64), JOB_WORDS)
    job = record(words, JOB)
    job.plan = plan
    job.stop = groups
    job.theta = theta
    job.inputs = inputs
    return job


@in_place_kernel
def _run_job(job: int) -> int:
    return launch(record(job, JOB))


@in_place_kernel
def _run_one(bound: np.ndarray, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the value at one vector of angles, and the gradient if the plan has one. NaN if anything is wrong.

    Args:
        bound: the words of a JOB that has the plan and the inputs.
    """
    plan, inputs = record(address_of(bound), JOB).plan, record(address_of(bound), JOB).inputs
    if len(theta) != record(plan, PLAN).num_parameters or theta.strides[0] != WORD_BYTES:
        return np.nan
    are_finite = True
    for k in range(len(theta)):
        are_finite &= abs(pointer(address_of(theta), np.float64)[k]) < np.inf
    if not are_finite:
        return np.nan
    job = new_job(stack_words(JOB_WORDS), plan, 1, address_of(theta), inputs)
    job.values = stack_words(1)
    job.gradients = address_of(gradient) if record(plan, PLAN).with_gradient else 0
    return pointer(job.values, np.float64)[0] if launch(job) == OK else np.nan


class EntryPoints(NamedTuple):
    """The kernels without Numba's dispatch: they trust the types of their arguments."""

    run_job: Callable[[int], int]
    run_one: Callable[[np.ndarray, np.ndarray, np.ndarray], float]


@cache
def entry_points() -> EntryPoints:
    vector = types.Array(types.float64, 1, "A", readonly=True)
    return EntryPoints(_run_job.compile((types.int64,)), _run_one.compile((types.int64[::1], vector, vector)))
