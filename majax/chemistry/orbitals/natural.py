"""The natural orbitals of second-order perturbation theory, in which few excitations carry most of the correlation."""

import numpy as np

from majax.chemistry.orbitals.hartree_fock import Determinant, MeanFieldEnergy, diagonalised
from majax.chemistry.orbitals.rotation import transformed
from majax.chemistry.two_level import two_level_angles


def in_natural_orbitals(model: MeanFieldEnergy, determinant: Determinant) -> Determinant:
    """The same determinant, with the orbitals of each shell mixed to those of falling MP2 occupation."""
    determinant, levels = model.canonical(determinant)
    size = model.molecule.num_orbitals
    holes = [slice(count) for count in determinant.electrons]
    particles = [slice(count, size) for count in determinant.electrons]
    orbitals = determinant.orbitals[[0, -1]]
    changes = np.zeros_like(orbitals)  # of the density matrices

    _, blocks = model.molecule.spin_blocks()
    for block, (left, right) in zip(blocks, ((0, 0), (0, 1), (1, 1)), strict=True):
        factors = [orbitals[spin][:, shell[spin]] for spin in (left, right) for shell in (particles, holes)]
        couplings = transformed(block, *factors)  # (ai|bj)
        if left == right:
            couplings = couplings - couplings.transpose(0, 3, 2, 1)
        gaps = [levels[spin, particles[spin], None] - levels[spin, holes[spin]] for spin in (left, right)]
        # As two levels, so that a vanishing gap gives a finite amplitude.
        sizes = two_level_angles(np.abs(couplings), np.abs(np.add.outer(*gaps)))
        amplitudes = sizes * np.sign(couplings) / (2 if left == right else 1)
        for spin, own in ((left, amplitudes), (right, amplitudes.transpose(2, 3, 0, 1))):
            changes[spin, particles[spin], particles[spin]] += np.tensordot(own, own.conj(), ((1, 2, 3),) * 2)
            changes[spin, holes[spin], holes[spin]] -= np.tensordot(own.conj(), own, ((0, 2, 3),) * 2)

    by_set = changes if len(determinant.orbitals) > 1 else changes.sum(axis=0, keepdims=True)
    return determinant._replace(orbitals=diagonalised(determinant, -by_set))
