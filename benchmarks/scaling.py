"""How time and memory grow with modes, gates and length, beside ffsim's state vector where that fits."""

import math

import numpy as np

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.measuring import MB, duration
from benchmarks.workloads import Workload

# Modes, gates and length.
BY_MODES = [(modes, 22, 6) for modes in (16, 20, 24, 28, 40, 52)]
BY_GATES = [(28, gates, 6) for gates in (55, 110, 220)]
BY_LENGTH = [(28, 22, length) for length in (4, 8, 10)]
LATTICES = [(f"hubbard-12x1-{steps}", 4) for steps in (3, 10, 30)]
LARGEST_STATE = 5_000_000


def state_vector(molecule: majax.Molecule, case: Workload) -> tuple[float, float]:
    """The seconds that ffsim takes for one energy, and that energy."""
    import ffsim

    from majax.interop import to_ffsim

    orbitals = molecule.num_orbitals
    electrons = molecule.num_electrons
    hamiltonian = ffsim.linear_operator(to_ffsim(molecule), orbitals, electrons)

    generators = []
    for gate in case.circuit.gates:
        assert isinstance(gate, majax.Excitation)
        creations = [ffsim.cre(mode >= orbitals, mode % orbitals) for mode in gate.targets]
        annihilations = [ffsim.des(mode >= orbitals, mode % orbitals) for mode in reversed(gate.sources)]
        excite = ffsim.FermionOperator({(*creations, *annihilations): 1.0})
        generators.append(ffsim.linear_operator(excite - excite.adjoint(), orbitals, electrons))
    alpha = [mode for mode in case.occupied if mode < orbitals]
    beta = [mode - orbitals for mode in case.occupied if mode >= orbitals]

    def energy() -> float:
        state = ffsim.slater_determinant(orbitals, (alpha, beta))
        for generator, angle in zip(generators, case.angles, strict=True):
            once = generator @ state  # the generator's cube is minus itself
            state = state + math.sin(angle) * once + (1 - math.cos(angle)) * (generator @ once)
        return float(np.vdot(state, hamiltonian @ state).real)

    return measuring.timed(energy)


def measure(case: Workload, length: int) -> compare.Measurement:
    return measuring.in_new_process(compare.measure_majax, case, length)


def cost_cells(ours: compare.Measurement) -> list[str]:
    return [f"{ours.pair_updates:,}", *map(duration, ours.seconds), f"{ours.memory / MB:,.0f}"]


def molecule_row(modes: int, gates: int, length: int) -> list[object]:
    case = workloads.molecule(modes, gates)
    ours = measure(case, length)
    determinants = math.comb(modes // 2, workloads.VALENCE_ELECTRONS // 2) ** 2
    peer_cells = ["", ""]
    if (modes, gates, length) in BY_MODES and determinants <= LARGEST_STATE:
        seconds, exact = measuring.in_new_process(state_vector, workloads.nitrogen(modes), case)
        value = ours.value_and_gradient[0]
        peer_cells = [duration(seconds), f"{abs(value - exact):.0e}"]
    return [modes, gates, length, *cost_cells(ours), *peer_cells]


def lattice_row(name: str, length: int) -> list[object]:
    return [f"`{name}`", length, *cost_cells(measure(workloads.load(name), length))]


def main() -> None:
    print(measuring.machine(), f"; {majax.get_num_threads()} threads")
    costs = ["Pair updates", "Build", "Value", "Value and gradient", "Peak MB"]
    header = ["Modes", "Excitations", "Length", *costs, "ffsim's value", "Truncation error, Ha"]
    measuring.print_table(header, (molecule_row(*row) for row in BY_MODES + BY_GATES + BY_LENGTH))
    measuring.print_table(["Workload", "Length", *costs], (lattice_row(*row) for row in LATTICES))


if __name__ == "__main__":
    main()
