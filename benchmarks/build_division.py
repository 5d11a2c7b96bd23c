"""How evenly a build divides among threads, from the time that each piece of its loops takes on one."""

import ctypes
import heapq
import time
from collections.abc import Callable
from unittest import mock

import numpy as np

import majax
from benchmarks import measuring, workloads
from benchmarks.division import HEADER, THREADS
from majax.native import dividing

ROWS = [
    ("thiazole-28-400r", 6, False),
    ("thiazole-52-300r", 6, False),
    ("hubbard-4x4-3", 4, False),
    ("hubbard-4x4-3", 6, False),
    ("hubbard-60x1-8", 4, False),
    ("thiazole-40-6000", 4, True),
    ("thiazole-28-400", 6, True),
]

_CFunction = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class Stopwatch:
    """Takes the place of the function that shares out a loop. It runs every piece here, and adds up what it finds."""

    def __init__(self) -> None:
        self.saved = np.zeros(len(THREADS))  # the seconds that so many threads would save
        self.own_seconds = 0.0
        self._num_loops = 0

    def divide(self, address: int) -> int:
        began = time.perf_counter()
        job = np.frombuffer((ctypes.c_char * dividing.JOB.itemsize).from_address(address), dividing.JOB)[0]
        first, stop, nanoseconds, least_work = (
            int(job[name]) for name in ("first", "stop", "nanoseconds", "least_work")
        )
        most_threads, length = dividing.division(stop - first, nanoseconds, THREADS[-1], least_work)
        server = _CFunction(int(job["server"]))
        self._num_loops += 1
        num_loops = self._num_loops
        seconds = []
        for start in range(first, stop, max(length, 1)) or [first]:
            job["first"], job["stop"] = start, min(start + length, stop)
            seconds.append(measuring.seconds_of(lambda: server(address)))
        if most_threads > 1 and self._num_loops == num_loops:  # drivers count as if one followed the other
            self.saved += [sum(seconds) - busiest_thread(seconds, min(count, most_threads)) for count in THREADS]
        self.own_seconds += time.perf_counter() - began - sum(seconds)
        return 0


def busiest_thread(pieces: list[float] | np.ndarray, threads: int) -> float:
    """The most that one thread does, if each piece goes to the first thread that is free."""
    loads = [0.0] * threads
    for size in pieces:
        heapq.heapreplace(loads, loads[0] + size)
    return max(loads)


def speedups(build: Callable[[], object]) -> np.ndarray:
    """For each of THREADS, the build's time over what would be left of it. Waiting and memory are not counted."""
    build()
    stopwatch = Stopwatch()
    divide = _CFunction(stopwatch.divide)
    code = dividing.code()._replace(divide=ctypes.cast(divide, ctypes.c_void_p).value, call_divide=divide)
    with mock.patch.object(dividing, "code", lambda: code):
        seconds = measuring.seconds_of(build) - stopwatch.own_seconds
    return seconds / (seconds - stopwatch.saved)


def cells(name: str, length: int, normal_order: bool) -> list[object]:
    case = workloads.load(name)
    truncation = majax.Truncation(length, normal_order=normal_order)
    ratios = speedups(lambda: majax.build(case.observable, case.circuit, case.occupied, truncation))
    return [f"`{name}`", f"{length}, normal order" if normal_order else length, *(f"{each:.1f}×" for each in ratios)]


def main() -> None:
    majax.set_num_threads(1)
    measuring.print_table(["Workload", "Length", *HEADER], (cells(*row) for row in ROWS))


if __name__ == "__main__":
    main()
