"""Correlation functions and evolved states from dense matrices."""

import numpy as np

import majax
from tests import dense
from tests.random_problems import random_operator

DIFFERENCE_STEP = 1e-5


def random_complex_operator(rng, num_modes):
    return majax.ComplexOperator(random_operator(rng, num_modes, 5), random_operator(rng, num_modes, 5))


def complex_matrix(operator):
    if isinstance(operator, majax.MajoranaOperator):
        return dense.operator_matrix(operator)
    return dense.operator_matrix(operator.real) + 1j * dense.operator_matrix(operator.imag)


def evolved(matrix, circuit, theta):
    """In the Schrödinger picture."""
    for gate in circuit.gates:
        matrix = sum(k @ matrix @ k.conj().T for k in dense.kraus_operators(gate, circuit, theta))
    return matrix


def correlation(left, right, circuit, density, theta):
    return np.trace(complex_matrix(left) @ evolved(complex_matrix(right) @ density, circuit, theta))


def central_differences(function, theta):
    """The derivatives, along a last axis."""
    shifts = DIFFERENCE_STEP * np.eye(len(theta))
    differences = [function(theta + shift) - function(theta - shift) for shift in shifts]
    return np.stack(differences, axis=-1) / (2 * DIFFERENCE_STEP)
