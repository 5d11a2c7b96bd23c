"""Files whose indices count spin orbitals, as block2 writes them for generalised and relativistic mean fields."""

import numpy as np

from majax.chemistry.fcidump.header import SPIN_ORBITALS_KEY, Header
from majax.chemistry.molecule import Molecule, Occupied
from majax.chemistry.spin_orbitals import Indices, parted_by_spin, recognise_indices, spin_halves
from majax.support.errors import warn
from majax.support.messages import (
    Argument,
    Message,
    Remedy,
)

# Another division of the electrons between the spins must gain more than this over the header's.
_ROUNDING = 1e-8
SAY_SPIN_ORBITALS = Remedy(
    "pass ", Argument("spin_orbitals=True", ("--spin-orbitals",)), " if NORB counts spin orbitals"
)
_SAY_SPATIAL_ORBITALS = Remedy(Argument("spin_orbitals=False", ("--spatial-orbitals",)), " if it counts spatial ones")


def counts_spin_orbitals(header: Header, one_body: np.ndarray, two_body: np.ndarray) -> bool:
    """Say whether the file's indices are spin orbitals: by the header if majax wrote it there, and else by the
    integrals.
    """
    if SPIN_ORBITALS_KEY in header.values:
        return header.flag(SPIN_ORBITALS_KEY)
    indices = recognise_indices(one_body, two_body, header.integer("NELEC"), header.integer("MS2", default=0))
    if indices is Indices.AMBIGUOUS:
        cause = "the integrals look like those of spin orbitals, but no flag says so"
        raise header.error("NORB", Message(cause, remedies=[SAY_SPIN_ORBITALS, _SAY_SPATIAL_ORBITALS]))
    if indices is Indices.DOUBTFUL:
        cause = "two orbitals interact as no spatial ones can, so this is a model; it is read with two spins to each"
        warn(header.error("NORB", cause), remedies=[SAY_SPIN_ORBITALS, _SAY_SPATIAL_ORBITALS])
    if indices is Indices.SPIN_ORBITALS:
        cause = "the integrals have the structure of spin orbitals, and are read as such"
        warn(header.error("NORB", cause), remedies=[SAY_SPIN_ORBITALS, _SAY_SPATIAL_ORBITALS])
    return indices is Indices.SPIN_ORBITALS


def spin_orbital_molecule(
    header: Header, one_body: np.ndarray, two_body: np.ndarray, constant: float, occupied: Occupied
) -> Molecule:
    """Return an ordinary molecule if the spins do not mix, and else one whose modes are the file's spin orbitals."""
    total = header.integer("NELEC")
    if not 0 <= total <= len(one_body):
        raise header.error("NELEC", f"{len(one_body)} spin orbitals cannot hold NELEC={total} electrons")
    halves = spin_halves(one_body, two_body)
    if halves is None:
        return Molecule(one_body, two_body, total, constant=constant, occupied=occupied, spin_orbitals=True)
    one, two = parted_by_spin(one_body, two_body, *halves)
    splits = _allowed_splits(header, one.shape[-1])
    counts = splits[0]
    if one.ndim > one_body.ndim:
        # The file does not say which half is alpha, and MS2=0 may only mean that its writer tracks no spin.
        lowest = Molecule(one_body, two_body, total, spin_orbitals=True).reference
        alpha = int(np.isin(lowest, halves[0]).sum())
        rivals = [split for split in splits if split in (counts, counts[::-1], (alpha, total - alpha))]
        energies = np.array([Molecule(one, two, split).reference_energy for split in rivals])
        counts = rivals[np.argmax(energies <= energies.min() + _ROUNDING)]
    return Molecule(one, two, counts, constant=constant, occupied=occupied)


def _allowed_splits(header: Header, num_orbitals: int) -> list[tuple[int, int]]:
    """Return the (alpha, beta) electrons that MS2 allows, the closest to it first. MS2=0 allows all."""
    total = header.integer("NELEC")
    excess = header.integer("MS2", default=0)
    splits = [(total - beta, beta) for beta in range(num_orbitals + 1) if 0 <= total - beta <= num_orbitals]
    if excess:
        splits = [(alpha, beta) for alpha, beta in splits if abs(alpha - beta) == abs(excess)]
    if not splits:
        cause = f"NELEC={total} electrons in {2 * num_orbitals} spin orbitals cannot have MS2={excess}"
        raise header.error("MS2", cause)
    return sorted(splits, key=lambda split: abs(split[0] - split[1] - excess))
