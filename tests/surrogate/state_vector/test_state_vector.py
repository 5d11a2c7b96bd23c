import numpy as np
import pytest

import majax
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.layout import state_vector_of
from tests import dense
from tests.random_problems import random_circuit, random_operator, random_states, random_unitary


def exact(observable, circuit, state, max_work=np.inf, max_memory=None):
    return state_vector_of(Problem.checked(observable, circuit, state, None), max_work, Budget(max_memory))


@pytest.mark.parametrize("seed", range(6))
def test_values_and_gradients_match_dense_matrices(seed):
    observable = random_operator(seed, 4, 30)
    gates = [majax.orbital_rotation(random_unitary(seed, 4)), majax.hopping((0, 3), parameter=1, offset=0.2)]
    circuit = majax.Circuit(4, [random_circuit(seed, 4), *gates], 4)
    theta, direction = np.random.default_rng(seed).normal(size=(2, 4))
    fock, _, _, superposition = random_states(seed, 4)
    for state in (fock, superposition):
        value, gradient = exact(observable, circuit, state).value_and_grad(theta)
        below, at, above = (
            dense.expectation(observable, circuit, state, theta + h * direction) for h in (-1e-6, 0, 1e-6)
        )
        assert value == pytest.approx(at, abs=1e-12)
        assert gradient @ direction == pytest.approx((above - below) / 2e-6, abs=1e-7)


def test_signs_carry_across_words():
    modes = [3, 31, 32, 64, 69]
    hops = {((p, True), (q, False)): 1.0 + p * q % 7 for p in modes for q in modes}
    observable = majax.MajoranaOperator.from_ladder(70, hops)
    gates = [
        majax.excitation((p,), (q,), parameter=k) for k, (p, q) in enumerate([(3, 69), (32, 64), (69, 31), (64, 3)])
    ]
    problem = observable, majax.Circuit(70, gates), [3, 10, 32, 40, 66]
    theta = np.array([0.3, -0.7, 1.1, 0.5])
    value, gradient = exact(*problem).value_and_grad(theta)
    expected_value, expected_gradient = majax.build(*problem).value_and_grad(theta)
    assert [value, *gradient] == pytest.approx([expected_value, *expected_gradient], abs=1e-12)


def test_there_is_none_for_noise_mixed_states_or_past_a_limit():
    observable, circuit = random_operator(0, 4), random_circuit(0, 4)
    assert exact(observable, circuit, [0]) is not None
    assert exact(observable, majax.Circuit(4, [circuit, majax.dephasing(0, 0.1)]), [0]) is None
    assert exact(observable, circuit, majax.ProductState([0.5] * 4)) is None
    assert exact(observable, circuit, [0], max_work=10) is None
    assert exact(observable, circuit, [0], max_memory=100) is None
