"""The energy of ffsim's (local) unitary cluster Jastrow ansatz, as a function of ffsim's own parameter vector."""

import numpy as np

from majax.algebra import Circuit
from majax.chemistry.molecule import Molecule, check_molecule
from majax.cumulants.building import new_cumulant_surrogate
from majax.cumulants.surrogate import CumulantSurrogate
from majax.cumulants.ucj import SPINLESS, UcjForm
from majax.interop.ffsim_ansatz import InteractionPairs, UcjOperator, covering_pairs, kind_of
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.problem.statement import Observables, Problem


def ucj_energy(
    molecule: Molecule,
    ansatz: UcjOperator,
    *,
    interaction_pairs: InteractionPairs = None,
    order: int = 2,
    observable: Observables | None = None,
    max_memory: Size | None = None,
) -> CumulantSurrogate:
    """`build_cumulant` for one of ffsim's UCJ operators, acting on the molecule's reference.

    Its parameters are ffsim's: `ansatz.to_parameters(interaction_pairs=...)` goes in, and `from_parameters` is the way
    back. The gradient is right also where a rotation has equal eigenvalues, as the identity has.

    Args:
        molecule: with as many orbitals as the ansatz.
        ansatz: a `UCJOpSpinBalanced`, `UCJOpSpinUnbalanced` or `UCJOpSpinless`. It gives the number of layers, and
            whether there is a final rotation. A spinless one acts on each spin alike, as in ffsim.
        interaction_pairs: as ffsim takes them for that kind. By default all pairs, which costs far more than local
            ones do, even where the ansatz has zeros.
        order: 1 or 2, as for `build_cumulant`.
        observable: one or a list, in place of the molecule's Hamiltonian, which is the default.
        max_memory: for a gradient: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The surrogate. Its `angles` are the ansatz's parameters.

    Raises:
        InputError: if the arguments do not fit each other, or the ansatz has an interaction outside the pairs.
        MemoryLimitError: if a gradient would pass `max_memory`.
        MissingExtraError: without the `ffsim` extra.

    Example:
        >>> import ffsim
        >>> import majax
        >>> molecule = majax.Molecule([[-1.0]], [[[[0.5]]]], (1, 1))
        >>> ansatz = ffsim.random.random_ucj_op_spin_balanced(1, seed=0)
        >>> energy = majax.interop.ucj_energy(molecule, ansatz, order=1)
        >>> print(f"{energy(ansatz.to_parameters()):.6f}")
        -1.500000
    """
    kind = kind_of(ansatz)
    check_molecule(molecule)
    if ansatz.norb != molecule.num_orbitals:
        raise InputError(f"the ansatz has {ansatz.norb} orbitals, but the molecule has {molecule.num_orbitals}")
    if molecule.spin_orbitals and kind != SPINLESS:
        raise InputError(f"a molecule of spin orbitals takes a UCJOpSpinless, not a {type(ansatz).__name__}")
    pairs = covering_pairs(ansatz, interaction_pairs)
    num_spins = molecule.num_modes // ansatz.norb
    form = UcjForm(kind, ansatz.norb, num_spins, ansatz.n_reps, pairs, ansatz.final_orbital_rotation is not None)

    lists = tuple(map(list, pairs))
    angles = np.asarray(ansatz.to_parameters(interaction_pairs=lists[0] if kind == SPINLESS else lists))  # type: ignore[arg-type]
    parameters = Circuit(molecule.num_modes, [], form.num_parameters)
    measured = molecule.hamiltonian if observable is None else observable
    problem = Problem.checked(measured, parameters, molecule.reference, None)
    return new_cumulant_surrogate(problem, form, order, angles, max_memory)
