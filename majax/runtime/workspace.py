"""Where a plan's buffers lie in a thread's workspace. Sizes and places are counted in numbers."""

from collections.abc import Iterable, Sequence
from enum import Enum

import numpy as np

from majax.compile.storage.container import forget_pages
from majax.compile.tape.instructions import Segment, SegmentShape, Tape
from majax.native.numbers import Algebra
from majax.runtime.kernels.records import ARM, PLAN
from majax.runtime.kernels.tables import TABLE_SIZE


class Output(Enum):
    """What a call returns beside the value, or in its place."""

    VALUE = "value"
    GRADIENT = "gradient"  # and the value
    TERMS = "terms"  # the expectation of each input's monomial


def plan_workspace(
    tape: Tape, num_parameters: int, algebra: Algebra, output: Output, in_place: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A PLAN and its two ARMs, with the places of the buffers and the size of the workspace filled in.

    Args:
        in_place: what `hands_on_in_place` says of its segments. A value then needs no boundary apart from the slots.
    """
    plan, arms = np.zeros((), PLAN), np.zeros(2, ARM)
    sizes = dict.fromkeys(("phases", "cos", "sin", "tan"), tape.angles.size) | {"parameter_numbers": num_parameters}
    end = _place(plan, sizes, 0)
    for arm, segments in zip(arms, (tape.forward_half, tape.backward_half), strict=True):
        shapes = [segment.shape for segment in segments]
        sizes = _arm_sizes(shapes, tape, algebra, output)
        if in_place and shapes and output == Output.VALUE:
            end = _place(arm, sizes | {"boundary": 0}, end)
            arm["boundary"] = arm["slots"]
        else:
            end = _place(arm, sizes, end)
    plan["workspace_bytes"] = 8 * algebra.width * end
    return plan, arms


def hands_on_in_place(segments: Iterable[Segment]) -> bool:
    """Whether all exits ascend, so that gathering them into the first slots overwrites none that is still to come."""

    def ascends(exits: np.ndarray) -> bool:
        result = bool(np.all(exits[1:] > exits[:-1]))
        forget_pages(exits)
        return result

    return all(ascends(segment.exits) for segment in segments)


def _arm_sizes(shapes: Sequence[SegmentShape], tape: Tape, algebra: Algebra, output: Output) -> dict[str, int]:
    slots = max((shape.slots for shape in shapes), default=0)
    sizes = {"table": TABLE_SIZE, "sums": TABLE_SIZE, "slopes": tape.angles.size, "shares": tape.angles.size}
    sizes |= {
        "slots": slots,
        "boundary": max((shape.outputs for shape in shapes), default=len(tape.weights)),
        "saved": 0,
    }
    if output != Output.VALUE:
        sizes |= {"adjoints": slots, "carry": max((shape.inputs for shape in shapes[1:]), default=0)}
    if output == Output.GRADIENT:
        sizes["checkpoints"] = sum(shape.inputs for shape in shapes[1:-1])
        # Room for steep blocks costs nothing until one occurs: pages that are never written are never mapped.
        sizes["saved"] = max((2 * s.pair_updates + algebra.has_derivatives * s.flushes for s in shapes), default=0)
    return sizes


def _place(places: np.ndarray, sizes: dict[str, int], start: int) -> int:
    """Buffers are aligned to 8 numbers, with a spare one between: the count of `saved` is kept just before it."""
    for name, size in sizes.items():
        places[name] = start
        start += (size + 1 + 8) // 8 * 8
    return start
