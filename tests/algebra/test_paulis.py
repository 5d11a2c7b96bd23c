"""Pauli strings against Kronecker products."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg

import majax
from tests import dense
from tests.random_problems import random_operator

MATRICES = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": np.diag([1, -1])}


def random_letters(rng, num_qubits):
    return rng.choice(list(MATRICES), num_qubits).tolist()


def as_text(letters):
    return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(letters))


def as_matrix(letters):
    return reduce(np.kron, [np.array(MATRICES[letter]) for letter in letters[::-1]])


@pytest.mark.parametrize("seed", range(4))
def test_operators_and_rotations_are_their_matrices(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        letters = random_letters(rng, 4)
        matrix = as_matrix(letters)
        for string in (as_text(letters), tuple(enumerate(letters))[::-1]):
            assert np.allclose(dense.operator_matrix(majax.pauli_operator(4, {string: 0.7})), 0.7 * matrix)
            circuit = majax.Circuit(4, [majax.pauli_rotation(string, parameter=0, scale=2.0, offset=0.1)])
            assert np.allclose(dense.unitary(circuit, [0.4]), scipy.linalg.expm(-0.45j * matrix))


@pytest.mark.parametrize("num_qubits", [3, 32, 70])
def test_terms_give_the_operator_back(num_qubits):
    operator = random_operator(0, num_qubits)
    assert majax.pauli_operator(num_qubits, majax.pauli_terms(operator)) == operator


def test_spellings_of_one_string_add_up():
    operator = majax.pauli_operator(3, {"X0 Z2": 1.0, "Z2X0": 2.0, "X0 I1 Z2": 4.0, "": 1.0, "I": 2.0})
    assert majax.pauli_terms(operator) == {"X0 Z2": 7.0, "": 3.0}
    assert len(majax.pauli_operator(3, {})) == 0


def test_a_qubit_circuit_across_words_has_its_gradient():
    gates = [majax.pauli_rotation("Y31", parameter=0), majax.pauli_rotation("Z31 X69", parameter=1)]
    surrogate = majax.build(majax.pauli_operator(70, {"Y69": 1.0}), majax.Circuit(70, gates), [])
    value, gradient = surrogate.value_and_grad([0.3, 0.5])
    assert value == pytest.approx(-np.cos(0.3) * np.sin(0.5))
    assert gradient == pytest.approx([np.sin(0.3) * np.sin(0.5), -np.cos(0.3) * np.cos(0.5)])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"XZ": 1.0}, "names each letter's qubit"),
        ({"x0": 1.0}, "names each letter's qubit"),
        ({"X-1": 1.0}, "names each letter's qubit"),
        ({((0, "Q"),): 1.0}, "names each letter's qubit"),
        ({3: 1.0}, "names each letter's qubit"),
        ({"X0 Y0": 1.0}, "qubits of a Pauli string"),
        ({"X2": 1.0}, "qubits of a Pauli string"),
        ({"X0": 1j}, "not Hermitian"),
        ({"X0": np.nan}, "coefficients"),
        ({"X0": [1.0, 2.0]}, "one number"),
        (["X0"], "must be a dict"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(majax.InputError, match=message):
        majax.pauli_operator(2, terms)
