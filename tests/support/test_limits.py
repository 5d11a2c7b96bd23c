"""The memory and the threads that a process may use, on mock control groups."""

import math
import os
import resource
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import majax
from majax.support import cgroups, threads
from majax.support.memory import free_memory
from tests.shared import ROOT

MB = 10**6
UNIFIED = "30 20 0:26 / {root} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
SEPARATE = (
    "31 20 0:27 / {root}/memory rw - cgroup cgroup rw,memory\n"
    "32 20 0:28 / {root}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 20 0:29 / {root}/unified rw - cgroup2 cgroup2 rw\n"
)
SEPARATE_GROUPS = "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n0::/\n"
VARIABLES = ("MAJAX_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK")


@pytest.fixture
def mock(tmp_path, monkeypatch):
    def write(mounts, groups, files):
        root = tmp_path / "control groups"
        (tmp_path / "mountinfo").write_text(mounts.format(root=str(root).replace(" ", r"\040")))
        (tmp_path / "cgroup").write_text(groups)
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return write


@pytest.mark.parametrize(
    ("files", "megabytes"),
    [
        ({"job/step/memory.max": 100 * MB}, 100),
        ({"job/step/memory.max": "max", "job/memory.max": 100 * MB, "memory.max": 200 * MB}, 100),
        ({"job/step/memory.max": 100 * MB, "job/step/memory.high": 60 * MB}, 60),
        ({"job/memory.max": 100 * MB, "job/memory.stat": f"anon {10 * MB}\nfile {80 * MB}\nshmem {30 * MB}"}, 60),
        ({"job/step/memory.max": 50 * MB, "job/memory.max": 100 * MB, "job/memory.stat": f"anon {90 * MB}"}, 10),
        ({"job/memory.high": 10 * MB, "job/memory.stat": f"anon {20 * MB}"}, 0),
        ({"other/memory.max": MB, "memory.max": 100 * MB}, 100),
    ],
)
def test_memory_in_version_2(mock, files, megabytes):
    mock(UNIFIED, "0::/job/step\n", files)
    assert free_memory() == megabytes * MB


def test_memory_in_version_1(mock):
    statistics = f"rss 1\nshmem {5 * MB}\ntotal_cache {50 * MB}\ntotal_rss {10 * MB}\ntotal_shmem {5 * MB}"
    files = {"memory/job/memory.limit_in_bytes": 100 * MB, "memory/job/memory.stat": statistics}
    mock(SEPARATE, SEPARATE_GROUPS, files | {"memory/job/step/memory.limit_in_bytes": 2**63 - 4096})
    assert free_memory() == 85 * MB


@pytest.mark.parametrize(("group", "megabytes"), [("/pod/box/job", 50), ("/pod/box", 100), ("/../elsewhere", 100)])
def test_a_container_that_mounts_its_own_group(mock, group, megabytes):
    mock(UNIFIED.replace(" / ", " /pod/box "), f"0::{group}\n", {"memory.max": 100 * MB, "job/memory.max": 50 * MB})
    assert free_memory() == megabytes * MB


def test_missing_and_damaged_files_set_no_limit(mock):
    assert cgroups.memory_left() == cgroups.cpu_quota() == math.inf
    mock("what\n" + UNIFIED, "is\n0::/\n", {"memory.max": "", "memory.stat": "anon", "cpu.max": "5 0"})
    assert cgroups.memory_left() == cgroups.cpu_quota() == math.inf


@pytest.mark.parametrize(("kind", "field"), [(resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")])
def test_ulimit(mock, monkeypatch, kind, field):
    limit = getattr(psutil.Process().memory_info(), field) + 100 * MB
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (limit if asked == kind else unlimited, unlimited))
    assert free_memory() == pytest.approx(100 * MB, abs=10 * MB)


@pytest.fixture
def sixteen_cores(mock, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", np.zeros(1, np.int64))
    monkeypatch.setattr(threads, "_usable_cores", lambda: 16)
    monkeypatch.delitem(sys.modules, "distributed.nanny", raising=False)  # another test's cluster set the variables
    for variable in VARIABLES:
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({}, 16),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"NUMBA_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"}, 3),
        ({"SLURM_CPUS_PER_TASK": "2"}, 2),
        ({"OMP_NUM_THREADS": "64"}, 16),
        ({"OMP_NUM_THREADS": "many", "SLURM_CPUS_PER_TASK": "0"}, 16),
        ({"OMP_NUM_THREADS": "1", "MAJAX_NUM_THREADS": "20"}, 20),
    ],
)
def test_threads_follow_the_variables(sixteen_cores, monkeypatch, variables, count):
    for name, text in variables.items():
        monkeypatch.setenv(name, text)
    assert majax.get_num_threads() == count


@pytest.mark.parametrize(
    ("mounts", "groups", "files", "count"),
    [
        (UNIFIED, "0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (UNIFIED, "0::/job/step", {"job/step/cpu.max": "10000 100000"}, 1),
        (SEPARATE, SEPARATE_GROUPS, {"cpu,cpuacct/job/cpu.cfs_quota_us": 8, "cpu,cpuacct/job/cpu.cfs_period_us": 2}, 4),
        (SEPARATE, SEPARATE_GROUPS, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 2}, 16),
    ],
)
def test_threads_follow_the_quota(sixteen_cores, mock, mounts, groups, files, count):
    mock(mounts, groups, files)
    assert majax.get_num_threads() == count


def test_a_dask_worker_s_threads_replace_the_variable_that_dask_sets(sixteen_cores, monkeypatch):
    worker = SimpleNamespace(state=SimpleNamespace(nthreads=4))
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=lambda: worker, Scheduler=object))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert majax.get_num_threads() == 4


@pytest.mark.parametrize(("chosen", "count"), [(None, 4), (2, 2)])
def test_a_default_from_before_the_worker_began_gives_way_but_a_choice_stays(sixteen_cores, monkeypatch, chosen, count):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert majax.get_num_threads() == 1  # as in a preload script
    if chosen:
        majax.set_num_threads(chosen)
    worker = SimpleNamespace(state=SimpleNamespace(nthreads=4))
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=lambda: worker, Scheduler=object))
    assert majax.get_num_threads() == count


def test_dask_pins_neither_a_worker_that_is_asked_outside_a_task_nor_the_process_that_started_it(tmp_path):
    (tmp_path / "program.py").write_text("""
from distributed import Client, LocalCluster
import majax.support.threads as threads

threads._usable_cores = lambda: 16
threads.cgroups.cpu_quota = lambda: 16

if __name__ == "__main__":
    with LocalCluster(n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        with Client(cluster) as client:
            print(*client.run(threads.get_num_threads).values(), client.submit(threads.get_num_threads).result())
    print(threads.get_num_threads())
""")
    environment = {name: text for name, text in os.environ.items() if name not in VARIABLES}
    environment |= {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "5"}
    output = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment, timeout=120)
    assert output.split() == [b"3", b"3", b"5"]
