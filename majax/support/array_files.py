"""Writes arrays into a file at aligned places, and views them there again without copying."""

import math
import mmap
from typing import IO

import numpy as np

ArraySpec = tuple[type | np.dtype, tuple[int, ...]]  # a type and a shape


def array_bytes(spec: ArraySpec) -> int:
    dtype, shape = spec
    return np.dtype(dtype).itemsize * math.prod(shape)


def padding(size: int, alignment: int) -> int:
    """Return the bytes from `size` up to a multiple of `alignment`."""
    return -size % alignment


def aligned_bytes(array: np.ndarray, spec: ArraySpec, alignment: int) -> tuple[memoryview, bytes]:
    """Return what to write: the array's content, and then the zeros that align the next array."""
    dtype, shape = spec
    content = np.ascontiguousarray(array, dtype).reshape(math.prod(shape)).view(np.uint8)
    return content.data, bytes(padding(len(content), alignment))


def map_file(file: IO[bytes]) -> np.ndarray:
    """Return the read-only bytes of a file that is not empty. They stay valid when it is closed."""
    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def view_array(content: np.ndarray, start: int, spec: ArraySpec) -> np.ndarray:
    """Return the array that begins at byte `start` of a file's content."""
    dtype, shape = spec
    return content[start : start + array_bytes(spec)].view(dtype).reshape(shape)
