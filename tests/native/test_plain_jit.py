"""On a version of Numba that was not tested, kernels go through Numba's own pipeline and cache."""

import shutil

import numpy as np
import pytest

from tests.machines import ENERGIES, UNTESTED_NUMBA, numbers
from tests.shared import ROOT

NOTHING_PRIVATE = """
import sys
assert not {"majax.native.compiler", "majax.native.tuned_jit", "majax.native.tuned_cache"} & set(sys.modules)
"""

KERNELS = """
import numba
from majax.constants import VALUE
from majax.native.jit import c_function, inline, kernel

@inline
def scaled(x):
    return VALUE * x

@kernel
def value(x):
    return scaled(x)

def _in_c(x):
    return value(x)

def report():
    in_c = c_function(_in_c, numba.int64)
    hits = len(value.compile((numba.int64,)).stats.cache_hits) + in_c.cache_hits
    print(value(3), value(0.25), in_c.ctypes(5), hits)
"""


def test_a_kernel_is_cached_and_sees_a_change_in_another_module(tmp_path):
    package = tmp_path / "majax"
    for name in ("native", "support"):
        shutil.copytree(ROOT / "majax" / name, package / name, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").write_text("")
    (package / "kernels.py").write_text(KERNELS)

    def report(constant, **variables):
        (package / "constants.py").write_text(f"VALUE = {constant}\n")
        script = UNTESTED_NUMBA + "from majax.kernels import report; report()" + NOTHING_PRIVATE
        return numbers(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"), **variables)

    assert report(1) == [3, 0.25, 5, 0]
    assert report(1) == [3, 0.25, 5, 2]
    assert report(2, NUMBA_DISABLE_JIT="1") == [6, 0.5, 10, 0]


@pytest.mark.slow
def test_builds_and_derivatives_agree_with_the_tuned_compiler_when_compiled_and_when_loaded(tmp_path):
    expected = numbers(ENERGIES, ROOT)
    for threads in ("1", "2"):
        script = UNTESTED_NUMBA + ENERGIES + NOTHING_PRIVATE
        found = numbers(script, ROOT, NUMBA_CACHE_DIR=str(tmp_path), MAJAX_NUM_THREADS=threads)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
