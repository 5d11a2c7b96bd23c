import os
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from majax.native.jit import kernel
from majax.surrogate.problem.pauli_weight import pauli_rows
from tests.shared import ROOT


def test_an_interrupt_during_a_kernel_stays_an_interrupt():
    rows = np.zeros((2**16, 2), np.uint64)
    pauli_rows(rows)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.002)
                while True:
                    pauli_rows(rows)
    finally:
        signal.signal(signal.SIGALRM, before)


def test_a_kernel_may_not_return_a_named_tuple():
    class Named(NamedTuple):
        array: np.ndarray

    def named(array) -> tuple[Named, int]:
        return Named(array), 0

    with pytest.raises(TypeError, match="Ctrl-C"):
        kernel(named)


def test_kernels_compile_where_numba_s_jit_is_disabled_and_other_code_does_not(tmp_path):
    (tmp_path / "program.py").write_text("""
import majax, numba, numpy as np
from majax.native.jit import inline, kernel

@inline
def twice(x):
    return 2 * x

@kernel
def total(count):
    return twice(np.ones(count).sum())

def plain():
    pass

assert majax.build
assert total(3) == 6 and total.signatures
assert numba.njit(plain) is plain
""")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, tmp_path / "program.py"], check=True, env=environment)
