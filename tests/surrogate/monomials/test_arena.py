import numpy as np

from majax.surrogate.monomials import arena
from majax.surrogate.monomials.arena import Arena

WORD = np.dtype(np.uint64)


def test_arrays_are_aligned_and_apart_and_one_in_use_is_never_overwritten(monkeypatch):
    monkeypatch.setattr(arena, "_LEAST_MAPPED_BYTES", 2**12)
    memory = Arena()
    kept = []
    for number, count in enumerate([3, 1000, 1000, 2**19, 2000, 5]):
        arrays = memory.arrays([((count, 3), WORD), ((0,), WORD), ((count,), np.dtype(np.uint32))])
        assert [array.shape for array in arrays] == [(count, 3), (0,), (count,)]
        for index in (0, 2):
            assert arrays[index].ctypes.data % 64 == 0
            arrays[index].fill(10 * number + index)
            kept.append((arrays[index], 10 * number + index))
    assert all((array == value).all() for array, value in kept)
