"""majax beside monoprop: build, value, gradient and peak memory, each library in a process of its own."""

import argparse
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import majax
from benchmarks import division, measuring, workloads
from benchmarks.measuring import GB, MB, duration_and_speedup, median_seconds, rounded
from benchmarks.workloads import Workload

AGREEMENT = 1e-9
NANOSECOND = 1e-9
FLOATS_IN_A_GIB = 2**27
BYTES_PER_UPDATE = 16  # one float64 read and written


class Timings(NamedTuple):
    """In seconds."""

    build: float
    value: float
    gradient: float  # with the value


class Measurement(NamedTuple):
    seconds: Timings
    memory: int
    value_and_gradient: np.ndarray
    pair_updates: int = 0
    traffic: int = 0  # bytes that one value reads and writes, in whichever cache


class Comparison(NamedTuple):
    name: str
    length: int
    ours: Measurement
    theirs: Measurement

    @property
    def speedups(self) -> np.ndarray:
        return np.divide(self.theirs.seconds, self.ours.seconds)

    @property
    def difference(self) -> float:
        return np.abs(self.ours.value_and_gradient - self.theirs.value_and_gradient).max()


def measure_majax(case: Workload, length: int) -> Measurement:
    idle_bytes = measuring.resident_bytes()
    warm_up = workloads.lattice(width=4, height=2, steps=2)
    warm_up.build(length=4)(warm_up.angles)

    build_seconds, energy = measuring.build_seconds(lambda: case.build(length))
    seconds = Timings(
        build_seconds,
        median_seconds(lambda: energy(case.angles)),
        median_seconds(lambda: energy.value_and_grad(case.angles)),
    )
    value_and_gradient = np.hstack(energy.value_and_grad(case.angles))
    memory = measuring.peak_bytes() - idle_bytes
    return Measurement(seconds, memory, value_and_gradient, energy.num_rotations, _traffic(energy))


def _traffic(energy: majax.Surrogate) -> int:
    """The tape is read once, and each of its operations updates one slot or two."""
    total = 0
    for segment in energy.tape.segments:
        shape = segment.shape
        updates = 2 * shape.pair_updates + shape.flushes + shape.inputs + shape.outputs
        total += shape.nbytes + BYTES_PER_UPDATE * updates
    return total


def measure_monoprop(case: Workload, length: int) -> Measurement:
    from benchmarks.peer import EXACT_PARING, Peer

    idle_bytes = measuring.resident_bytes()
    peer = Peer(case)
    build_seconds, (propagator, value) = measuring.build_seconds(lambda: peer.build(length))
    gradient = propagator.expectation_value_and_gradient_functional(EXACT_PARING)
    results = []
    seconds = Timings(
        build_seconds,
        median_seconds(lambda: value(case.angles)),
        median_seconds(lambda: results.append(gradient(case.angles))),
    )
    return Measurement(seconds, measuring.peak_bytes() - idle_bytes, np.hstack(results[-1]))


def compare(name: str, length: int, folder: Path) -> Comparison:
    case = workloads.load(name, folder)  # once, since PySCF's last digits differ between runs
    ours = measuring.in_new_process(measure_majax, case, length)
    theirs = measuring.in_new_process(measure_monoprop, case, length)
    comparison = Comparison(name, length, ours, theirs)
    if not comparison.difference <= AGREEMENT:  # so that NaN fails too
        raise SystemExit(f"{name} at length {length}: the libraries differ by {comparison.difference:.1e}")
    return comparison


def memory_bandwidth() -> float:
    """Bytes read and written per second by all of majax's threads, each scaling a gigabyte in place."""
    arrays = [np.ones(FLOATS_IN_A_GIB) for _ in range(majax.get_num_threads())]

    def scale(array: np.ndarray) -> None:
        np.multiply(array, 1.0, out=array)

    with ThreadPoolExecutor(len(arrays)) as pool:
        seconds = median_seconds(lambda: list(pool.map(scale, arrays)))
    return BYTES_PER_UPDATE * sum(array.size for array in arrays) / seconds


