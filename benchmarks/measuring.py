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
from typing import Any

import numpy as np
import psutil


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def median_seconds(call: Callable[[], Any], budget: float = 0.4) -> float:
    """The median of at least three samples after a first call; of one, if a call takes over three seconds."""
    first = timed(call)[0]
    if first > 3:
        return timed(call)[0]
    repeats = max(1, int(2e-4 / timed(call)[0]))  # so that reading the clock does not count
    samples: list[float] = []
    while len(samples) < 3 or sum(samples) < budget:
        start = time.perf_counter()
        for _ in range(repeats):
            call()
        samples.append(time.perf_counter() - start)
    return float(np.median(samples)) / repeats


def build_seconds(build: Callable[[], Any]) -> tuple[float, Any]:
    """The median of as many builds as fit in a second, with only one result alive at a time; and the last result."""
    samples: list[float] = []
    while sum(samples) < 1 and len(samples) < 15:
        result = None
        seconds, result = timed(build)
        samples.append(seconds)
    return float(np.median(samples)), result


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count what the parent process had
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that peak memory belongs to one measurement, and no other library's threads are about."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("majax", "jax", "numba", "monoprop"))
    return f"{model[1] if model else platform.processor()}, {psutil.cpu_count()} cores; {packages}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            break
    return f"{rounded(seconds / size)} {unit}"


def rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
