"""All that compiled code takes from the machine, apart from majax's own sources.

Numba compiles a module's constants into a kernel, and machines may share a cache. So a kernel either asks the system
as it runs, as for the page size, or reads the fact from `SYSTEM`, which is part of every saved kernel's name.
"""

import hashlib
import sys
import time
from functools import cache
from typing import NamedTuple

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from majax.native.c_library import has_functions
from majax.native.jit_setup import DIGEST_LENGTH
from majax.support.threads import HAS_POSIX_THREADS

# Those of Numba's settings that change the code. With Intel's SVML, it calls a library that another machine may lack.
_NUMBA_SETTINGS = (
    *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "USING_SVML"),
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUG_NRT", "DEBUGINFO_DEFAULT"),
)


class System(NamedTuple):
    is_linux: bool
    has_threads: bool
    can_place_threads: bool
    monotonic_clock: int  # its number, for `clock_gettime`


SYSTEM = System(
    is_linux=sys.platform == "linux",
    has_threads=HAS_POSIX_THREADS,
    can_place_threads=has_functions("pthread_attr_setaffinity_np", "sched_getaffinity", "sched_getcpu"),
    monotonic_clock=getattr(time, "CLOCK_MONOTONIC", 0),
)


@cache
def machine_digest() -> str:
    """Return a digest of the system, the processor, the compiler and its settings.

    NumPy's version is among them, since a kernel holds the tables that NumPy made for it at import.
    """
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    facts = SYSTEM, binding.get_process_triple(), _processor(), versions, settings
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:DIGEST_LENGTH]


def _processor() -> tuple[str, str]:
    """Return the model and the optional instructions, but not those that Numba is told to use in their place."""
    config = vars(numba.config)
    model = config.get("CPU_NAME") or binding.get_host_cpu_name()
    if config.get("CPU_FEATURES") is not None:
        return model, ""
    try:
        return model, binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on every processor
        return model, ""
