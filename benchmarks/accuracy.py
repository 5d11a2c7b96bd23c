"""Time to accuracy: each method's settings from the cheapest on, until one is within 1.6 mHa of the state vector."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import ffsim
import numpy as np

import majax
from benchmarks import ansatze, measuring, state_vector, workloads
from benchmarks.measuring import GB, duration, median_seconds, rounded
from benchmarks.workloads import Workload
from majax import Truncation

ACCURACY = 1.6e-3  # hartree; or hopping amplitudes, on a lattice
PRUNING_TOLERANCE = 5e-5
SPREAD = 0.2  # of each angle, where a pruned surrogate is compared with the whole one
MOVED_POINTS = 20
THRESHOLDS = (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7)
THRESHOLD_LENGTH = 6
MAX_MEMORY = "6GB"
QUENCH = "hubbard-quench"
QUENCH_SITES = 6
QUENCH_STEPS = 20
NORMAL, PRUNED, PLAIN, PEER = "normal order", "normal order, pruned", "plain cutoff", "monoprop"
WITH_THRESHOLD = " with a threshold"


class Point(NamedTuple):
    method: str
    setting: str
    error: float
    build: float  # seconds, like the next
    gradient: float  # with the value


def majax_settings() -> dict[str, list[Truncation]]:
    lengths = (4, 6, 8, 10)
    return {
        NORMAL: [Truncation(length, normal_order=True) for length in lengths],
        PLAIN: [Truncation(length, max_unpaired=max(4, length - 2)) for length in lengths],
        PLAIN + WITH_THRESHOLD: [Truncation(THRESHOLD_LENGTH, min_coefficient=each) for each in THRESHOLDS],
    }


def peer_settings() -> dict[str, list[tuple[int, float | None]]]:
    return {
        PEER: [(length, None) for length in (4, 6, 8)],
        PEER + WITH_THRESHOLD: [(THRESHOLD_LENGTH, each) for each in THRESHOLDS],
    }


def until_accurate(runs: list[Callable[[], Point]], exact: float, patience: float) -> list[Point]:
    """Stops too where memory runs out, or where the next build is expected to take longer than `patience`."""
    points: list[Point] = []
    for run in runs:
        try:
            point = run()
        except MemoryError:
            break
        points.append(point._replace(error=abs(point.error - exact)))
        growth = point.build / points[-2].build if len(points) > 1 else 1.0
        if points[-1].error <= ACCURACY or growth * point.build > patience:
            break
    return points


def measure_majax(case: Workload, exact: float, patience: float) -> tuple[list[Point], float]:
    """The points, and the most that the pruned surrogate is off the whole one when the angles move."""
    problem = case.observable, case.circuit, case.occupied

    def build(truncation: Truncation) -> majax.Surrogate:
        return majax.build(*problem, truncation, reference_angles=case.angles, max_memory=MAX_MEMORY)

    def point(method: str, truncation: Truncation, make: Callable[[], majax.Surrogate]) -> Point:
        seconds, energy = measuring.build_seconds(make)
        gradient = median_seconds(lambda: energy.value_and_grad(case.angles))
        return Point(method, _described(truncation), float(energy(case.angles)), seconds, gradient)

    _load_kernels()
    points = []
    for method, settings in majax_settings().items():
        runs = [partial(point, method, each, partial(build, each)) for each in settings]
        points += until_accurate(runs, exact, patience)

    last = majax_settings()[NORMAL][sum(each.method == NORMAL for each in points) - 1]
    pruned_run = partial(point, PRUNED, last, lambda: build(last).pruned(case.angles, PRUNING_TOLERANCE))
    points += until_accurate([pruned_run], exact, patience)
    whole = build(last)
    moved = case.angles * np.random.default_rng(0).normal(1.0, SPREAD, (MOVED_POINTS, len(case.angles)))
    return points, float(np.abs(whole.pruned(case.angles, PRUNING_TOLERANCE)(moved) - whole(moved)).max())


def measure_monoprop(case: Workload, exact: float, patience: float) -> list[Point]:
    from benchmarks.peer import EXACT_PARING, Peer

    peer = Peer(case)

    def point(method: str, length: int, threshold: float | None) -> Point:
        seconds, (propagator, value) = measuring.build_seconds(lambda: peer.build(length, threshold=threshold))
        value_and_gradient = propagator.expectation_value_and_gradient_functional(EXACT_PARING)
        gradient = median_seconds(lambda: value_and_gradient(case.angles))
        setting = _described(Truncation(length, min_coefficient=threshold))
        return Point(method, setting, value(case.angles), seconds, gradient)

    points = []
    for method, settings in peer_settings().items():
        points += until_accurate([partial(point, method, *each) for each in settings], exact, patience)
    return points


def _described(truncation: Truncation) -> str:
    unpaired = truncation.max_unpaired
    parts = [f"length {truncation.max_length}"]
    parts += [f"{unpaired} unpaired"] if unpaired not in (None, truncation.max_length) else []
    parts += [f"threshold {truncation.min_coefficient:g}"] if truncation.min_coefficient else []
    return ", ".join(parts)


def _load_kernels() -> None:
    case = workloads.lattice(4, 2, 2)
    for normal_order in (False, True):
        for threshold in (None, 1e-9):
            truncation = Truncation(4, min_coefficient=threshold, normal_order=normal_order)
            energy = majax.build(case.observable, case.circuit, case.occupied, truncation, reference_angles=case.angles)
            energy.pruned(case.angles).value_and_grad(case.angles)


def solved_case(name: str, folder: Path) -> tuple[Workload, float, float]:
    """The problem, its exact value, and the seconds that a state vector takes for that."""
    if name == QUENCH:
        seconds, exact = measuring.timed(_ffsim_quench)
        return workloads.lattice(QUENCH_SITES, 1, QUENCH_STEPS), exact, seconds
    ansatz = ansatze.load(name, folder)
    seconds, exact = measuring.timed(lambda: _ffsim_energy(ansatz))
    if abs(exact - ansatz.exact) > 1e-8:
        raise SystemExit(f"{name}: the state vector gives {exact}, but the file has {ansatz.exact}")
    return Workload(*ansatz.problem, ansatz.angles), exact, seconds


def _ffsim_energy(ansatz: ansatze.Ansatz) -> float:
    """ffsim has no gate for a double excitation, and its general route is far slower than NumPy's indexing."""
    molecule = ansatz.molecule
    vector = state_vector.final_state(molecule, ansatz.circuit, ansatz.angles).ravel()
    hamiltonian = ffsim.MolecularHamiltonian(molecule.one_body, molecule.two_body, molecule.constant)
    operator = ffsim.linear_operator(hamiltonian, molecule.num_orbitals, molecule.num_electrons)
    return float(np.vdot(vector, operator @ vector).real)