def plot(comparisons: list[Comparison], path: Path) -> None:
    from matplotlib.figure import Figure

    labels = [f"{each.name}, length {each.length}" for each in comparisons]
    speedups = np.array([each.speedups for each in comparisons])
    figure = Figure(figsize=(7.5, 0.32 * len(labels) + 1.2), layout="constrained")
    axes = figure.subplots()
    for name, column, marker in zip(Timings._fields, speedups.T, "so^", strict=True):
        axes.plot(column, labels, marker, label=name)
    axes.set(xscale="log", xlabel="times faster than monoprop", xlim=(min(1.0, 0.8 * speedups.min()), None))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def row_options(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", metavar="NAME:LENGTH", help="such as n2-28-22:6 (default: generated rows)")
    parser.add_argument("--stored", action="store_true", help="take the default rows from the folder instead")
    parser.add_argument("--folder", type=Path, default=workloads.SHARED, help="of workloads that are not generated")
    return parser


def chosen_rows(arguments: argparse.Namespace) -> list[tuple[str, int]]:
    if not arguments.rows:
        return workloads.STORED_ROWS if arguments.stored else workloads.GENERATED_ROWS
    parts = (row.rpartition(":") for row in arguments.rows)
    return [(name, int(length)) for name, _, length in parts]


def speed_cells(comparison: Comparison) -> list[object]:
    name, length, ours, theirs = comparison
    times = map(duration_and_speedup, ours.seconds, theirs.seconds)
    return [f"`{name}`", length, *times, f"{ours.memory / MB:,.0f} / {theirs.memory / MB:,.0f}"]


def throughput_cells(comparison: Comparison) -> list[object]:
    name, length, ours, _ = comparison
    pair_updates = max(ours.pair_updates, 1)
    return [
        f"`{name}`",
        length,
        f"{ours.pair_updates:,}",
        rounded(ours.seconds.value / NANOSECOND / pair_updates),
        rounded(ours.seconds.gradient / NANOSECOND / pair_updates),
        rounded(ours.traffic / ours.seconds.value / GB),
    ]


def division_cells(name: str, length: int, folder: Path) -> list[object]:
    energy = workloads.load(name, folder).build(length)
    return [f"`{name}`", length, *(f"{speedup:.1f}×" for speedup in division.speedups(energy))]


def main() -> None:
    parser = row_options(__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios")
    parser.add_argument("--division", action="store_true", help="only count how evenly a value divides among threads")
    arguments = parser.parse_args()
    rows = chosen_rows(arguments)
    if arguments.division:
        cells = (division_cells(name, length, arguments.folder) for name, length in rows)
        measuring.print_table(["Workload", "Length", *division.HEADER], cells)
        return
    comparisons: list[Comparison] = []

    def speed_rows() -> Iterator[list[object]]:
        for name, length in rows:
            comparisons.append(compare(name, length, arguments.folder))
            yield speed_cells(comparisons[-1])
        means = np.exp(np.mean([np.log(each.speedups) for each in comparisons], axis=0))
        yield ["geometric mean", "", *(f"{rounded(mean)}×" for mean in means), ""]

    print(measuring.machine())
    header = ["Workload", "Length", "Build", "Value", "Value and gradient", "Peak MB, majax / monoprop"]
    measuring.print_table(header, speed_rows())
    print(f"\nLargest difference in a value or gradient: {max(each.difference for each in comparisons):.1e}")
    print(f"Memory bandwidth: {measuring.in_new_process(memory_bandwidth) / GB:.0f} GB/s")
    header = ["Workload", "Length", "Pair updates", "Value, ns per update", "Gradient, ns per update", "Value, GB/s"]
    measuring.print_table(header, map(throughput_cells, comparisons))
    if arguments.plot:
        plot(comparisons, arguments.plot)


if __name__ == "__main__":
    main()
