import mmap

import numpy as np
import pytest

from majax.surrogate.monomials.arena import Arena


def refuse(*_):
    raise SystemError("mmap: resizing not available--no mremap()")


@pytest.mark.parametrize("resize", [mmap.mmap.resize, refuse, property()], ids=["Linux", "macOS", "macOS from 3.15"])
def test_an_arena_grows_with_or_without_resizing(monkeypatch, resize):
    monkeypatch.setattr(mmap, "mmap", type("Mapping", (mmap.mmap,), {"resize": resize}))
    arena = Arena()
    for size in (2**24, 2**25):
        (array,) = arena.arrays([((size,), np.dtype(np.uint8))])
        array[-1] = 1
        assert len(array) == size
        del array
