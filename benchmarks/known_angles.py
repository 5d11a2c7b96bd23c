"""`majax.propagate` and `majax.expectation` beside monoprop's direct propagation."""

from pathlib import Path

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.measuring import duration_and_speedup

STORED_ROWS = [("cas28_22", 6), ("cas28_395", 6), ("thiazole40_102", 4), ("thiazole40_102", 6), ("hubbard32_4x4", 4)]
THRESHOLDS = (None, 1e-7)
WARM_UP = majax.Truncation(max_length=2, min_coefficient=1e-3)


def measure(name: str, length: int, threshold: float | None, folder: Path) -> list[tuple[float, float]]:
    """The seconds and the value of `propagate`, of `expectation`, and of monoprop."""
    from benchmarks.peer import Peer

    case = workloads.load(name, folder)
    peer = Peer(case)
    truncation = majax.Truncation(length, min_coefficient=threshold)
    majax.expectation(case.observable, case.circuit, case.occupied, case.angles, WARM_UP)
    calls = (
        lambda: majax.propagate(case.observable, case.circuit, case.angles, truncation).expectation(case.occupied),
        lambda: majax.expectation(case.observable, case.circuit, case.occupied, case.angles, truncation),
        lambda: peer.propagate(length, threshold),
    )
    return [measuring.build_seconds(call) for call in calls]


def main() -> None:
    arguments = compare.row_options(__doc__).parse_args()
    rows = STORED_ROWS if arguments.folder.is_dir() and not arguments.rows else compare.chosen_rows(arguments)

    def cells(name: str, length: int, threshold: float | None) -> tuple[object, ...]:
        *ours, (peer_seconds, peer_value) = measuring.in_new_process(measure, name, length, threshold, arguments.folder)
        difference = max(abs(value - peer_value) for _, value in ours)
        if threshold is None and not difference <= compare.AGREEMENT:
            raise SystemExit(f"{name} at length {length}: the libraries differ by {difference:.1e}")
        times = (duration_and_speedup(seconds, peer_seconds) for seconds, _ in ours)
        return f"`{name}`", length, threshold or "none", *times, f"{difference:.0e}"

    print(measuring.machine())
    header = ["Workload", "Length", "Threshold", "`propagate`", "`expectation`", "Difference in value"]
    measuring.print_table(header, (cells(*row, threshold) for row in rows for threshold in THRESHOLDS))


if __name__ == "__main__":
    main()
