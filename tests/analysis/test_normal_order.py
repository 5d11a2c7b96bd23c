"""Estimates, bounds, studies and choices under normal order."""

import math
from dataclasses import replace

import numpy as np
import pytest

import majax
from majax.analysis import choose_truncation, convergence, error_bound, estimate_error, length_weights
from majax.analysis.choice import modest_choice
from majax.analysis.cost import gradient_cost
from majax.checks.excursion import excursion, suits_normal_order
from majax.optimize.default_truncation import starting_truncation
from majax.optimize.to_tolerance import minimize_to_tolerance
from majax.surrogate.problem.statement import Problem
from tests.analysis.problems import molecule_like, true_error
from tests.shared import ROOT, shared_ansatz

NORMAL = majax.Truncation(max_length=4, normal_order=True)
RULES = [NORMAL, replace(NORMAL, min_coefficient=1e-3), replace(NORMAL, max_length=6, max_unpaired=4)]
NEAR = molecule_like(1, gates=10, spread=0.1)
FAR = molecule_like(1, 4, gates=10, spread=1.5)


LITTLE_WORK = majax.Effort(work=1)  # small problems then take the paths of large ones


def ratios(spread, effort=None):
    cases = [(molecule_like(seed, 4, 10, spread), rules) for seed, rules in enumerate(RULES)]
    return np.array(
        [estimate_error(*problem, rules, effort=effort) / true_error(problem, rules) for problem, rules in cases]
    )


@pytest.mark.parametrize("spread", [0.05, 0.3, 3.0])
def test_the_estimate_covers_closely_at_all_angles(spread):
    found = ratios(spread)
    assert found.min() >= 1 and np.median(found) <= 10


@pytest.mark.parametrize("spread", [0.1, 3.0])
def test_the_estimate_covers_when_higher_cutoffs_cost_too_much(spread):
    assert ratios(spread, LITTLE_WORK).min() >= 1


def test_lengths_that_all_agree_far_from_the_reference():
    """The gates spread one operator over all the modes and gather it again, so every short cutoff loses it."""
    modes = 10
    spreading = [(1, 2, 4, 6), (6, 8, 10, 12), (12, 14, 16, 18)]
    gates = [majax.rotation(each, 0, -1.0) for each in spreading] + [
        majax.rotation(each, 0) for each in spreading[::-1]
    ]
    problem = majax.MajoranaOperator(modes, {(0, 1): 1.0}), majax.Circuit(modes, gates), [0], [np.pi / 2]
    short = replace(NORMAL, max_length=2)
    values = convergence(*problem, [2, 4, 6], truncation=short).values
    assert np.ptp(values) < 1e-12
    assert estimate_error(*problem, short, effort=LITTLE_WORK) >= true_error(problem, short) > 0.5


def test_values_that_overflow_have_no_finite_estimate_or_bound():
    observable, *rest = molecule_like(0, gates=200, spread=3.0)
    problem = 1e305 * observable, *rest
    with np.errstate(all="ignore"):
        assert not np.isfinite(majax.expectation(*problem, NORMAL))
    assert estimate_error(*problem, NORMAL) == error_bound(*problem, NORMAL) == math.inf


def test_nothing_dropped_is_no_error():
    *problem, theta = NEAR
    assert estimate_error(*NEAR, majax.Truncation(normal_order=True)) == 0.0
    assert estimate_error(*problem, 0 * theta, NORMAL) == 0.0


def test_other_states_and_lists():
    observable, circuit, _, theta = molecule_like(0, 4, 6, 0.2)
    orbitals = np.linalg.qr(np.eye(8)[:, [0, 1, 4, 5]] + 0.1 * np.random.default_rng(0).normal(size=(8, 4)))[0]
    for state in (majax.SlaterDeterminant(orbitals), majax.ProductState([0.9, 0.8, 0.1, 0.2] * 2)):
        problem = observable, circuit, state, theta
        error = true_error(problem, NORMAL)
        assert error <= estimate_error([1e-3 * observable, observable], *problem[1:], NORMAL) <= 30 * error
        assert error <= error_bound(*problem, NORMAL)


@pytest.mark.parametrize("spread", [0.02, 0.3, 3.0])
def test_the_bound_never_fails(spread):
    for seed, rules in enumerate(RULES):
        problem = molecule_like(seed, 4, 8, spread)
        assert true_error(problem, rules) <= error_bound(*problem, rules) + 1e-12


