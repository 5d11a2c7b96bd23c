import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from majax.native import tasks
from majax.native.dividing import run_loop
from majax.native.memory import address_of, data_address, fetch_and_add, offset
from majax.native.tasks import Tasks, drive_together, piece, shared
from tests.shared import ROOT

AMPLE_NANOSECONDS = 10**9


class Visits(NamedTuple):
    clock: np.ndarray
    counts: np.ndarray
    times: np.ndarray
    threads: np.ndarray

    @classmethod
    def of(cls, count):
        return cls(np.zeros(1, np.int64), *np.zeros((3, count), np.int64))


def visit(job):
    """Loop 0 is a driver. Its step `k` has loop 1 visit ten items, from `10 k` on."""
    visits = shared(job)
    for item in range(piece(job).first, piece(job).stop):
        if piece(job).loop == 0:
            run_loop(address_of(job), 1, 0, 10 * item, 10 * item + 10, AMPLE_NANOSECONDS)
        else:
            fetch_and_add(address_of(offset(visits.counts, item)), 1)
            visits.times[item] = fetch_and_add(address_of(visits.clock), 1)
            visits.threads[item] = piece(job).thread
    return 0


@pytest.mark.parametrize("count", [0, 1, 7, 10_000])
@pytest.mark.parametrize("most_threads", [1, 3, 64])
def test_each_item_is_done_once_by_a_thread_within_the_limit(most_threads, count):
    visits = Visits.of(count)
    Tasks(visit, visits, most_threads).run(count, AMPLE_NANOSECONDS, loop=1)
    assert (visits.counts == 1).all()
    assert (visits.threads < most_threads).all()


@pytest.mark.parametrize("patience", [10**12, 10**7])
@pytest.mark.parametrize("count", [1, 2, 32])
def test_a_wave_ends_before_the_next_begins(monkeypatch, threads, count, patience):
    monkeypatch.setattr(tasks, "_PATIENCE", patience)
    threads(count)
    bounds = np.array([0, 0, 3, 4, 40, 40, 100])
    visits = Visits.of(1000)
    Tasks(visit, visits).run_waves(bounds, 10**6)
    assert (visits.counts == 1).all()
    for bound in 10 * bounds[2:-1]:
        assert visits.times[:bound].max() < visits.times[bound:].min()


@pytest.mark.parametrize("patience", [10**12, 10**7])
@pytest.mark.parametrize("count", [1, 2, 32])
def test_drivers_keep_their_own_order_side_by_side(monkeypatch, threads, count, patience):
    monkeypatch.setattr(tasks, "_PATIENCE", patience)
    threads(count)
    sizes = 50, 0, 3
    visits = [Visits.of(10 * size) for size in sizes]
    done = []
    drive_together(
        [Tasks(visit, each) for each in visits], [10**6 * np.arange(size + 1) for size in sizes], done.append
    )
    assert sum(done) == sum(sizes)
    for each in visits:
        assert (each.counts == 1).all()
        assert np.array_equal(each.times // 10, np.arange(len(each.times)) // 10)


def test_tasks_refuse_to_be_copied():
    with pytest.raises(TypeError, match="by address"):
        pickle.dumps(Tasks(visit, Visits.of(1)))


def test_an_array_s_address():
    matrix = np.zeros((5, 4))
    for array in (matrix, matrix[2], matrix.T[::-1], np.frombuffer(b"12345678", np.uint8)[3:]):
        assert data_address(array) == array.ctypes.data


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system does not tie threads to cores")
@pytest.mark.parametrize("num_cores", [1, 2])
def test_helpers_start_on_any_cores_and_leave_the_caller_s_alone(num_cores):
    script = f"""
import os
from tests.native.test_tasks import AMPLE_NANOSECONDS, Tasks, Visits, visit
cores = set(sorted(os.sched_getaffinity(0))[:{num_cores}])
os.sched_setaffinity(0, cores)
visits = Visits.of(10**6)
while not visits.threads.any():
    Tasks(visit, visits, 4).run(len(visits.counts), AMPLE_NANOSECONDS, loop=1)
assert os.sched_getaffinity(0) == cores
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, timeout=120)
