"""`mean_field`: a molecule in the orbitals of its lowest determinant."""

import warnings
from collections.abc import Iterable

import numpy as np

from majax.algebra.conserved import Conserved
from majax.algebra.energy_scale import energy_unit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import FockState
from majax.chemistry.molecule import Molecule
from majax.chemistry.orbitals.hartree_fock import Determinant, MeanFieldEnergy
from majax.chemistry.orbitals.layout import layout_of, why_no_layout
from majax.chemistry.orbitals.natural import in_natural_orbitals
from majax.chemistry.orbitals.rotation import rotated_integrals
from majax.chemistry.orbitals.search import lowest_mean_field
from majax.support.arguments import frozen, whole_number
from majax.support.errors import InputError, MajaxWarning


class MeanField(Molecule):
    """A `Molecule` in the orbitals of a mean field, whose determinant is its `reference`. `mean_field` makes one.

    Attributes:
        orbitals: the new orbitals as columns over the old ones; with a first axis for alpha and beta if they differ.

    Example:
        >>> import majax
        >>> dimer = majax.mean_field(majax.hubbard_chain(2, 1.0, 1.0), [0, 2], restricted=True)
        >>> abs(dimer.orbitals[:, 0]).round(4), round(dimer.reference_energy, 6)
        (array([0.7071, 0.7071]), -1.5)
    """

    def __init__(self, molecule: Molecule, determinant: Determinant) -> None:
        orbitals, (alpha, beta), _ = determinant
        super().__init__(
            *rotated_integrals(molecule.spin_blocks(), molecule.restricted, orbitals),
            (alpha, beta),
            constant=molecule.constant,
            occupied=[*range(alpha), *range(molecule.num_orbitals, molecule.num_orbitals + beta)],
            spin_orbitals=molecule.spin_orbitals,
        )
        self.orbitals = frozen(orbitals if len(orbitals) > 1 else orbitals[0])


def mean_field(
    system: Molecule | MajoranaOperator,
    reference: Iterable[int] | None = None,
    *,
    restricted: bool = False,
    seed: int = 0,
) -> MeanField:
    """The same system in the orbitals of its lowest Hartree-Fock determinant, found among the many local minima.

    The orbitals are the MP2 natural ones, within the occupied and within the empty. Under strong correlation the lowest
    determinant breaks the spin symmetry, and a circuit from it needs far smaller angles.

    Args:
        system: a `Molecule`; or a Hamiltonian that conserves the number of particles and has at most two-body terms.
            Its spins may be in any order, or mixed.
        reference: for a Hamiltonian, the occupied modes of any Fock state with the wanted electrons of each spin. None
            will do for a molecule.
        restricted: whether both spins must have the same orbitals. By default they may differ.
        seed: of the search's random steps; by default 0.

    Returns:
        The molecule in the new orbitals, with alpha modes first. Its spectrum is that of `system`.

    Raises:
        InputError: for any other Hamiltonian, or for `restricted` if the two spins have different integrals.

    Example:
        >>> import majax
        >>> dimer = majax.hubbard_chain(2, 1.0, 8.0)
        >>> [round(majax.mean_field(dimer, [0, 2], restricted=flag).reference_energy, 6) for flag in (True, False)]
        [2.0, -0.25]
    """
    molecule = _as_molecule(system, reference)
    unit = energy_unit(molecule.hamiltonian if isinstance(system, Molecule) else system)
    return MeanField(
        molecule, natural_mean_field(molecule, unit, bool(restricted), whole_number(seed, "seed", 0, None))
    )


def natural_mean_field(molecule: Molecule, unit: float, is_restricted: bool, seed: int = 0) -> Determinant:
    """The lowest determinant, in its natural orbitals. `unit` is the molecule's `energy_unit`."""
    if is_restricted and not molecule.restricted:
        raise InputError("restricted orbitals need a Hamiltonian with the same integrals for both spins")
    model = MeanFieldEnergy(molecule, unit)
    identity = np.eye(molecule.num_orbitals, dtype=model.dtype)
    given = Determinant(np.array([identity[:, order] for order in occupied_first(molecule)]), molecule.num_electrons)
    return in_natural_orbitals(model, lowest_mean_field(model, given, is_restricted or molecule.spin_orbitals, seed))


def occupied_first(molecule: Molecule) -> np.ndarray:
    """For each spin, the orbitals with the reference's occupied ones first, and of those the doubly occupied."""
    is_occupied = np.isin(np.arange(2 * molecule.num_orbitals), molecule.reference).reshape(2, -1)
    return np.argsort(-2.0 * is_occupied - is_occupied[::-1], axis=1, kind="stable")


def _as_molecule(system: object, reference: Iterable[int] | None) -> Molecule:
    if isinstance(system, Molecule) and reference is None:
        with warnings.catch_warnings(action="ignore", category=MajaxWarning):  # that a lower determinant exists
            reference = system.reference
        return system
    hamiltonian = system.hamiltonian if isinstance(system, Molecule) else system
    if not isinstance(hamiltonian, MajoranaOperator):
        raise InputError(f"expected a majax.Molecule or a majax.MajoranaOperator, not {type(system).__name__}")
    if reference is None:
        raise InputError("a Hamiltonian does not say how many electrons it has: pass the occupied modes as reference")
    conserved = Conserved.of(hamiltonian)
    if reason := why_no_layout(hamiltonian, conserved):
        raise InputError(f"this Hamiltonian has no mean field: {reason}")
    return layout_of(hamiltonian, conserved, FockState(hamiltonian.num_modes, reference).occupied).molecule
