"""Checks a tape from outside before the kernels, which check nothing, see it."""

from collections.abc import Iterable

import numpy as np

from majax.compile.tape.instructions import (
    FACTOR_ANGLE,
    FACTOR_POWER,
    FIRST_MATRIX,
    FLUSH_ALIGNMENT,
    FLUSH_FIRST,
    FLUSH_STOP,
    Segment,
    SegmentHandle,
    Tape,
)
from majax.support.paging import forget_pages
from majax.surrogate.walks.matrices import ARITY

_POWERS = [0, 1, 2, 4, 8, 16, 32, 64]  # unused, or a binary digit of a block's count of steps


def verify_tape(tape: Tape, num_parameters: int, num_terms: int) -> None:
    """Raise ValueError unless every index is in range and every size agrees. The arrays' types are taken as checked."""
    angles = tape.angles
    _require(len(angles.parameters) == len(angles.scales) == len(angles.offsets), "the angle table is uneven")
    _require_below(angles.parameters, num_parameters, "a parameter")
    _require(all(np.isfinite(array).all() for array in (*angles, tape.weights)), "a number is not finite")

    _require(len(tape.forward_half) > 0, "the forward half is empty")
    _require(len(tape.terms) == len(tape.term_inputs) >= tape.num_inputs, "the terms do not match the inputs")
    _require_below(tape.terms, num_terms, "a term")
    may_repeat = tape.term_weights is not None
    _require(np.all(np.diff(tape.terms) + may_repeat > 0), "the terms are out of order")
    if tape.term_weights is not None:
        _require(len(tape.term_weights) == len(tape.terms), "the terms do not match their weights")
        _require(np.isfinite(tape.term_weights).all(), "a term's weight is not finite")
    _require_below(tape.term_inputs, tape.num_inputs, "an input")

    forward_size = _verify_half(tape.forward_half, tape.num_inputs, angles.size)
    backward_size = _verify_half(tape.backward_half, len(tape.weights), angles.size)
    _require(forward_size == backward_size, "the halves do not meet")


def _verify_half(half: Iterable[SegmentHandle], size: int, num_angles: int) -> int:
    """Verify a half, given the size of the vector that it starts with, and return the size of the one that it ends
    with.
    """
    for handle in half:
        segment = handle.fetch()
        _require(segment.num_inputs == size, "a segment does not fit the one before it")
        _verify_slots(segment)
        _verify_matrices(segment)
        _verify_runs(segment, num_angles)
        _verify_blocks(segment, num_angles)
        for array in segment.arrays().values():
            forget_pages(array)
        size = len(segment.exits)
    return size


def _verify_slots(segment: Segment) -> None:
    most_slots = segment.num_inputs + len(segment.operands) + FLUSH_ALIGNMENT
    _require(segment.num_inputs <= segment.num_slots <= most_slots, "a slot count is impossible")
    _require_below(segment.operands, segment.num_slots, "a slot")
    _require_below(segment.exits, segment.num_slots, "an exit")


def _verify_matrices(segment: Segment) -> None:
    first_entries, arities = segment.layout.T
    _require_below(arities - 1, len(segment.entries), "a matrix's size")
    stops = np.cumsum(arities**2)
    _require_partition(stops, len(segment.entries), "matrices")
    _require(np.array_equal(first_entries, stops - arities**2), "a matrix does not follow the one before it")
    _require(np.isfinite(segment.entries).all(), "a matrix's entry is not finite")


def _verify_runs(segment: Segment, num_angles: int) -> None:
    stops, angles, kinds, signs = segment.runs.T
    _require_partition(stops, len(segment.operands), "runs")
    _require_below(angles, num_angles, "an angle")
    if len(segment.layout):
        _require_below(kinds - FIRST_MATRIX, len(segment.layout), "a run's matrix")
    else:
        _require_below(kinds, FIRST_MATRIX, "a kind of run")
    arities = segment.matrices_by_kind().layout[kinds, ARITY]
    _require(not np.any(np.diff(stops, prepend=0) % arities), "a run ends within an update")
    _require(np.all(np.abs(signs) == 1), "a sign is not 1 or -1")


def _verify_blocks(segment: Segment, num_angles: int) -> None:
    stop_runs, first_slots, stop_slots = segment.blocks.T
    flush_bounds = segment.blocks[:, [FLUSH_FIRST, FLUSH_STOP]]
    _require_partition(stop_runs, len(segment.runs), "blocks")
    _require_below(flush_bounds, segment.num_slots + 1, "a flushed slot")
    _require_partition(np.cumsum(stop_slots - first_slots), len(segment.flush), "flushes")
    _require(not np.any(flush_bounds % FLUSH_ALIGNMENT), "a flush is not aligned")
    _require_below(segment.factors[..., FACTOR_ANGLE], num_angles, "a factor's angle")
    _require(np.isin(segment.factors[..., FACTOR_POWER], _POWERS).all(), "a factor's power is impossible")


def _require(condition: bool | np.bool_, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _require_below(indices: np.ndarray, size: int, what: str) -> None:
    _require(indices.size == 0 or (indices.min() >= 0 and indices.max() < size), f"{what} is out of range")


def _require_partition(stops: np.ndarray, total: int, what: str) -> None:
    """Raise unless the `stops` cut the range from 0 to `total` into consecutive pieces."""
    _require_below(stops, total + 1, f"an end of the {what}")
    _require(np.all(np.diff(stops, prepend=0, append=total) >= 0), f"the {what} are out of order")
    last_stop = stops[-1] if len(stops) else 0
    _require(last_stop == total, f"the {what} end early")
