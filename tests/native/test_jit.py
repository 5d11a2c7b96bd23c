import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from majax.surrogate.normal_order.splitting import select
from tests.shared import ROOT


def test_an_interrupt_during_a_kernel_stays_an_interrupt():
    columns = np.zeros((67, 2**14), np.uint64)
    masks = [np.array([2**64 - 1], np.uint64)] * 3
    select(columns, 2**20, *masks)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.002)
                while True:
                    select(columns, 2**20, *masks)
    finally:
        signal.signal(signal.SIGALRM, before)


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
