"""`majax.propagate` and `majax.expectation` beside monoprop's direct propagation; and its published Hubbard series."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.build_division import busiest_thread
from benchmarks.measuring import MB, duration, duration_and_speedup, rounded
from majax.surrogate.monomials.evolution import MonomialEvolution
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem

STORED_ROWS = [("cas28_22", 6), ("cas28_395", 6), ("thiazole40_102", 4), ("thiazole40_102", 6), ("hubbard32_4x4", 4)]
GENERATED_ROWS = [
    ("n2-28-22", 6),
    ("thiazole-28-400r", 6),
    ("thiazole-40-102r", 4),
    ("thiazole-40-102r", 6),
    ("hubbard-4x4-3", 4),
]
THRESHOLDS = (None, 1e-7)
WARM_UP = majax.Truncation(max_length=2, min_coefficient=1e-3)

# The case that monoprop publishes. The hopping amplitude is 1.
SITES = 60
INTERACTION = 1.5
TIME_STEP = 0.07
SERIES_STEPS = 14
SUPPORT = 10
SERIES_THRESHOLD = 1e-8
SERIES_TRUNCATION = majax.Truncation(max_support=SUPPORT, min_coefficient=SERIES_THRESHOLD)
SERIES_AGREEMENT = 1e-5
WARM_UP_STEPS = 7  # enough to start the threads, and so to load every kernel

THREAD_COUNTS = (8, 32)


class Series(NamedTuple):
    seconds: float
    memory: int
    values: np.ndarray


def hubbard_chain() -> workloads.Workload:
    """One Trotter step (the even bonds, the odd bonds, the sites) and a middle site's occupation, from a Néel state.

    Mode `2 * site + spin` is a site's orbital.
    """
    bonds = [*range(0, SITES - 1, 2), *range(1, SITES - 1, 2)]
    hops = [(2 * site + spin, 2 * (site + 1) + spin) for site in bonds for spin in (0, 1)]
    gates: list[majax.Gate] = [majax.hopping(modes, parameter=0, scale=-1) for modes in hops]
    gates += [majax.number_number_phase((2 * site, 2 * site + 1), parameter=1) for site in range(SITES)]
    middle = 2 * (SITES // 2)
    occupation = majax.MajoranaOperator(2 * SITES, {(): 0.5, (2 * middle, 2 * middle + 1): 0.5})
    neel_state = tuple(2 * site + site % 2 for site in range(SITES))
    angles = TIME_STEP * np.array([1.0, INTERACTION])
    return workloads.Workload(occupation, majax.Circuit(2 * SITES, gates), neel_state, angles)


def majax_series(steps: int) -> Series:
    case = hubbard_chain()
    idle_bytes = measuring.resident_bytes()
    arguments = case.observable, case.circuit, case.occupied, case.angles, SERIES_TRUNCATION
    majax.expectation_series(*arguments, steps=min(steps, WARM_UP_STEPS))
    seconds, values = measuring.timed(lambda: majax.expectation_series(*arguments, steps=steps))
    return Series(seconds, measuring.peak_bytes() - idle_bytes, values)


def monoprop_series(steps: int) -> Series:
    from benchmarks.peer import Peer

    peer = Peer(hubbard_chain())
    idle_bytes = measuring.resident_bytes()
    peer.series(min(steps, WARM_UP_STEPS), SUPPORT, SERIES_THRESHOLD)
    seconds, values = measuring.timed(lambda: peer.series(steps, SUPPORT, SERIES_THRESHOLD))
    return Series(seconds, measuring.peak_bytes() - idle_bytes, np.array(values))


def print_series(steps: int) -> None:
    ours = measuring.in_new_process(majax_series, steps)
    theirs = measuring.in_new_process(monoprop_series, steps)
    difference = np.abs(ours.values - theirs.values).max()
    times = duration_and_speedup(ours.seconds, theirs.seconds), duration(theirs.seconds)
    memory = f"{ours.memory / MB:,.0f} / {theirs.memory / MB:,.0f}"
    header = ["Trotter steps", "`expectation_series`", "monoprop", "Peak MB, majax / monoprop", "Difference in value"]
    measuring.print_table(header, [(steps, *times, memory, f"{difference:.0e}")])
    if not difference <= SERIES_AGREEMENT:  # so that NaN fails too
        raise SystemExit(f"the Hubbard series: the libraries differ by {difference:.1e}")


def operations_by_task(case: workloads.Workload, truncation: majax.Truncation, steps: int | None) -> list[np.ndarray]:
    """For each burst of a series of so many steps, or else of `propagate`, the operations of each of its tasks."""
    problem = Problem.at_angles(case.observable, case.circuit, case.occupied, case.angles, truncation)
    evolution = MonomialEvolution(problem, Budget(), steps or 1, for_state=steps is not None, count_dropped=False)
    bursts: list[np.ndarray] = []
    evolution.walk.operations = bursts
    evolution.finish()
    return bursts


def print_balance(rows: list[tuple[str, int]], steps: int, folder: Path) -> None:
    """The speed-up that the division of the work allows: all operations, over those of each burst's busiest thread."""

    def cells(name: str, bursts: list[np.ndarray]) -> list[str]:
        total = sum(int(operations.sum()) for operations in bursts)
        longest = (sum(busiest_thread(operations, threads) for operations in bursts) for threads in THREAD_COUNTS)
        return [name, f"{len(bursts):,}", f"{total:,}", *(f"{rounded(total / max(count, 1))}×" for count in longest)]

    def table() -> Iterator[list[str]]:
        yield cells(f"Hubbard series, {steps} steps", operations_by_task(hubbard_chain(), SERIES_TRUNCATION, steps))
        for name, length in rows:
            truncation = majax.Truncation(length, min_coefficient=THRESHOLDS[-1])
            yield cells(
                f"`{name}`, length {length}", operations_by_task(workloads.load(name, folder), truncation, None)
            )

    measuring.print_table(["Workload", "Bursts", "Operations", *(f"{n} threads" for n in THREAD_COUNTS)], table())


