"""Error against cost for each truncation rule, on a molecule and a lattice: python -m benchmarks.truncations"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import majax
from benchmarks.measuring import print_table
from benchmarks.solved_cases import Case, lattice, molecule

MAX_MEGABYTES = 600
TIME_STEP = 0.15
RULES: list[dict[str, Any]] = [
    {"max_length": 4},
    {"max_length": 6},
    {"max_length": 8},
    {"max_length": 6, "max_unpaired": 2},
    {"max_length": 6, "max_unpaired": 4},
    {"max_length": 8, "max_unpaired": 4},
    {"max_support": 4},
    {"max_support": 5},
    {"max_sines": 2},
    {"max_sines": 4},
    {"max_sines": 6},
    {"min_coefficient": 1e-4},
    {"min_coefficient": 1e-6},
    {"max_length": 8, "min_coefficient": 1e-6},
]


def cells(case: Case, theta: np.ndarray) -> Iterator[list[str]]:
    exact = case.exact(theta)
    for rules in RULES:
        truncation = majax.Truncation(**rules)
        try:
            energy = majax.build(*case.problem, truncation, reference_angles=theta, max_memory=f"{MAX_MEGABYTES}MB")
        except majax.MemoryLimitError:
            yield [f"over {MAX_MEGABYTES} MB", "", ""]
        else:
            yield [f"{abs(energy(theta) - exact):.1e}", f"{energy.num_monomials:,}", f"{energy.num_rotations:,}"]


def label(rules: Mapping[str, float]) -> str:
    arguments = ", ".join(f"{rule}={cutoff:g}" for rule, cutoff in rules.items())
    return f"`{arguments}`"


def main() -> None:
    nitrogen = molecule("N₂", "N 0 0 0; N 0 0 1.1", "cc-pvdz", orbitals=14, electrons=6, gates=40)
    hubbard = lattice(rows=2, columns=4, layers=3)
    start = np.zeros(nitrogen.circuit.num_parameters)
    optimised = nitrogen.optimised(majax.Truncation(max_length=8, max_unpaired=4), start)
    time_steps = np.full(hubbard.circuit.num_parameters, TIME_STEP)

    print(f"left: {nitrogen.name}, optimised; right: {hubbard.name}, time steps of {TIME_STEP}")
    costs = ["monomials", "pair updates"]
    header = ["truncation", "N₂: error (Ha)", *costs, "Hubbard: error (t)", *costs]
    rows = zip(RULES, cells(nitrogen, optimised), cells(hubbard, time_steps), strict=True)
    print_table(header, ([label(rules), *left, *right] for rules, left, right in rows))


if __name__ == "__main__":
    main()
