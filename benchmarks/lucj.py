"""Cumulant propagation on LUCJ and Hubbard circuits: its errors, time and memory. docs/lucj.md has the figures.

python -m benchmarks.lucj [accuracy] [speed] [peer] [large] [minimize] [hubbard]
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import ffsim
import numpy as np

import majax
from benchmarks.measuring import GB, duration, in_new_process, machine, peak_bytes, print_table, rounded
from majax.cumulants.opinion import depletion

SHARED = Path(__file__).resolve().parents[2] / "shared"
MILLI = 1e3
SQUARE, HEAVY_HEX = 1, 4  # every so many orbitals, the spins interact
WITHOUT_STATE_VECTOR = majax.Effort(methods=["difference of orders"])

Row = list[object]


class Case(NamedTuple):
    molecule: majax.Molecule
    ansatz: ffsim.UCJOpSpinBalanced
    pairs: tuple[list[tuple[int, int]], list[tuple[int, int]]]
    exact: float

    def energy(self, order: int = 2) -> majax.CumulantSurrogate:
        return majax.interop.ucj_energy(self.molecule, self.ansatz, interaction_pairs=self.pairs, order=order)


class Times(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{duration(self.wall)} (CPU {duration(self.cpu)})"


def clocked(call: Callable[[], object]) -> Times:
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return Times(time.perf_counter() - wall, time.process_time() - cpu)


def local_pairs(size: int, spacing: int) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    return [(p, p + 1) for p in range(size - 1)], [(p, p) for p in range(0, size, spacing)]


def load(name: str, shared: Path = SHARED) -> Case:
    data = np.load(shared / "lucj" / f"{name}.npz")
    ansatz = ffsim.UCJOpSpinBalanced(
        data["diag_coulomb_mats"], data["orbital_rotations"], data["final_orbital_rotation"]
    )
    molecule = majax.read_fcidump(shared / "fcidump" / str(data["fcidump"]))
    return Case(
        molecule, ansatz, local_pairs(ansatz.norb, HEAVY_HEX if "hex" in name else SQUARE), float(data["exact"])
    )


def accuracy() -> None:
    def row(name: str) -> Row:
        case = load(name)
        energy = case.energy(order=1)
        estimate = energy.second_opinion(WITHOUT_STATE_VECTOR)(energy.angles)
        figures = energy(energy.angles) - case.exact, estimate.value - case.exact, estimate.uncertainty
        return [name, *(f"{MILLI * each:.2g}" for each in figures)]

    names = sorted(path.stem for path in (SHARED / "lucj").glob("*.npz"))
    print_table(["Circuit", "Error at order 1, mHa", "At order 2", "Estimate"], map(row, names))


def gradient_row(size: int, spacing: int, num_layers: int, order: int) -> Row:
    """The cost does not depend on the numbers, so they are random. No integral is zero."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(size, size, size)) / size
    factors += factors.swapaxes(1, 2)
    molecule = majax.Molecule(
        factors[0], np.tensordot(factors, factors, (0, 0)), (size // 2,) * 2, occupied=[*range(0, 2 * size, 2)]
    )
    pairs = local_pairs(size, spacing)
    ansatz = ffsim.random.random_ucj_op_spin_balanced(
        size,
        n_reps=num_layers,
        interaction_pairs=pairs,
        diag_coulomb_scale=0.1,
        with_final_orbital_rotation=True,
        seed=0,
    )
    start = time.perf_counter()
    energy = Case(molecule, ansatz, pairs, np.nan).energy(order)
    build = duration(time.perf_counter() - start)
    first, *others = (clocked(lambda: energy.value_and_grad(energy.angles)) for _ in range(4))
    later = sorted(others)[1]
    return [
        size,
        num_layers,
        order,
        build,
        first,
        later,
        f"{rounded(peak_bytes() / GB)} GB",
        f"{os.getloadavg()[0]:.1f}",
    ]


def gradients(*cases: tuple[int, int, int, int]) -> None:
    header = [
        "Orbitals",
        "Layers",
        "Order",
        "Build",
        "First gradient",
        "Median of the next three",
        "Peak memory",
        "Load",
    ]
    print_table(header, (in_new_process(gradient_row, *case) for case in cases))


def speed() -> None:
    gradients(*((26, SQUARE, num_layers, order) for num_layers in (1, 4) for order in (1, 2)))


def large() -> None:
    gradients((36, HEAVY_HEX, 2, 2))


def peer(rounds: int = 2, chunk_size: int = 2**14) -> None:
    """Take turns with ffsim's exact formula for one layer. The first round compiles.

    Chunks bound its memory. Those of 2⁸ and of 2¹¹ terms were slower.
    """
    if hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) > 1:
        print("peer is skipped, since ffsim's gradient can hang on several cores: run it under `taskset -c 0`")
        return
    case = load("thiazole_26o_square_1_compressed")
    ours = case.energy()
    theirs = ffsim.ucj_energy_and_grad_func_spin_balanced(
        majax.interop.to_ffsim(case.molecule),
        case.molecule.num_electrons,
        case.pairs,
        with_final_orbital_rotation=True,
        chunk_size=chunk_size,
    )

    def row(turn: int, name: str, function: Callable[[np.ndarray], tuple]) -> Row:
        results = []
        times = clocked(lambda: results.extend(function(ours.angles)))
        return [
            turn,
            name,
            times,
            f"{results[0]:.6f}",
            f"{np.linalg.norm(results[1]):.5f}",
            f"{os.getloadavg()[0]:.1f}",
        ]

    turns = (row(turn, *each) for turn in range(rounds) for each in (("majax", ours.value_and_grad), ("ffsim", theirs)))
    print_table(["Round", "Library", "Value and gradient", "Energy", "Gradient's norm", "Load"], turns)


