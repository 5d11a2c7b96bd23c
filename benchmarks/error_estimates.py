"""`estimate_error` and `error_bound` against exact answers: python -m benchmarks.error_estimates [--seed N]

The seed draws the bond lengths, the interactions, the random angles and each row's truncation.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import majax
from benchmarks.measuring import print_table
from benchmarks.solved_cases import Case, lattice, molecule
from majax.analysis import error_bound, estimate_error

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


def cases(random: np.random.Generator) -> Iterator[Case]:
    def stretched(length: float) -> float:
        return round(length * random.uniform(1.0, 1.6), 2)

    def chain(atoms: int, bond: float) -> str:
        return "; ".join(f"H 0 0 {index * bond}" for index in range(atoms))

    bond = stretched(0.96)
    y = WATER_BOND_SINE * bond
    z = WATER_BOND_COSINE * bond
    yield molecule("H₂O", f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", "6-31g", orbitals=12, electrons=8, gates=40)
    yield molecule("H₈", chain(8, stretched(0.9)), "sto-3g", orbitals=8, electrons=8, gates=40)
    yield molecule("H₁₀", chain(10, stretched(0.9)), "sto-3g", orbitals=10, electrons=10, gates=60)
    yield molecule("N₂", f"N 0 0 0; N 0 0 {stretched(1.1)}", "cc-pvdz", orbitals=14, electrons=6, gates=60)
    yield molecule("LiH", f"Li 0 0 0; H 0 0 {stretched(1.6)}", "cc-pvdz", orbitals=19, electrons=4, gates=40)
    for shape in LATTICE_SHAPES:
        yield lattice(*shape, interaction=random.uniform(2, 6))


def angles_by_kind(case: Case, random: np.random.Generator) -> dict[str, np.ndarray]:
    count = case.circuit.num_parameters
    return {
        "optimised": case.optimised(majax.Truncation(max_length=6, max_unpaired=4), random.uniform(0, 0.1, count)),
        "±0.1": random.uniform(-0.1, 0.1, count),
        "±0.5": random.uniform(-0.5, 0.5, count),
    }


def judge(case: Case, theta: np.ndarray, truncation: majax.Truncation, error: float) -> tuple[float, list[str]]:
    """The estimate over the true error, and the columns from "true error" on."""
    start = time.process_time()
    estimate = estimate_error(*case.problem, theta, truncation)
    seconds = time.process_time() - start
    try:
        bound = f"{error_bound(*case.problem, theta, truncation, max_memory=BOUND_MEMORY):.1e}"
    except majax.MemoryLimitError:
        bound = "–"
    ratio = estimate / error
    verdict = f"{ratio:.1f}" if estimate >= error else f"**{ratio:.2f}, a miss**"
    return ratio, [f"{error:.1e}", f"{estimate:.1e}", verdict, f"{seconds:.1f}", bound]


def rows(seed: int, ratios: list[float]) -> Iterator[list[str]]:
    """Also appends each row's estimate over its true error to `ratios`."""
    random = np.random.default_rng(seed)
    for case in cases(random):
        for kind, theta in angles_by_kind(case, random).items():
            exact = case.exact(theta)
            length_rule: dict[str, Any] = {"max_length": int(random.choice(LENGTHS))}
            other_rules = OTHER_RULES[random.integers(len(OTHER_RULES))]
            for rules in (length_rule, other_rules):
                truncation = majax.Truncation(**rules)
                error = abs(float(majax.expectation(*case.problem, theta, truncation)) - exact)
                if error < ROUNDING:
                    continue
                ratio, cells = judge(case, theta, truncation, error)
                ratios.append(ratio)
                label = ", ".join(f"{rule.partition('_')[2]} {cutoff:g}" for rule, cutoff in rules.items())
                yield [case.name, kind, label, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    ratios: list[float] = []
    header = ["case", "angles", "truncation", "true error", "estimate", "estimate / error", "seconds", "bound"]
    print_table(header, rows(parser.parse_args().seed, ratios))
    covered = sum(ratio >= 1 for ratio in ratios)
    print(f"\ncovered {covered} of {len(ratios)}; the median of estimate / error is {np.median(ratios):.1f}")


if __name__ == "__main__":
    main()