def measure(name: str, length: int, threshold: float | None, folder: Path) -> list[tuple[float, float]]:
    """The seconds and the value of `propagate`, of `expectation`, and of monoprop."""
    from benchmarks.peer import Peer

    case = workloads.load(name, folder)
    peer = Peer(case)
    truncation = majax.Truncation(length, min_coefficient=threshold)
    majax_series(WARM_UP_STEPS)
    majax.expectation(case.observable, case.circuit, case.occupied, case.angles, WARM_UP)
    calls = (
        lambda: majax.propagate(case.observable, case.circuit, case.angles, truncation).expectation(case.occupied),
        lambda: majax.expectation(case.observable, case.circuit, case.occupied, case.angles, truncation),
        lambda: peer.propagate(length, threshold),
    )
    return [measuring.build_seconds(call) for call in calls]


def main() -> None:
    parser = compare.row_options(__doc__)
    parser.add_argument("--steps", type=int, default=SERIES_STEPS, help="of the Hubbard series (default: %(default)s)")
    parser.add_argument("--only", choices=("rows", "series"), help="time one of the two tables")
    parser.add_argument("--balance", action="store_true", help="time nothing; count how evenly threads share the work")
    arguments = parser.parse_args()
    if arguments.steps < 1:
        parser.error("--steps must be 1 or more")
    rows = STORED_ROWS if arguments.stored else GENERATED_ROWS
    if arguments.rows:
        rows = compare.chosen_rows(arguments)

    def cells(name: str, length: int, threshold: float | None) -> tuple[object, ...]:
        *ours, (peer_seconds, peer_value) = measuring.in_new_process(measure, name, length, threshold, arguments.folder)
        difference = max(abs(value - peer_value) for _, value in ours)
        if threshold is None and not difference <= compare.AGREEMENT:
            raise SystemExit(f"{name} at length {length}: the libraries differ by {difference:.1e}")
        times = (duration_and_speedup(seconds, peer_seconds) for seconds, _ in ours)
        return f"`{name}`", length, threshold or "none", *times, f"{difference:.0e}"

    if arguments.balance:
        print_balance(rows, arguments.steps, arguments.folder)
        return
    print(measuring.machine())
    if arguments.only != "series":
        header = ["Workload", "Length", "Threshold", "`propagate`", "`expectation`", "Difference in value"]
        measuring.print_table(header, (cells(*row, threshold) for row in rows for threshold in THRESHOLDS))
    if arguments.only != "rows":
        print_series(arguments.steps)


if __name__ == "__main__":
    main()
