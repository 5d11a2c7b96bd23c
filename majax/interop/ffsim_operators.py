"""Operators and molecular Hamiltonians to and from ffsim."""

from typing import TYPE_CHECKING, overload

import numpy as np

from majax.algebra import MajoranaOperator
from majax.chemistry import Molecule
from majax.interop.arguments import wrong_type
from majax.support.arguments import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from ffsim import FermionOperator, MolecularHamiltonian, MolecularHamiltonianUnrestricted, SupportsFermionOperator


def from_ffsim(
    operator: "FermionOperator | SupportsFermionOperator", *, num_orbitals: int | None = None, spinless: bool = False
) -> MajoranaOperator:
    """One of ffsim's operators as majax's.

    Args:
        operator: a Hermitian `FermionOperator`, or any of ffsim's Hamiltonians.
        num_orbitals: `n`; by default the Hamiltonian's own, or the fewest that hold the operator.
        spinless: give an operator with no beta actions one mode for each orbital, not two.
            A `MolecularHamiltonianSpinless` always gets one.

    Returns:
        The operator. Orbital `p` is the modes `p` (alpha) and `n + p` (beta).

    Raises:
        InputError: if it is not Hermitian, is of another kind, or does not fit `num_orbitals` or `spinless`.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import ffsim
        >>> import majax
        >>> majax.interop.from_ffsim(ffsim.FermionOperator({(ffsim.cre_b(0), ffsim.des_b(0)): 1.0}))
        MajoranaOperator(2, {(): 0.5, (2, 3): 0.5})
    """
    require("ffsim", "ffsim")
    import ffsim  # by name, so that its classes narrow the operator's type

    own_size = getattr(operator, "norb", None)
    if num_orbitals in (None, own_size) and not spinless:
        if isinstance(operator, ffsim.MolecularHamiltonian):
            return MajoranaOperator.from_integrals(
                operator.one_body_tensor, operator.two_body_tensor, operator.constant
            )
        if isinstance(operator, ffsim.MolecularHamiltonianUnrestricted):
            return MajoranaOperator.from_integrals(
                operator.one_body_tensors, operator.two_body_tensors, operator.constant
            )
    if isinstance(operator, ffsim.FermionOperator):
        terms = dict(operator.items())
    elif hasattr(operator, "_fermion_operator_"):
        terms = dict(ffsim.fermion_operator(operator).items())
    else:
        raise wrong_type("an ffsim FermionOperator or Hamiltonian (from_ffsim_ucj takes an ansatz)", operator)

    highest_orbital = max((orbital for term in terms for _, _, orbital in term), default=0)
    needed = highest_orbital + 1 if own_size is None else own_size
    size = needed if num_orbitals is None else whole_number(num_orbitals, "num_orbitals", needed)
    spinless = spinless or isinstance(operator, ffsim.MolecularHamiltonianSpinless)
    if spinless and any(beta for term in terms for _, beta, _ in term):
        raise InputError("the operator acts on beta orbitals, so it is not spinless")
    ladder = {tuple((p + beta * size, creates) for creates, beta, p in term): value for term, value in terms.items()}
    return MajoranaOperator.from_ladder(size if spinless else 2 * size, ladder)


@overload
def to_ffsim(source: MajoranaOperator, *, spinless: bool = False) -> "FermionOperator": ...


@overload
def to_ffsim(
    source: Molecule, *, spinless: bool = False
) -> "MolecularHamiltonian | MolecularHamiltonianUnrestricted": ...


def to_ffsim(
    source: MajoranaOperator | Molecule, *, spinless: bool = False
) -> "FermionOperator | MolecularHamiltonian | MolecularHamiltonianUnrestricted":
    """An operator or a molecule as ffsim's.

    Args:
        source: the operator, whose first half of the modes is alpha, or the molecule.
        spinless: make every mode of an operator an alpha orbital.

    Returns:
        A `FermionOperator`; or for a molecule its `MolecularHamiltonian`, unrestricted if need be.

    Raises:
        InputError: for an odd number of modes without `spinless`, a molecule with it, or a source of another kind.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import majax
        >>> majax.interop.to_ffsim(majax.Molecule([[-1.0]], [[[[0.5]]]], (1, 1))).one_body_tensor
        array([[-1.]])
    """
    ffsim = require("ffsim", "ffsim")
    if isinstance(source, Molecule):
        if spinless:
            raise InputError("a Molecule has spin; pass its hamiltonian to make every mode an alpha orbital")
        kind = ffsim.MolecularHamiltonian if source.restricted else ffsim.MolecularHamiltonianUnrestricted
        return kind(np.array(source.one_body), np.array(source.two_body), source.constant)
    if not isinstance(source, MajoranaOperator):
        raise wrong_type("a majax MajoranaOperator or Molecule", source)
    if source.num_modes % 2 and not spinless:
        raise InputError(f"{source.num_modes} modes do not split into alpha and beta; pass spinless=True")
    size = source.num_modes if spinless else source.num_modes // 2
    return ffsim.FermionOperator(
        {
            tuple((creates, mode >= size, mode % size) for mode, creates in term): value
            for term, value in source.to_ladder().items()
        }
    )
