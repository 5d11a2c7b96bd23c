"""Memory for a set of arrays that is replaced again and again as it grows.

The system clears every page that it hands out, which can cost more than all the work done on that page. An arena keeps
its pages from one set to the next.
"""

import math
import mmap
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from majax.native.memory import CACHE_LINE_BYTES

Shape = tuple[tuple[int, ...], np.dtype]

_HUGE_PAGE_BYTES = 2**21
_LEAST_MAPPED_BYTES = 2**23  # the C library reuses smaller blocks by itself


class Arena:
    def __init__(self) -> None:
        self.nbytes = 0
        self._mapping: mmap.mmap | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_mapping": None}  # the arrays are copied apart from it

    def arrays(self, shapes: Sequence[Shape], least_bytes: int = 0) -> list[np.ndarray]:
        """Return new arrays with any content, each starting on a cache line.

        Earlier ones that are still in use stay intact.

        Args:
            least_bytes: keep so much of the memory that the arena has, even if these arrays need less.
        """
        starts = [0]
        for shape, dtype in shapes:
            num_lines = dtype.itemsize * math.prod(shape) // CACHE_LINE_BYTES + 1
            starts.append(starts[-1] + CACHE_LINE_BYTES * num_lines)
        memory = self._memory(max(starts.pop(), min(least_bytes, self.nbytes)))
        return [np.ndarray(shape, dtype, memory, start) for (shape, dtype), start in zip(shapes, starts, strict=True)]

    def _memory(self, size: int) -> np.ndarray:
        self.nbytes = size
        if size < _LEAST_MAPPED_BYTES or not hasattr(mmap, "MAP_PRIVATE"):  # Windows has no such mappings
            self._mapping = None
            memory = np.empty(size + CACHE_LINE_BYTES, np.uint8)
            return memory[-memory.ctypes.data % CACHE_LINE_BYTES :]
        size += -size % _HUGE_PAGE_BYTES
        if self._mapping is not None:
            try:
                self._mapping.resize(size)
            except (AttributeError, BufferError, OSError, SystemError):  # it is in use, or only Linux can do this
                self._mapping = None
        if self._mapping is None:
            self._mapping = _new_mapping(size)
        return np.frombuffer(self._mapping, np.uint8)


def _new_mapping(size: int) -> mmap.mmap:
    try:
        mapping = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"the system refused {size:,} bytes") from error
    with suppress(AttributeError, OSError):  # not every system has huge pages
        mapping.madvise(mmap.MADV_HUGEPAGE)
    return mapping
