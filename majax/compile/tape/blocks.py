"""Groups steps into blocks, whose cosines fit in one byte."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from majax.compile.tape.instructions import FACTORS

WINDOW = 64  # steps for which a slot's anticommutation bits are held at once


class Block(NamedTuple):
    """The steps from `start` to `stop`, which lie in the window that begins at step `window`.

    Steps with the same angle share a *field* of the byte: a binary count of the cosines owed. So 63 steps of one
    Trotter layer take 6 bits, where 8 steps with angles of their own take all 8.
    """

    window: int
    start: int
    stop: int
    fields: np.ndarray  # rows (the window's bits that the field counts, its lowest bit in the byte)
    factors: list[tuple[int, int]]  # (angle, power) for each bit


def block_bounds(angles: Sequence[int], capacity: int = FACTORS) -> Iterator[tuple[int, int]]:
    """The start and stop of each block of at most `capacity` bits, for steps with the given angles."""
    start = bits = 0
    counts: dict[int, int] = {}
    for step, angle in enumerate(angles):
        count = counts.get(angle, 0)
        bits += count & (count + 1) == 0  # the count gains a binary digit
        if bits > capacity or step - start == WINDOW:
            yield start, step
            start, bits, count, counts = step, 1, 0, {}
        counts[angle] = count + 1
    if angles:
        yield start, len(angles)


def plan_blocks(angles: Sequence[int], capacity: int) -> list[Block]:
    blocks, window = [], 0
    for start, stop in block_bounds(angles, capacity):
        window = start if stop > window + WINDOW else window
        masks: dict[int, int] = {}
        for step in range(start, stop):
            masks[angles[step]] = masks.get(angles[step], 0) | 1 << step - window
        fields = []
        factors: list[tuple[int, int]] = []
        for angle, mask in masks.items():
            fields.append((mask, len(factors)))
            factors += [(angle, 1 << k) for k in range(mask.bit_count().bit_length())]
        factors += [(0, 0)] * (FACTORS - len(factors))
        blocks.append(Block(window, start, stop, np.array(fields, np.uint64), factors))
    return blocks
