"""`max_pauli_weight` beside monoprop's Pauli propagation, each library in a process of its own."""

import argparse
from collections.abc import Callable
from functools import partial
from math import pi
from typing import NamedTuple

import numpy as np

import majax
from benchmarks import measuring
from benchmarks.measuring import build_seconds, duration_and_speedup, median_seconds
from benchmarks.spin_models import SpinModel, heavy_hexagons, heisenberg, kicked_ising

AGREEMENT = 1e-9
MIDDLE_QUBIT = [62]
ALL_QUBITS = range(127)
WARM_UP = heisenberg(3, 3, steps=1, angle=0.1)
WARM_UP_WEIGHT = 3


class Case(NamedTuple):
    name: str
    model: SpinModel
    weight: int
    threshold: float | None = None


def cases() -> list[Case]:
    on_hexagons = partial(kicked_ising, heavy_hexagons())
    quarter_turns = on_hexagons(steps=20, kick=pi / 4, coupling=-pi / 2, measured=MIDDLE_QUBIT)
    deep = on_hexagons(steps=20, kick=0.3, coupling=-0.4, measured=MIDDLE_QUBIT)
    wide = on_hexagons(steps=6, kick=0.3, coupling=-0.4, measured=ALL_QUBITS)
    return [
        Case("kicked Ising, 127 qubits, 20 steps, ZZ at −π/2", quarter_turns, 8, 1e-4),
        Case("kicked Ising, 127 qubits, 20 steps", deep.with_angles_shared(2), 4),
        Case("the same, with angles for each step", deep, 4),
        Case("kicked Ising, 127 qubits, 6 steps, every Z", wide, 4),
        Case("Heisenberg, 6×6 qubits, 3 steps", heisenberg(6, 6, steps=3, angle=0.1), 4),
    ]


class Measurement(NamedTuple):
    """Seconds by task, and the results: the value at known angles, then any surrogate's value and gradient."""

    seconds: dict[str, float]
    results: np.ndarray
    num_strings: int


def measure_majax(case: Case) -> Measurement:
    majax.build(*WARM_UP.for_majax(), (), majax.Truncation(max_pauli_weight=WARM_UP_WEIGHT))(WARM_UP.angles)
    model = case.model
    problem = model.for_majax()
    theta = model.angles
    truncation = majax.Truncation(min_coefficient=case.threshold, max_pauli_weight=case.weight)
    seconds = {}
    seconds["propagate"], evolved = build_seconds(lambda: majax.propagate(*problem, theta, truncation))
    seconds["expectation"], value = build_seconds(lambda: majax.expectation(*problem, model.flipped, theta, truncation))
    if case.threshold is not None:
        return Measurement(seconds, np.array([value]), len(evolved))
    seconds["build"], energy = build_seconds(lambda: majax.build(*problem, model.flipped, truncation))
    seconds["value"] = median_seconds(lambda: energy(theta))
    seconds["gradient"] = median_seconds(lambda: energy.value_and_grad(theta))
    return Measurement(seconds, np.hstack([value, *energy.value_and_grad(theta)]), len(evolved))


def measure_monoprop(case: Case) -> Measurement:
    import monoprop

    from benchmarks.peer import EXACT_PARING

    model = case.model
    observable, circuit = model.for_monoprop()
    start = partial(monoprop.PauliPropagator, observable, model.flipped, cutoff=case.weight, lower_atol=case.threshold)

    def propagated() -> monoprop.PauliPropagator:
        propagator = start()
        propagator.propagate(circuit)
        return propagator

    def built() -> tuple[monoprop.PauliPropagator, Callable[[np.ndarray], float]]:
        propagator = start()
        propagator.build_graph(circuit)
        return propagator, propagator.expectation_value_functional(EXACT_PARING)

    seconds = {}
    seconds["propagate"], evolved = build_seconds(propagated)
    reading_seconds, value = measuring.timed(evolved.expectation_value)
    seconds["expectation"] = seconds["propagate"] + reading_seconds
    if case.threshold is not None:
        return Measurement(seconds, np.array([value]), evolved.size())
    seconds["build"], (propagator, energy) = build_seconds(built)
    gradient = propagator.expectation_value_and_gradient_functional(EXACT_PARING)
    seconds["value"] = median_seconds(lambda: energy(model.angles))
    seconds["gradient"] = median_seconds(lambda: gradient(model.angles))
    return Measurement(seconds, np.hstack([value, *gradient(model.angles)]), evolved.size())


def cells(case: Case) -> list[object]:
    ours = measuring.in_new_process(measure_majax, case)
    theirs = measuring.in_new_process(measure_monoprop, case)
    difference = np.abs(ours.results - theirs.results).max()
    if case.threshold is None and not difference <= AGREEMENT:  # so that NaN fails too
        raise SystemExit(f"{case.name}: the libraries differ by {difference:.1e}")
    times = [
        duration_and_speedup(ours.seconds[task], theirs.seconds[task]) if task in ours.seconds else ""
        for task in ("propagate", "expectation", "build", "value", "gradient")
    ]
    cutoff = case.weight if case.threshold is None else f"{case.weight}, threshold {case.threshold:g}"
    sizes = [len(case.model.angles), cutoff, f"{ours.num_strings:,}"]
    return [case.name, *sizes, *times, f"{ours.results[0]:.6f}", f"{difference:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, metavar="ROW", help="counted from 0 (default: all)")
    every_case = cases()
    chosen = [every_case[row] for row in parser.parse_args().rows] or every_case
    print(measuring.machine())
    print("Times are majax's; in brackets, how many times longer monoprop takes.")
    tasks = ["`propagate`", "`expectation`", "`build`", "Value", "Value and gradient"]
    header = ["Circuit", "Parameters", "Weight", "Strings", *tasks, "Result", "Difference"]
    measuring.print_table(header, map(cells, chosen))


if __name__ == "__main__":
    main()
