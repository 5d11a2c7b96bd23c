"""An oracle of dense Jordan-Wigner matrices, for up to about 8 modes. It shares no arithmetic with majax.

Mode j is occupied in the basis states whose index has bit j set.
"""

from functools import cache, reduce

import numpy as np
import scipy.linalg

from majax.algebra.channels import Channel, ParticleLoss
from majax.algebra.gates import CompositeGate, Excitation, Rotation
from majax.algebra.states import FockState, ProductState, SlaterDeterminant, Superposition


@cache
def annihilator(mode, num_modes):
    factors = [np.eye(2)] * (num_modes - mode - 1) + [np.array([[0, 1], [0, 0]])] + [np.diag([1, -1])] * mode
    return reduce(np.kron, factors).astype(complex)


def product(matrices, num_modes):
    return reduce(np.matmul, matrices, np.eye(2**num_modes, dtype=complex))


def ladder_matrix(terms, num_modes):
    """Of `{((mode, is_creation), ...): coefficient}`."""
    total = np.zeros((2**num_modes,) * 2, complex)
    for term, value in terms.items():
        factors = [
            annihilator(mode, num_modes).T if creates else annihilator(mode, num_modes) for mode, creates in term
        ]
        total += value * product(factors, num_modes)
    return total


def majorana(index, num_modes):
    a = annihilator(index // 2, num_modes)
    return 1j * (a.T - a) if index % 2 else a.T + a


def monomial_matrix(indices, num_modes):
    """The product in the order given, times i if the length is 2 or 3 modulo 4."""
    phase = 1j if len(indices) % 4 in (2, 3) else 1
    return phase * product([majorana(index, num_modes) for index in indices], num_modes)


def operator_matrix(operator):
    zero = np.zeros((2**operator.num_modes,) * 2, complex)
    return sum((value * monomial_matrix(key, operator.num_modes) for key, value in operator.terms.items()), zero)


def fock_vector(occupied, num_modes):
    return product([annihilator(mode, num_modes).T for mode in occupied], num_modes)[:, 0]


def density_matrix(state, num_modes):
    if isinstance(state, ProductState):
        return reduce(np.kron, [np.diag([1 - p, p]) for p in state.probabilities[::-1]]).astype(complex)
    if isinstance(state, SlaterDeterminant):
        creators = [sum(c * annihilator(j, num_modes).T for j, c in enumerate(column)) for column in state.orbitals.T]
        vector = product(creators, num_modes)[:, 0]
    elif isinstance(state, Superposition):
        vector = sum(value * fock_vector(modes, num_modes) for modes, value in state.amplitudes.items())
    else:
        vector = fock_vector(state.occupied if isinstance(state, FockState) else state, num_modes)
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


def rotation_matrix(indices, angle, num_modes):
    return np.cos(angle / 2) * np.eye(2**num_modes) - 1j * np.sin(angle / 2) * monomial_matrix(indices, num_modes)


def kraus_operators(gate, circuit, theta):
    n = circuit.num_modes
    if isinstance(gate, Channel):
        p = gate.probability
        return [np.sqrt(1 - p) * np.eye(2**n), np.sqrt(p) * monomial_matrix(gate.indices, n)]
    if isinstance(gate, ParticleLoss):
        a, p = annihilator(gate.mode, n), gate.probability
        return [a @ a.T + np.sqrt(1 - p) * a.T @ a, np.sqrt(p) * a]
    angle = gate.offset
    if gate.parameter is not None:
        names = circuit.parameter_names
        angle += gate.scale * theta[names.index(str(gate.parameter)) if names else gate.parameter]
    if isinstance(gate, Rotation):
        return [rotation_matrix(gate.indices, angle, n)]
    if isinstance(gate, Excitation):
        term = (*((mode, True) for mode in gate.targets), *((mode, False) for mode in gate.sources[::-1]))
        t = ladder_matrix({term: 1}, n)
        return [scipy.linalg.expm(angle * (t - t.T))]
    assert isinstance(gate, CompositeGate)
    factors = [
        rotation_matrix(key, angle * weight, n) for key, weight in zip(gate.monomials, gate.weights, strict=True)
    ]
    return [product(factors[::-1], n)]


def unitary(circuit, theta=()):
    factors = [matrix for gate in circuit.gates[::-1] for (matrix,) in [kraus_operators(gate, circuit, theta)]]
    return product(factors, circuit.num_modes)


def evolved_matrix(operator, circuit, theta=()):
    """The observable in the Heisenberg picture."""
    matrix = operator_matrix(operator)
    for gate in circuit.gates[::-1]:
        matrix = sum(k.conj().T @ matrix @ k for k in kraus_operators(gate, circuit, theta))
    return matrix


def expectation(operator, circuit, state, theta=()):
    return np.trace(density_matrix(state, circuit.num_modes) @ evolved_matrix(operator, circuit, theta)).real
