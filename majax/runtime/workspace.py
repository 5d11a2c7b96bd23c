"""Where a plan's buffers lie in a thread's workspace. Sizes and places are counted in numbers."""

from collections.abc import Iterable, Sequence
from enum import Enum

import numpy as np

from majax.compile.tape.instructions import Segment, SegmentShape, Tape
from majax.native.bits import WORD_BYTES
from majax.native.numbers import Algebra
from majax.runtime.kernels.matrix_runs import tiles_size
from majax.runtime.kernels.pieces import partials_size
from majax.runtime.kernels.records import HALF, PLAN
from majax.runtime.kernels.tables import MOST_COPIES, TABLE_SIZE
from majax.support.paging import forget_pages

_ALIGNMENT = 8  # so that a buffer of floats starts on a whole register
_SPARE = 1  # between buffers: `slots_saved` is kept just before `saved`


class Output(Enum):
    """What a call returns beside the value, or in its place."""

    VALUE = "value"
    GRADIENT = "gradient"  # and the value
    TERMS = "terms"  # the expectation of each input's monomial


def plan_workspace(
    tape: Tape, num_parameters: int, algebra: Algebra, output: Output, in_place: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return a PLAN and its two HALF records, with the places of the buffers and the size of the workspace filled in.

    Args:
        in_place: what `exits_ascend` says of its segments. A value then needs no boundary apart from the slots.
    """
    plan = np.zeros((), PLAN)
    halves = np.zeros(2, HALF)
    sizes = dict.fromkeys(("angles", "cos", "sin", "tan"), tape.angles.size) | {"parameter_numbers": num_parameters}
    end = _place(plan, sizes, 0)
    for half, segments in zip(halves, (tape.forward_half, tape.backward_half), strict=True):
        shapes = [segment.shape for segment in segments]
        sizes = _half_sizes(shapes, tape, algebra, output)
        if in_place and shapes and output == Output.VALUE:
            end = _place(half, sizes | {"boundary": 0}, end)
            half["boundary"] = half["slots"]
        else:
            end = _place(half, sizes, end)
    plan["workspace_bytes"] = WORD_BYTES * algebra.width * end
    return plan, halves


def exits_ascend(segments: Iterable[Segment]) -> bool:
    """Say whether the exits ascend, so that gathering them into the first slots overwrites none still to come."""
    for segment in segments:
        ascends = np.all(segment.exits[1:] > segment.exits[:-1])
        forget_pages(segment.exits)
        if not ascends:
            return False
    return True


def _half_sizes(shapes: Sequence[SegmentShape], tape: Tape, algebra: Algebra, output: Output) -> dict[str, int]:
    num_slots = max((shape.slots for shape in shapes), default=0)
    sizes = {
        "table": TABLE_SIZE,
        "sums": TABLE_SIZE * MOST_COPIES,
        "derivatives": tape.angles.size,
        "shares": tape.angles.size,
        "slots": num_slots,
        "boundary": max((shape.outputs for shape in shapes), default=len(tape.weights)),
        "tiles": tiles_size(max((shape.largest_arity for shape in shapes), default=0)),
        "partials": partials_size(shapes),
        "saved": 0,
    }
    if output != Output.VALUE:
        sizes["adjoints"] = num_slots
        sizes["carry"] = max((shape.inputs for shape in shapes[1:]), default=0)
    if output == Output.GRADIENT:
        sizes["checkpoints"] = sum(shape.inputs for shape in shapes[1:-1])
        sizes["saved"] = max((_saved_size(shape, algebra) for shape in shapes), default=0)
    return sizes


def _saved_size(shape: SegmentShape, algebra: Algebra) -> int:
    """Return the size of what a gradient saves.

    Room for steep blocks costs nothing until one occurs: pages that are never written are never mapped.
    """
    for_steep_blocks = shape.flushes if algebra.has_derivatives else 0
    return shape.operands + for_steep_blocks


def _place(record: np.ndarray, sizes: dict[str, int], start: int) -> int:
    """Write where each buffer starts into `record`, and return where the next one may."""
    for name, size in sizes.items():
        record[name] = start
        start += ((size + _SPARE) // _ALIGNMENT + 1) * _ALIGNMENT
    return start
