"""Many ranges of indices: as one array, and where they lie in it."""

import numpy as np


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the numbers of each range, one range after another."""
    starts_in_result = running_total(sizes)[:-1]
    return np.repeat(starts - starts_in_result, sizes) + np.arange(sizes.sum())


def running_total(counts: np.ndarray) -> np.ndarray:
    """Return the sum before each of the counts, and last of them all."""
    totals = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, dtype=np.int64, out=totals[1:])
    return totals
