"""A whole tape for one thread's part of a call. For each group: set the angles, sweep both halves, write results."""

from typing import Any

import numpy as np

from majax.native.helpers import MAILBOX_BYTES, collect, post
from majax.native.jit import inline, subroutine
from majax.native.memory import address_of, copy, offset, pointer, pointer_like, record, stack_words
from majax.native.numbers import constant
from majax.runtime.kernels.angles import set_angles, sum_gradient
from majax.runtime.kernels.buffers import half_of
from majax.runtime.kernels.halves import adjoint_half, primal_half
from majax.runtime.kernels.pieces import PARTIAL_SIZE, new_sweep, run_in_pieces
from majax.runtime.kernels.records import (
    ADJOINT,
    ALL_GROUPS,
    BACKWARD,
    DOT,
    FORWARD,
    JOB,
    JOB_WORDS,
    PLAN,
    PRIMAL,
    SWEEP_WORDS,
)


def task(argument: Any) -> int:
    """Run a plan, as a C function. Its argument is a JOB, typed as a pointer to the numbers to compile for."""
    job = record(address_of(argument), JOB)
    plan = record(job.plan, PLAN)
    space = pointer_like(job.workspace, argument)
    if job.stage != ALL_GROUPS:
        _sweep_half(job, space, BACKWARD, job.stage)
        return 0
    while job.first < job.stop:
        set_angles(plan, space, _group_in(job.theta, job, plan.num_parameters, space))
        if plan.with_gradient:
            _sweep_both_halves(job, space, PRIMAL)
            _sweep_both_halves(job, space, ADJOINT)
        elif job.terms:  # the weights alone, carried all the way to the inputs
            primal_half(job, space, BACKWARD)
            adjoint_half(job, space, FORWARD)
        else:
            _sweep_both_halves(job, space, PRIMAL)
        _write_results(job, space)
        job.first += 1
    return 0


@subroutine
def _sweep_half(job: Any, space: Any, side: int, stage: int) -> None:
    if stage == PRIMAL:
        primal_half(job, space, side)
    else:
        adjoint_half(job, space, side)


@subroutine
def _sweep_both_halves(job: Any, space: Any, stage: int) -> None:
    """Sweep the halves: at the same time and with half of the threads each, if there are two of both."""
    plan = record(job.plan, PLAN)
    if job.threads > 1 and half_of(plan, BACKWARD).num_segments:
        helper_job = record(stack_words(JOB_WORDS), JOB)
        copy(pointer(address_of(helper_job), np.int64), pointer(address_of(job), np.int64), JOB_WORDS)
        helper_job.stage = stage
        helper_job.threads = job.threads // 2
        job.threads -= helper_job.threads
        helper_job.mailbox += MAILBOX_BYTES * job.threads
        post(helper_job.mailbox, address_of(helper_job), plan.work // 2)
        _sweep_half(job, space, FORWARD, stage)
        collect(helper_job.mailbox, address_of(helper_job))
        job.threads += helper_job.threads
    else:
        _sweep_half(job, space, FORWARD, stage)
        _sweep_half(job, space, BACKWARD, stage)


@subroutine
def _write_results(job: Any, space: Any) -> None:
    """Hand over the results.

    The caller's arrays need not be aligned, so each result is formed in the workspace and then copied.
    """
    plan = record(job.plan, PLAN)
    forward = half_of(plan, FORWARD)
    boundary = offset(space, forward.boundary)
    result = offset(space, plan.parameter_numbers)
    if job.values:
        result[0] = _dot_boundaries(job, space)
        copy(offset(pointer_like(job.values, space), job.first), result, 1)
    if job.gradients:
        sum_gradient(plan, space, result)
        copy(_group_in(job.gradients, job, plan.num_parameters, space), result, plan.num_parameters)
    if job.terms:
        copy(_group_in(job.terms, job, plan.num_inputs, space), offset(space, forward.adjoints), plan.num_inputs)
    if job.boundaries:
        copy(_group_in(job.boundaries, job, plan.num_boundary, space), boundary, plan.num_boundary)


@inline
def _group_in(array: int, job: Any, size: int, space: Any) -> Any:
    """Return a pointer to the current group in the numbers `[group, size]` at the address `array`."""
    return offset(pointer_like(array, space), job.first * size)


@inline
def _dot_boundaries(job: Any, space: Any) -> Any:
    """Return the dot product of the halves' boundaries, summed from the end as each piece is."""
    plan = record(job.plan, PLAN)
    sweep = new_sweep(stack_words(SWEEP_WORDS), job, FORWARD)
    sweep.kernel = plan.primal
    run_in_pieces(sweep, DOT, plan.num_boundary)
    partials = offset(space, half_of(plan, FORWARD).partials)
    total = constant(0.0, space)
    for piece in range(sweep.num_pieces - 1, -1, -1):
        total += partials[PARTIAL_SIZE * piece]
    return total
