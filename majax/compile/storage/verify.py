"""Checks a tape from outside before the kernels, which check nothing, see it."""

import numpy as np

from majax.compile.storage.container import forget_pages
from majax.compile.tape.blocks import WINDOW
from majax.compile.tape.instructions import FLUSH_ALIGNMENT, PULL, Segment, Tape

_POWERS = [0] + [1 << k for k in range(WINDOW.bit_length())]


def verify_tape(tape: Tape, num_parameters: int, num_terms: int) -> None:
    """Raise ValueError unless every index is in range and every size agrees. The arrays' types are taken as checked."""
    angles = tape.angles
    _require(len(angles.parameters) == len(angles.scales) == len(angles.offsets), "the angle table is uneven")
    _within(angles.parameters, num_parameters, "a parameter")
    _require(all(np.isfinite(array).all() for array in (*angles, tape.weights)), "a number is not finite")
    _require(len(tape.forward_half) > 0, "the observable arm is empty")
    _require(len(tape.terms) == len(tape.term_inputs) >= tape.num_inputs, "the terms do not match the inputs")
    _within(tape.terms, num_terms, "a term")
    _require(bool(np.all(np.diff(tape.terms) > 0)), "the terms are out of order")
    _within(tape.term_inputs, tape.num_inputs, "an input")
    ends = []
    for arm, size in ((tape.forward_half, tape.num_inputs), (tape.backward_half, len(tape.weights))):
        for handle in arm:
            segment = handle.fetch()
            _require(segment.num_inputs == size, "a segment does not fit the one before it")
            _verify_segment(segment, angles.size)
            size = len(segment.exits)
        ends.append(size)
    _require(ends[0] == ends[1], "the arms do not meet")


def _verify_segment(segment: Segment, num_angles: int) -> None:
    most_slots = segment.num_inputs + 2 * len(segment.pairs) + FLUSH_ALIGNMENT
    _require(segment.num_inputs <= segment.num_slots <= most_slots, "a slot count is impossible")
    _within(segment.pairs, segment.num_slots, "a slot")
    _within(segment.exits, segment.num_slots, "an exit")

    stops, angles, kinds, signs = segment.runs.T
    _partitions(stops, len(segment.pairs), "runs")
    _within(angles, num_angles, "an angle")
    _within(kinds, PULL + 1, "a kind of run")
    _require(bool(np.all(np.abs(signs) == 1)), "a sign is not 1 or -1")

    stops, firsts, lasts = segment.blocks.T
    _partitions(stops, len(segment.runs), "blocks")
    _within(segment.blocks[:, 1:], segment.num_slots + 1, "a flushed slot")
    _partitions(np.cumsum(lasts - firsts), len(segment.flush), "flushes")
    _require(not np.any(segment.blocks[:, 1:] % FLUSH_ALIGNMENT), "a flush is not aligned")
    _within(segment.factors[..., 0], num_angles, "a factor's angle")
    _require(bool(np.isin(segment.factors[..., 1], _POWERS).all()), "a factor's power is impossible")
    for array in segment.arrays().values():
        forget_pages(array)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _within(indices: np.ndarray, size: int, what: str) -> None:
    _require(indices.size == 0 or (indices.min() >= 0 and indices.max() < size), f"{what} is out of range")


def _partitions(stops: np.ndarray, total: int, what: str) -> None:
    _within(stops, total + 1, f"an end of the {what}")
    _require(bool(np.all(np.diff(stops, prepend=0, append=total) >= 0)), f"the {what} are out of order")
    _require((stops[-1] if len(stops) else 0) == total, f"the {what} end early")
