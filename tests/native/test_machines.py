"""One cache serves many machines, and majax runs on systems other than the one that tests it."""

import json
import mmap
import platform
import sys

import numba
import numpy as np
import pytest
from llvmlite import binding

from majax.native import machine
from tests.machines import ENERGIES, LARGE_PAGES, UNTESTED_NUMBA, WINDOWS, numbers, printed
from tests.shared import ROOT

RELEASING = """
import mmap, numba, numpy as np, os
from majax.native.jit import c_function
from majax.native.memory import release_pages

def release(address):
    release_pages(address, 1)
    return 0

def report():
    memory = np.frombuffer(mmap.mmap(-1, 2**19, flags=mmap.MAP_PRIVATE), np.uint8)
    memory[:] = 1
    last_of_64_kb = (memory.ctypes.data + 2**17) | (2**16 - 1)
    compiled = c_function(release, numba.int64)
    compiled.ctypes(last_of_64_kb)
    print(np.count_nonzero(memory == 0), compiled.cache_hits)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="pages are released on Linux alone")
@pytest.mark.parametrize("compiler", ["", pytest.param(UNTESTED_NUMBA, marks=pytest.mark.slow)], ids=["tuned", "plain"])
def test_a_cache_from_other_machines_releases_just_the_page_asked_for(compiler, tmp_path):
    (tmp_path / "releasing.py").write_text(RELEASING)

    def erased_and_cache_hits(other_machine):
        script = compiler + other_machine + "import releasing; releasing.report()"
        return numbers(script, path=f"{tmp_path}:{ROOT}", NUMBA_CACHE_DIR=tmp_path / "cache")

    not_linux = "import numba, sys; sys.platform = 'darwin'; import majax.native.machine; sys.platform = 'linux'\n"
    assert erased_and_cache_hits(not_linux) == [0, 0]
    assert erased_and_cache_hits(LARGE_PAGES) == [mmap.PAGESIZE, 0]
    assert erased_and_cache_hits("") == [mmap.PAGESIZE, 1]


CHANGES = [
    *((machine, "SYSTEM", machine.SYSTEM._replace(**{name: -1})) for name in machine.System._fields),
    *((numba.config, name, "other") for name in ("CPU_NAME", "CPU_FEATURES", "USING_SVML", "OPT", "BOUNDSCHECK")),
    (binding, "get_process_triple", lambda: "x86_64-alpine-linux-musl"),
    (binding, "get_host_cpu_name", lambda: "other"),
    (binding, "get_host_cpu_features", binding.FeatureMap),
    (np, "__version__", "other"),
    (sys, "version", "other"),
]


@pytest.mark.parametrize(("owner", "name", "value"), CHANGES, ids=[name for _, name, _ in CHANGES])
def test_each_fact_of_the_machine_names_other_kernels(monkeypatch, owner, name, value):
    monkeypatch.setattr(numba.config, "CPU_NAME", None)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    before = machine.machine_digest.__wrapped__()
    monkeypatch.setattr(owner, name, value)
    assert machine.machine_digest.__wrapped__() != before


CONSTANTS = """
import hashlib, json, sys, numpy as np
import majax.public
print(json.dumps({
    f"{module_name}.{name}": hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    for module_name, module in list(sys.modules.items()) if module_name.startswith("majax.")
    for name, value in vars(module).items()
    if isinstance(value, int | float | np.generic | np.ndarray)
    or (isinstance(value, tuple) and all(isinstance(item, int | float) for item in value))
    if np.asarray(value).dtype != object
}))
"""


@pytest.mark.slow
def test_no_constant_depends_on_the_machine_but_through_the_facts_that_name_kernels():
    """With those facts held fixed, another machine must give every module the same numbers."""
    held = """
import majax.native.machine as machine, majax.support.threads as threads
machine.SYSTEM = machine.System(True, True, True, 1)
machine.HAS_POSIX_THREADS = threads.HAS_POSIX_THREADS = True
"""
    more_cores = "import os; os.cpu_count = lambda: 96\n"
    here = json.loads(printed(held + CONSTANTS, PYTHONHASHSEED=1))
    there = json.loads(printed(LARGE_PAGES + more_cores + WINDOWS + held + CONSTANTS, PYTHONHASHSEED=2))
    assert "majax.native.memory._HUGE_PAGE" in here
    assert there == here


def test_windows_runs_loops_on_one_thread_and_has_memory():
    script = """
import majax, numpy as np
from majax.support.memory import free_memory
from majax.surrogate.monomials.arena import Arena
from tests.native.test_tasks import AMPLE_NANOSECONDS, Tasks, Visits, visit

visits = Visits.of(1000)
Tasks(visit, visits, 4).run(1000, AMPLE_NANOSECONDS, loop=1)
(array,) = Arena().arrays([((2**24,), np.dtype(np.uint8))])
print(majax.get_num_threads(), visits.counts.sum(), visits.threads.max(), len(array), int(free_memory() > 0))
"""
    assert numbers(WINDOWS + script, MAJAX_NUM_THREADS=4) == [1, 1000, 0, 2**24, 1]


@pytest.mark.slow
def test_windows_builds_saves_and_maps_surrogates(tmp_path):
    on_disk = f"""
energy = majax.build(molecule.hamiltonian, circuit, molecule.reference, truncation, scratch={str(tmp_path)!r})
energy.save({str(tmp_path / "energy.majax")!r})
print(energy(theta), majax.load({str(tmp_path / "energy.majax")!r})(theta))
"""
    found = numbers(WINDOWS + ENERGIES + on_disk, NUMBA_CACHE_DIR=tmp_path / "cache", MAJAX_NUM_THREADS=2)
    np.testing.assert_allclose(found, numbers(ENERGIES + on_disk), rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are models of x86-64")
@pytest.mark.parametrize("model", ["haswell", "generic"])
def test_older_processors_give_the_same_results(model, tmp_path):
    """Without NUMBA_CPU_FEATURES, Numba would add this processor's own instructions to the model's."""
    check = "from majax.native.simd import has_avx512; assert not has_avx512()"
    found = numbers(ENERGIES + check, NUMBA_CPU_NAME=model, NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=tmp_path)
    np.testing.assert_allclose(found, numbers(ENERGIES), rtol=1e-13, atol=1e-13)
