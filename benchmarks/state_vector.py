"""The exact energy of a circuit of excitations, on a state vector in PySCF's layout. It uses no propagation."""

from collections.abc import Iterable
from typing import NamedTuple

import numba
import numpy as np
from pyscf import fci

import majax

ALPHA = 0
BETA = 1


class _Moves(NamedTuple):
    """The strings that one spin's share of an excitation acts on, where it takes them, and with which sign."""

    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray


def exact_energy(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> float:
    vector = final_state(molecule, circuit, angles)
    integrals = molecule.one_body, molecule.two_body
    return molecule.constant + fci.direct_spin1.energy(
        *integrals, vector, molecule.num_orbitals, molecule.num_electrons
    )


def final_state(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> np.ndarray:
    """For a restricted molecule, and excitations that keep each spin's count and list their modes in rising order."""
    size = molecule.num_orbitals
    electrons = molecule.num_electrons
    strings = [fci.cistring.make_strings(range(size), count) for count in electrons]

    def orbitals(modes: tuple[int, ...], spin: int) -> list[int]:
        return [mode % size for mode in modes if mode // size == spin]

    is_reference = [strings[spin] == _bit_mask(orbitals(molecule.reference, spin)) for spin in (ALPHA, BETA)]
    vector = np.outer(is_reference[ALPHA], is_reference[BETA]).astype(float)
    for gate in circuit.gates:
        assert isinstance(gate, majax.Excitation)
        alpha = _moves(strings[ALPHA], orbitals(gate.sources, ALPHA), orbitals(gate.targets, ALPHA))
        beta = _moves(strings[BETA], orbitals(gate.sources, BETA), orbitals(gate.targets, BETA))
        _rotate(vector, alpha, beta, gate.scale * angles[gate.parameter])
    return vector


@numba.njit
def _rotate(vector: np.ndarray, alpha: _Moves, beta: _Moves, angle: float) -> None:
    """Apply an excitation in place to `vector[alpha string, beta string]`."""
    cos = np.cos(angle)
    for i in range(len(alpha.sources)):
        source_row = vector[alpha.sources[i]]
        target_row = vector[alpha.targets[i]]
        sin = np.sin(angle) * alpha.signs[i]
        for j in range(len(beta.sources)):
            at_source = source_row[beta.sources[j]]
            at_target = target_row[beta.targets[j]]
            source_row[beta.sources[j]] = cos * at_source - sin * beta.signs[j] * at_target
            target_row[beta.targets[j]] = cos * at_target + sin * beta.signs[j] * at_source


def _moves(strings: np.ndarray, sources: list[int], targets: list[int]) -> _Moves:
    emptied = _bit_mask(sources)
    filled = _bit_mask(targets)
    chosen = np.flatnonzero(strings & (emptied | filled) == emptied)
    moved = strings[chosen]
    swaps = np.zeros(len(chosen), np.int64)
    for orbital in sources + targets[::-1]:
        lower_orbitals = _bit_mask(range(orbital))
        swaps += np.bitwise_count(moved & lower_orbitals)
        moved ^= _bit_mask([orbital])
    return _Moves(chosen, np.searchsorted(strings, moved), (-1) ** swaps)


def _bit_mask(orbitals: Iterable[int]) -> int:
    return sum(1 << orbital for orbital in orbitals)
