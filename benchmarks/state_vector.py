"""The exact energy of a circuit of excitations, on a state vector in PySCF's layout. It uses no propagation."""

import numpy as np
from pyscf import fci

import majax


def exact_energy(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> float:
    """For a restricted molecule, and excitations that keep each spin's count and list their modes in rising order."""
    size, electrons = molecule.num_orbitals, molecule.num_electrons
    strings = [fci.cistring.make_strings(range(size), count) for count in electrons]

    def orbitals(modes: tuple[int, ...], spin: int) -> list[int]:
        return [mode % size for mode in modes if mode // size == spin]

    start = [strings[spin] == sum(1 << p for p in orbitals(molecule.reference, spin)) for spin in (0, 1)]
    vector = np.outer(*start).astype(float)
    for gate in circuit.gates:
        moves = [_moves(strings[spin], orbitals(gate.sources, spin), orbitals(gate.targets, spin)) for spin in (0, 1)]
        sources, targets, signs = zip(*moves, strict=True)
        angle = gate.scale * angles[gate.parameter]
        sources, targets, cos, sin = np.ix_(*sources), np.ix_(*targets), np.cos(angle), np.sin(angle) * np.outer(*signs)
        old, new = vector[sources], vector[targets]
        vector[sources], vector[targets] = cos * old - sin * new, cos * new + sin * old
    return molecule.constant + fci.direct_spin1.energy(molecule.one_body, molecule.two_body, vector, size, electrons)


def _moves(strings: np.ndarray, sources: list[int], targets: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strings that one spin's share of an excitation acts on, where it takes them, and with which sign."""
    emptied, filled = sum(1 << p for p in sources), sum(1 << p for p in targets)
    chosen = np.flatnonzero(strings & (emptied | filled) == emptied)
    moved, swaps = strings[chosen], np.zeros(len(chosen), np.int64)
    for orbital in sources + targets[::-1]:
        swaps += np.bitwise_count(moved & ((1 << orbital) - 1))
        moved ^= 1 << orbital
    return chosen, np.searchsorted(strings, moved), 1 - 2 * (swaps % 2)
