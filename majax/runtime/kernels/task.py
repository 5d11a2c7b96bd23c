"""A whole tape for one thread's share of a call: angles in, both arms out and back, results out."""

from typing import Any

import numpy as np

from majax.native.helpers import collect, post
from majax.native.jit import inline, subroutine
from majax.native.memory import (
    address_of,
    clear,
    copy,
    offset,
    pointer,
    pointer_like,
    record,
    release_pages,
    stack_words,
)
from majax.native.numbers import constant, has_derivatives, value_part, width
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.records import ALL_GROUPS, ARM, JOB, JOB_WORDS, PLAN, SEGMENT, STATE_ARM_BACK, STATE_ARM_OUT
from majax.runtime.kernels.sweeps import Buffers, sweep_back, sweep_out
from majax.runtime.kernels.trigonometry import cos_and_sin

_ARM_BYTES, _SEGMENT_BYTES = ARM.itemsize, SEGMENT.itemsize
_OBSERVABLE, _STATE = 0, 1


def task(argument: Any) -> int:
    """The C function of a plan. Its argument is a JOB, typed as a pointer to the numbers to compile for."""
    job = record(address_of(argument), JOB)
    plan, space = record(job.plan, PLAN), pointer_like(job.workspace, argument)
    if job.stage != ALL_GROUPS:
        _run_arm(job, space, _STATE, job.stage == STATE_ARM_BACK)
        return 0
    number_bytes, arm = 8 * width(space), _arm(plan, _OBSERVABLE)
    while job.first < job.stop:
        _set_angles(plan, space, job.theta + job.first * plan.num_parameters * number_bytes)
        for back in range(2 if plan.with_gradient or job.terms else 1):
            # Term expectations alone need only the state arm's way out and the observable arm's way back.
            only = _OBSERVABLE if back else _STATE
            if job.terms and not plan.with_gradient:
                _run_arm(job, space, only, back == 1)
            elif job.arm_mailbox:
                helper = stack_words(JOB_WORDS)
                copy(pointer(helper, np.int64), pointer(address_of(job), np.int64), JOB_WORDS)
                record(helper, JOB).stage = STATE_ARM_BACK if back else STATE_ARM_OUT
                post(job.arm_mailbox, helper, plan.work // 2)
                _run_arm(job, space, _OBSERVABLE, back == 1)
                collect(job.arm_mailbox, helper)
            else:
                for side in range(2):
                    _run_arm(job, space, side, back == 1)
        _write_results(job, space, arm)
        job.first += 1
    return 0


@inline
def _arm(plan: Any, side: int) -> Any:
    return record(plan.arms + side * _ARM_BYTES, ARM)


@inline
def _floats(numbers: Any) -> Any:
    return pointer(address_of(numbers), np.float64)


@subroutine
def _set_angles(plan: Any, space: Any, theta: int) -> None:
    """Fill `cos`, `sin` and `tan`. Derivatives are carried to second order, by Taylor's formula."""
    phases, cos, sin, tan = (
        offset(space, plan.phases),
        offset(space, plan.cos),
        offset(space, plan.sin),
        offset(space, plan.tan),
    )
    parameters, numbers = pointer(plan.parameters, np.int64), offset(space, plan.parameter_numbers)
    copy(numbers, pointer_like(theta, space), plan.num_parameters)
    for a in range(plan.num_free):
        phases[a] = numbers[parameters[a]] * pointer(plan.scales, np.float64)[a] + pointer(plan.offsets, np.float64)[a]
    cos_and_sin(_floats(phases), plan.num_free * width(space), _floats(cos), _floats(sin))
    if plan.with_gradient:
        for i in range(plan.num_free * width(space)):
            _floats(tan)[i] = _floats(sin)[i] / _floats(cos)[i]
    if has_derivatives(space):
        for a in range(plan.num_free):
            c, s, t, shift = (
                value_part(cos[a]),
                value_part(sin[a]),
                value_part(tan[a]),
                phases[a] - value_part(phases[a]),
            )
            curve = shift * shift * -0.5 + 1.0
            cos[a], sin[a], tan[a] = c * curve - s * shift, s * curve + c * shift, t + (t * t + 1.0) * shift
    fixed = pointer(plan.fixed, np.float64)
    for k in range(plan.num_fixed):
        cos[plan.num_free + k], sin[plan.num_free + k] = (
            constant(fixed[2 * k], space),
            constant(fixed[2 * k + 1], space),
        )


@subroutine
def _load_start(job: Any, side: int, target: Any) -> None:
    """The vector that an arm starts from: the inputs or the weights."""
    plan = record(job.plan, PLAN)
    count = plan.num_weights if side == _STATE else plan.num_inputs
    if job.cotangents:
        source = job.cotangents if side == _STATE else job.inputs
        copy(target, offset(pointer_like(source, target), job.first * count), count)
    else:
        floats = pointer(plan.weights if side == _STATE else job.inputs + 8 * job.first * job.inputs_stride, np.float64)
        for k in range(count):
            target[k] = constant(floats[k], target)


@inline
def _let_go(segment: Any) -> None:
    if segment.is_mapped:
        release_pages(segment.pairs, 8 * segment.num_rotations)
        release_pages(segment.pending, 2 * segment.num_rotations)
        release_pages(segment.flush, segment.num_flushes)
        release_pages(segment.exits, 4 * segment.num_outputs)


@subroutine
def _run_arm(job: Any, space: Any, side: int, back: bool) -> None:
    """Out: from the arm's start to its `boundary`. Back: from the other arm's boundary to this one's `adjoints`.

    For a gradient, the way out saves the last segment's rotations and a checkpoint before each inner segment. The way
    back runs the earlier segments out again from those.
    """
    plan = record(job.plan, PLAN)
    arm = _arm(plan, side)
    buffers = Buffers(
        offset(space, plan.cos),
        offset(space, plan.sin),
        offset(space, arm.table),
        offset(space, arm.sums),
        offset(space, arm.slopes),
        offset(space, arm.shares),
        offset(space, arm.slots),
        offset(space, arm.adjoints),
        offset(space, arm.saved),
    )
    slots, adjoints, boundary, last = buffers.slots, buffers.adjoints, offset(space, arm.boundary), arm.num_segments - 1
    saved_count = pointer(address_of(offset(buffers.saved, -1)), np.int64)  # kept from the way out to the way back
    checkpoint, seed = offset(space, arm.checkpoints), offset(space, _arm(plan, 1 - side).boundary)
    if back:
        clear(buffers.slopes, plan.num_free + plan.num_fixed)
        clear(buffers.shares, plan.num_free + plan.num_fixed)
        for index in range(1, last):
            checkpoint = offset(checkpoint, record(arm.segments + index * _SEGMENT_BYTES, SEGMENT).num_inputs)
    elif last < 0:
        _load_start(job, side, boundary)

    for turn in range(arm.num_segments):
        index = last - turn if back else turn
        segment = record(arm.segments + index * _SEGMENT_BYTES, SEGMENT)
        exits, is_checkpointed = pointer(segment.exits, np.uint32), plan.with_gradient and 0 < index < last
        if not back or (plan.with_gradient and index < last):
            if index == 0:
                _load_start(job, side, slots)
            elif back:
                checkpoint = offset(checkpoint, -segment.num_inputs)
                copy(slots, checkpoint, segment.num_inputs)
            else:
                copy(slots, boundary, segment.num_inputs)
            if is_checkpointed and not back:
                copy(checkpoint, slots, segment.num_inputs)
                checkpoint = offset(checkpoint, segment.num_inputs)
            clear(offset(slots, segment.num_inputs), segment.num_slots - segment.num_inputs)
            saved_count[0] = sweep_out(segment, buffers, plan.with_gradient != 0 and (back or index == last))
        if back:
            clear(adjoints, segment.num_slots)
            for k in range(segment.num_outputs):
                adjoints[exits[k]] += seed[k]
            if plan.with_gradient:
                for s in range(segment.num_slots):
                    slots[s] *= adjoints[s]
            sweep_back(segment, buffers, saved_count[0] if plan.with_gradient else -1)
            if index:
                seed = offset(space, arm.carry)
                copy(seed, adjoints, segment.num_inputs)
        else:
            for k in range(segment.num_outputs):
                boundary[k] = slots[exits[k]]
        _let_go(segment)


@subroutine
def _dot(left: Any, right: Any, count: int) -> Any:
    """Summed from the end, because a large constant term comes first and would round all that follows it."""
    lanes, rest, total = per_wide(left), constant(0.0, left), constant(0.0, wide(left))
    for k in range(count - count % lanes, count):
        rest += left[k] * right[k]
    for g in range(count // lanes - 1, -1, -1):
        total += wide(left)[g] * wide(right)[g]
    return narrow_sum(total, left) + rest


@subroutine
def _write_results(job: Any, space: Any, arm: Any) -> None:
    plan = record(job.plan, PLAN)
    other, numbers = _arm(plan, _STATE), offset(space, plan.parameter_numbers)
    if job.values:
        numbers[0] = _dot(offset(space, arm.boundary), offset(space, other.boundary), plan.num_boundary)
        copy(offset(pointer_like(job.values, space), job.first), numbers, 1)
    if job.gradients:
        clear(numbers, plan.num_parameters)
        for a in range(plan.num_free):
            shares = space[arm.shares + a] + space[other.shares + a]
            slope = space[arm.slopes + a] + space[other.slopes + a] - space[plan.tan + a] * shares
            numbers[pointer(plan.parameters, np.int64)[a]] += slope * pointer(plan.scales, np.float64)[a]
        copy(offset(pointer_like(job.gradients, space), job.first * plan.num_parameters), numbers, plan.num_parameters)
    if job.terms:
        copy(
            offset(pointer_like(job.terms, space), job.first * plan.num_inputs),
            offset(space, arm.adjoints),
            plan.num_inputs,
        )
    if job.boundaries:
        target = offset(pointer_like(job.boundaries, space), job.first * plan.num_boundary)
        copy(target, offset(space, arm.boundary), plan.num_boundary)
