"""Other machines, simulated by lines that a new process runs before it imports majax."""

import os
import subprocess
import sys

from tests.shared import ROOT

UNTESTED_NUMBA = "import numba; numba.__version__ = '0.999.0'\n"
LARGE_PAGES = "import mmap; mmap.PAGESIZE = mmap.ALLOCATIONGRANULARITY = 65536\n"

# The libraries are imported first, since they know the real system.
WINDOWS = """
import concurrent.futures.thread, ctypes, mmap, os, sys, time
import jax, numba, optax, psutil, scipy.optimize, scipy.sparse.csgraph
from llvmlite import binding

del os.register_at_fork, os.fork, os.sched_getaffinity, os.sched_setaffinity, time.CLOCK_MONOTONIC
sys.modules["resource"] = sys.modules["fcntl"] = None
for name in dir(mmap):
    if name.startswith(("MAP_", "MADV_", "PROT_")):
        delattr(mmap, name)

class Mapping(mmap.mmap):
    def __new__(cls, descriptor, length, *, access=0):
        return super().__new__(cls, descriptor, length, access=access)

    madvise = property()

def load_library(name, *rest, load=ctypes.CDLL, **more):
    return load(os.fspath(name), *rest, **more)  # None is no library there

def address_of_symbol(name, find=binding.address_of_symbol):
    is_absent = name.startswith(("pthread_", "sched_", "madvise", "clock_gettime", "getpagesize", "aligned_alloc"))
    return None if is_absent else find(name)

mmap.mmap, ctypes.CDLL, binding.address_of_symbol = Mapping, load_library, address_of_symbol
sys.platform = "win32"
import majax.native.machine
sys.platform = "linux"
"""

ENERGIES = """
import jax, majax, numpy as np
molecule = majax.read_fcidump("examples/n2.fcidump")
circuit = majax.promising_excitations(molecule, 6)
theta = np.linspace(-0.3, 0.4, 6)
for truncation in majax.Truncation(6), majax.Truncation(4, normal_order=True):
    energy = majax.build(molecule.hamiltonian, circuit, molecule.reference, truncation)
    value, gradient = energy.value_and_grad(theta)
    print(value, *gradient, *np.asarray(jax.jit(jax.grad(energy))(theta)))
    print(*np.asarray(jax.jvp(jax.grad(energy), (theta,), (theta,))[1]))
"""


def printed(script, folder=ROOT, path=None, **variables):
    """Return what a script prints in a new process, which runs in `folder` and imports from `path` or from there."""
    environment = os.environ | {"PYTHONPATH": str(path or folder)} | {k: str(v) for k, v in variables.items()}
    return subprocess.check_output([sys.executable, "-B", "-P", "-c", script], cwd=folder, env=environment, text=True)


def numbers(script, folder=ROOT, path=None, **variables):
    return [float(word) for word in printed(script, folder, path, **variables).split()]
