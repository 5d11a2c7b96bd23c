"""Unitary coupled-cluster circuits at their CCSD amplitudes, with reference energies: generated, or from files."""

import math
import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import majax

if TYPE_CHECKING:
    from pyscf.cc.ccsd import CCSD

SHARED = Path(__file__).resolve().parents[2] / "shared" / "ansatze"

# 1,3-thiazole, planar, with typical bond lengths in ångström and angles in degrees.
THIAZOLE = """
S
C 1 1.724
N 2 1.304 1 115.2
C 3 1.372 2 110.1 1 0
C 4 1.367 3 115.8 2 0
H 2 1.077 1 121.3 3 180
H 4 1.080 3 119.4 2 180
H 5 1.077 4 129.0 3 180
"""


class Ansatz(NamedTuple):
    molecule: majax.Molecule
    circuit: majax.Circuit
    occupied: tuple[int, ...]
    angles: np.ndarray
    exact: float  # on a state vector; NaN where it is not known
    ccsd: float
    values: dict[int, float]  # under normal order, by length

    @property
    def problem(self) -> tuple[majax.MajoranaOperator, majax.Circuit, tuple[int, ...]]:
        return self.molecule.hamiltonian, self.circuit, self.occupied


@cache
def load(name: str, folder: Path = SHARED) -> Ansatz:
    """`thiazole-MODES-GATES` is generated, and so is `FCIDUMP:GATES`, from the molecule in that file.

    Any other name is a file in `folder`, with its molecule in `../fcidump`.
    """
    if match := re.fullmatch(r"(.+):(\d+)", name):
        return largest_amplitudes(majax.read_fcidump(match[1]), int(match[2]))
    if match := re.fullmatch(r"thiazole-(\d+)-(\d+)", name):
        return largest_amplitudes(thiazole(int(match[1]) // 2), int(match[2]))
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


def thiazole(num_orbitals: int) -> majax.Molecule:
    """In 6-31G, with as many electrons as orbitals in the MP2 natural orbitals nearest to half filling."""
    from pyscf import gto, mcscf, mp, scf

    mean_field = scf.RHF(gto.M(atom=THIAZOLE, basis="6-31g", verbose=0)).run(conv_tol=1e-11)
    density = mp.MP2(mean_field).run().make_rdm1()
    num_occupied = mean_field.mol.nelectron // 2
    orbitals = []
    for block in (slice(num_occupied), slice(num_occupied, None)):  # apart, so that the reference stays Hartree-Fock
        _, natural = np.linalg.eigh(-density[block, block])
        orbitals.append(mean_field.mo_coeff[:, block] @ natural)
    active_space = mcscf.CASCI(mean_field, num_orbitals, num_orbitals)
    active_space.mo_coeff = np.hstack(orbitals)
    return majax.interop.from_pyscf(active_space)


def coupled_cluster(molecule: majax.Molecule) -> "CCSD":
    """PySCF's CCSD, not yet run, of a closed-shell molecule whose first orbitals are the occupied ones."""
    from pyscf import ao2mo, cc, gto, scf

    size = molecule.num_orbitals
    model = gto.M(verbose=0)
    model.nelectron = sum(molecule.num_electrons)
    model.incore_anyway = True
    model.energy_nuc = lambda: molecule.constant
    mean_field = scf.RHF(model)
    mean_field.get_hcore = lambda *_: molecule.one_body
    mean_field.get_ovlp = lambda *_: np.eye(size)
    mean_field._eri = ao2mo.restore(8, molecule.two_body, size)
    mean_field.mo_coeff = np.eye(size)
    mean_field.mo_occ = np.where(np.arange(size) < model.nelectron // 2, 2.0, 0.0)
    return cc.CCSD(mean_field)


def largest_amplitudes(molecule: majax.Molecule, num_gates: int) -> Ansatz:
    """The excitations with the largest CCSD amplitudes, the largest last."""
    calculation = coupled_cluster(molecule).run()
    circuit, amplitudes = majax.interop.from_pyscf_ccsd(calculation, num_gates)
    order = np.argsort(np.abs(amplitudes), kind="stable")
    by_parameter = {gate.parameter: gate for gate in circuit.gates if isinstance(gate, majax.Excitation)}
    ordered = circuit.with_gates(by_parameter[parameter] for parameter in order.tolist())
    return Ansatz(molecule, ordered, molecule.reference, amplitudes, math.nan, calculation.e_tot, {})
