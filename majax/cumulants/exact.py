"""Cumulant problems restated for the state vector, which takes a circuit and a Fock state."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra import Circuit, FockState, Gate, excitation, hopping, number_number_phase, number_phase
from majax.algebra.givens import givens_decomposition
from majax.algebra.orbital_rotations import orbital_rotation
from majax.checks.opinion import ExactFunction
from majax.cumulants.in_place.evaluation import known_layers
from majax.cumulants.propagation import Layers
from majax.cumulants.species import Species
from majax.cumulants.ucj import UcjSchedule
from majax.surrogate.problem.statement import Problem


def from_fock_state(problem: Problem, one: np.ndarray, species: Species) -> Problem:
    """Give the same problem, with gates that prepare its Slater determinant from a Fock state."""
    if isinstance(problem.state, FockState):
        return problem
    occupations, orbitals = np.linalg.eigh(one.conj())
    modes = np.argsort(species.places).reshape(occupations.shape)
    gates = [*map(orbital_rotation, orbitals, modes), *problem.circuit.gates]
    state = FockState(problem.circuit.num_modes, modes[occupations > 1 / 2].tolist())
    return replace(problem, circuit=problem.circuit.with_gates(gates), state=state)


def mesh_circuit(schedule: UcjSchedule) -> Circuit:
    """Give a circuit that is the ansatz at some angles, whatever its parameters. Each gate has an angle of its own.

    A rotation is a full mesh of Givens rotations. Its angles are not smooth functions of the rotation, so it is
    followed by *probes*: a gate at angle zero for each direction in which the rotation can change.
    """
    _, num_spins, size = schedule.diagonals.shape
    gates: list[Gate] = []
    for pairs in [*schedule.pairs, np.empty((0, 2), int)]:
        for first in range(0, num_spins * size, size):
            for mode in range(first, first + size):
                gates.append(number_phase(mode, len(gates), scale=-1))
            for row, _, _ in reversed(givens_decomposition(np.eye(size), 0.0)[0]):
                gates.append(excitation((first + row - 1,), (first + row,), len(gates)))
                gates.append(number_phase(first + row, len(gates)))
            for q, p in first + np.indices((size, size)).reshape(2, -1).T:
                if q > p:
                    gates.append(excitation((p,), (q,), len(gates)))
                else:
                    gates.append(hopping((p, q), len(gates)) if q < p else number_phase(p, len(gates)))
        for pair in pairs:
            gates.append(number_number_phase(pair, len(gates), scale=-1))
    return Circuit(num_spins * size, gates)


class ExactUcj:
    """The exact function of an ansatz's parameters, from that of its `mesh_circuit`."""

    def __init__(self, of_mesh: ExactFunction, schedule: UcjSchedule) -> None:
        self.work = of_mesh.work
        self._of_mesh = of_mesh
        self._schedule = schedule

    def value_and_grad(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.core.eval_context():
            layers = known_layers(self._schedule, theta)
            meshes = np.array([[_mesh_angles(each) for each in by_spin] for by_spin in np.asarray(layers.rotations)])
            angles = _in_gate_order(meshes, np.zeros_like(meshes), layers.angles)
            value, by_angles = self._of_mesh.value_and_grad(np.asarray(angles))
            return value, np.asarray(_pulled_back(self._schedule, theta, by_angles))


def _mesh_angles(unitary: np.ndarray) -> list[float]:
    rotations, diagonal_phases = givens_decomposition(unitary, 0.0)
    return diagonal_phases + [each for _, phase, angle in reversed(rotations) for each in (angle, phase)]


@jax.jit
def _in_gate_order(meshes: jax.Array, probes: jax.Array, phases: jax.Array) -> jax.Array:
    """Join the angles `[rotation, spin, n²]` of the meshes and of their probes, and those `[layer, gate]` between."""
    rotations = jnp.concatenate([meshes, probes], axis=2).reshape(len(meshes), -1)
    return jnp.concatenate([jnp.concatenate([rotations[:-1], phases], axis=1).ravel(), rotations[-1]])


@jax.jit
def _pulled_back(schedule: UcjSchedule, theta: jax.Array, by_angles: jax.Array) -> jax.Array:
    """Give the gradient by θ, from that by the angles of the probes and the phases."""

    def angles_to_first_order(layers: Layers) -> jax.Array:
        change = layers.rotations @ jax.lax.stop_gradient(layers.rotations).conj().swapaxes(-1, -2)
        is_excitation = np.tri(change.shape[-1], k=-1, dtype=bool)
        probes = jnp.where(is_excitation, change.real, -change.imag).reshape(*change.shape[:2], -1)
        return _in_gate_order(jnp.zeros_like(probes), probes, layers.angles)

    return jax.grad(lambda theta: by_angles @ angles_to_first_order(schedule.layers(theta)))(theta)
