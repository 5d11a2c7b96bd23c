"""A whole tape for one thread's part of a call. For each group: set the angles, sweep both halves, write results."""

from typing import Any

import numpy as np

from majax.native.helpers import collect, post
from majax.native.jit import inline, subroutine
from majax.native.memory import address_of, copy, offset, pointer, pointer_like, record, stack_words
from majax.native.numbers import constant
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.angles import set_angles, sum_gradient
from majax.runtime.kernels.buffers import half_of
from majax.runtime.kernels.halves import adjoint_half, primal_half
from majax.runtime.kernels.records import ADJOINT, ALL_GROUPS, BACKWARD, FORWARD, JOB, JOB_WORDS, PLAN, PRIMAL


def task(argument: Any) -> int:
    """The C function of a plan. Its argument is a JOB, typed as a pointer to the numbers to compile for."""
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
    """At the same time, if the job has a helper thread for the backward half."""
    if job.half_mailbox:
        helper_job = stack_words(JOB_WORDS)
        copy(pointer(helper_job, np.int64), pointer(address_of(job), np.int64), JOB_WORDS)
        record(helper_job, JOB).stage = stage
        post(job.half_mailbox, helper_job, record(job.plan, PLAN).work // 2)
        _sweep_half(job, space, FORWARD, stage)
        collect(job.half_mailbox, helper_job)
    else:
        _sweep_half(job, space, FORWARD, stage)
        _sweep_half(job, space, BACKWARD, stage)


@subroutine
def _write_results(job: Any, space: Any) -> None:
    """The caller's arrays need not be aligned, so each result is formed in the workspace and then copied."""
    plan = record(job.plan, PLAN)
    forward = half_of(plan, FORWARD)
    boundary = offset(space, forward.boundary)
    result = offset(space, plan.parameter_numbers)
    if job.values:
        result[0] = _dot(boundary, offset(space, half_of(plan, BACKWARD).boundary), plan.num_boundary)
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
    """A pointer to the current group in the numbers `[group, size]` at the address `array`."""
    return offset(pointer_like(array, space), job.first * size)


@subroutine
def _dot(left: Any, right: Any, count: int) -> Any:
    """Summed from the end, because a large constant term comes first and would round all that follows it."""
    lanes = per_wide(left)
    remainder = constant(0.0, left)
    for k in range(count - count % lanes, count):
        remainder += left[k] * right[k]
    total = constant(0.0, wide(left))
    for k in range(count // lanes - 1, -1, -1):
        total += wide(left)[k] * wide(right)[k]
    return narrow_sum(total, left) + remainder
