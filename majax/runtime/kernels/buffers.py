"""A thread's workspace as the kernels see it. `space` points to its first number."""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import RUN_COLUMNS, RUN_STOP
from majax.native.jit import inline
from majax.native.memory import address_of, offset, pointer, record
from majax.runtime.kernels.records import HALF, HALF_BYTES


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
    saved: Any  # a stack that the primal sweep pushes and the adjoint sweep pops
    owners: tuple[int, int, int]  # the addresses of the plan, the half and the workspace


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
        (address_of(plan), address_of(half), address_of(space)),
    )


@inline
def saved_count(buffers: Buffers) -> Any:
    """A pointer to the height of the stack `saved`, which is kept just before it between the two sweeps."""
    return pointer(address_of(offset(buffers.saved, -1)), np.int64)


@inline
def run_of(runs: Any, index: int) -> tuple[Any, int, int]:
    """A pointer to a run's row, and its first and its stop operand."""
    run = offset(runs, RUN_COLUMNS * index)
    return run, run[RUN_STOP - RUN_COLUMNS] if index else 0, run[RUN_STOP]


@inline
def as_floats(numbers: Any) -> Any:
    """The same memory, lane by lane."""
    return pointer(address_of(numbers), np.float64)
