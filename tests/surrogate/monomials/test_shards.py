"""Shards of a few monomials, so that small problems split, merge, lack room and share threads as large ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.native import tasks
from majax.surrogate.monomials import arena, merging, shards, walk
from majax.surrogate.monomials.evolution import MonomialEvolution
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from tests import brute_force
from tests.cases import random_case

TRUNCATIONS = [
    majax.Truncation(),
    majax.Truncation(6, min_coefficient=1e-3),
    majax.Truncation(max_support=5, max_unpaired=4),
    majax.Truncation(max_sines=5),
    majax.Truncation(max_sines=7, min_coefficient=1e-3),
    majax.Truncation(max_pauli_weight=50, max_terms=300),
]


@pytest.fixture
def shrink_shards(monkeypatch):
    def shrink():
        monkeypatch.setattr(shards, "_SHARD_ROWS", 32)
        monkeypatch.setattr(shards, "_POSITIONS_PER_LINE", 64)
        monkeypatch.setattr(shards, "_FEW_BYTES", 256)
        monkeypatch.setattr(shards, "_MANY_MONOMIALS", 256)
        monkeypatch.setattr(arena, "_LEAST_MAPPED_BYTES", 2**15)
        monkeypatch.setattr(shards, "SPARE_POSITIONS", 1)
        monkeypatch.setattr(merging, "_PAIRS_PER_BAND", 8)
        monkeypatch.setattr(merging, "_PAIRS_PER_SEARCH", 1)
        monkeypatch.setattr(walk, "_HARMLESS_GAPS", 1)
        monkeypatch.setattr(walk, "_AMPLE_TASKS", 2)
        monkeypatch.setattr(tasks, "_NANOSECONDS_PER_THREAD", 1)

    return shrink


def everything(seed, truncation):
    """The evolved operator's rows, and numbers from every use of the walk."""
    operator, circuit, occupied, theta = random_case(seed, modes=6, gates=50, spread_over=(6, 40, 70, 100)[seed % 4])
    theta[0] *= seed % 2  # a gate at zero keeps monomials for their derivatives
    evolved = majax.propagate(operator, circuit, theta, truncation)
    _, report = majax.propagate(operator, circuit, theta, truncation, report=True)
    observables = [operator, 2 * operator]
    series = majax.expectation_series(observables, circuit, occupied, theta, truncation, steps=2)
    value, gradient = majax.build(operator, circuit, occupied, truncation, reference_angles=theta).value_and_grad(theta)
    numbers = [report.monomial_counts, report.dropped_norms, report.dropped_sums, series.ravel(), value, gradient]
    return evolved, np.hstack(numbers)


@pytest.mark.parametrize("truncation", TRUNCATIONS, ids=repr)
@pytest.mark.parametrize("seed", range(4))
def test_results_depend_on_the_shards_by_rounding_and_on_the_threads_not_at_all(
    shrink_shards, threads, seed, truncation
):
    whole, whole_numbers = everything(seed, truncation)
    shrink_shards()
    threads(1)
    evolved, numbers = everything(seed, truncation)
    brute_force.assert_same_operator(evolved, whole)
    assert_allclose(numbers, whole_numbers, atol=1e-11, rtol=1e-11)
    threads((3, 8, 32, 5)[seed])
    threaded, threaded_numbers = everything(seed, truncation)
    assert np.array_equal(threaded.rows, evolved.rows)
    assert np.array_equal(threaded.coefficients, evolved.coefficients)
    assert np.array_equal(threaded_numbers, numbers)


@pytest.mark.parametrize("seed", range(3))
def test_many_shards_match_the_definition_whenever_the_operator_is_read(shrink_shards, seed):
    shrink_shards()
    operator, circuit, occupied, theta = random_case(seed, modes=6, gates=50)
    truncation = majax.Truncation(6, min_coefficient=1e-4)
    problem = Problem.at_angles(operator, circuit, occupied, theta, truncation)
    evolution = MonomialEvolution(problem, Budget(), 1, for_state=False, count_dropped=False)
    evolution.walk.operations = []
    for num_taken in evolution.gates():
        if num_taken in (7, 29, 50):
            last_gates = majax.Circuit(6, circuit.gates[-num_taken:], len(theta))
            expected, _ = brute_force.merge_and_drop(operator, last_gates, theta, truncation)
            brute_force.assert_same_operator(evolution.operator(), expected)
    assert evolution.walk.frontier.num_shards >= 8
    assert max(np.count_nonzero(counts) for counts in evolution.walk.operations) > 1
