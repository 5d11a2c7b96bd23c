"""Normal-ordered propagation by its definition, on dense matrices of a few modes."""

from functools import lru_cache
from itertools import product

import numpy as np

import majax
from tests import dense
from tests.random_problems import random_monomial, random_occupied, random_operator, random_unitary

EMPTY, CREATE, DESTROY, DEVIATION = range(4)


@lru_cache(maxsize=4)
def strings(occupations):
    """Every string's letters, its matrix as a column, and the inverse of those columns."""
    n = len(occupations)
    choices = []
    for mode, occupation in enumerate(occupations):
        a = dense.annihilator(mode, n)
        choices.append([np.eye(2**n), a.T, a, a.T @ a - occupation * np.eye(2**n)])
    letters = np.array(list(product(range(4), repeat=n)))
    columns = np.array([dense.product([choices[j][k] for j, k in enumerate(row)], n).ravel().real for row in letters]).T
    return letters, columns, np.linalg.inv(columns)


def truncated(matrix, occupations, truncation):
    letters, columns, inverse = strings(occupations)
    unpaired = np.isin(letters, (CREATE, DESTROY)).sum(axis=1)
    lengths = unpaired + 2 * (letters == DEVIATION).sum(axis=1)
    coefficients = inverse @ matrix.ravel()
    for sizes, limit in ((lengths, truncation.max_length), (unpaired, truncation.max_unpaired)):
        if limit is not None:
            coefficients[sizes > limit] = 0
    for part in (coefficients.real, coefficients.imag):
        part[np.abs(part) < (truncation.min_coefficient or 0)] = 0
    return (columns @ coefficients).reshape(matrix.shape)


def evolved_matrix(operator, circuit, state, theta, truncation):
    n = circuit.num_modes
    density = dense.density_matrix(state, n)
    occupations = tuple(np.trace(density @ dense.annihilator(j, n).T @ dense.annihilator(j, n)).real for j in range(n))
    matrix = truncated(dense.operator_matrix(operator), occupations, truncation)
    for gate in circuit.gates[::-1]:
        (unitary,) = dense.kraus_operators(gate, circuit, theta)
        matrix = truncated(unitary.conj().T @ matrix @ unitary, occupations, truncation)
    return matrix


def expectation(operator, circuit, state, theta, truncation):
    matrix = evolved_matrix(operator, circuit, state, theta, truncation)
    return np.trace(dense.density_matrix(state, circuit.num_modes) @ matrix).real


def random_gate(rng, num_modes, angle, conserving):
    modes = rng.permutation(num_modes).tolist()
    gates = [
        majax.excitation(modes[:1], modes[1:2], **angle),
        majax.excitation(modes[:2], modes[2:4], **angle),
        majax.excitation(modes[2:4], modes[:2], **angle),
        majax.excitation(modes[:2], modes[1:3], **angle),
        majax.hopping(modes[:2], **angle),
        majax.number_phase(modes[0], **angle),
        majax.number_number_phase(modes[:2], **angle),
        majax.orbital_rotation(random_unitary(rng, 3, real=rng.random() < 0.5), modes[:3]),
    ]
    if not conserving:
        gates += [majax.rotation(random_monomial(rng, num_modes, (2, 4, 6)), **angle)] * 2
    return gates[rng.integers(len(gates))]


def mixed_circuit(rng, num_modes, num_gates, num_parameters=4, conserving=False):
    """Every kind of gate that normal order takes, with shared, scaled, shifted and fixed angles."""
    gates = []
    for _ in range(num_gates):
        if rng.random() < 0.2:
            angle = {"angle": rng.choice([rng.normal(), rng.normal(), 0.0, np.pi / 2, np.pi])}
        else:
            scale, offset = rng.choice([1.0, 1.0, -1.0, 2.0, rng.normal()]), rng.choice([0, 0, 0, rng.normal()])
            angle = {"parameter": rng.integers(num_parameters), "scale": scale, "offset": offset}
        gate = random_gate(rng, num_modes, angle, conserving)
        gates.append(gate.inverse() if rng.random() < 0.2 else gate)
    return majax.Circuit(num_modes, gates, num_parameters)


def random_case(seed, num_modes=4, num_gates=10):
    """(operator, circuit, state, theta). The seeds go through the kinds of state; some angles are 0 and π/2."""
    rng = np.random.default_rng(seed)
    states = [
        majax.FockState(num_modes, random_occupied(rng, num_modes)),
        majax.ProductState(rng.random(num_modes)),
        majax.SlaterDeterminant(random_unitary(rng, num_modes)[:, :2]),
    ]
    theta = rng.choice([0.0, np.pi / 2, *rng.normal(size=6)], 4)
    operator = random_operator(rng, num_modes, 20, lengths=(1, 2, 2, 3, 4, 4, 6))
    return operator, mixed_circuit(rng, num_modes, num_gates, conserving=seed % 2), states[seed % 3], theta
