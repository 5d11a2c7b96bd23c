"""majax beside monoprop: build, value, gradient and peak memory, each library in a process of its own."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import majax
from benchmarks import measuring, workloads
from benchmarks.measuring import duration, median_seconds, rounded

AGREEMENT = 1e-9
TIMES = ("build", "value", "gradient")


class Measurement(NamedTuple):
    seconds: np.ndarray  # build, value, value and gradient
    memory: int
    result: np.ndarray  # the value, then the gradient
    rotations: int = 0
    traffic: int = 0  # bytes that one value reads and writes, in whichever cache


def measure_majax(name: str, length: int, folder: Path) -> Measurement:
    idle, warm_up = measuring.resident_bytes(), workloads.lattice(4, 2, 2)
    majax.build(warm_up.observable, warm_up.circuit, warm_up.occupied, majax.Truncation(4))(warm_up.angles)
    case = workloads.load(name, folder)
    build, energy = measuring.build_seconds(
        lambda: majax.build(case.observable, case.circuit, case.occupied, majax.Truncation(length))
    )
    seconds = (
        build,
        median_seconds(lambda: energy(case.angles)),
        median_seconds(lambda: energy.value_and_grad(case.angles)),
    )
    shapes = [segment.shape for segment in energy.tape.segments]
    traffic = sum(s.nbytes + 32 * s.rotations + 16 * (s.flushes + s.inputs + s.outputs) for s in shapes)
    result = np.hstack(energy.value_and_grad(case.angles))
    return Measurement(np.array(seconds), measuring.peak_bytes() - idle, result, energy.num_rotations, traffic)


def measure_monoprop(name: str, length: int, folder: Path) -> Measurement:
    from benchmarks.peer import Peer

    idle, case = measuring.resident_bytes(), workloads.load(name, folder)
    peer = Peer(case)
    build, (propagator, value) = measuring.build_seconds(lambda: peer.build(length))
    gradient = propagator.expectation_value_and_gradient_functional(0.0)
    results = []
    seconds = (
        build,
        median_seconds(lambda: value(case.angles)),
        median_seconds(lambda: results.append(gradient(case.angles))),
    )
    return Measurement(np.array(seconds), measuring.peak_bytes() - idle, np.hstack(results[-1]))


def memory_bandwidth() -> float:
    """Bytes read and written per second by all of majax's threads, each scaling a gigabyte in place."""
    arrays = [np.ones(2**27) for _ in range(majax.get_num_threads())]
    with ThreadPoolExecutor(len(arrays)) as pool:
        seconds = median_seconds(lambda: list(pool.map(lambda array: np.multiply(array, 1.0, out=array), arrays)))
    return 2 * sum(array.nbytes for array in arrays) / seconds


def plot(labels: list[str], ratios: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 0.32 * len(labels) + 1.2), layout="constrained")
    axes = figure.subplots()
    for name, column, marker in zip(TIMES, ratios.T, "so^", strict=True):
        axes.plot(column, labels, marker, label=name)
    axes.set(xscale="log", xlabel="times faster than monoprop", xlim=(min(1.0, 0.8 * ratios.min()), None))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def row_options(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", metavar="NAME:LENGTH", help="such as n2-28-22:6 (default: the usual rows)")
    parser.add_argument("--folder", type=Path, default=workloads.SHARED, help="of .npz workloads; if absent, generate")
    return parser


def chosen_rows(arguments: argparse.Namespace) -> list[tuple[str, int]]:
    rows = [(row.rpartition(":")[0], int(row.rpartition(":")[2])) for row in arguments.rows]
    return rows or (workloads.STORED_ROWS if arguments.folder.is_dir() else workloads.GENERATED_ROWS)


def main() -> None:
    parser = row_options(__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios")
    arguments = parser.parse_args()
    rows, pairs = chosen_rows(arguments), []

    def lines() -> object:
        for name, length in rows:
            ours, theirs = (
                measuring.in_new_process(f, name, length, arguments.folder) for f in (measure_majax, measure_monoprop)
            )
            if not (difference := np.abs(ours.result - theirs.result).max()) <= AGREEMENT:
                raise SystemExit(f"{name} at length {length}: the libraries differ by {difference:.1e}")
            pairs.append((ours, theirs))
            times = (f"{duration(a)} ({rounded(b / a)}×)" for a, b in zip(ours.seconds, theirs.seconds, strict=True))
            yield f"`{name}`", length, *times, f"{ours.memory / 1e6:,.0f} / {theirs.memory / 1e6:,.0f}"
        means = np.exp(np.mean([np.log(theirs.seconds / ours.seconds) for ours, theirs in pairs], axis=0))
        yield "geometric mean", "", *(f"{rounded(mean)}×" for mean in means), ""

    print(measuring.machine())
    measuring.print_table(
        ["Workload", "Length", "Build", "Value", "Value and gradient", "Peak MB, majax / monoprop"], lines()
    )
    print(
        f"\nLargest difference in a value or gradient: {max(np.abs(a.result - b.result).max() for a, b in pairs):.1e}"
    )
    print(f"Memory bandwidth: {measuring.in_new_process(memory_bandwidth) / 1e9:.0f} GB/s")
    measuring.print_table(
        ["Workload", "Length", "Rotations", "Value, ns per rotation", "Gradient, ns per rotation", "Value, GB/s"],
        (
            (
                f"`{name}`",
                length,
                f"{m.rotations:,}",
                *map(rounded, (*1e9 * m.seconds[1:] / max(m.rotations, 1), m.traffic / m.seconds[1] / 1e9)),
            )
            for (name, length), (m, _) in zip(rows, pairs, strict=True)
        ),
    )
    if arguments.plot:
        ratios = np.array([theirs.seconds / ours.seconds for ours, theirs in pairs])
        plot([f"{name}, length {length}" for name, length in rows], ratios, arguments.plot)


if __name__ == "__main__":
    main()