def test_studies_and_weights_are_those_of_the_propagation():
    observable, circuit, state, theta = problem = molecule_like(0, 4, 6)
    expected = [majax.expectation(*problem, replace(NORMAL, max_length=w)) for w in (4, 6)]
    np.testing.assert_allclose(convergence(*problem, [4, 6], truncation=NORMAL).values, expected, atol=1e-12)
    terms = majax.propagate(observable, circuit, theta, NORMAL, state=state).terms
    by_length = np.bincount([len(monomial) for monomial in terms], np.square(list(terms.values())), 17)
    np.testing.assert_allclose(length_weights(observable, circuit, theta, NORMAL, state=state)[-1], by_length)
    with pytest.raises(majax.InputError, match="pass state="):
        length_weights(observable, circuit, theta, NORMAL)


def test_repeated_gates_add_their_angles_and_others_their_probabilities():
    hops = [majax.hopping((0, 1), 0)] * 3 + [majax.excitation((0,), (2,), parameter=0), majax.number_phase(0, 1)]
    observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
    problem = Problem.at_angles(observable, majax.Circuit(3, hops), [0], [0.1, 2.0], None)
    assert excursion(problem) == pytest.approx(np.sin(0.3) ** 2 + np.sin(0.1) ** 2)


def test_the_cheaper_kind_is_chosen():
    chosen = choose_truncation(*NEAR, 1e-3)
    plain = choose_truncation(*NEAR, 1e-3, truncation=majax.Truncation(keep_paired=False))
    assert chosen.normal_order and not plain.normal_order
    assert true_error(NEAR, chosen) <= 1e-3
    sizes = [majax.build(*NEAR[:3], each).num_rotations for each in (chosen, plain)]
    assert sizes[0] < sizes[1]


def test_the_plain_cutoff_is_chosen_where_it_is_cheaper():
    """One monomial on four unpaired modes is many strings."""
    gates = [majax.rotation((2 * j, 2 * k), parameter=0) for j in range(8) for k in range(j)]
    problem = majax.MajoranaOperator(8, {(0, 2, 5, 7): 1.0}), majax.Circuit(8, gates), [0, 1], [0.1]
    assert choose_truncation(*problem, 1e-6) == majax.Truncation(max_length=4)
    plain, normal = (Problem.at_angles(*problem, each) for each in (majax.Truncation(max_length=4), NORMAL))
    assert suits_normal_order(normal)
    assert gradient_cost(normal, None, ceiling=gradient_cost(plain, None)) == math.inf


def test_far_from_the_reference_the_choice_is_the_plain_cutoff_unless_the_kind_is_fixed():
    assert not choose_truncation(*FAR, 1e-3).normal_order
    fixed = choose_truncation(*FAR, 1e-3, truncation=majax.Truncation(normal_order=True))
    assert fixed.normal_order and true_error(FAR, fixed) <= 1e-3


def test_what_normal_order_refuses_gets_the_plain_cutoff():
    observable, circuit, state, theta = molecule_like(1, 4, 6, 0.1)
    lossy = majax.Circuit(8, [*circuit.gates, majax.particle_loss(0, 0.01)])
    assert not choose_truncation(observable, lossy, state, theta, 1e-3).normal_order
    with pytest.raises(majax.InputError, match="not unitary"):
        choose_truncation(observable, lossy, state, theta, 1e-3, truncation=majax.Truncation(normal_order=True))


def test_a_modest_choice_says_when_it_falls_short():
    assert modest_choice(Problem.at_angles(*NEAR, None), 1e-9, None, max_work=1) == (NORMAL, False)
    assert modest_choice(Problem.at_angles(*FAR, None), 1e-9, None, max_work=1) == (
        majax.Truncation(max_length=6),
        False,
    )


def test_with_no_cutoff_a_minimum_has_chemical_accuracy():
    molecule = majax.read_fcidump(ROOT / "examples" / "n2.fcidump")
    problem = molecule.hamiltonian, majax.promising_excitations(molecule, 6), molecule.reference
    assert starting_truncation(*problem).normal_order
    _, result = minimize_to_tolerance(*problem, None, tolerance=1.6e-3, max_steps=100)
    assert result.energy == pytest.approx(majax.expectation(*problem, result.angles), abs=1.6e-3)


@pytest.mark.slow
def test_a_large_coupled_cluster_circuit_gets_normal_order_at_length_four():
    ansatz = shared_ansatz("thiazole28_1000")
    assert choose_truncation(*ansatz.problem, ansatz.angles, 1.6e-3) == NORMAL
