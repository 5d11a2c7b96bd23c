import numpy as np
import pytest

import majax
from majax.analysis import error_bound
from tests.analysis.problems import TRUNCATIONS, molecule_like, true_error
from tests.cases import dense_function, random_case


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_never_fails(seed):
    observable, circuit, state, theta = random_case(seed, gates=10)
    exact = dense_function([observable], circuit, state, scalar=True)
    for angles in (theta, 0.03 * theta, np.round(theta) * np.pi / 2):
        for truncation in TRUNCATIONS:
            problem = observable, circuit, state, angles, truncation
            assert abs(majax.expectation(*problem) - exact(angles)) <= error_bound(*problem) + 1e-12


def test_the_bound_can_be_reached():
    circuit = majax.Circuit(1, [majax.rotation((0,), parameter=0)])
    problem = majax.MajoranaOperator(1, {(1,): 1.0}), circuit, [0], [0.3]
    assert error_bound(*problem, majax.Truncation(max_sines=0)) == pytest.approx(abs(majax.expectation(*problem)))


def test_nothing_dropped_is_no_error():
    assert error_bound(*molecule_like(0, 4, 4)) == 0.0


def test_the_bound_stays_within_the_range_of_the_observable():
    _, circuit, state, theta = molecule_like(0, gates=40, spread=1.5)
    observable = majax.MajoranaOperator(10, {(): 100.0, (0, 1): 1.0})
    assert 1 <= error_bound(observable, circuit, state, theta, majax.Truncation(max_length=4)) <= 2


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_under_loss_in_other_states(seed):
    observable, circuit, _, theta = random_case(seed, gates=10)
    gates = [*circuit.gates[:5], majax.particle_loss(seed, 0.4), *circuit.gates[5:]]
    orbitals = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 2)))[0]
    for state in (majax.SlaterDeterminant(orbitals), majax.ProductState([0.1, 0.9, 0.5, 1.0])):
        problem = observable, majax.Circuit(4, gates), state, 0.1 * theta
        assert all(true_error(problem, rules) <= error_bound(*problem, rules) + 1e-12 for rules in TRUNCATIONS)


def test_a_map_of_unknown_norm_has_no_bound():
    circuit = majax.Circuit(1, [majax.LinearMap(lambda monomial: {monomial: 9.0})])
    with pytest.raises(majax.InputError, match="no bound"):
        error_bound(majax.MajoranaOperator(1, {(0, 1): 1.0}), circuit, [0])
