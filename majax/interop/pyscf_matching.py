"""Making the orbitals of one geometry follow those of the last, in order, sign and mixing."""

import numpy as np

from majax.chemistry.molecule import Molecule
from majax.chemistry.orbitals.rotation import adjoint
from majax.support.errors import InputError, warn

_LEAST_OVERLAP = 0.7  # below it, less than half of some orbital is what it was


class PyscfMolecule(Molecule):
    """A molecule that remembers its orbitals as `shapes[set, atomic orbital, orbital]`.

    The atomic orbitals are orthogonalised symmetrically, so that they move with their atoms and stay comparable.
    """

    def __init__(self, molecule: Molecule, shapes: np.ndarray) -> None:
        vars(self).update(vars(molecule))
        self.shapes = shapes


def shapes_of(coefficients: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The orbitals `[set, atomic orbital, orbital]`, over the orthogonalised atomic orbitals."""
    values, vectors = np.linalg.eigh(overlap)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.conj().T @ coefficients


def matched(new: PyscfMolecule, last: object) -> PyscfMolecule:
    """The new molecule in the orbitals that are most like the last one's, and with its reference.

    Each new orbital goes to the shell of the last reference that it overlaps most. Within a shell they mix freely,
    which changes no determinant.
    """
    from scipy.optimize import linear_sum_assignment

    if not isinstance(last, PyscfMolecule):
        raise InputError(f"like must be a molecule that from_pyscf gave, not {last!r}")
    if last.shapes.shape != new.shapes.shape or last.num_electrons != new.num_electrons:
        raise InputError(f"like must have the same basis, orbitals and electrons: it is {last!r}, and this is {new!r}")
    is_occupied = np.isin(np.arange(last.num_modes), last.reference).reshape(2, -1)
    shells_by_set = [is_occupied[0] + 2 * is_occupied[1]] if last.restricted else is_occupied
    overlaps = adjoint(new.shapes) @ last.shapes
    rotations = np.zeros_like(overlaps)
    least_overlap = 1.0
    for overlap, shells, rotation in zip(overlaps, shells_by_set, rotations, strict=True):
        in_shell_of = np.abs(overlap) ** 2 @ (shells[:, None] == shells)
        _, places = linear_sum_assignment(in_shell_of, maximize=True)
        for shell in np.unique(shells):
            block = np.ix_(shells[places] == shell, shells == shell)
            left, sizes, right = np.linalg.svd(overlap[block])
            rotation[block] = left @ right
            least_overlap = min(least_overlap, sizes.min())
    if least_overlap < _LEAST_OVERLAP:
        warn(
            f"an orbital has an overlap of only {least_overlap:.2f} with those that it should follow, so angles will "
            "not carry over. Take a smaller step, keep the molecule's orientation, or see whether the active space has "
            "changed"
        )
    same_reference = Molecule(
        new.one_body, new.two_body, new.num_electrons, constant=new.constant, occupied=last.reference
    )
    return PyscfMolecule(same_reference.rotated(rotations[0] if last.restricted else rotations), new.shapes @ rotations)
