"""Compiles the C functions of a plan, and in a first run does so in a second process.

Numba compiles on one core. A build needs the propagation's kernels first, which leaves time to compile the scheduler's
and the sweeps' elsewhere. They come back through the cache on disk, so a failure there only loses the time saved.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

import numba

from majax.native.helpers import mailboxes
from majax.native.jit import c_function, is_worth_saving
from majax.native.numbers import REAL, Algebra
from majax.runtime.kernels.launch import entry_points
from majax.runtime.kernels.matrix_runs import matrix_runs
from majax.runtime.kernels.pieces import divide
from majax.runtime.kernels.sweeps import adjoint_sweep, primal_sweep
from majax.runtime.kernels.task import task
from majax.runtime.workspace import Output
from majax.support.threads import MAX_THREADS, get_num_threads

_LONGEST_WAIT = 30  # seconds; about what compiling here takes on a slow machine

_compilers: list[subprocess.Popen[bytes]] = []


def kernel_addresses(algebra: Algebra, output: Output, has_matrices: bool) -> dict[str, int]:
    """The fields of a PLAN that need compiled code. Only what such a plan calls is compiled."""
    # The second process has the longer list, so these two are compiled here, before waiting for it.
    entry_points()
    addresses = {"matrix_runs": c_function(matrix_runs, algebra.pointer_type).address} if has_matrices else {}
    while _compilers:
        with suppress(subprocess.TimeoutExpired, IndexError):  # another thread may have taken the last
            _compilers.pop().wait(_LONGEST_WAIT)
    return addresses | _sweep_addresses(algebra, output) | {"mailboxes": mailboxes(MAX_THREADS)}


def _sweep_addresses(algebra: Algebra, output: Output) -> dict[str, int]:
    functions = {"task": task, "primal": primal_sweep}
    if output != Output.VALUE:
        functions["adjoint"] = adjoint_sweep
    addresses = {name: c_function(function, algebra.pointer_type).address for name, function in functions.items()}
    return addresses | {"divide": c_function(divide, numba.int64).address}


@cache
def compile_ahead(has_matrices: bool) -> None:
    """Start a process that runs `compile_for_gradients`, if there is a core for it and no earlier run has done that."""
    has_interpreter = bool(sys.executable) and not getattr(sys, "frozen", False)
    if not has_interpreter or not is_worth_saving(task) or get_num_threads() == 1:
        return
    program = f"import {__name__}; {__name__}.{compile_for_gradients.__name__}({has_matrices})"
    with suppress(OSError):
        compiler = subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _compilers.append(compiler)
        atexit.register(_stop, compiler)


def compile_for_gradients(has_matrices: bool) -> None:
    """The largest kernels between a path graph and a gradient, in the order that they are needed."""
    from majax.compile.tape.schedule import compile_scheduler  # late, as evaluating a file needs no scheduler

    compile_scheduler(has_matrices)
    _sweep_addresses(REAL, Output.GRADIENT)


def _stop(compiler: subprocess.Popen[bytes]) -> None:
    compiler.kill()
    compiler.wait()
