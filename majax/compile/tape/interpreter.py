"""What a tape means, in plain NumPy. The kernels and the XLA graph are tested against this."""

import numpy as np

from majax.compile.tape.instructions import FACTORS, PULL, PUSH, ROTATE, UNDEFINED, Segment, Tape


def interpret_tape(tape: Tape, factors: np.ndarray, inputs: np.ndarray) -> float:
    """The value, given each angle's (cosine, sine)."""
    ends = []
    for arm, vector in ((tape.forward_half, inputs), (tape.backward_half, tape.weights)):
        for segment in arm:
            vector = interpret_segment(segment.fetch(), factors, vector)
        ends.append(vector)
    return float(ends[0] @ ends[1])


def interpret_segment(segment: Segment, factors: np.ndarray, vector: np.ndarray) -> np.ndarray:
    slots = np.zeros(segment.num_slots)
    slots[: segment.num_inputs] = vector
    bits = np.arange(256)[:, None] >> np.arange(FACTORS) & 1
    first_run = first_rotation = first_flush = 0
    for (stop_run, first_slot, stop_slot), (angles, powers) in zip(
        segment.blocks, segment.factors.swapaxes(1, 2), strict=True
    ):
        table = np.prod(factors[angles, 0] ** (bits * powers), axis=1)
        for stop_rotation, angle, kind, sign in segment.runs[first_run:stop_run]:
            pairs, pending = segment.pairs[first_rotation:stop_rotation], segment.pending[first_rotation:stop_rotation]
            a, b = (slots[pairs] * np.where(pending == UNDEFINED, 0.0, table[pending])).T
            c, s = factors[angle, 0], sign * factors[angle, 1]
            mixed = {ROTATE: (c * a - s * b, c * b + s * a), PUSH: (a, c * b + s * a), PULL: (a - s * b, c * b)}[kind]
            slots[pairs] = np.stack(mixed, axis=1)
            first_rotation = stop_rotation
        slots[first_slot:stop_slot] *= table[segment.flush[first_flush : first_flush + stop_slot - first_slot]]
        first_run, first_flush = stop_run, first_flush + stop_slot - first_slot
    return slots[segment.exits]
