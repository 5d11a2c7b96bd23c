import subprocess
import sys

import numpy as np
import pytest

import majax
from majax.analysis import estimate_error
from tests.analysis.problems import TRUNCATIONS, molecule_like, scrambling, true_error
from tests.cases import random_case


def assert_covers_closely(cases, effort=None):
    errors, estimates = np.transpose(
        [(true_error(problem, rules), estimate_error(*problem, rules, effort=effort)) for problem, rules in cases]
    )
    ratios = estimates[errors > 1e-12] / errors[errors > 1e-12]
    assert len(ratios) >= 0.7 * len(cases)
    assert np.mean(ratios >= 1) >= 0.9
    assert np.median(ratios) <= 10


def test_it_covers_every_rule_on_molecules():
    assert_covers_closely([(molecule_like(seed, 4, 8), rules) for seed, rules in enumerate(2 * TRUNCATIONS)])


def test_it_covers_odd_gates_fixed_angles_and_noise():
    assert_covers_closely([(random_case(seed, 5, 24), rules) for seed, rules in enumerate(3 * TRUNCATIONS)])


def test_it_covers_when_the_next_level_costs_too_much():
    assert_covers_closely(
        [(molecule_like(seed, 6), rules) for seed, rules in enumerate(TRUNCATIONS + TRUNCATIONS[:4])],
        majax.Effort(work=1),
    )


@pytest.mark.parametrize("truncation", [None, majax.Truncation(), majax.Truncation(max_length=20, min_coefficient=0)])
def test_no_truncation_has_no_error(truncation):
    assert estimate_error(*molecule_like(0), truncation) == 0.0


def test_a_cutoff_that_is_never_reached_has_no_error():
    observable = majax.MajoranaOperator(60, {(0, 1): 1.0, (2, 3, 4, 9): 0.5})
    circuit = majax.analysis.unstructured_circuit(60, 200, gate_length=2, seed=0)
    assert estimate_error(observable, circuit, [0], np.ones(200), majax.Truncation(max_length=4)) == 0.0


@pytest.mark.parametrize("truncation", [majax.Truncation(2, keep_paired=False), majax.Truncation(min_coefficient=1.0)])
def test_a_term_dropped_far_beyond_the_limit_is_noticed(truncation):
    observable = majax.MajoranaOperator(12, {tuple(range(20)): 1e-9})
    assert 1e-9 <= estimate_error(observable, majax.Circuit(12, []), [0], (), truncation) <= 3e-9


def test_branches_far_below_the_threshold_are_noticed():
    circuit = majax.Circuit(1, [majax.rotation((0,), parameter=0)])
    problem = majax.MajoranaOperator(1, {(1,): 1.0}), circuit, [0], [1e-8]
    assert estimate_error(*problem, majax.Truncation(min_coefficient=0.1)) == pytest.approx(2e-8)


def test_a_list_has_the_largest_estimate():
    observable, *rest = molecule_like(0, 4, 6)
    small = majax.MajoranaOperator(8, {(0, 1): 1e-9})
    alone = estimate_error(observable, *rest, TRUNCATIONS[1])
    assert estimate_error([small, observable], *rest, TRUNCATIONS[1]) == pytest.approx(alone)


def test_little_memory_gives_an_estimate_from_views():
    problem = scrambling(10, 100)
    truncation = majax.Truncation(max_length=4)
    with pytest.raises(majax.MemoryLimitError):
        majax.expectation(*problem, majax.Truncation(max_length=6), max_memory="1MB")
    assert estimate_error(*problem, truncation, max_memory="1MB") >= true_error(problem, truncation)


@pytest.mark.parametrize("truncation", [majax.Truncation(max_length=2), majax.Truncation(min_coefficient=0.9)])
def test_cutoffs_that_agree_only_because_they_all_lose_everything(truncation):
    problem = scrambling(8, 250)
    assert abs(majax.expectation(*problem, majax.Truncation(max_length=4))) < 0.01 * true_error(problem, truncation)
    assert (
        1
        <= estimate_error(*problem, truncation, effort=majax.Effort(work=1e5)) / true_error(problem, truncation)
        <= 100
    )


def test_paths_that_merge_are_not_taken_for_small_coefficients():
    circuit = majax.analysis.unstructured_circuit(20, 600, gate_length=2, seed=0)
    problem = majax.MajoranaOperator(20, {(0, 1): 1.0}), circuit, [0], np.ones(600)
    assert estimate_error(*problem, majax.Truncation(min_coefficient=1e-5)) < 1e-3


def test_it_takes_any_state_and_particle_loss():
    observable, circuit, _, theta = molecule_like(0, 4, 6)
    lossy = majax.Circuit(8, [*circuit.gates[:3], majax.particle_loss(1, 0.2), *circuit.gates[3:]])
    states = majax.SlaterDeterminant(np.linalg.qr(np.vander(np.arange(8.0), 4))[0]), majax.ProductState([0.9, 0.2] * 4)
    assert_covers_closely(
        [((observable, each, state, theta), TRUNCATIONS[1]) for each in (circuit, lossy) for state in states]
    )


def test_importing_the_analysis_is_light():
    code = "import sys, majax.analysis; print([name for name in ('scipy.sparse', 'matplotlib') if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
