"""One half of a tape as a chain of segments: its start, the boundaries between segments, and checkpoints.

Of a segment this file knows its counts of inputs, slots and outputs, and its exits. The rest is in `sweeps`.

For a gradient, only the last segment's primal sweep saves anything, and the inputs of each inner segment are kept as
a checkpoint. Each earlier segment repeats its primal sweep from those, just before its adjoint sweep.
"""

from typing import Any

import numpy as np

from majax.native.bits import WORD_BYTES
from majax.native.jit import inline, subroutine
from majax.native.memory import (
    address_of,
    call,
    clear,
    copy,
    offset,
    pointer,
    pointer_like,
    record,
    release_pages,
    stack_words,
)
from majax.native.numbers import constant, width
from majax.runtime.kernels.buffers import buffers_of, half_of
from majax.runtime.kernels.pieces import new_sweep, run_in_pieces
from majax.runtime.kernels.records import (
    ADJOINT,
    BACKWARD,
    CLEAR,
    EXITS,
    FORWARD,
    PLAN,
    PRIMAL,
    SEGMENT,
    SEGMENT_BYTES,
    SWEEP_WORDS,
    WHOLE,
)

_SLOT_INDEX_BYTES = 4


@subroutine
def primal_half(job: Any, space: Any, side: int) -> None:
    """Carry the half's start through its segments, to its `boundary`."""
    plan = record(job.plan, PLAN)
    half = half_of(plan, side)
    buffers = buffers_of(plan, half, space)
    boundary = offset(space, half.boundary)
    checkpoint = offset(space, half.checkpoints)
    with_gradient = plan.with_gradient != 0
    last = half.num_segments - 1
    sweep = new_sweep(stack_words(SWEEP_WORDS), job, side)

    if half.num_segments == 0:
        _load_start(job, side, boundary)
    for index in range(half.num_segments):
        segment = _segment_of(half, index)
        if index == 0:
            _load_start(job, side, buffers.slots)
        else:
            copy(buffers.slots, boundary, segment.num_inputs)
        if with_gradient and 0 < index < last:
            copy(checkpoint, buffers.slots, segment.num_inputs)
            checkpoint = offset(checkpoint, segment.num_inputs)
        _sweep(sweep, PRIMAL, segment, with_gradient and index == last)
        _gather_exits(sweep, half, segment)
        _release_segment(segment)


@subroutine
def adjoint_half(job: Any, space: Any, side: int) -> None:
    """Carry a cotangent, the other half's `boundary`, through the segments in reverse, to this half's `adjoints`."""
    plan = record(job.plan, PLAN)
    half = half_of(plan, side)
    buffers = buffers_of(plan, half, space)
    other_half = half_of(plan, BACKWARD if side == FORWARD else FORWARD)
    cotangent = offset(space, other_half.boundary)
    checkpoint = offset(space, half.checkpoints + _checkpoints_size(half))
    with_gradient = plan.with_gradient != 0
    last = half.num_segments - 1
    sweep = new_sweep(stack_words(SWEEP_WORDS), job, side)

    clear(buffers.derivatives, plan.num_free + plan.num_fixed)
    clear(buffers.shares, plan.num_free + plan.num_fixed)
    for index in range(last, -1, -1):
        segment = _segment_of(half, index)
        if with_gradient and index < last:
            if index == 0:
                _load_start(job, side, buffers.slots)
            else:
                checkpoint = offset(checkpoint, -segment.num_inputs)
                copy(buffers.slots, checkpoint, segment.num_inputs)
            _sweep(sweep, PRIMAL, segment, with_gradient)
        _scatter_to_exits(sweep, segment, cotangent, buffers.adjoints)
        _sweep(sweep, ADJOINT, segment, with_gradient)
        if index > 0:
            cotangent = offset(space, half.carry)
            copy(cotangent, buffers.adjoints, segment.num_inputs)
        _release_segment(segment)


@subroutine
def _load_start(job: Any, side: int, target: Any) -> None:
    """Load the vector that a half starts from: the inputs or the weights."""
    plan = record(job.plan, PLAN)
    count = plan.num_inputs if side == FORWARD else plan.num_weights
    if job.cotangents:
        numbers = pointer_like(job.inputs if side == FORWARD else job.cotangents, target)
        copy(target, offset(numbers, job.first * count), count)
    else:
        inputs = job.inputs + WORD_BYTES * job.first * job.inputs_stride
        floats = pointer(inputs if side == FORWARD else plan.weights, np.float64)
        if width(target) == 1:
            copy(target, floats, count)
        else:
            for k in range(count):
                target[k] = constant(floats[k], target)


@inline
def _segment_of(half: Any, index: int) -> Any:
    return record(half.segments + index * SEGMENT_BYTES, SEGMENT)


@inline
def _checkpoints_size(half: Any) -> int:
    size = 0
    for index in range(1, half.num_segments - 1):
        size += _segment_of(half, index).num_inputs
    return size


@inline
def _aim(sweep: Any, stage: int, segment: Any) -> None:
    """Aim a sweep at a segment's slots or its adjoints, with the kernel that has the plain loops over either."""
    sweep.kernel = record(sweep.plan, PLAN).primal
    sweep.is_adjoint = stage == ADJOINT
    sweep.segment = address_of(segment)


@inline
def _sweep(sweep: Any, stage: int, segment: Any, with_gradient: bool) -> None:
    plan = record(sweep.plan, PLAN)
    _aim(sweep, stage, segment)
    sweep.with_gradient = with_gradient
    sweep.loop = WHOLE
    call(plan.adjoint if stage == ADJOINT else plan.primal, address_of(sweep))


@inline
def _gather_exits(sweep: Any, half: Any, segment: Any) -> None:
    """Copy the exits from the slots to the boundary. If those are one buffer, the order matters."""
    _aim(sweep, PRIMAL, segment)
    threads = sweep.threads
    sweep.threads = 1 if half.boundary == half.slots else threads
    run_in_pieces(sweep, EXITS, segment.num_outputs)
    sweep.threads = threads


@inline
def _scatter_to_exits(sweep: Any, segment: Any, cotangent: Any, adjoints: Any) -> None:
    """Apply the transpose of `_gather_exits`. A slot may be several exits, so one thread adds to them."""
    _aim(sweep, ADJOINT, segment)
    run_in_pieces(sweep, CLEAR, segment.num_slots)
    exits = pointer(segment.exits, np.uint32)
    for k in range(segment.num_outputs):
        adjoints[exits[k]] += cotangent[k]


@inline
def _release_segment(segment: Any) -> None:
    """Drop the large arrays of a mapped segment from memory."""
    if segment.is_mapped:
        release_pages(segment.operands, _SLOT_INDEX_BYTES * segment.num_operands)
        release_pages(segment.pending, segment.num_operands)
        release_pages(segment.flush, segment.num_flushes)
        release_pages(segment.exits, _SLOT_INDEX_BYTES * segment.num_outputs)
