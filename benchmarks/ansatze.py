"""Unitary coupled-cluster circuits at their CCSD amplitudes, with reference energies."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import majax

SHARED = Path(__file__).resolve().parents[2] / "shared" / "ansatze"


class Ansatz(NamedTuple):
    molecule: majax.Molecule
    circuit: majax.Circuit
    occupied: tuple[int, ...]
    angles: np.ndarray
    exact: float  # on a state vector; NaN where none fits
    ccsd: float
    values: dict[int, float]  # under normal order, by length

    @property
    def problem(self) -> tuple[majax.MajoranaOperator, majax.Circuit, tuple[int, ...]]:
        return self.molecule.hamiltonian, self.circuit, self.occupied


def load(name: str, folder: Path = SHARED) -> Ansatz:
    """From `folder/name.npz`, whose molecule is in the folder `fcidump` beside that one."""
    with np.load(folder / f"{name}.npz") as stored:
        molecule = majax.read_fcidump(folder.parent / "fcidump" / str(stored["fcidump"]))
        gates = [
            majax.excitation(sources[sources >= 0], targets[targets >= 0], parameter=index)
            for index, (sources, targets) in enumerate(zip(stored["sources"], stored["targets"], strict=True))
        ]
        return Ansatz(
            molecule=molecule,
            circuit=majax.Circuit(molecule.num_modes, gates),
            occupied=tuple(stored["occupied"].tolist()),
            angles=stored["angles"],
            exact=float(stored["exact"]),
            ccsd=float(stored["ccsd"]),
            values=dict(zip(stored["cutoffs"].tolist(), stored["values"].tolist(), strict=True)),
        )
