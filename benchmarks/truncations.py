"""Error against cost for each truncation rule, on a molecule and a lattice: python -m benchmarks.truncations"""

from collections.abc import Iterator

import numpy as np

import majax
from benchmarks.measuring import print_table
from benchmarks.solved_cases import Case, lattice, molecule

RULES = [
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
        try:
            energy = majax.build(*case.problem, majax.Truncation(**rules), reference_angles=theta, max_memory="600MB")
        except majax.MemoryLimitError:
            yield ["over 600 MB", "", ""]
        else:
            yield [f"{abs(energy(theta) - exact):.1e}", f"{energy.num_monomials:,}", f"{energy.num_rotations:,}"]


def main() -> None:
    nitrogen, ladder = molecule("N₂", "N 0 0 0; N 0 0 1.1", "cc-pvdz", 14, 6, 40), lattice(2, 4, 3)
    optimised = nitrogen.optimised(majax.Truncation(max_length=8, max_unpaired=4), np.zeros(40))
    print(f"left: {nitrogen.name}, optimised; right: {ladder.name}, time steps of 0.15")
    names = (f"`{', '.join(f'{rule}={limit:g}' for rule, limit in rules.items())}`" for rules in RULES)
    sides = zip(names, cells(nitrogen, optimised), cells(ladder, np.full(6, 0.15)), strict=True)
    header = ["truncation", "N₂: error (Ha)", "monomials", "rotations", "Hubbard: error (t)", "monomials", "rotations"]
    print_table(header, ([name, *left, *right] for name, left, right in sides))


if __name__ == "__main__":
    main()
