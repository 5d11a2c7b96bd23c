"""Operators that are not Hermitian, against dense matrices."""

import numpy as np
import pytest

import majax
from tests import dense
from tests.dynamics.oracle import complex_matrix, random_complex_operator
from tests.random_problems import random_operator, random_states

MODES = 3


def test_ladder_terms_are_their_matrices():
    terms = {((0, True), (2, False)): 1 + 2j, ((1, False),): -0.5j, ((2, True), (2, False), (1, True)): 3.0, (): 1j}
    assert np.allclose(
        complex_matrix(majax.ComplexOperator.from_ladder(MODES, terms)), dense.ladder_matrix(terms, MODES)
    )
    assert np.allclose(complex_matrix(majax.annihilation(MODES, 1)), dense.annihilator(1, MODES))
    assert np.allclose(complex_matrix(majax.creation(MODES, 2)), dense.annihilator(2, MODES).T)


@pytest.mark.parametrize("seed", range(3))
def test_arithmetic_is_that_of_matrices(seed):
    rng = np.random.default_rng(seed)
    a, b = random_complex_operator(rng, MODES), random_complex_operator(rng, MODES)
    h = random_operator(rng, MODES)
    x, y, z = map(complex_matrix, (a, b, h))
    one = np.eye(2**MODES)
    pairs = [
        (a * b - 2j * b, x @ y - 2j * y),
        (h @ a + a @ h, z @ x + x @ z),
        (h * a - (h - a) + (h + a), z @ x + 2 * x),
        (1j - a.adjoint() / 2j + h, 1j * one - x.conj().T / 2j + z),
        (np.float64(2) * a + 3, 2 * x + 3 * one),
    ]
    for operator, matrix in pairs:
        assert np.allclose(complex_matrix(operator), matrix)
    for state in random_states(rng, MODES):
        assert a.expectation(state) == pytest.approx(np.trace(dense.density_matrix(state, MODES) @ x))


@pytest.mark.parametrize(
    "call",
    [
        lambda: majax.annihilation(2, 2),
        lambda: majax.creation(2, 0.5),
        lambda: majax.creation(2, 0) * majax.creation(3, 0),
        lambda: majax.creation(2, 0) / 0,
        lambda: majax.creation(2, 0) + "a",
        lambda: majax.creation(2, 0) * [1.0, 2.0],
        lambda: majax.ComplexOperator(majax.number_operator(2), majax.number_operator(3)),
        lambda: majax.ComplexOperator(majax.number_operator(2), 0.0),
        lambda: majax.ComplexOperator.from_ladder(2, {(0, True): 1.0}),
        lambda: majax.expectation(majax.creation(2, 0), majax.Circuit(2), []),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(majax.InputError):
        call()
