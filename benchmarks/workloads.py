"""Problems to measure: read from a folder of .npz files, or generated here."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import majax

SHARED = Path(__file__).resolve().parents[2] / "shared" / "workloads"

STORED_ROWS = [
    ("cas28_22", 4),
    ("cas28_22", 6),
    ("cas28_395", 4),
    ("cas28_395", 6),
    ("thiazole28_22_fermionic", 6),
    ("thiazole40_102", 4),
    ("thiazole40_102", 6),
    ("thiazole52_300", 4),
    ("thiazole52_300", 6),
    ("fe2s2_40", 6),
    ("hubbard32_4x4", 4),
    ("hubbard32_4x4", 6),
    ("hubbard120_chain", 4),
]
GENERATED_ROWS = [
    ("n2-28-22", 4),
    ("n2-28-22", 6),
    ("n2-40-40", 4),
    ("n2-40-40", 6),
    ("hubbard-4x4-3", 4),
    ("hubbard-60x1-6", 4),
]


@dataclass(frozen=True)
class Workload:
    observable: majax.MajoranaOperator
    circuit: majax.Circuit
    occupied: tuple[int, ...]
    angles: np.ndarray
    references: dict[int, tuple[float, np.ndarray]] = field(default_factory=dict)  # length -> value, gradient


def load(name: str, folder: Path = SHARED) -> Workload:
    """`n2-MODES-GATES` and `hubbard-WIDTHxHEIGHT-STEPS` are generated; any other name is a file in `folder`."""
    if match := re.fullmatch(r"n2-(\d+)-(\d+)", name):
        return molecule(*map(int, match.groups()))
    if match := re.fullmatch(r"hubbard-(\d+)x(\d+)-(\d+)", name):
        return lattice(*map(int, match.groups()))
    with np.load(Path(folder) / f"{name}.npz") as stored:
        modes = int(stored["num_modes"])
        gates = [
            majax.rotation([index for index in indices if index >= 0], parameter=parameter, scale=scale)
            for indices, parameter, scale in zip(
                *(stored[f"gate_{part}"].tolist() for part in ("indices", "parameters", "scales")), strict=True
            )
        ]
        return Workload(
            majax.MajoranaOperator.from_arrays(modes, stored["term_indices"], stored["term_coefficients"]),
            majax.Circuit(modes, gates),
            tuple(stored["occupied"].tolist()),
            stored["angles"],
            dict(zip(stored["cutoffs"].tolist(), zip(stored["values"], stored["gradients"], strict=True), strict=True)),
        )


def nitrogen(num_modes: int) -> majax.Molecule:
    """N2 in cc-pVDZ, with its 10 valence electrons in the lowest `num_modes / 2` orbitals (26 at most)."""
    from pyscf import gto, mcscf, scf

    from majax.interop import from_pyscf

    mean_field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry=True, verbose=0)).run()
    return from_pyscf(mcscf.CASCI(mean_field, num_modes // 2, 10))


def molecule(num_modes: int, num_gates: int) -> Workload:
    """The energy of N2 after its most promising excitations, at small random angles."""
    n2 = nitrogen(num_modes)
    circuit = majax.promising_excitations(n2, num_gates)
    angles = np.random.default_rng(0).uniform(-0.05, 0.05, circuit.num_parameters)
    return Workload(n2.hamiltonian, circuit, n2.reference, angles)


def lattice(width: int, height: int, steps: int) -> Workload:
    """The middle site's spin-up occupation after Trotter steps of the Hubbard model, from a Néel state."""
    sites = width * height
    bonds = [(s, s + 1) for parity in (0, 1) for s in range(sites) if s % width % 2 == parity and (s + 1) % width]
    bonds += [(s, s + width) for parity in (0, 1) for s in range(sites - width) if s // width % 2 == parity]
    gates = [majax.hopping((i + spin, j + spin), parameter=0) for i, j in bonds for spin in (0, sites)]
    gates += [majax.number_number_phase((s, s + sites), parameter=1) for s in range(sites)]
    middle = height // 2 * width + width // 2
    return Workload(
        majax.MajoranaOperator(2 * sites, {(): 0.5, (2 * middle, 2 * middle + 1): 0.5}),
        majax.Circuit(2 * sites, gates * steps),
        tuple(sorted(s + sites * ((s % width + s // width) % 2) for s in range(sites))),
        np.array([0.1, 0.4]),
    )
