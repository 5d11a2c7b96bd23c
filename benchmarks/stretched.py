"""Small molecules with stretched bonds, in STO-3G, from PySCF."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyscf import fci, gto, mcscf, scf

import majax

WATER_HALF_ANGLE = np.radians(52.25)
BOND_LENGTHS = (1.0, 1.5, 2.0, 2.5)  # ångström
NEAR_DEGENERATE_ROOTS = 4  # asking for one alone, the solver can end on an excited state


def in_sto3g(atoms: list[tuple[str, tuple[float, ...]]], active: tuple[int, int] | None = None) -> majax.Molecule:
    """`active` is the numbers of electrons and of orbitals."""
    mean_field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run()
    return majax.interop.from_pyscf(mean_field if active is None else mcscf.CASCI(mean_field, *active[::-1]))


def nitrogen(length: float) -> majax.Molecule:
    return in_sto3g([("N", (0, 0, 0)), ("N", (0, 0, length))], (6, 6))


def water(length: float) -> majax.Molecule:
    x, y = length * np.sin(WATER_HALF_ANGLE), length * np.cos(WATER_HALF_ANGLE)
    return in_sto3g([("O", (0, 0, 0)), ("H", (x, y, 0)), ("H", (-x, y, 0))], (8, 6))


def hydrogen_chain(num_atoms: int, spacing: float) -> majax.Molecule:
    return in_sto3g([("H", (0, 0, spacing * place)) for place in range(num_atoms)])


def beryllium_hydride(length: float) -> majax.Molecule:
    return in_sto3g([("Be", (0, 0, 0)), ("H", (0, 0, length)), ("H", (0, 0, -length))])


def fci_energy(molecule: majax.Molecule) -> float:
    problem = molecule.one_body, molecule.two_body, molecule.num_orbitals, molecule.num_electrons
    energies, _ = fci.direct_spin1.kernel(*problem, nroots=NEAR_DEGENERATE_ROOTS, max_cycle=500)
    return float(molecule.constant + min(energies))


SMALL: dict[str, Callable[[], majax.Molecule]] = {
    **{f"n2_{length}": partial(nitrogen, length) for length in BOND_LENGTHS},
    **{f"h2o_{length}": partial(water, length) for length in BOND_LENGTHS},
    **{f"h6_{spacing}": partial(hydrogen_chain, 6, spacing) for spacing in (1.5, 3.0)},
    "beh2_3.0": partial(beryllium_hydride, 3.0),
}
