"""`majax.evolve` and `majax.build_evolved` beside monoprop's Schrödinger picture, at the same length.

monoprop is timed with an initial state of that length too, which is its quickest setting. Double excitations also read
paired monomials that are one pair longer, and majax includes those. So for molecules, values are compared with a
further run of monoprop that starts with them.
"""

import argparse
from typing import NamedTuple

import numpy as np

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.measuring import build_seconds, duration_and_speedup, median_seconds
from majax.algebra.monomials import lengths, patterns

PAIR_LENGTH = 2
HOPPING_MODES = 2
ROWS = ["n2-28-22:4", "n2-28-22:6", "n2-28-120:4", "n2-40-40:6", "hubbard-4x4-3:4", "hubbard-6x1-6:6"]


class Timings(NamedTuple):
    """In seconds."""

    known_angles: float  # to evolve the state and measure the observable
    build: float
    gradient: float  # with the value


class Measurement(NamedTuple):
    seconds: Timings
    results: np.ndarray  # the value at known angles, and then the surrogate's value and gradient
    num_monomials: int = 0


def measure_majax(case: workloads.Workload, length: int) -> Measurement:
    truncation = majax.Truncation(length)
    angles = case.angles

    def measure_state() -> tuple[float, int]:
        state = majax.evolve(case.circuit, case.occupied, angles, truncation)
        return state.expectation(case.observable), state.num_monomials

    def build() -> majax.EvolvedSurrogate:
        return majax.build_evolved(case.observable, case.circuit, case.occupied, truncation)

    measure_state()  # these two load the kernels
    build()
    known_seconds, (value, num_monomials) = build_seconds(measure_state)
    seconds_to_build, surrogate = build_seconds(build)
    seconds = Timings(known_seconds, seconds_to_build, median_seconds(lambda: surrogate.value_and_grad(angles)))
    return Measurement(seconds, np.hstack([value, *surrogate.value_and_grad(angles)]), num_monomials)


def measure_monoprop(case: workloads.Workload, length: int) -> Measurement:
    from benchmarks.schrodinger_peer import SchrodingerPeer

    peer = SchrodingerPeer(case)
    known_seconds, value = build_seconds(lambda: peer.evolve(length, length))
    seconds_to_build, value_and_gradient = build_seconds(lambda: peer.build_evolved(length, length))
    seconds = Timings(known_seconds, seconds_to_build, median_seconds(lambda: value_and_gradient(case.angles)))
    if lengths(patterns(case.circuit.steps.generators)).max() > HOPPING_MODES:
        value = peer.evolve(length, length + PAIR_LENGTH)
        value_and_gradient = peer.build_evolved(length, length + PAIR_LENGTH)
    return Measurement(seconds, np.hstack([value, *value_and_gradient(case.angles)]))


def cells(name: str, length: int) -> list[object]:
    case = workloads.load(name)
    ours = measuring.in_new_process(measure_majax, case, length)
    theirs = measuring.in_new_process(measure_monoprop, case, length)
    difference = np.abs(ours.results - theirs.results).max()
    if not difference <= compare.AGREEMENT:  # so that NaN fails too
        raise SystemExit(f"{name} at length {length}: the libraries differ by {difference:.1e}")
    times = map(duration_and_speedup, ours.seconds, theirs.seconds)
    return [f"`{name}`", length, f"{ours.num_monomials:,}", *times, f"{difference:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, metavar="NAME:LENGTH", help="default: %(default)s")
    rows = [row.rpartition(":") for row in parser.parse_args().rows]
    print(measuring.machine())
    header = ["Workload", "Length", "Monomials", "`evolve`", "`build_evolved`", "Gradient", "Largest difference"]
    measuring.print_table(header, (cells(name, int(length)) for name, _, length in rows))


if __name__ == "__main__":
    main()