def _ffsim_quench() -> float:
    """What `workloads.lattice` describes, for a chain."""
    sites = QUENCH_SITES
    neel_state = range(0, sites, 2), range(1, sites, 2)
    space = sites, (len(neel_state[0]), len(neel_state[1]))
    vector = ffsim.slater_determinant(sites, (list(neel_state[0]), list(neel_state[1])))
    for _ in range(QUENCH_STEPS):
        for site in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
            vector = ffsim.apply_tunneling_interaction(vector, -workloads.HOPPING_ANGLE, (site, site + 1), *space)
        for site in range(sites):
            vector = ffsim.apply_on_site_interaction(vector, -workloads.INTERACTION_ANGLE, site, *space)
    occupation = ffsim.linear_operator(ffsim.number_operator(sites // 2, ffsim.Spin.ALPHA), *space)
    return float(np.vdot(vector, occupation @ vector).real)


def table_rows(points: list[Point]) -> Iterator[list[str]]:
    """Each method's last setting, and how many times slower it is than normal order."""
    last = {point.method: point for point in points}
    for point in last.values():
        miss = "" if point.error <= ACCURACY else " (not reached)"
        ratios = point.build / last[NORMAL].build, *(point.gradient / last[each].gradient for each in (NORMAL, PRUNED))
        times = duration(point.build), duration(point.gradient)
        yield [
            point.method,
            point.setting,
            rounded(1e3 * point.error) + miss,
            *times,
            *(f"{rounded(r)}×" for r in ratios),
        ]


def plot(results: dict[str, tuple[list[Point], float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 + 4.0 * len(results), 3.8), layout="constrained")
    colours = {NORMAL: "C0", PRUNED: "C9", PLAIN: "C1", PEER: "C3"}
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for axes, (name, (points, vector_seconds)) in zip(panels, results.items(), strict=True):
        for method in dict.fromkeys(point.method for point in points):
            times, errors = zip(*((p.gradient, 1e3 * p.error) for p in points if p.method == method), strict=True)
            style = "s:" if method.endswith(WITH_THRESHOLD) else "o-"
            axes.plot(times, errors, style, color=colours[method.removesuffix(WITH_THRESHOLD)], label=method)
        axes.axvline(vector_seconds, color="black", label="state vector (value only)")
        axes.axhline(1e3 * ACCURACY, color="grey", linestyle="--", label="1.6 mHa")
        unit = "10⁻³" if name == QUENCH else "mHa"
        axes.set(
            title=name, xscale="log", yscale="log", xlabel="seconds for a value and gradient", ylabel=f"error, {unit}"
        )
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def measure_large(name: str, folder: Path) -> list[str]:
    """Normal order at length 4 where no state vector fits, beside CCSD."""
    _load_kernels()
    ansatz = ansatze.load(name, folder)
    ccsd_seconds, calculation = measuring.timed(ansatze.coupled_cluster(ansatz.molecule).run)
    build, energy = measuring.timed(lambda: majax.build(*ansatz.problem, Truncation(4, normal_order=True)))
    value = energy.value_and_grad(ansatz.angles)[0]
    gradient = measuring.seconds_of(lambda: energy.value_and_grad(ansatz.angles))
    figures = duration(build), duration(gradient), f"{measuring.peak_bytes() / GB:.1f}", duration(ccsd_seconds)
    return [f"`{name}`", f"{energy.num_monomials:,}", *figures, f"{1e3 * (value - calculation.e_tot):+.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["thiazole-28-1000"], help=f"ansätze, or {QUENCH}")
    parser.add_argument("--large", action="store_true", help="time normal order beside CCSD, with no state vector")
    parser.add_argument("--patience", type=float, default=300, metavar="SECONDS", help="for one build (default: 300)")
    parser.add_argument("--folder", type=Path, default=ansatze.SHARED, help="of ansätze that are not generated")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw error against time")
    arguments = parser.parse_args()
    print(measuring.machine())
    if arguments.large:
        header = ["Ansatz", "Strings", "Build", "Value and gradient", "Peak GB", "PySCF's CCSD", "Above CCSD, mHa"]
        rows = (measuring.in_new_process(measure_large, name, arguments.folder) for name in arguments.cases)
        measuring.print_table(header, rows)
        return

    results = {}
    for name in arguments.cases:
        case, exact, vector_seconds = measuring.in_new_process(solved_case, name, arguments.folder)
        points, drift = measuring.in_new_process(measure_majax, case, exact, arguments.patience)
        points += measuring.in_new_process(measure_monoprop, case, exact, arguments.patience)
        results[name] = points, vector_seconds
        times = ["Build", "Value and gradient", "Build ratio", "Gradient ratio", "Ratio to pruned"]
        measuring.print_table([f"`{name}`", "Setting", "Error, mHa", *times], table_rows(points))
        print(f"\nState vector, value only: {duration(vector_seconds)}")
        print(f"Pruned against whole, with every angle moved by a random {SPREAD:.0%}: {1e3 * drift:.3f} mHa at most")
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
