"""A thread's workspace as the kernels see it. `space` points to its first number."""

from typing import Any, NamedTuple

import numpy as np

from majax.native.jit import inline
from majax.native.memory import address_of, offset, pointer, pointer_like, record
from majax.runtime.kernels.records import HALF, HALF_BYTES, PLAN


class Buffers(NamedTuple):
    """The pointers to numbers that a segment's sweeps work on. The two halves have only `cos` and `sin` in common."""

    cos: Any  # by angle
    sin: Any
    table: Any  # see `tables`
    sums: Any
    derivatives: Any  # by angle: the value's derivative is `derivatives − tan · shares`
    shares: Any
    slots: Any  # by slot
    adjoints: Any
    saved: Any  # by operand, but for the flushed slots of steep blocks in between


@inline
def half_of(plan: Any, side: int) -> Any:
    return record(plan.halves + side * HALF_BYTES, HALF)


@inline
def buffers_of(plan: Any, half: Any, space: Any) -> Buffers:
    return Buffers(
        offset(space, plan.cos),
        offset(space, plan.sin),
        offset(space, half.table),
        offset(space, half.sums),
        offset(space, half.derivatives),
        offset(space, half.shares),
        offset(space, half.slots),
        offset(space, half.adjoints),
        offset(space, half.saved),
    )


@inline
def buffers_in(sweep: Any, like: Any) -> Buffers:
    return buffers_of(record(sweep.plan, PLAN), record(sweep.half, HALF), pointer_like(sweep.space, like))


@inline
def slots_saved(buffers: Buffers) -> Any:
    """Return a pointer to the primal sweep's last `slots_saved`, which is kept just before `saved` for the adjoint
    sweep.
    """
    return pointer(address_of(offset(buffers.saved, -1)), np.int64)


@inline
def as_floats(numbers: Any) -> Any:
    """Return the same memory, lane by lane."""
    return pointer(address_of(numbers), np.float64)
