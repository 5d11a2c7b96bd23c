"""`estimate_error` and `error_bound` against exact answers: python -m benchmarks.error_estimates [--seed N]

The seed draws the bond lengths, the interactions, the random angles and each row's truncation.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np

import majax
from benchmarks.measuring import print_table
from benchmarks.solved_cases import Case, lattice, molecule
from majax.analysis import error_bound, estimate_error

ROUNDING = 1e-11  # of the exact values; an error below it is no case
OTHER_RULES = [
    {"max_length": 6, "max_unpaired": 4},
    {"max_length": 8, "max_unpaired": 4},
    {"max_support": 4},
    {"max_length": 6, "max_sines": 4},
    {"min_coefficient": 1e-4},
]


def cases(random: np.random.Generator) -> Iterator[Case]:
    def stretched(length: float) -> float:
        return round(length * random.uniform(1.0, 1.6), 2)

    def chain(atoms: int, bond: float) -> str:
        return "; ".join(f"H 0 0 {index * bond}" for index in range(atoms))

    bond = stretched(0.96)
    yield molecule(
        "H₂O", f"O 0 0 0; H 0 {0.79 * bond} {0.61 * bond}; H 0 {-0.79 * bond} {0.61 * bond}", "6-31g", 12, 8, 40
    )
    yield molecule("H₈", chain(8, stretched(0.9)), "sto-3g", 8, 8, 40)
    yield molecule("H₁₀", chain(10, stretched(0.9)), "sto-3g", 10, 10, 60)
    yield molecule("N₂", f"N 0 0 0; N 0 0 {stretched(1.1)}", "cc-pvdz", 14, 6, 60)
    yield molecule("LiH", f"Li 0 0 0; H 0 0 {stretched(1.6)}", "cc-pvdz", 19, 4, 40)
    for shape in ((2, 3, 3), (2, 4, 3), (3, 3, 2), (1, 10, 4), (2, 5, 3)):
        yield lattice(*shape, interaction=random.uniform(2, 6))


def cheap_bound(problem: tuple) -> str:
    try:
        return f"{error_bound(*problem, max_memory='60MB'):.1e}"
    except majax.MemoryLimitError:
        return "–"


def rows(seed: int, ratios: list[float]) -> Iterator[list[str]]:
    random = np.random.default_rng(seed)
    for case in cases(random):
        count = case.circuit.num_parameters
        angles = {
            "optimised": case.optimised(majax.Truncation(max_length=6, max_unpaired=4), random.uniform(0, 0.1, count)),
            "±0.1": random.uniform(-0.1, 0.1, count),
            "±0.5": random.uniform(-0.5, 0.5, count),
        }
        for kind, theta in angles.items():
            exact = case.exact(theta)
            for rules in ({"max_length": int(random.choice([4, 6]))}, OTHER_RULES[random.integers(len(OTHER_RULES))]):
                problem = (*case.problem, theta, majax.Truncation(**rules))
                if (error := abs(majax.expectation(*problem) - exact)) < ROUNDING:
                    continue
                start = time.process_time()
                estimate = estimate_error(*problem)
                seconds = time.process_time() - start
                ratios.append(estimate / error)
                verdict = f"{ratios[-1]:.1f}" if estimate >= error else f"**{ratios[-1]:.2f}, a miss**"
                named = ", ".join(f"{rule.partition('_')[2]} {limit:g}" for rule, limit in rules.items())
                figures = f"{error:.1e}", f"{estimate:.1e}", verdict, f"{seconds:.1f}", cheap_bound(problem)
                yield [case.name, kind, named, *figures]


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
