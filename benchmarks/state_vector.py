"""The exact energy of a circuit of excitations, on a state vector in PySCF's layout. It uses no propagation."""

from typing import NamedTuple

import numba
import numpy as np
from pyscf import fci

import majax

ALPHA = 0
BETA = 1
MAX_WHOLE_MODES = 28  # past this, applying the Hamiltonian to the whole vector takes hours
LARGE_AMPLITUDE = 1e-4
NUM_SAMPLES = 50_000


class _Moves(NamedTuple):
    """The strings that one spin's part of an excitation acts on, where it takes them, and with which sign."""

    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray


def exact_energy(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> float:
    """For real integrals. Past 28 modes the small amplitudes are sampled, with an error of hundredths of a mHa."""
    vector = final_state(molecule, circuit, angles)
    if molecule.num_modes > MAX_WHOLE_MODES:
        return sampled_energy(molecule, vector)
    solver = fci.direct_spin1 if molecule.restricted else fci.direct_uhf
    integrals = molecule.one_body, molecule.two_body
    return molecule.constant + solver.energy(*integrals, vector, molecule.num_orbitals, molecule.num_electrons)


def final_state(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> np.ndarray:
    """For excitations that keep each spin's count."""
    size = molecule.num_orbitals
    strings = [fci.cistring.make_strings(range(size), count) for count in molecule.num_electrons]
    masks = [sum(1 << mode % size for mode in molecule.reference if mode // size == spin) for spin in (ALPHA, BETA)]
    vector = np.outer(strings[ALPHA] == masks[ALPHA], strings[BETA] == masks[BETA]).astype(float)
    for gate in circuit.gates:
        assert isinstance(gate, majax.Excitation)
        in_turn = [(mode, False) for mode in gate.sources] + [(mode, True) for mode in reversed(gate.targets)]
        by_spin = [[(mode % size, fills) for mode, fills in in_turn if mode // size == spin] for spin in (ALPHA, BETA)]
        is_beta = np.array([mode >= size for mode, _ in in_turn])
        swaps_to_part_spins = np.cumsum(is_beta)[~is_beta].sum()
        angle = (-1) ** swaps_to_part_spins * gate.scale * angles[gate.parameter]
        _rotate(vector, *map(_moves, strings, by_spin), angle)
    return vector


def sampled_energy(molecule: majax.Molecule, vector: np.ndarray, large: float = LARGE_AMPLITUDE) -> float:
    """`Σ ψ Hψ`: whole over the large amplitudes, and by stratified sampling in proportion to `|ψ|` over the others."""
    flat = vector.ravel()
    one_body, two_body = map(np.array, molecule.spin_blocks())
    one_body = one_body - np.einsum("sprrq->spq", two_body[::2]) / 2
    hops = [fci.cistring.gen_linkstr_index(range(molecule.num_orbitals), count) for count in molecule.num_electrons]

    def images(places: np.ndarray) -> np.ndarray:
        return _images(vector, *np.unravel_index(places, vector.shape), *hops, one_body, two_body)

    weights = np.abs(flat)
    heavy = np.flatnonzero(weights > large)
    heavy_norm = flat[heavy] @ flat[heavy]
    heavy_mean = flat[heavy] @ images(heavy) / heavy_norm  # what is sampled is the difference from this
    weights[heavy] = 0.0
    np.cumsum(weights, out=weights)
    strata = (np.arange(NUM_SAMPLES) + np.random.default_rng(0).random(NUM_SAMPLES)) / NUM_SAMPLES
    light = np.searchsorted(weights, strata * weights[-1])
    correction = weights[-1] * np.mean(np.sign(flat[light]) * (images(light) - heavy_mean * flat[light]))
    return float(molecule.constant + heavy_mean + correction)


@numba.njit
def _images(
    vector: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    alpha_hops: np.ndarray,
    beta_hops: np.ndarray,
    one_body: np.ndarray,
    two_body: np.ndarray,
) -> np.ndarray:
    """Give `Hψ` at some determinants. `hops[string]` lists `(to orbital, from orbital, new string, sign)`."""
    images = np.empty(len(rows))
    for place in range(len(rows)):
        row, column = rows[place], columns[place]
        image = _one_spin(vector[:, column], row, alpha_hops, one_body[ALPHA], two_body[0])
        image += _one_spin(vector[row], column, beta_hops, one_body[BETA], two_body[2])
        for p, q, new_row, row_sign in alpha_hops[row]:
            for r, s, new_column, column_sign in beta_hops[column]:
                image += row_sign * column_sign * two_body[1, p, q, r, s] * vector[new_row, new_column]
        images[place] = image
    return images


@numba.njit
def _one_spin(line: np.ndarray, string: int, hops: np.ndarray, one_body: np.ndarray, two_body: np.ndarray) -> float:
    image = 0.0
    for p, q, once, first_sign in hops[string]:
        image += first_sign * one_body[p, q] * line[once]
        for r, s, twice, second_sign in hops[once]:
            image += first_sign * second_sign * two_body[r, s, p, q] * line[twice] / 2
    return image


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


def _moves(strings: np.ndarray, operators: list[tuple[int, bool]]) -> _Moves:
    """Apply ladder operators in turn, each given as its orbital and whether it fills that."""
    chosen = np.arange(len(strings))
    moved = strings
    swaps = np.zeros(len(strings), np.int64)
    for orbital, fills in operators:
        bit = 1 << orbital
        survives = (moved & bit == 0) == fills
        chosen, moved, swaps = chosen[survives], moved[survives] ^ bit, swaps[survives]
        swaps += np.bitwise_count(moved & (bit - 1))
    return _Moves(chosen, np.searchsorted(strings, moved), (-1) ** swaps)
