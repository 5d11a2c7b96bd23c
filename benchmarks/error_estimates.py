"""`estimate_error` and `error_bound` against exact answers: python -m benchmarks.error_estimates

The seed draws the bond lengths, the interactions, the random angles and each row's truncation.
"""

import argparse
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import majax
from benchmarks.measuring import print_table
from benchmarks.solved_cases import Case, lattice, molecule
from majax.analysis import error_bound, estimate_error
from majax.checks.excursion import FAR, excursion
from majax.support.figures import image_format, saved_plot
from majax.surrogate.problem.statement import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-11  # of the exact values; an error below it is no case
BOUND_MEMORY = "60MB"  # only the bounds that are cheap
LENGTHS = [4, 6]
OTHER_RULES: list[dict[str, Any]] = [
    {"max_length": 6, "max_unpaired": 4},
    {"max_length": 8, "max_unpaired": 4},
    {"max_support": 4},
    {"max_length": 6, "max_sines": 4},
    {"min_coefficient": 1e-4},
]
WATER_BOND_SINE = 0.79  # of half the angle between the bonds
WATER_BOND_COSINE = 0.61
LATTICE_SHAPES = [(2, 3, 3), (2, 4, 3), (3, 3, 2), (1, 10, 4), (2, 5, 3)]  # rows, columns, layers

NORMAL_ORDER_RULES: list[dict[str, Any]] = [
    {"max_length": 4},
    {"max_length": 4},
    {"max_length": 4, "min_coefficient": 1e-3},
    {"max_length": 6},
    {"max_length": 6, "max_unpaired": 4},
    {"max_length": 6, "min_coefficient": 1e-4},
]
NORMAL_ORDER_SPREADS = [0.02, 0.05, 0.1, 0.2, 0.4, 1.0, 3.0]
NORMAL_ORDER_LATTICE_SHAPES = [(2, 3, 3), (1, 8, 3), (2, 4, 2)]

PLAIN = "plain cutoff"
NEAR_REFERENCE = f"normal order, excursion up to {FAR:g}"
FAR_FROM_REFERENCE = "normal order, further out"
LARGEST_PLOTTED_ERROR = 1e4  # a value that has run off further would squeeze the rest
MARKERS = {PLAIN: "o", NEAR_REFERENCE: "s", FAR_FROM_REFERENCE: "^"}


class Trial(NamedTuple):
    case: Case
    angles: str
    theta: np.ndarray
    exact: float
    truncation: majax.Truncation


class Verdict(NamedTuple):
    group: str
    error: float
    estimate: float
    seconds: float


def stretched(length: float, random: np.random.Generator) -> float:
    return round(length * random.uniform(1.0, 1.6), 2)


def chain(atoms: int, bond: float) -> str:
    return "; ".join(f"H 0 0 {index * bond}" for index in range(atoms))


def water(bond: float) -> str:
    y = WATER_BOND_SINE * bond
    z = WATER_BOND_COSINE * bond
    return f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"


def plain_cases(random: np.random.Generator) -> Iterator[Case]:
    yield molecule("H₂O", water(stretched(0.96, random)), "6-31g", orbitals=12, electrons=8, gates=40)
    yield molecule("H₈", chain(8, stretched(0.9, random)), "sto-3g", orbitals=8, electrons=8, gates=40)
    yield molecule("H₁₀", chain(10, stretched(0.9, random)), "sto-3g", orbitals=10, electrons=10, gates=60)
    yield molecule("N₂", f"N 0 0 0; N 0 0 {stretched(1.1, random)}", "cc-pvdz", orbitals=14, electrons=6, gates=60)
    yield molecule("LiH", f"Li 0 0 0; H 0 0 {stretched(1.6, random)}", "cc-pvdz", orbitals=19, electrons=4, gates=40)
    for shape in LATTICE_SHAPES:
        yield lattice(*shape, interaction=random.uniform(2, 6))


def plain_trials(random: np.random.Generator) -> Iterator[Trial]:
    for case in plain_cases(random):
        optimised_at = majax.Truncation(max_length=6, max_unpaired=4)
        for label, theta in angles_by_label(case, optimised_at, [0.1, 0.5], random).items():
            exact = case.exact(theta)
            yield Trial(case, label, theta, exact, majax.Truncation(max_length=int(random.choice(LENGTHS))))
            yield Trial(case, label, theta, exact, majax.Truncation(**OTHER_RULES[random.integers(len(OTHER_RULES))]))


def normal_order_cases(random: np.random.Generator) -> Iterator[Case]:
    yield molecule("H₆", chain(6, stretched(0.9, random)), "sto-3g", orbitals=6, electrons=6, gates=30)
    yield molecule("H₈", chain(8, stretched(0.9, random)), "sto-3g", orbitals=8, electrons=8, gates=60)
    yield molecule("H₂O", water(stretched(0.96, random)), "6-31g", orbitals=9, electrons=8, gates=40)
    yield molecule("N₂", f"N 0 0 0; N 0 0 {stretched(1.1, random)}", "cc-pvdz", orbitals=10, electrons=6, gates=50)
    yield molecule("LiH", f"Li 0 0 0; H 0 0 {stretched(1.6, random)}", "6-31g", orbitals=11, electrons=4, gates=30)
    for shape in NORMAL_ORDER_LATTICE_SHAPES:
        yield lattice(*shape, interaction=random.uniform(2, 6))


