"""Keeps arrays that are mapped from a file out of this process's memory."""

import mmap

import numpy as np


def mapping_of(array: np.ndarray) -> mmap.mmap | None:
    """Return the read-only mapping that an array is part of. Its pages can be dropped and read again."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, memoryview):
        owner = owner.obj
    if isinstance(owner, mmap.mmap) and memoryview(owner).readonly:
        return owner
    return None


def forget_pages(array: np.ndarray) -> None:
    """If `array` is mapped from a file, take it out of this process's memory until it is next read."""
    mapping = mapping_of(array)
    if mapping is None or not array.size or not hasattr(mmap, "MADV_DONTNEED"):
        return
    start = array.ctypes.data - np.frombuffer(mapping, np.uint8).ctypes.data
    within_page = start % mmap.PAGESIZE
    mapping.madvise(mmap.MADV_DONTNEED, start - within_page, array.nbytes + within_page)
