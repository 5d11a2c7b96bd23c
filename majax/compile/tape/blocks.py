"""Groups steps into blocks, whose cosines fit in one byte."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from majax.compile.tape.instructions import FACTORS

WINDOW = 64  # steps for which a slot's anticommutation bits are held at once
FIELD_STEPS, FIELD_LOWEST_BIT = range(2)
NO_SHIFT = -1
UNUSED_FACTOR = (0, 0)


class Block(NamedTuple):
    """The steps from `start` to `stop`, which lie in the window that begins at step `window`.

    Steps with the same angle share a *field* of the byte: a binary count of the deferred cosines. So 63 steps of one
    Trotter layer take 6 bits, where 8 steps with angles of their own take all 8.
    """

    window: int
    start: int
    stop: int
    fields: np.ndarray  # rows (the window's bits that the field counts, its lowest bit in the byte)
    factors: list[tuple[int, int]]  # (angle, power) for each bit

    @property
    def shift(self) -> int:
        """If every field is one step, the byte is just the window's bits from this one on. Otherwise NO_SHIFT."""
        if len(self.fields) == self.stop - self.start:
            return self.start - self.window
        return NO_SHIFT


def block_bounds(angles: Sequence[int], capacity: int = FACTORS) -> Iterator[tuple[int, int]]:
    """The start and stop of each block of at most `capacity` bits, for steps with the given angles."""
    start = 0
    bits = 0
    counts: dict[int, int] = {}
    for step, angle in enumerate(angles):
        count = counts.get(angle, 0)
        gains_a_binary_digit = count & (count + 1) == 0
        bits += gains_a_binary_digit
        if bits > capacity or step - start == WINDOW:
            yield start, step
            start = step
            bits = 1
            counts = {angle: 1}
        else:
            counts[angle] = count + 1
    if angles:
        yield start, len(angles)


def plan_blocks(angles: Sequence[int], capacity: int) -> list[Block]:
    blocks = []
    window = 0
    for start, stop in block_bounds(angles, capacity):
        if stop > window + WINDOW:
            window = start
        blocks.append(_block(angles, window, start, stop))
    return blocks


def _block(angles: Sequence[int], window: int, start: int, stop: int) -> Block:
    steps_by_angle: dict[int, int] = {}  # as bits of the window
    for step in range(start, stop):
        angle = angles[step]
        steps_by_angle[angle] = steps_by_angle.get(angle, 0) | 1 << (step - window)
    fields = []
    factors: list[tuple[int, int]] = []
    for angle, steps in steps_by_angle.items():
        fields.append((steps, len(factors)))
        width = steps.bit_count().bit_length()
        factors += [(angle, 1 << digit) for digit in range(width)]
    factors += [UNUSED_FACTOR] * (FACTORS - len(factors))
    return Block(window, start, stop, np.array(fields, np.uint64), factors)
