"""Problems to measure: read from a folder of .npz files, or generated here."""

import re
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

import majax
from benchmarks import ansatze
from majax.algebra.monomials import unpack

SHARED = Path(__file__).resolve().parents[2] / "shared" / "workloads"
VALENCE_ELECTRONS = 10  # of N2
HOPPING_ANGLE = 0.1  # of one Trotter step
INTERACTION_ANGLE = 0.4

# Name and length.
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
    ("thiazole-28-22", 6),
    ("thiazole-28-400r", 4),
    ("thiazole-28-400r", 6),
    ("thiazole-40-102r", 4),
    ("thiazole-40-102r", 6),
    ("thiazole-52-300r", 4),
    ("thiazole-52-300r", 6),
    ("hubbard-4x4-3", 4),
    ("hubbard-4x4-3", 6),
    ("hubbard-60x1-8", 4),
]


@dataclass(frozen=True)
class Workload:
    observable: majax.MajoranaOperator
    circuit: majax.Circuit
    occupied: tuple[int, ...]
    angles: np.ndarray
    references: dict[int, tuple[float, np.ndarray]] = field(default_factory=dict)  # length -> value, gradient

    def build(self, length: int) -> majax.Surrogate:
        return majax.build(self.observable, self.circuit, self.occupied, majax.Truncation(length))


def load(name: str, folder: Path = SHARED) -> Workload:
    """`n2-MODES-GATES`, `thiazole-MODES-GATES` and `hubbard-WIDTHxHEIGHT-STEPS` are generated.

    An `r` after thiazole's gates makes each a single Majorana rotation. Any other name is a file in `folder`.
    """
    if re.fullmatch(r"thiazole-\d+-\d+r?", name):
        ansatz = ansatze.load(name.removesuffix("r"))
        case = Workload(*ansatz.problem, ansatz.angles)
        return single_rotations(case) if name.endswith("r") else case
    if match := re.fullmatch(r"n2-(\d+)-(\d+)", name):
        return molecule(*map(int, match.groups()))
    if match := re.fullmatch(r"hubbard-(\d+)x(\d+)-(\d+)", name):
        return lattice(*map(int, match.groups()))
    return _read(Path(folder) / f"{name}.npz")


def _read(path: Path) -> Workload:
    with np.load(path) as stored:
        modes = int(stored["num_modes"])
        gate_columns = [stored[name].tolist() for name in ("gate_indices", "gate_parameters", "gate_scales")]
        gates = [
            majax.rotation([index for index in padded if index >= 0], parameter=parameter, scale=scale)
            for padded, parameter, scale in zip(*gate_columns, strict=True)
        ]
        results = zip(stored["values"], stored["gradients"], strict=True)
        return Workload(
            majax.MajoranaOperator.from_arrays(modes, stored["term_indices"], stored["term_coefficients"]),
            majax.Circuit(modes, gates),
            tuple(stored["occupied"].tolist()),
            stored["angles"],
            dict(zip(stored["cutoffs"].tolist(), results, strict=True)),
        )


@cache
def nitrogen(num_modes: int) -> majax.Molecule:
    """N2 in cc-pVDZ, with its 10 valence electrons in the lowest `num_modes / 2` orbitals (26 at most)."""
    from pyscf import gto, mcscf, scf

    from majax.interop import from_pyscf

    mean_field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry=True, verbose=0)).run()
    return from_pyscf(mcscf.CASCI(mean_field, num_modes // 2, VALENCE_ELECTRONS))


def molecule(num_modes: int, num_gates: int) -> Workload:
    """The energy of N2 after its most promising excitations, at small random angles."""
    n2 = nitrogen(num_modes)
    circuit = majax.promising_excitations(n2, num_gates)
    angles = np.random.default_rng(0).uniform(-0.05, 0.05, circuit.num_parameters)
    return Workload(n2.hamiltonian, circuit, n2.reference, angles)


def single_rotations(case: Workload) -> Workload:
    """Each excitation replaced by one of its rotations, at the angle that does the same to the reference."""
    gates = []
    for gate in case.circuit.gates:
        steps = case.circuit.with_gates([gate]).steps
        monomial = [index for index in unpack(steps.generators)[0].tolist() if index >= 0]
        scale = len(steps.scales) * float(steps.scales[0])
        gates.append(majax.rotation(monomial, parameter=int(steps.parameters[0]), scale=scale))
    return replace(case, circuit=case.circuit.with_gates(gates))


def lattice(width: int, height: int, steps: int) -> Workload:
    """The middle site's spin-up occupation after Trotter steps of the Hubbard model, from a Néel state."""
    sites = width * height
    hops = [(i + spin, j + spin) for i, j in _bonds(width, height) for spin in (0, sites)]
    trotter_step: list[majax.Gate] = [majax.hopping(modes, parameter=0) for modes in hops]
    trotter_step += [majax.number_number_phase((site, site + sites), parameter=1) for site in range(sites)]

    middle = height // 2 * width + width // 2
    occupation = majax.MajoranaOperator(2 * sites, {(): 0.5, (2 * middle, 2 * middle + 1): 0.5})
    spins = [(row + column) % 2 for row in range(height) for column in range(width)]
    neel_state = tuple(sorted(site + sites * spin for site, spin in enumerate(spins)))
    angles = np.array([HOPPING_ANGLE, INTERACTION_ANGLE])
    return Workload(occupation, majax.Circuit(2 * sites, trotter_step * steps), neel_state, angles)


def _bonds(width: int, height: int) -> list[tuple[int, int]]:
    """In four layers of disjoint bonds: from even and odd columns to the right, then from even and odd rows down."""
    bonds = []
    for parity in (0, 1):
        starts = [row * width + column for row in range(height) for column in range(parity, width - 1, 2)]
        bonds += [(site, site + 1) for site in starts]
    for parity in (0, 1):
        starts = [row * width + column for row in range(parity, height - 1, 2) for column in range(width)]
        bonds += [(site, site + width) for site in starts]
    return bonds
