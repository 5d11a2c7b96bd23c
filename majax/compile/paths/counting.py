"""Counts a tape's paths by running it with 1 for every factor that is not zero."""

import numpy as np

from majax.compile.network.atoms import COSINE
from majax.compile.tape.instructions import FACTORS, UNDEFINED, Segment, SegmentHandle, Tape
from majax.surrogate.walks.matrices import trig_powers

EXACT_FLOATS = 2**53  # below this, float64 holds every whole number


def count_paths(tape: Tape) -> int:
    """Count the paths from a term to the state, exactly."""
    rough = rough_count(tape)
    return int(rough if rough < EXACT_FLOATS else _count(tape, object))


def rough_count(tape: Tape) -> float:
    """Count the paths in floating point, which is much quicker than in long integers. The count may be infinite."""
    with np.errstate(over="ignore"):
        return float(_count(tape, np.float64))


def _count(tape: Tape, dtype: type) -> int | float:
    free = np.ones((len(tape.angles.parameters), 2), bool)
    is_nonzero = np.concatenate([free, tape.angles.fixed != 0])  # [angle, (cosine, sine)]
    from_terms = np.bincount(tape.term_inputs, minlength=tape.num_inputs)
    from_state = (tape.weights != 0).astype(np.int64)
    forward = _count_half(tape.forward_half, is_nonzero, from_terms.astype(dtype))
    backward = _count_half(tape.backward_half, is_nonzero, from_state.astype(dtype))
    meet = (forward != 0) & (backward != 0)  # leaves out infinity times zero
    return (forward[meet] * backward[meet]).sum()


def _count_half(half: tuple[SegmentHandle, ...], is_nonzero: np.ndarray, counts: np.ndarray) -> np.ndarray:
    for handle in half:
        counts = _count_segment(handle.fetch(), is_nonzero, counts)
    return counts


def _count_segment(segment: Segment, is_nonzero: np.ndarray, counts: np.ndarray) -> np.ndarray:
    slots = np.zeros(segment.num_slots, counts.dtype)
    slots[: segment.num_inputs] = counts
    first_run = 0
    matrices = segment.matrices_by_kind()
    first_operand = 0
    first_flush = 0
    blocks = zip(segment.blocks.tolist(), _zero_masks(segment, is_nonzero).tolist(), strict=True)
    for (stop_run, first_slot, stop_slot), zero_mask in blocks:
        for stop_operand, angle, kind, _ in segment.runs[first_run:stop_run].tolist():
            num_summands = (matrices.matrix(kind) != 0) @ trig_powers(*is_nonzero[angle].astype(float))
            operands = segment.operands[first_operand:stop_operand].reshape(-1, len(num_summands)).T.astype(np.intp)
            pending = segment.pending[first_operand:stop_operand].reshape(-1, len(num_summands)).T
            sources = np.where((pending == UNDEFINED) | (pending & zero_mask != 0), 0, slots[operands])
            for target, row in zip(operands, num_summands.astype(int).tolist(), strict=True):
                slots[target] = sum(count * source for count, source in zip(row, sources, strict=True) if count)
            first_operand = stop_operand
        stop_flush = first_flush + stop_slot - first_slot
        if zero_mask:
            slots[first_slot:stop_slot][segment.flush[first_flush:stop_flush] & zero_mask != 0] = 0
        first_run = stop_run
        first_flush = stop_flush
    return slots[segment.exits]


def _zero_masks(segment: Segment, is_nonzero: np.ndarray) -> np.ndarray:
    """Return, for each block, the byte whose bits are its cosines that are zero."""
    angles, powers = segment.factors.transpose(2, 0, 1)
    is_zero = ~is_nonzero[angles, COSINE] & (powers > 0)
    return is_zero @ (2 ** np.arange(FACTORS))
