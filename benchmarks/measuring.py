"""Clocks, memory gauges and tables that the benchmarks share."""

import multiprocessing
import platform
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import numpy as np
import psutil

Result = TypeVar("Result")

KIB = 1024
MB = 1e6
GB = 1e9

_SLOW_CALL_SECONDS = 3
_SHORTEST_SAMPLE_SECONDS = 2e-4  # so that reading the clock does not count
_FEWEST_SAMPLES = 3
_BUILD_BUDGET_SECONDS = 1
_MOST_BUILDS = 15


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def seconds_of(call: Callable[[], object]) -> float:
    seconds, _ = timed(call)
    return seconds


def median_seconds(call: Callable[[], object], budget: float = 0.4) -> float:
    """The median of at least three samples after a first call; of one, if a call takes over three seconds."""
    if seconds_of(call) > _SLOW_CALL_SECONDS:
        return seconds_of(call)
    repeats = max(1, int(_SHORTEST_SAMPLE_SECONDS / seconds_of(call)))
    samples: list[float] = []
    while len(samples) < _FEWEST_SAMPLES or sum(samples) < budget:
        start = time.perf_counter()
        for _ in range(repeats):
            call()
        samples.append(time.perf_counter() - start)
    return float(np.median(samples)) / repeats


def build_seconds(build: Callable[[], Result]) -> tuple[float, Result]:
    """The median of as many builds as fit in a second, with only one result alive at a time; and the last result."""
    samples: list[float] = []
    while True:
        seconds, result = timed(build)
        samples.append(seconds)
        if sum(samples) >= _BUILD_BUDGET_SECONDS or len(samples) == _MOST_BUILDS:
            return float(np.median(samples)), result
        del result


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count what the parent process had
        return KIB * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    unit = 1 if sys.platform == "darwin" else KIB
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    """So that peak memory belongs to one measurement, and no other library's threads are about."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("majax", "jax", "numba", "monoprop"))
    return f"{model[1] if model else platform.processor()}, {psutil.cpu_count()} cores; {packages}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds / 1e-6)} µs"


def duration_and_speedup(seconds: float, peer_seconds: float) -> str:
    return f"{duration(seconds)} ({rounded(peer_seconds / seconds)}×)"


def rounded(number: float) -> str:
    """To three digits, or to a whole number if that has more."""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
