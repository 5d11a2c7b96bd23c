"""Random problems, and majax's side of each comparison from dense matrices."""

import numpy as np

import majax
from majax.algebra.monomials import unpack
from tests.dense import density_matrix, monomial_matrix


def random_monomial(rng, num_modes):
    return tuple(sorted(rng.choice(2 * num_modes, rng.integers(1, 2 * num_modes), replace=False).tolist()))


def random_operator(rng, num_modes, count=60):
    return majax.MajoranaOperator(
        num_modes, {(): 0.3} | {random_monomial(rng, num_modes): rng.normal() for _ in range(count)}
    )


def dense_energy(operator, circuit, occupied, angles):
    size, steps = operator.num_modes, circuit.steps
    state = density_matrix(occupied, size)
    turns = steps.scales * np.append(angles, 0)[steps.parameters] + steps.offsets
    for indices, angle in zip(unpack(steps.generators), turns, strict=True):
        generator = monomial_matrix(tuple(indices[indices >= 0].tolist()), size)
        gate = np.cos(angle / 2) * np.eye(2**size) - 1j * np.sin(angle / 2) * generator
        state = gate @ state @ gate.conj().T
    return sum(value * np.vdot(monomial_matrix(term, size), state).real for term, value in operator.terms.items())


def assert_same_terms(actual, expected):
    assert actual.num_modes == expected.num_modes
    assert np.abs((actual + -1.0 * expected).coefficients).max(initial=0) < 1e-12
