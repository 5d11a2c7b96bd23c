"""How time and memory grow with modes, gates and length, beside ffsim's state vector where that fits."""

import math
from pathlib import Path

import numpy as np

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.measuring import duration

BY_MODES = [(modes, 22, 6) for modes in (16, 20, 24, 28, 40, 52)]
BY_GATES = [(28, gates, 6) for gates in (55, 110, 220)]
BY_LENGTH = [(28, 22, length) for length in (4, 8, 10)]
LATTICES = [(f"hubbard-12x1-{steps}", 4) for steps in (3, 10, 30)]
LARGEST_STATE = 5_000_000


def state_vector(modes: int, gates: int) -> tuple[float, float]:
    """The seconds that ffsim takes for one energy, and that energy."""
    import ffsim

    from majax.interop import to_ffsim

    molecule, case = workloads.nitrogen(modes), workloads.molecule(modes, gates)
    orbitals, electrons = molecule.num_orbitals, molecule.num_electrons
    hamiltonian = ffsim.linear_operator(to_ffsim(molecule), orbitals, electrons)

    def ladder(mode: int, creates: bool) -> object:
        return (ffsim.cre if creates else ffsim.des)(mode >= orbitals, mode % orbitals)

    generators = []
    for gate in case.circuit.gates:
        term = (*(ladder(mode, True) for mode in gate.targets), *(ladder(mode, False) for mode in gate.sources[::-1]))
        excite = ffsim.FermionOperator({term: 1.0})
        generators.append(ffsim.linear_operator(excite - excite.adjoint(), orbitals, electrons))
    by_spin = [[mode % orbitals for mode in case.occupied if mode // orbitals == spin] for spin in (0, 1)]

    def energy() -> float:
        state = ffsim.slater_determinant(orbitals, by_spin)
        for generator, angle in zip(generators, case.angles, strict=True):
            turned = generator @ state  # the generator's cube is minus itself
            state = state + math.sin(angle) * turned + (1 - math.cos(angle)) * (generator @ turned)
        return float(np.vdot(state, hamiltonian @ state).real)

    return measuring.timed(energy)


def measured(name: str, length: int) -> tuple[compare.Measurement, tuple[str, ...]]:
    ours = measuring.in_new_process(compare.measure_majax, name, length, Path())
    return ours, (f"{ours.rotations:,}", *map(duration, ours.seconds), f"{ours.memory / 1e6:,.0f}")


def molecule_line(modes: int, gates: int, length: int) -> tuple[object, ...]:
    ours, cells = measured(f"n2-{modes}-{gates}", length)
    peer = "", ""
    if (modes, gates, length) in BY_MODES and math.comb(modes // 2, 5) ** 2 <= LARGEST_STATE:
        seconds, exact = measuring.in_new_process(state_vector, modes, gates)
        peer = duration(seconds), f"{abs(ours.result[0] - exact):.0e}"
    return modes, gates, length, *cells, *peer


def main() -> None:
    print(measuring.machine(), f"; {majax.get_num_threads()} threads")
    costs = ["Rotations", "Build", "Value", "Value and gradient", "Peak MB"]
    header = ["Modes", "Excitations", "Length", *costs, "ffsim's value", "Truncation error, Ha"]
    measuring.print_table(header, (molecule_line(*row) for row in BY_MODES + BY_GATES + BY_LENGTH))
    measuring.print_table(
        ["Workload", "Length", *costs], ((f"`{name}`", w, *measured(name, w)[1]) for name, w in LATTICES)
    )


if __name__ == "__main__":
    main()
