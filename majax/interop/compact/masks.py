"""Sets of modes as the bits of Python integers."""

from collections.abc import Iterable, Sequence

import numpy as np


def mask_of(modes: Iterable[int]) -> int:
    return sum(1 << mode for mode in modes)


def modes_of(mask: int) -> list[int]:
    """List the modes of a mask, ascending."""
    modes = []
    while mask:
        lowest = mask & -mask
        modes.append(lowest.bit_length() - 1)
        mask ^= lowest
    return modes


def masks_of_rows(table: np.ndarray) -> list[int]:
    """Return a mask for each row of a Boolean table whose columns are the modes."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(table, axis=1, bitorder="little")]


def table_of(masks: Sequence[int], modes: Sequence[int]) -> np.ndarray:
    """Return a Boolean table with a row for each mask and a column for each of `modes`, which ascend."""
    width = modes[-1] // 8 + 1
    kept = mask_of(modes)
    packed = np.frombuffer(b"".join((mask & kept).to_bytes(width, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, width), axis=1, bitorder="little")[:, modes].astype(bool)
