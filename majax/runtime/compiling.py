"""Compiles the C functions of a plan, and in a first run does so in a second process.

Numba compiles on one core. A build needs the propagation's kernels first, which leaves time to compile the scheduler's
and the sweeps' elsewhere. They come back through the cache on disk, so a failure there only loses the time saved.
Of the processes that share a cache and a kind of machine, such as the ranks of a job, only one starts it.
"""

import atexit
import gc
import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

from majax.native.helpers import mailboxes
from majax.native.jit import c_function, claim_file
from majax.native.numbers import REAL, Algebra
from majax.runtime.kernels.launch import entry_points
from majax.runtime.kernels.matrix_runs import matrix_runs
from majax.runtime.kernels.pair_runs import pair_runs
from majax.runtime.kernels.pieces import divide
from majax.runtime.kernels.sweeps import adjoint_sweep, primal_sweep
from majax.runtime.kernels.task import task
from majax.runtime.workspace import Output
from majax.support.threads import MAX_THREADS, get_num_threads

_LONGEST_WAIT = 30  # seconds; about what compiling here takes on a slow machine
_CLAIM_SECONDS = 10 * _LONGEST_WAIT  # an older claim is that of a process that was killed

_compilers: list[subprocess.Popen[bytes]] = []


def kernel_addresses(algebra: Algebra, output: Output, kinds: set[bool]) -> dict[str, int]:
    """Return the fields of a PLAN that need compiled code. Only what such a plan calls is compiled.

    Args:
        kinds: for the kinds of run that its tape has, whether they are of matrix updates.
    """
    entry_points()  # the second process has the longer list, so these are compiled before waiting for it
    while _compilers:
        with suppress(subprocess.TimeoutExpired, IndexError):  # another thread may have taken the last
            _compilers.pop().wait(_LONGEST_WAIT)
    return _sweep_addresses(algebra, output, kinds)


def _sweep_addresses(algebra: Algebra, output: Output, kinds: set[bool]) -> dict[str, int]:
    functions = {"task": task, "primal": primal_sweep}
    if output != Output.VALUE:
        functions["adjoint"] = adjoint_sweep
    functions |= {"matrix_runs": matrix_runs} if True in kinds else {}
    functions |= {"pair_runs": pair_runs} if False in kinds else {}
    addresses = {name: c_function(function, algebra.pointer_type).address for name, function in functions.items()}
    return addresses | {"divide": c_function(divide, numba.int64).address, "mailboxes": mailboxes(MAX_THREADS)}


@cache
def compile_ahead(has_matrices: bool, /) -> None:
    """Start a process that runs `compile_for_gradients`, if there is a core for it and no other run does or did."""
    has_interpreter = bool(sys.executable) and not getattr(sys, "frozen", False)
    if not has_interpreter or get_num_threads() == 1:
        return
    claim = claim_file(task)
    if claim is None or not _take(claim):
        return
    atexit.register(_give_up, claim)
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
    """Compile the largest kernels between a path graph and a gradient, in the order that they are needed."""
    from majax.compile.tape.schedule import compile_scheduler  # late, as evaluating a file needs no scheduler

    gc.disable()  # this process is short, and all that it makes lasts
    compile_scheduler()
    _sweep_addresses(REAL, Output.GRADIENT, {has_matrices})
    gc.freeze()  # or else it is all searched at exit, while the first process waits


def _take(claim: Path) -> bool:
    """Make the file, and say whether this process was the one that did."""
    with suppress(OSError):
        if time.time() - claim.stat().st_mtime > _CLAIM_SECONDS:
            claim.unlink()
    try:
        claim.touch(exist_ok=False)
    except OSError:
        return False
    return True


def _give_up(claim: Path) -> None:
    with suppress(OSError):
        claim.unlink()


def _stop(compiler: subprocess.Popen[bytes]) -> None:
    compiler.kill()
    compiler.wait()