def minimize(seconds: float = 300) -> None:
    case = load("thiazole_14o_square_2_compressed")
    energy = case.energy()
    results = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        times = clocked(
            lambda: results.append(majax.minimize(energy, energy.angles, deadline=time.monotonic() + seconds))
        )
    (result,) = results
    print(result, times, f"load {os.getloadavg()[0]:.1f}", *(each.message for each in caught), sep="\n", flush=True)

    sector = case.molecule.num_orbitals, case.molecule.num_electrons
    ansatz = ffsim.UCJOpSpinBalanced.from_parameters(
        result.angles, norb=sector[0], n_reps=2, interaction_pairs=case.pairs, with_final_orbital_rotation=True
    )
    vector = ffsim.apply_unitary(ffsim.hartree_fock_state(*sector), ansatz, *sector)
    exact = np.vdot(vector, ffsim.linear_operator(majax.interop.to_ffsim(case.molecule), *sector) @ vector).real
    figures = case.exact - exact, result.energy - exact, result.uncertainty
    header = ["Fall of the exact energy, mHa", "Error of the reported one", "Estimate"]
    print_table(header, [[f"{MILLI * each:.3g}" for each in figures]])


ROWS, COLUMNS = 2, 4
SITES = ROWS * COLUMNS
EDGES = [(site, site + 1) for first in (0, 1) for site in range(first, SITES, 2) if (site + 1) % COLUMNS]
EDGES += [(site, site + COLUMNS) for site in range(SITES - COLUMNS)]


def hubbard_layers(num_layers: int) -> majax.Circuit:
    """Each layer has one angle for the interaction, and then one for the hopping."""
    gates: list[majax.Gate] = []
    for layer in range(num_layers):
        gates += [majax.number_number_phase((site, SITES + site), 2 * layer) for site in range(SITES)]
        gates += [majax.hopping((j + spin, k + spin), 2 * layer + 1, scale=-1) for j, k in EDGES for spin in (0, SITES)]
    return majax.Circuit(2 * SITES, gates)


def compared(surrogate: majax.CumulantSurrogate, angles: np.ndarray, exact: float) -> Row:
    estimate = surrogate.second_opinion(WITHOUT_STATE_VECTOR)(angles)
    errors = surrogate.with_order(1)(angles) - exact, estimate.value - exact
    uncertainty = f"{estimate.uncertainty:.2g}" if estimate.method == "difference of orders" else "range"
    depleted = depletion(surrogate.density_matrices(angles).one_body_by_spin)
    return [f"{exact:.4f}", *(f"{each:.2g}" for each in errors), uncertainty, f"{depleted:.2g}"]


def hubbard(num_layers: int = 3, trotter_steps: int = 20) -> None:
    """On a half-filled 2 × 4 lattice, against the state vector."""
    from scipy.optimize import minimize

    kinetic = np.zeros((SITES, SITES))
    kinetic[tuple(np.transpose(EDGES))] = -1
    fermi_sea = majax.SlaterDeterminant(np.kron(np.eye(2), np.linalg.eigh(kinetic + kinetic.T)[1][:, : SITES // 2]))
    neel = [site + SITES * (sum(divmod(site, COLUMNS)) % 2) for site in range(SITES)]
    double_occupancy = majax.hubbard(SITES, EDGES, tunneling=0, interaction=1 / SITES)
    columns = ["Exact", "Error at order 1", "At order 2", "Estimate", "Depletion"]

    def variational(interaction: float) -> Row:
        hamiltonian = majax.hubbard(SITES, EDGES, interaction=interaction)
        energy = majax.build_cumulant(hamiltonian, hubbard_layers(num_layers), fermi_sea)
        (exact,) = energy.second_opinion().state_vectors
        best = minimize(exact.value_and_grad, np.tile([0.05 * interaction, 0.2], num_layers), jac=True)
        return [interaction, f"{np.abs(best.x[::2]).max():.2f}", *compared(energy, best.x, best.fun)]

    def quenches() -> Iterator[Row]:
        for name, state in (("Fermi sea", fermi_sea), ("Néel", neel)):
            surrogate = majax.build_cumulant(double_occupancy, hubbard_layers(trotter_steps), state)
            exact = surrogate.second_opinion()
            for interaction in (1, 2, 4):
                for total_time in (1, 2, 4):
                    angles = np.tile([interaction, 1.0], trotter_steps) * total_time / trotter_steps
                    yield [name, interaction, total_time, *compared(surrogate, angles, exact(angles).value)]

    print_table(["U", "Largest phase", *columns], map(variational, (1, 2, 4, 8)))
    print_table(["From", "U", "Time", *columns], quenches())


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, speed, peer, large, minimize, hubbard)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help="by default all")
    print(machine())
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
