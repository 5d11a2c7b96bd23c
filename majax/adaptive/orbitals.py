"""Orbital optimisation, as a layer of Givens rotations that ends the circuit and rotates both spins alike."""

from itertools import combinations

import numpy as np

from majax.adaptive.landscape import Landscape
from majax.algebra.energy_scale import energy_unit, largest_coupling
from majax.algebra.gates import UnitaryGate, excitation
from majax.algebra.monomials import lengths, pack, patterns, unpack
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import InputError
from majax.support.messages import (
    Argument,
    Message,
)

Pairs = list[tuple[int, int]]

_NOISE = 1e-9  # of the energy unit


def connected_pairs(hamiltonian: MajoranaOperator) -> Pairs:
    """The pairs of orbitals that hopping connects, directly or not. Those of unlike symmetry are left out."""
    from scipy.sparse.csgraph import connected_components

    if hamiltonian.num_modes % 2:
        cause = f" needs alpha and beta modes, but {hamiltonian.num_modes} modes is odd"
        raise InputError(Message(Argument.named("optimize_orbitals"), cause))
    num_orbitals = hamiltonian.num_modes // 2
    flips = patterns(hamiltonian.rows)
    hops = flips[(lengths(flips) == 2) & (np.abs(hamiltonian.coefficients) > _NOISE * energy_unit(hamiltonian))]
    hop_modes = unpack(hops).reshape(-1, 2) // 2
    sources, targets = hop_modes.T % num_orbitals
    linked = np.zeros((num_orbitals, num_orbitals), bool)
    linked[sources, targets] = True
    _, symmetries = connected_components(linked, directed=False)
    return [(p, q) for p, q in combinations(range(num_orbitals), 2) if symmetries[p] == symmetries[q]]


def orbital_curvatures(hamiltonian: MajoranaOperator, pairs: Pairs, reference: tuple[int, ...]) -> np.ndarray:
    """About `d²E/dθ²` of each pair: twice the gap for each spin that it excites, and little if it excites none."""
    landscape = Landscape(hamiltonian, reference)
    curvatures = np.full(len(pairs), 2 * largest_coupling(hamiltonian))
    for first_mode in (0, hamiltonian.num_modes // 2):
        modes = np.array(pairs, np.int64).reshape(-1, 2) + first_mode
        excites = np.isin(modes, reference).sum(axis=1) == 1
        curvatures += 2 * excites * np.abs(landscape.gaps(pack(2 * modes, hamiltonian.num_modes)))
    return curvatures


def givens_layer(pairs: Pairs, num_orbitals: int) -> list[UnitaryGate]:
    return [
        excitation((p + first_mode,), (q + first_mode,), parameter=index)
        for index, (p, q) in enumerate(pairs)
        for first_mode in (0, num_orbitals)
    ]


def orbital_matrix(pairs: Pairs, angles: np.ndarray, num_orbitals: int) -> np.ndarray:
    """Column `k` is what the layer makes of orbital `k`."""
    matrix = np.eye(num_orbitals)
    for (p, q), cos, sin in zip(pairs, np.cos(angles), np.sin(angles), strict=True):
        matrix[[p, q]] = np.array([[cos, -sin], [sin, cos]]) @ matrix[[p, q]]
    return matrix
