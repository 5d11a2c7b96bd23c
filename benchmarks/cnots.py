"""The CNOTs of exported circuits, plain and compact: `python -m benchmarks.cnots [--folder FOLDER]`."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import majax
from benchmarks import ansatze, workloads
from benchmarks.measuring import duration, machine, print_table
from majax.interop import cnot_count, to_qiskit

# The file, the generated ansatz, and how many of the largest gates are kept.
ROWS = [
    ("thiazole28_1000", "thiazole-28-300", 30),
    ("thiazole28_1000", "thiazole-28-300", 300),
    ("thiazole52_20000", "thiazole-52-3000", 300),
    ("thiazole52_20000", "thiazole-52-3000", 3000),
]


def largest_gates(ansatz: ansatze.Ansatz, count: int) -> majax.Circuit:
    """The gates with the largest angles, in the order that they have in the circuit."""
    kept = set(np.argsort(-np.abs(ansatz.angles), kind="stable")[:count].tolist())
    return ansatz.circuit.with_gates(gate for gate in ansatz.circuit.gates if gate.parameter in kept)


def orbital_rotation(num_modes: int) -> majax.Circuit:
    """A full rotation of each spin's orbitals, as single excitations between neighbouring modes."""
    size = num_modes // 2
    modes = [spin + mode for spin in (0, size) for first in range(size) for mode in range(size - 2, first - 1, -1)]
    return majax.Circuit(num_modes, [majax.excitation((mode,), (mode + 1,), angle=0.1) for mode in modes])


def circuits(folder: Path | None) -> Iterator[tuple[str, majax.Circuit]]:
    for stored, generated, count in ROWS:
        circuit = largest_gates(ansatze.load(stored, folder) if folder else ansatze.load(generated), count)
        yield f"thiazole, {count:,} excitations", circuit
        if count == 300:
            yield "the same, then an orbital rotation", circuit + orbital_rotation(circuit.num_modes)
    yield "Hubbard 6×6, 5 Trotter steps", workloads.lattice(6, 6, 5).circuit


def qiskit_cnots(circuit: majax.Circuit) -> int:
    """After Qiskit's transpiler has optimised the plain export, at angles that are not special."""
    from qiskit import transpile

    angles = np.random.default_rng(0).uniform(0.1, 1, circuit.num_parameters)
    plain = to_qiskit(circuit, (), angles)
    return transpile(plain, basis_gates=["u", "cx"], optimization_level=2, seed_transpiler=0).count_ops()["cx"]


def row(name: str, circuit: majax.Circuit) -> list[object]:
    start = time.process_time()
    compact = cnot_count(circuit, compact=True)
    seconds = time.process_time() - start
    counts = cnot_count(circuit), qiskit_cnots(circuit), compact
    return [name, circuit.num_modes, *(f"{count:,}" for count in counts), duration(seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="read the circuits from these files")
    folder = parser.parse_args().folder
    print(machine())
    cnot_count(workloads.lattice(3, 3, 2).circuit, compact=True)  # loads the kernels
    header = ["Circuit", "Modes", "Plain", "Plain, after Qiskit's level 2", "Compact", "CPU time"]
    print_table(header, (row(*each) for each in circuits(folder)))


if __name__ == "__main__":
    main()
