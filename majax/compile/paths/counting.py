"""Counts a tape's paths by running it with 1 for every factor that is not zero."""

from typing import Any

import numpy as np

from majax.compile.tape.instructions import FACTORS, PULL, PUSH, UNDEFINED, Segment, Tape


def count_paths(tape: Tape) -> int:
    """The paths from a term to the state, exactly."""
    rough = rough_count(tape)
    return int(rough if rough < 2**53 else _count(tape, object))


def rough_count(tape: Tape) -> float:
    """The same count in floating point, which is much quicker than in long integers. It may be infinite."""
    with np.errstate(over="ignore"):
        return float(_count(tape, np.float64))


def _count(tape: Tape, dtype: Any) -> Any:
    survives = np.concatenate([np.ones((len(tape.angles.parameters), 2), bool), tape.angles.fixed != 0])
    starts = np.bincount(tape.term_inputs, minlength=tape.num_inputs), (tape.weights != 0).astype(np.int64)
    ends = []
    for arm, start in zip((tape.forward_half, tape.backward_half), starts, strict=True):
        counts = start.astype(dtype)
        for handle in arm:
            counts = _count_segment(handle.fetch(), survives, counts)
        ends.append(counts)
    meet = (ends[0] != 0) & (ends[1] != 0)
    return (ends[0][meet] * ends[1][meet]).sum()


def _count_segment(segment: Segment, survives: np.ndarray, counts: np.ndarray) -> np.ndarray:
    slots = np.zeros(segment.num_slots, counts.dtype)
    slots[: segment.num_inputs] = counts
    fatal_bytes = (~survives[segment.factors[..., 0], 0] & (segment.factors[..., 1] > 0)) @ (1 << np.arange(FACTORS))
    first_run = first_rotation = flushed = 0
    for (stop_run, first_slot, stop_slot), fatal in zip(segment.blocks.tolist(), fatal_bytes.tolist(), strict=True):
        for stop_rotation, angle, kind, _ in segment.runs[first_run:stop_run].tolist():
            pairs = segment.pairs[first_rotation:stop_rotation].T.astype(np.intp)
            pending = segment.pending[first_rotation:stop_rotation].T
            a, b = np.where((pending == UNDEFINED) | (pending & fatal != 0), 0, slots[pairs])
            stays, turns = survives[angle]
            slots[pairs[0]] = (a if stays or kind in (PUSH, PULL) else 0) + (b if turns and kind != PUSH else 0)
            slots[pairs[1]] = (b if stays else 0) + (a if turns and kind != PULL else 0)
            first_rotation = stop_rotation
        if fatal:
            slots[first_slot:stop_slot][segment.flush[flushed : flushed + stop_slot - first_slot] & fatal != 0] = 0
        first_run, flushed = stop_run, flushed + stop_slot - first_slot
    return slots[segment.exits]
