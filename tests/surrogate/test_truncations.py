"""Each truncation against the paths that its definition names, with known and with unknown angles."""

import numpy as np
import pytest

import majax
from majax import Truncation
from tests import brute_force
from tests.cases import random_case

RULES = [
    Truncation(),
    Truncation(0),
    Truncation(3),
    Truncation(4),
    Truncation(4, keep_paired=False),
    Truncation(max_unpaired=2),
    Truncation(max_support=2),
    Truncation(max_support=3, keep_paired=False),
    Truncation(max_sines=0),
    Truncation(max_sines=2),
    Truncation(max_sines=4),
    Truncation(6, max_unpaired=3, max_support=4, max_sines=3),
    Truncation(max_pauli_weight=3),
    Truncation(max_pauli_weight=20, keep_paired=False),
    Truncation(5, max_sines=3, max_pauli_weight=70),
]


@pytest.mark.parametrize("truncation", RULES, ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_rule_equals_its_sum_over_paths(truncation, seed):
    operator, circuit, occupied, theta = random_case(seed, gates=13, spread_over=[4, 4, 35, 141][seed % 4])
    expected = brute_force.sum_over_paths(operator, circuit, theta, truncation)
    brute_force.assert_same_operator(majax.propagate(operator, circuit, theta, truncation), expected)
    value = pytest.approx(expected.expectation(occupied), abs=1e-12)
    assert majax.expectation(operator, circuit, occupied, theta, truncation) == value
    energy = majax.build(operator, circuit, occupied, truncation)
    assert energy(theta) == value
    assert energy.value_and_grad(theta)[1] == pytest.approx(brute_force.derivative(energy, theta), abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_deep_circuits_match_merged_paths(seed):
    operator, circuit, occupied, theta = random_case(seed, modes=5, gates=90, even=seed % 2)
    truncation = Truncation(4 + seed % 3, keep_paired=seed % 4 > 0)
    expected, _ = brute_force.merge_and_drop(operator, circuit, theta, truncation)
    assert majax.build(operator, circuit, occupied, truncation)(theta) == pytest.approx(
        expected.expectation(occupied), abs=1e-12
    )


@pytest.mark.parametrize("seed", range(8))
def test_min_coefficient_is_judged_at_the_reference_angles(seed):
    operator, circuit, occupied, theta = random_case(seed, gates=25)
    reference = theta / 4
    truncation = Truncation([None, 5][seed % 2], min_coefficient=0.03)
    known, _ = brute_force.merge_and_drop(operator, circuit, reference, truncation)
    brute_force.assert_same_operator(majax.propagate(operator, circuit, reference, truncation), known)
    assert len(known) < len(majax.propagate(operator, circuit, reference))
    assert majax.expectation(operator, circuit, occupied, reference, truncation) == pytest.approx(
        known.expectation(occupied), abs=1e-12
    )
    elsewhere, _ = brute_force.merge_and_drop(operator, circuit, theta, truncation, reference)
    energy = majax.build(operator, circuit, occupied, truncation, reference_angles=reference)
    assert energy(theta) == pytest.approx(elsewhere.expectation(occupied), abs=1e-12)


@pytest.mark.parametrize("max_sines", [None, 3])
@pytest.mark.parametrize("seed", range(6))
def test_min_coefficient_keeps_the_gradient_of_gates_at_zero(seed, max_sines):
    operator, circuit, occupied, theta = random_case(seed, gates=16)
    theta[::2] = 0
    exact = majax.build(operator, circuit, occupied, Truncation(max_sines=max_sines))
    truncation = Truncation(max_sines=max_sines, min_coefficient=1e-11)
    energy = majax.build(operator, circuit, occupied, truncation, reference_angles=theta)
    assert energy.value_and_grad(theta)[1] == pytest.approx(exact.value_and_grad(theta)[1], abs=1e-9)


def test_min_coefficient_drops_second_order_paths_of_gates_at_zero():
    operator, circuit, occupied, theta = random_case(0, gates=40, fixed=False)
    energy = majax.build(operator, circuit, occupied, Truncation(min_coefficient=1e-3), reference_angles=0 * theta)
    assert energy.num_rotations < majax.build(operator, circuit, occupied).num_rotations / 3


def test_min_coefficient_needs_reference_angles():
    with pytest.raises(majax.InputError, match="reference_angles"):
        majax.build(*random_case(0)[:3], Truncation(min_coefficient=1e-3))


def test_clifford_rotations_do_not_branch():
    rng = np.random.default_rng(0)
    gates = [majax.rotation(sorted(rng.choice(20, 4, replace=False)), angle=k * np.pi / 2) for k in range(-40, 40)]
    operator = majax.MajoranaOperator(10, {(0, 1): 2.0})
    evolved, report = majax.propagate(operator, majax.Circuit(10, gates), report=True)
    assert np.abs(evolved.coefficients).tolist() == [2.0]
    assert set(report.monomial_counts) == {1}


@pytest.mark.parametrize(
    "rule",
    [{"max_length": -1}, {"max_sines": 2.5}, {"max_support": True}, {"min_coefficient": np.nan}, {"keep_paired": "no"}],
    ids=str,
)
def test_a_bad_rule_is_named(rule):
    with pytest.raises(majax.InputError, match=next(iter(rule))):
        Truncation(**rule)
