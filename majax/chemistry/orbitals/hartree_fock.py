"""A determinant's energy and Fock matrices, and the descent to the nearest minimum."""

from typing import NamedTuple

import numpy as np

from majax.chemistry.molecule import Molecule
from majax.chemistry.orbitals.rotation import adjoint, lowest_rotation

STEPS_PER_LEG = 40  # after which the angles are measured anew, and the curvatures renewed
_MOST_LEGS = 25
LEAST_GAP = 0.05  # in the energy unit; smaller or inverted gaps would give huge steps


class Determinant(NamedTuple):
    """The first `electrons[spin]` columns of `orbitals[set]` are occupied. One set serves both spins."""

    orbitals: np.ndarray
    electrons: tuple[int, int]
    energy: float = np.inf


class MeanFieldEnergy:
    """The energy of any determinant of one molecule. `unit` is its `energy_unit`."""

    def __init__(self, molecule: Molecule, unit: float) -> None:
        self.molecule = molecule
        self.unit = unit
        one_body, (aa, ab, bb) = molecule.spin_blocks()
        self._one_body = np.array(one_body)
        self.dtype = np.result_type(self._one_body, aa)
        shape = (molecule.num_orbitals**2,) * 2
        self._opposite = ab.reshape(shape)
        self._alpha = (aa - aa.transpose(0, 3, 2, 1)).reshape(shape)
        self._beta = self._alpha if molecule.restricted else (bb - bb.transpose(0, 3, 2, 1)).reshape(shape)

    def fock_matrices(self, densities: np.ndarray) -> np.ndarray:
        """`F[spin, p, q]`, from the projectors on the occupied orbitals."""
        alpha, beta = densities.conj().reshape(2, -1)
        fields = [self._alpha @ alpha + self._opposite @ beta, self._beta @ beta + alpha @ self._opposite]
        return self._one_body + np.reshape(fields, densities.shape)

    def evaluated(self, determinant: Determinant) -> tuple[float, np.ndarray]:
        """Its energy and its Fock matrices."""
        densities = projectors(determinant)
        fock = self.fock_matrices(densities)
        return self.molecule.constant + float(np.vdot(densities, self._one_body + fock).real) / 2, fock

    def canonical(self, determinant: Determinant) -> tuple[Determinant, np.ndarray]:
        """The same determinant, with the Fock matrices diagonal within each shell; and their diagonals."""
        energy, fock = self.evaluated(determinant)
        by_set = fock if len(determinant.orbitals) > 1 else fock.mean(axis=0, keepdims=True)
        orbitals = diagonalised(determinant, adjoint(determinant.orbitals) @ by_set @ determinant.orbitals)
        levels = np.einsum("spi,spi->si", np.broadcast_to(orbitals.conj(), fock.shape), fock @ orbitals).real
        return Determinant(orbitals, determinant.electrons, energy), levels

    def minimum(self, determinant: Determinant, least_gain: float) -> Determinant:
        """Descend until no angle promises `least_gain`."""
        electrons = determinant.electrons
        occupations = np.arange(self.molecule.num_orbitals) < np.array(electrons)[:, None]
        is_shared = len(determinant.orbitals) == 1

        def by_set(by_spin: np.ndarray) -> np.ndarray:
            return by_spin.sum(axis=0, keepdims=True) if is_shared else by_spin

        def energy_of(orbitals: np.ndarray) -> tuple[float, np.ndarray]:
            energy, fock = self.evaluated(Determinant(orbitals, electrons))
            return energy, by_set(2 * fock @ orbitals * occupations[:, None, :])

        excites = occupations[:, :, None] & ~occupations[:, None, :]
        for _ in range(_MOST_LEGS):
            determinant, levels = self.canonical(determinant)
            gaps = np.maximum(levels[:, None, :] - levels[:, :, None], LEAST_GAP * self.unit)
            energy, orbitals = lowest_rotation(
                energy_of,
                determinant.orbitals,
                by_set(2 * gaps * excites),
                least_gain=least_gain,
                max_steps=STEPS_PER_LEG,
            )
            gain = determinant.energy - energy
            determinant = Determinant(orbitals, electrons, energy)
            if gain < least_gain:
                break
        return determinant


def projectors(determinant: Determinant) -> np.ndarray:
    """The projector on the occupied orbitals of each spin."""
    orbitals, (alpha, beta), _ = determinant
    return np.array([occupied @ adjoint(occupied) for occupied in (orbitals[0, :, :alpha], orbitals[-1, :, :beta])])


def diagonalised(determinant: Determinant, matrices: np.ndarray) -> np.ndarray:
    """Mix the orbitals within each shell of equal occupation, to the eigenvectors of `matrices[set]` there."""
    orbitals = determinant.orbitals.copy()
    for index, (own, matrix) in enumerate(zip(orbitals, matrices, strict=True)):
        counts = determinant.electrons if len(orbitals) == 1 else determinant.electrons[index : index + 1]
        for shell in np.split(np.arange(len(own)), sorted(counts)):
            own[:, shell] = own[:, shell] @ np.linalg.eigh(matrix[np.ix_(shell, shell)])[1]
    return orbitals