def normal_order_trials(random: np.random.Generator) -> Iterator[Trial]:
    for case in normal_order_cases(random):
        optimised_at = majax.Truncation(max_length=4, normal_order=True)
        for label, theta in angles_by_label(case, optimised_at, NORMAL_ORDER_SPREADS, random).items():
            rules = NORMAL_ORDER_RULES[random.integers(len(NORMAL_ORDER_RULES))]
            yield Trial(case, label, theta, case.exact(theta), majax.Truncation(**rules, normal_order=True))


def angles_by_label(
    case: Case, optimised_at: majax.Truncation, spreads: list[float], random: np.random.Generator
) -> dict[str, np.ndarray]:
    count = case.circuit.num_parameters
    optimised = case.optimised(optimised_at, random.uniform(0, 0.1, count))
    return {"optimised": optimised} | {f"±{spread:g}": random.uniform(-spread, spread, count) for spread in spreads}


def judge(trial: Trial) -> Verdict | None:
    """None if the truncation makes no error."""
    arguments = *trial.case.problem, trial.theta, trial.truncation
    error = abs(float(majax.expectation(*arguments)) - trial.exact)
    if error < ROUNDING:
        return None
    group = PLAIN
    if trial.truncation.normal_order:
        group = NEAR_REFERENCE if excursion(Problem.at_angles(*arguments)) <= FAR else FAR_FROM_REFERENCE
    start = time.process_time()
    estimate = estimate_error(*arguments)
    return Verdict(group, error, estimate, time.process_time() - start)


def bound_of(trial: Trial) -> str:
    try:
        return f"{error_bound(*trial.case.problem, trial.theta, trial.truncation, max_memory=BOUND_MEMORY):.1e}"
    except majax.MemoryLimitError:
        return "–"


def rows(trials: Iterator[Trial], verdicts: list[Verdict], with_bounds: bool) -> Iterator[list[str]]:
    """Also appends each row's verdict to `verdicts`."""
    for trial in trials:
        verdict = judge(trial)
        if verdict is None:
            continue
        verdicts.append(verdict)
        ratio = verdict.estimate / verdict.error
        yield [
            trial.case.name,
            trial.angles,
            str(trial.truncation),
            f"{verdict.error:.1e}",
            f"{verdict.estimate:.1e}",
            f"{ratio:.1f}" if ratio >= 1 else f"**{ratio:.2f}, a miss**",
            f"{verdict.seconds:.1f}",
            *([bound_of(trial)] if with_bounds else []),
        ]


def by_group(verdicts: list[Verdict]) -> dict[str, list[Verdict]]:
    groups = {group: [verdict for verdict in verdicts if verdict.group == group] for group in MARKERS}
    return {group: members for group, members in groups.items() if members}


def summary(verdicts: list[Verdict]) -> Iterator[list[str]]:
    for group, members in by_group(verdicts).items():
        ratios = np.array([verdict.estimate / verdict.error for verdict in members])
        seconds = [verdict.seconds for verdict in members]
        yield [
            group,
            f"{np.count_nonzero(ratios >= 1)} of {len(ratios)}",
            *(f"{ratio:.1f}" for ratio in np.quantile(ratios, [0, 0.5, 0.9], method="nearest")),
            f"{np.median(seconds):.1f}, {max(seconds):.1f}",
        ]


def plot(verdicts: list[Verdict], ax: "Axes") -> None:
    verdicts = [verdict for verdict in verdicts if verdict.error <= LARGEST_PLOTTED_ERROR]
    for group, members in by_group(verdicts).items():
        errors = [verdict.error for verdict in members]
        ax.loglog(errors, [verdict.estimate for verdict in members], MARKERS[group], label=group, alpha=0.7)
    ends = np.array([min(verdict.error for verdict in verdicts), max(verdict.error for verdict in verdicts)])
    ax.loglog(ends, ends, "k-", linewidth=1, label="the true error: a point below is a miss")
    ax.loglog(ends, 10 * ends, "k:", linewidth=1, label="ten times that")
    ax.set(xlabel="true error (hartree, or units of the hopping)", ylabel="estimate_error")
    ax.legend()


def main() -> None:
    kinds = {"normal-order": normal_order_trials, "plain": plain_trials}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", choices=kinds, help="only this kind of truncation")
    parser.add_argument("--bounds", action="store_true", help=f"add error_bound where it fits in {BOUND_MEMORY}")
    parser.add_argument("--plot", metavar="FILE", help="draw the estimates against the true errors")
    arguments = parser.parse_args()
    if arguments.plot:
        image_format(arguments.plot)

    verdicts: list[Verdict] = []
    header = ["case", "angles", "truncation", "true error", "estimate", "estimate / error", "seconds"]
    for kind in [arguments.kind] if arguments.kind else kinds:
        trials = kinds[kind](np.random.default_rng(arguments.seed))
        print_table(header + ["bound"] * arguments.bounds, rows(trials, verdicts, arguments.bounds))
    print_table(["", "covered", "least ratio", "median", "9th decile", "seconds: median, most"], summary(verdicts))
    if arguments.plot:
        with saved_plot(arguments.plot) as ax:
            plot(verdicts, ax)


if __name__ == "__main__":
    main()
