"""What a tape means, in plain NumPy. The kernels and the XLA graph are tested against this."""

from collections.abc import Sequence

import numpy as np

from majax.compile.tape.instructions import FACTORS, UNDEFINED, Segment, SegmentHandle, Tape
from majax.surrogate.walks.matrices import trig_powers


def interpret_tape(tape: Tape, factors: np.ndarray, inputs: np.ndarray) -> float:
    """Return the value, given each angle's (cosine, sine)."""
    forward = _interpret_half(tape.forward_half, factors, inputs)
    backward = _interpret_half(tape.backward_half, factors, tape.weights)
    return float(forward @ backward)


def _interpret_half(half: Sequence[SegmentHandle], factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
    for handle in half:
        vector = interpret_segment(handle.fetch(), factors, vector)
    return vector


def interpret_segment(segment: Segment, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
    cosines, sines = factors.T
    matrices = segment.matrices_by_kind()
    slots = np.zeros(segment.num_slots)
    slots[: segment.num_inputs] = vector
    first_run = 0
    first_operand = 0
    first_flush = 0
    for (stop_run, first_slot, stop_slot), block_factors in zip(segment.blocks, segment.factors, strict=True):
        products = _cosine_products(cosines, block_factors)
        for stop_operand, angle, kind, sign in segment.runs[first_run:stop_run]:
            matrix = matrices.matrix(kind) @ trig_powers(cosines[angle], sign * sines[angle])
            operands = segment.operands[first_operand:stop_operand].reshape(-1, len(matrix))
            pending = segment.pending[first_operand:stop_operand].reshape(-1, len(matrix))
            slots[operands] = (slots[operands] * np.where(pending == UNDEFINED, 0.0, products[pending])) @ matrix.T
            first_operand = stop_operand
        stop_flush = first_flush + stop_slot - first_slot
        slots[first_slot:stop_slot] *= products[segment.flush[first_flush:stop_flush]]
        first_run = stop_run
        first_flush = stop_flush
    return slots[segment.exits]


def _cosine_products(cosines: np.ndarray, block_factors: np.ndarray) -> np.ndarray:
    """Return the product that each byte stands for."""
    angles, powers = block_factors.T
    bits = (np.arange(2**FACTORS)[:, None] >> np.arange(FACTORS)) & 1
    return np.prod(cosines[angles] ** (bits * powers), axis=1)
