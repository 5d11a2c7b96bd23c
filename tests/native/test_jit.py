import signal

import numpy as np
import pytest

from majax.surrogate.columns import select


def test_an_interrupt_during_a_kernel_stays_an_interrupt():
    columns = np.zeros((67, 2**14), np.uint64)
    generator = np.array([2**64 - 1], np.uint64)
    select(columns, 2**20, generator)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.002)
                while True:
                    select(columns, 2**20, generator)
    finally:
        signal.signal(signal.SIGALRM, before)
