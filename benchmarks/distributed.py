"""Memory and time of one workload in memory, on disk and on a local Dask cluster. Linux only.

Each way runs by itself, in fresh processes. Memory is a process's peak resident size above its idle size, which is
taken once small builds have loaded the kernels. With --sizes: how builds on disk grow with the modes and the gates.
"""

import argparse
import ctypes
import gc
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import majax
from benchmarks import ansatze, measuring, workloads
from benchmarks.measuring import MB, duration, in_new_process, print_table, timed
from majax.compile.tape.chunks import PackedRecorder
from majax.compile.tape.strings import ChunkedStringRecorder
from majax.support.memory import format_size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem

if TYPE_CHECKING:
    from distributed import Client

_NORMAL_ORDER = majax.Truncation(max_length=4, normal_order=True)
_PLAIN = majax.Truncation(max_length=6)
# Truncation, modes and excitations of thiazole.
_SIZE_ROWS = [
    (_NORMAL_ORDER, 28, 1000),
    (_NORMAL_ORDER, 52, 1000),
    (_PLAIN, 28, 100),
    (_PLAIN, 52, 50),
    (_PLAIN, 52, 100),
]
_RESET_PEAK = "5"  # when written to /proc/self/clear_refs
_GRADIENT_BUDGET_SECONDS = 2
_AGREEMENT = 1e-12


@dataclass
class _Gauge:
    """This process's memory."""

    idle_bytes: int = 0

    def take_peak(self) -> float:
        """The peak above the idle size since the last call, in MB."""
        peak = (measuring.peak_bytes() - self.idle_bytes) / MB
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
        return peak

    def become_idle(self, normal_order: bool = False) -> None:
        """Load the kernels by small builds, in memory and in chunks, and count from there."""
        small = workloads.load("hubbard-4x2-4")
        truncation = majax.Truncation(max_length=4, normal_order=normal_order)
        with tempfile.TemporaryDirectory() as scratch:
            for options in ({}, {"scratch": scratch, "max_memory": "4MB"}):
                energy = majax.build(small.observable, small.circuit, small.occupied, truncation, **options)
                energy(small.angles)
                energy.value_and_grad(small.angles)
        self.take_peak()
        self.idle_bytes = measuring.resident_bytes()


class _Cost(NamedTuple):
    seconds: float
    peak: float  # MB, in this process
    worker_peak: float  # MB, in the largest worker


class _Way(NamedTuple):
    build: _Cost
    gradient: _Cost
    value_and_gradient: np.ndarray
    description: str


_gauge = _Gauge()


def _on_worker(method: str) -> object:
    """Call the gauge of this module as imported, since a pickled copy would forget its idle size."""
    from benchmarks import distributed

    return getattr(distributed._gauge, method)()


def _cost(seconds: float, client: "Client | None") -> _Cost:
    worker_peak = 0.0 if client is None else max(client.run(_on_worker, "take_peak").values())
    return _Cost(seconds, _gauge.take_peak(), worker_peak)


def _measure_way(arguments: argparse.Namespace, scratch: str | None = None, scheduler: str | None = None) -> _Way:
    workload = workloads.load(arguments.workload, arguments.folder)
    problem = workload.observable, workload.circuit, workload.occupied, majax.Truncation(arguments.max_length)
    max_memory = arguments.max_memory if scratch or scheduler else None
    with ExitStack() as stack:
        client = stack.enter_context(majax.distributed.connect(scheduler)) if scheduler else None
        _gauge.become_idle()
        seconds, energy = timed(lambda: majax.build(*problem, max_memory=max_memory, scratch=scratch, client=client))
        build = _cost(seconds, client)
        seconds = measuring.median_seconds(lambda: energy.value_and_grad(workload.angles), _GRADIENT_BUDGET_SECONDS)
        gradient = _cost(seconds, client)
        return _Way(build, gradient, np.append(*energy.value_and_grad(workload.angles)), repr(energy))


@contextmanager
def _local_cluster(workers: int, folder: str) -> Iterator[str]:
    """The address of its scheduler."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(_on_worker, "become_idle")
        yield cluster.scheduler_address


def _cost_cells(cost: _Cost, in_memory: _Cost) -> list[str]:
    peak = f"{cost.peak:.0f} MB"
    if cost.worker_peak:
        peak = f"{cost.worker_peak:.0f} MB; the client {peak}"
    return [f"{cost.seconds / in_memory.seconds:.1f}×", peak]


def _compare_ways(arguments: argparse.Namespace) -> None:
    in_memory = in_new_process(_measure_way, arguments)
    ways = {"In memory": in_memory}
    with tempfile.TemporaryDirectory() as scratch:
        ways["On disk"] = in_new_process(_measure_way, arguments, scratch)
        with _local_cluster(arguments.workers, scratch) as scheduler:
            label = f"{arguments.workers} local workers; the largest"
            ways[label] = in_new_process(_measure_way, arguments, None, scheduler)
    for way in ways.values():
        np.testing.assert_allclose(way.value_and_gradient, in_memory.value_and_gradient, _AGREEMENT, _AGREEMENT)

    print(in_memory.description)
    print(f"In memory: build {duration(in_memory.build.seconds)}, gradient {duration(in_memory.gradient.seconds)}")
    rows = (
        [label, *_cost_cells(way.build, in_memory.build), *_cost_cells(way.gradient, in_memory.gradient)]
        for label, way in ways.items()
    )
    print_table(["Way", "Build's time", "Its peak", "Gradient's time", "Its peak"], rows)


def _size_cells(ansatz: ansatze.Ansatz, truncation: majax.Truncation) -> list[str]:
    problem = *ansatz.problem, truncation
    _gauge.become_idle(truncation.normal_order)
    with tempfile.TemporaryDirectory() as scratch:
        energy = majax.build(*problem, scratch=scratch)
        peak = _gauge.take_peak()
    kind = "normal order" if truncation.normal_order else "plain"
    most_live = _most_live(Problem.checked(*problem))
    counts = energy.num_modes, len(ansatz.circuit), len(ansatz.molecule.hamiltonian), most_live, energy.num_rotations
    costs = format_size(energy.nbytes), f"{peak:,.0f} MB"
    return [f"{kind}, length {truncation.max_length}", *(f"{count:,}" for count in counts), *costs]


def _most_live(problem: Problem) -> int:
    """The most monomials or strings that are live between two chunks."""
    recorder_type = ChunkedStringRecorder if problem.truncation.normal_order else PackedRecorder
    recorder = recorder_type(problem, Budget().limit)
    most_live = 0
    while recorder.ending is None:
        recorder.record()
        most_live = max(most_live, recorder.num_live)
    return most_live


def _show_sizes() -> None:
    rows = (
        in_new_process(_size_cells, ansatze.load(f"thiazole-{modes}-{gates}"), truncation)
        for truncation, modes, gates in _SIZE_ROWS
    )
    print_table(["Truncation", "Modes", "Gates", "Terms", "Most live", "Pair updates", "Tape", "Peak"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", default="hubbard-60x1-8", help="a name that benchmarks/workloads.py takes")
    parser.add_argument("--folder", type=Path, default=workloads.SHARED, help="of workloads that are not generated")
    parser.add_argument("--max-length", type=int, default=4)
    parser.add_argument("--max-memory", help="for the builds on disk and on the cluster")
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--sizes", action="store_true", help="instead, show how builds of thiazole grow")
    arguments = parser.parse_args()
    print(measuring.machine())
    if arguments.sizes:
        _show_sizes()
    else:
        _compare_ways(arguments)


if __name__ == "__main__":
    main()
