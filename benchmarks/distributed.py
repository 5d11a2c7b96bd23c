"""Memory and time of one workload in memory, on disk and on a local Dask cluster. Linux only.

    python -m benchmarks.distributed [--workload hubbard120_chain] [--max-length 4] [--workers 4] [--folder DIR]

Memory is a process's peak resident size above its idle size, which is taken once small builds have loaded the kernels.
Each way runs in fresh processes. The times of a gradient are medians of repeats that alternate between the ways.
"""

import argparse
import ctypes
import gc
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import majax
from benchmarks.measuring import duration, in_new_process, machine, peak_bytes, print_table, resident_bytes, timed
from benchmarks.workloads import SHARED, load
from majax.compile.tape.chunks import PackedRecorder
from majax.support.memory import format_size
from majax.surrogate.budget import Budget
from majax.surrogate.problem import Problem

if TYPE_CHECKING:
    from distributed import Client

_SIZE_ROWS = [("cas28_395", 395), ("thiazole52_300", 150), ("thiazole52_300", 300), ("hubbard32_4x4", 432)]
_RESET_PEAK = "5"  # when written to /proc/self/clear_refs


@dataclass
class _Kept:
    """What a measured process holds between calls."""

    idle_bytes: int = 0
    energy: majax.Surrogate | None = None
    angles: np.ndarray | None = None


class _Build(NamedTuple):
    seconds: float
    peak: float
    description: str


class _Gradient(NamedTuple):
    seconds: float
    numbers: np.ndarray  # the value, then the derivatives


_kept = _Kept()


def _take_peak() -> float:
    """The peak above the idle size since the last call, in MB."""
    peak = (peak_bytes() - _kept.idle_bytes) / 1e6
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
    return peak


def _become_idle() -> None:
    _take_peak()
    _kept.idle_bytes = resident_bytes()


def _load_kernels() -> None:
    """By small builds, in memory and in chunks."""
    small = load("hubbard-4x2-4")
    truncation = majax.Truncation(max_length=4)
    with tempfile.TemporaryDirectory() as scratch:
        for options in ({}, {"scratch": scratch, "max_memory": "4MB"}):
            energy = majax.build(small.observable, small.circuit, small.occupied, truncation, **options)
            energy(small.angles)
            energy.value_and_grad(small.angles)


def _build(arguments: argparse.Namespace, options: dict[str, object]) -> _Build:
    workload = load(arguments.workload, arguments.folder)
    truncation = majax.Truncation(max_length=arguments.max_length)
    if "client" in options:
        from distributed import Client

        options = options | {"client": Client(options["client"])}
    _load_kernels()
    _become_idle()
    seconds, energy = timed(
        lambda: majax.build(workload.observable, workload.circuit, workload.occupied, truncation, **options)
    )
    _kept.energy = energy
    _kept.angles = workload.angles
    return _Build(seconds, _take_peak(), f"{len(energy.tape.segments)} segments: {energy}")


def _gradient() -> _Gradient:
    seconds, result = timed(lambda: _kept.energy.value_and_grad(_kept.angles))
    return _Gradient(seconds, np.append(*result))


@contextmanager
def _local_cluster(workers: int, folder: str) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(_on_worker, "_load_kernels")
        client.run(_on_worker, "_become_idle")
        yield client


def _on_worker(name: str) -> object:
    """Call this module's function where it is imported, since a pickled copy would not share `_kept`."""
    from benchmarks import distributed

    return getattr(distributed, name)()


def _sizes(name: str, num_gates: int, folder: Path) -> list[object]:
    """Of a build on disk at length 6, with a workload's last gates."""
    workload = load(name, folder)
    whole = workload.circuit
    circuit = majax.Circuit(whole.num_modes, whole.gates[-num_gates:], whole.num_parameters)
    problem = workload.observable, circuit, workload.occupied, majax.Truncation(max_length=6)
    _load_kernels()
    _become_idle()
    with tempfile.TemporaryDirectory() as scratch:
        start = time.process_time()
        energy = majax.build(*problem, scratch=scratch)
        costs = [format_size(energy.nbytes), f"{_take_peak():.0f} MB", duration(time.process_time() - start)]
    most_live, recorded = _counts_before_pruning(Problem.checked(*problem))
    counts = whole.num_modes, num_gates, len(workload.observable), most_live, recorded, energy.num_rotations
    return [f"`{name}`", *(f"{count:,}" for count in counts), *costs]


def _counts_before_pruning(problem: Problem) -> tuple[int, int]:
    """The most monomials that are live between two chunks, and the pair updates recorded."""
    recorder = PackedRecorder(problem, Budget().limit)
    most_live = 0
    recorded = 0
    while recorder.ending is None:
        recorded += len(recorder.record().pairs)
        most_live = max(most_live, recorder.num_live)
    return most_live, recorded


def _show_sizes(folder: Path) -> None:
    header = "Workload,Modes,Gates,Terms,Most live monomials,Pair updates recorded,kept,Tape,Peak memory,CPU time"
    print_table(header.split(","), (in_new_process(_sizes, *row, folder) for row in _SIZE_ROWS))


def _compare_ways(arguments: argparse.Namespace) -> None:
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        client = stack.enter_context(_local_cluster(arguments.workers, scratch))
        ways = {
            "in memory": {},
            "on disk": {"scratch": scratch, "max_memory": arguments.max_memory},
            "cluster, client": {"client": client.scheduler.address, "max_memory": arguments.max_memory},
        }
        context = multiprocessing.get_context("spawn")
        processes = {way: stack.enter_context(ProcessPoolExecutor(1, context)) for way in ways}
        builds = {way: processes[way].submit(_build, arguments, options).result() for way, options in ways.items()}
        worker_builds = client.run(_on_worker, "_take_peak")
        rounds = [{way: processes[way].submit(_gradient).result() for way in ways} for _ in range(arguments.repeats)]
        worker_gradients = client.run(_on_worker, "_take_peak")
        gradient_peaks = {way: processes[way].submit(_take_peak).result() for way in ways}

    rows = []
    for way, (seconds, peak, description) in builds.items():
        print(f"{way}: {description}")
        median = duration(float(np.median([each[way].seconds for each in rounds])))
        difference = np.abs(rounds[0][way].numbers - rounds[0]["in memory"].numbers).max()
        rows.append((way, duration(seconds), f"{peak:.0f}", median, f"{gradient_peaks[way]:.0f}", f"{difference:.0e}"))
    for index, worker in enumerate(sorted(worker_builds)):
        rows.append(
            (f"cluster, worker {index}", "", f"{worker_builds[worker]:.0f}", "", f"{worker_gradients[worker]:.0f}", "")
        )
    print(machine())
    print_table(("Way", "Build", "its peak, MB", "Gradient", "its peak, MB", "Largest difference"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--workload", default="hubbard120_chain")
    parser.add_argument("--folder", type=Path, default=SHARED, help="of workloads that are not generated")
    parser.add_argument("--max-length", type=int, default=4)
    parser.add_argument("--max-memory", help="for the builds on disk and on the cluster")
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--sizes", action="store_true", help="instead, show how builds at length 6 grow")
    arguments = parser.parse_args()
    if arguments.sizes:
        _show_sizes(arguments.folder)
    else:
        _compare_ways(arguments)


if __name__ == "__main__":
    main()
