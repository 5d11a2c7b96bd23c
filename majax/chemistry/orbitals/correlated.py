"""The orbitals in which given density matrices have the lowest energy."""

import numpy as np

from majax.chemistry.density import DensityMatrices
from majax.chemistry.determinants import diagonal_energy
from majax.chemistry.molecule import Molecule
from majax.chemistry.orbitals.hartree_fock import LEAST_GAP, STEPS_PER_LEG
from majax.chemistry.orbitals.rotation import lowest_rotation, rotated_integrals


def best_orbitals_for(
    molecule: Molecule, density: DensityMatrices, is_shared: bool, *, unit: float, least_gain: float, radius: float
) -> tuple[float, np.ndarray]:
    """The lowest energy within `radius` of the molecule's own orbitals, and the orbitals `[set, old, new]` there."""
    size = molecule.num_orbitals
    one_density = density.one_body_by_spin
    aa, ab, bb = density.two_body_by_spin

    def by_set(by_spin: np.ndarray) -> np.ndarray:
        return by_spin.sum(axis=0, keepdims=True) if is_shared else by_spin

    def energy_of(orbitals: np.ndarray) -> tuple[float, np.ndarray]:
        one_body, two_body = rotated_integrals(molecule.spin_blocks(), molecule.restricted, orbitals)
        alpha, opposite, beta = np.broadcast_to(two_body, (3, *aa.shape))
        of_one_body = one_body @ one_density
        from_alpha = _contracted(alpha, aa) + _contracted(opposite, ab)
        from_beta = _contracted(beta, bb) + _contracted(opposite.transpose(2, 3, 0, 1), ab.transpose(2, 3, 0, 1))
        fock = of_one_body + np.array([from_alpha, from_beta])  # the generalised Fock matrices
        energy = molecule.constant + float(np.einsum("spp->", of_one_body + fock).real) / 2
        derivative = 2 * orbitals @ by_set(fock)
        return energy, derivative if np.iscomplexobj(orbitals) else derivative.real

    occupations = np.einsum("spp->sp", one_density).real
    linear, pairs = diagonal_energy(molecule.spin_blocks())
    levels = (linear + pairs @ occupations.ravel()).reshape(2, size)
    curvatures = 2 * np.abs(_differences(occupations) * _differences(levels)) + LEAST_GAP * unit
    identities = np.tile(
        np.eye(size, dtype=np.result_type(molecule.one_body, molecule.two_body)), (2 - is_shared, 1, 1)
    )
    return lowest_rotation(
        energy_of, identities, by_set(curvatures), least_gain=least_gain, max_steps=STEPS_PER_LEG, radius=radius
    )


def _contracted(integrals: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Sum over all indices but the first of each."""
    return integrals.reshape(len(integrals), -1) @ density.reshape(len(density), -1).T


def _differences(by_orbital: np.ndarray) -> np.ndarray:
    return by_orbital[:, :, None] - by_orbital[:, None, :]
