"""A Hamiltonian as a `Molecule`, whatever the order of its modes."""

from typing import NamedTuple

import numpy as np

from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.algebra.conserved import Conserved
from majax.algebra.operator_integrals import OperatorIntegrals, has_integrals, integrals_of
from majax.algebra.operators import MajoranaOperator
from majax.algebra.spin_order import relabelled_operator
from majax.chemistry.integrals import MAX_ORBITALS
from majax.chemistry.molecule import Molecule


class Layout(NamedTuple):
    """The molecule's mode `k` is the Hamiltonian's `modes[k]`."""

    molecule: Molecule
    modes: np.ndarray

    def in_given_order(self, operator: MajoranaOperator) -> MajoranaOperator:
        """An operator on the molecule's modes, on those of the Hamiltonian."""
        return operator if (np.diff(self.modes) > 0).all() else relabelled_operator(operator, self.modes)


def why_no_layout(hamiltonian: MajoranaOperator, conserved: Conserved) -> str | None:
    """The reason why a Hamiltonian is no molecule, if there is one."""
    if not conserved.species:
        return "it does not conserve the number of particles"
    if not has_integrals(hamiltonian):
        return "it has terms of more than two bodies"
    if len(conserved.species[0]) != len(conserved.species[-1]):
        return "it conserves the particles in two sets of modes that differ in size"
    if len(conserved.species[0]) > MAX_ORBITALS:
        return f"it has more than {MAX_ORBITALS} orbitals"
    return None


def layout_of(hamiltonian: MajoranaOperator, conserved: Conserved, reference: tuple[int, ...]) -> Layout:
    """The layout of a Hamiltonian for which `why_no_layout` finds no reason."""
    integrals = integrals_of(hamiltonian)
    species = conserved.species
    modes = np.concatenate(species)
    occupied = np.flatnonzero(np.isin(modes, reference)).tolist()
    electrons = [int(np.isin(own, reference).sum()) for own in species]
    one_body = np.array([integrals.between(own[:, None]) for own in species])
    same_spin = [_block(integrals, own, own) / 2 for own in species]
    if len(species) == 1:
        arrays = one_body[0], same_spin[0]
    else:
        arrays = _merged(one_body, np.array([same_spin[0], _block(integrals, *species), same_spin[1]]))
    if conserved.is_real:
        arrays = arrays[0].real, arrays[1].real
    counts = electrons[0] if len(species) == 1 else electrons
    molecule = Molecule(
        *arrays, counts, constant=integrals.constant, occupied=occupied, spin_orbitals=len(species) == 1
    )
    return Layout(molecule, modes)


def _block(integrals: OperatorIntegrals, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Give `(pq|rs) − (ps|rq)` for `p` and `q` among the left modes, and `r` and `s` among the right ones."""
    pairs = np.stack(np.meshgrid(left, right, indexing="ij"), axis=-1).reshape(-1, 2)
    return integrals.between(pairs).reshape((len(left),) * 4).transpose(0, 2, 1, 3)


def _merged(one_body: np.ndarray, two_body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the spin blocks if the Hamiltonian does not depend on the direction of the spins."""
    aa, ab, bb = two_body
    antisymmetrised = (ab - ab.transpose(0, 3, 2, 1)) / 2
    differences = one_body[0] - one_body[1], aa - antisymmetrised, bb - antisymmetrised, ab - ab.transpose(2, 3, 0, 1)
    noise = SYMMETRY_TOLERANCE * max(np.abs(one_body).max(), np.abs(two_body).max())
    is_restricted = all(np.abs(difference).max() <= noise for difference in differences)
    return (one_body[0], ab) if is_restricted else (one_body, two_body)
