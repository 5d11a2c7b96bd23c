"""What a tape means, in plain NumPy. The kernels and the XLA graph are tested against this."""

from collections.abc import Sequence

import numpy as np

from majax.compile.tape.instructions import FACTORS, PULL, PUSH, UNDEFINED, Segment, SegmentHandle, Tape


def interpret_tape(tape: Tape, factors: np.ndarray, inputs: np.ndarray) -> float:
    """The value, given each angle's (cosine, sine)."""
    forward = _interpret_half(tape.forward_half, factors, inputs)
    backward = _interpret_half(tape.backward_half, factors, tape.weights)
    return float(forward @ backward)


def _interpret_half(half: Sequence[SegmentHandle], factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
    for handle in half:
        vector = interpret_segment(handle.fetch(), factors, vector)
    return vector


def interpret_segment(segment: Segment, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
    cosines, sines = factors.T
    slots = np.zeros(segment.num_slots)
    slots[: segment.num_inputs] = vector
    first_run = 0
    first_pair = 0
    first_flush = 0
    for (stop_run, first_slot, stop_slot), block_factors in zip(segment.blocks, segment.factors, strict=True):
        products = _cosine_products(cosines, block_factors)
        for stop_pair, angle, kind, sign in segment.runs[first_run:stop_run]:
            pairs = segment.pairs[first_pair:stop_pair]
            pending = segment.pending[first_pair:stop_pair]
            a, b = (slots[pairs] * np.where(pending == UNDEFINED, 0.0, products[pending])).T
            slots[pairs] = np.stack(_pair_update(kind, a, b, cosines[angle], sign * sines[angle]), axis=1)
            first_pair = stop_pair
        stop_flush = first_flush + stop_slot - first_slot
        slots[first_slot:stop_slot] *= products[segment.flush[first_flush:stop_flush]]
        first_run = stop_run
        first_flush = stop_flush
    return slots[segment.exits]


def _cosine_products(cosines: np.ndarray, block_factors: np.ndarray) -> np.ndarray:
    """The product that each byte stands for."""
    angles, powers = block_factors.T
    bits = (np.arange(2**FACTORS)[:, None] >> np.arange(FACTORS)) & 1
    return np.prod(cosines[angles] ** (bits * powers), axis=1)


def _pair_update(kind: int, a: np.ndarray, b: np.ndarray, cos: float, sin: float) -> tuple[np.ndarray, np.ndarray]:
    if kind == PUSH:
        return a, cos * b + sin * a
    if kind == PULL:
        return a - sin * b, cos * b
    return cos * a - sin * b, cos * b + sin * a
