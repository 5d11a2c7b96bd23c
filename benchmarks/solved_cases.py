"""Molecules and lattices whose exact values come from ffsim's state vectors."""

from collections.abc import Callable
from typing import NamedTuple

import ffsim
import numpy as np
import scipy.optimize
from pyscf import ao2mo, fci, gto, mcscf, scf

import majax

MOST_EVALUATIONS = 60
NO_SYMMETRY = 1  # PySCF's code for two-electron integrals with four full axes
TIE_DECIMALS = 6  # amplitudes that agree this far are ordered by index, and not by rounding

ModePair = tuple[int, int]


class Case(NamedTuple):
    name: str
    observable: majax.MajoranaOperator
    circuit: majax.Circuit
    state: list[int]
    exact: Callable[[np.ndarray], float]

    @property
    def problem(self) -> tuple[majax.MajoranaOperator, majax.Circuit, list[int]]:
        return self.observable, self.circuit, self.state

    def optimised(self, truncation: majax.Truncation, start: np.ndarray) -> np.ndarray:
        """The angles that minimise the truncated value, which may well exploit the truncation's error."""
        energy = majax.build(*self.problem, truncation)
        bounds = [(-np.pi / 2, np.pi / 2)] * len(start)
        options = {"maxfun": MOST_EVALUATIONS}
        return scipy.optimize.minimize(energy.value_and_grad, start, jac=True, bounds=bounds, options=options).x


def molecule(name: str, atoms: str, basis: str, orbitals: int, electrons: int, gates: int) -> Case:
    """An active space's energy after the double excitations with the largest MP2 amplitudes."""
    mean_field = _reproducible_hartree_fock(atoms, basis)
    space = mcscf.CASCI(mean_field, orbitals, electrons)
    one_body, constant = space.get_h1eff()
    two_body = ao2mo.restore(NO_SYMMETRY, space.get_h2eff(), orbitals)
    orbital_energies = mean_field.mo_energy[space.ncore :][:orbitals]
    pairs = electrons // 2
    excitations = _largest_doubles(two_body, orbital_energies, pairs, gates)

    def exact(theta: np.ndarray) -> float:
        vector = ffsim.hartree_fock_state(orbitals, (pairs, pairs))
        for ((i, j), (a, b)), angle in zip(excitations, theta, strict=True):
            term = (ffsim.cre_a(a), ffsim.cre_b(b - orbitals), ffsim.des_b(j - orbitals), ffsim.des_a(i))
            excite = ffsim.FermionOperator({term: 1.0})
            generator = ffsim.linear_operator(excite - excite.adjoint(), orbitals, (pairs, pairs))
            once = generator @ vector  # the generator's cube is minus itself
            vector = vector + np.sin(angle) * once + (1 - np.cos(angle)) * (generator @ once)
        return float(
            fci.direct_spin1.energy(one_body, two_body, vector.real.copy(), orbitals, (pairs, pairs)) + constant
        )

    return Case(
        f"{name} ({electrons}e, {orbitals}o), {gates} doubles",
        majax.MajoranaOperator.from_integrals(one_body, two_body, constant),
        majax.Circuit(2 * orbitals, [majax.excitation(*modes, parameter=k) for k, modes in enumerate(excitations)]),
        [*range(pairs), *range(orbitals, orbitals + pairs)],
        exact,
    )


def _reproducible_hartree_fock(atoms: str, basis: str) -> scf.hf.RHF:
    """Symmetry fixes the choice among degenerate orbitals, and an overlap with a fixed vector their signs."""
    mean_field = scf.RHF(gto.M(atom=atoms, basis=basis, symmetry=True, verbose=0)).run(conv_tol=1e-11)
    overlaps = np.cos(np.arange(len(mean_field.mo_coeff))) @ mean_field.mo_coeff
    mean_field.mo_coeff = mean_field.mo_coeff * np.sign(overlaps)
    return mean_field


def _largest_doubles(
    two_body: np.ndarray, orbital_energies: np.ndarray, pairs: int, count: int
) -> list[tuple[ModePair, ModePair]]:
    """(sources, targets) of excitations that move one electron of each spin."""
    size = len(orbital_energies)
    gaps = orbital_energies[pairs:] - orbital_energies[:pairs, None]
    amplitudes = two_body[:pairs, pairs:, :pairs, pairs:] / np.add.outer(gaps, gaps)
    order = np.argsort(-np.abs(amplitudes).round(TIE_DECIMALS), axis=None, kind="stable")[:count]
    chosen = np.transpose(np.unravel_index(order, amplitudes.shape)).tolist()
    return [((i, size + j), (pairs + a, size + pairs + b)) for i, a, j, b in chosen]


def lattice(rows: int, columns: int, layers: int, interaction: float = 4.0) -> Case:
    """The Hubbard energy after layers of hopping and on-site phases, from the Néel state.

    Each layer has two parameters: the time of its hopping, and that of its interaction.
    """
    sites = rows * columns
    edges = _edges(rows, columns)
    up = [site for site in range(sites) if _sublattice(site, columns) == 0]
    down = [site for site in range(sites) if _sublattice(site, columns) == 1]

    hopping = np.zeros((sites, sites))
    for p, q in edges:
        hopping[p, q] = -1.0
        hopping[q, p] = -1.0
    repulsion = np.zeros((sites, sites, sites, sites))
    np.fill_diagonal(repulsion, interaction)

    gates: list[majax.Gate] = []
    for layer in range(layers):
        gates += [majax.hopping((p + spin, q + spin), 2 * layer, -1.0) for p, q in edges for spin in (0, sites)]
        gates += [majax.number_number_phase((p, p + sites), 2 * layer + 1, interaction) for p in range(sites)]

    def exact(theta: np.ndarray) -> float:
        electrons = (len(up), len(down))
        vector = ffsim.slater_determinant(sites, (up, down))
        for hopping_time, interaction_time in theta.reshape(layers, 2):
            for edge in edges:
                vector = ffsim.apply_tunneling_interaction(vector, hopping_time, edge, norb=sites, nelec=electrons)
            for site in range(sites):
                vector = ffsim.apply_on_site_interaction(
                    vector, -interaction * interaction_time, site, norb=sites, nelec=electrons
                )
        hamiltonian = ffsim.linear_operator(ffsim.MolecularHamiltonian(hopping, repulsion), norb=sites, nelec=electrons)
        return float(np.vdot(vector, hamiltonian @ vector).real)

    return Case(
        f"Hubbard {rows}×{columns}, {layers} layers",
        majax.MajoranaOperator.from_integrals(hopping, repulsion),
        majax.Circuit(2 * sites, gates),
        up + [sites + site for site in down],
        exact,
    )


def _sublattice(site: int, columns: int) -> int:
    """The site's colour on a chessboard."""
    row, column = divmod(site, columns)
    return (row + column) % 2


def _edges(rows: int, columns: int) -> list[tuple[int, int]]:
    """The grid's edges: first along the rows, then along the columns, and each kind by sublattice."""
    sites = rows * columns
    edges = [(site, site + 1) for site in range(sites) if (site + 1) % columns]
    edges += [(site, site + columns) for site in range(sites - columns)]
    return sorted(edges, key=lambda edge: (edge[1] - edge[0], _sublattice(edge[0], columns)))
