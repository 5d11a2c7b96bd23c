"""Better orbitals for a circuit whose angles stay as they are."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from majax.adaptive.orbitals import OrbitalLayer, on_modes, spin_blocks
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Target
from majax.algebra.circuit import Circuit
from majax.chemistry.density import density_matrices
from majax.chemistry.orbitals.correlated import best_orbitals_for
from majax.chemistry.orbitals.layout import Layout
from majax.optimize.minimizer import minimize
from majax.optimize.trust_region import FIRST_RADIUS
from majax.pipeline import build


def in_better_orbitals(target: Target, state: SearchState, settings: Settings) -> tuple[SearchState, float]:
    """The state with its orbitals turned, within a trust region, and its energy there under its truncation."""
    unitary = state.layer.unitary(state.num_modes)
    blocks = spin_blocks(unitary, target.spins)
    layout = target.objective(state.layer).layout
    if layout is None or layout.molecule.spin_orbitals or blocks is None:
        energy, step = _on_the_tape(target, state, settings)
    else:
        energy, orbitals = _by_density_matrices(layout, state, settings, is_shared=len(blocks) == 1)
        step = on_modes(orbitals, target.spins)
    return replace(state, layer=OrbitalLayer.of(unitary @ step, target.spins)), energy


def _by_density_matrices(
    layout: Layout, state: SearchState, settings: Settings, is_shared: bool
) -> tuple[float, np.ndarray]:
    """Give the lowest energy that rotating the integrals reaches, and its orbitals."""
    to_molecule = np.argsort(layout.modes)
    circuit = state.circuit.with_gates(gate.relabelled(to_molecule) for gate in state.circuit)
    molecule = layout.molecule
    density = density_matrices(
        circuit, molecule.reference, state.angles, state.truncation, max_memory=settings.max_memory
    )
    return best_orbitals_for(
        molecule, density, is_shared, unit=settings.unit, least_gain=settings.negligible_gain(0), radius=FIRST_RADIUS
    )


def _on_the_tape(target: Target, state: SearchState, settings: Settings) -> tuple[float, np.ndarray]:
    """Give the lowest energy that a layer of gates reaches, and its unitary. It serves any Hamiltonian, but is dear."""
    pairs = list(combinations(range(len(target.spins[0])), 2))
    zeros = np.zeros(len(pairs))
    layer = OrbitalLayer.between(pairs, zeros, target.spins)
    circuit = Circuit(state.num_modes, [*state.circuit.bind(state.angles).gates, *layer.gates], len(pairs))
    problem = target.objective(state.layer).operator, circuit, state.reference, state.truncation
    energy = build(*problem, reference_angles=zeros, max_memory=settings.max_memory)
    minimum = minimize(energy, trust_radius=FIRST_RADIUS, min_gain=settings.negligible_gain(0), check=False)
    return minimum.energy, replace(layer, angles=minimum.angles).unitary(state.num_modes)
