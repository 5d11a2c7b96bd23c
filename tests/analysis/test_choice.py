from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import majax
from majax.analysis import choose_truncation, estimate_error
from majax.surrogate.problem.levels import longer
from majax.surrogate.rules import Sizes
from tests.analysis.problems import molecule_like, scrambling, true_error

PROBLEM = molecule_like(1, gates=8, spread=0.2)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7])
def test_the_choice_meets_the_tolerance_and_no_lower_cutoff_does(tolerance):
    chosen = choose_truncation(*PROBLEM, tolerance)
    assert true_error(PROBLEM, chosen) <= estimate_error(*PROBLEM, chosen) <= tolerance
    assert estimate_error(*PROBLEM, majax.Truncation(max_length=chosen.max_length - 2)) > tolerance
    fewer_unpaired = replace(chosen, max_unpaired=(chosen.max_unpaired or chosen.max_length) - 2)
    assert estimate_error(*PROBLEM, fewer_unpaired) > tolerance


def test_zero_angles_keep_the_whole_gradient():
    *problem, theta = PROBLEM
    chosen = choose_truncation(*problem, 0 * theta, 1e-9)
    ours, exact = (majax.build(*problem, each).value_and_grad(0 * theta)[1] for each in (chosen, None))
    assert exact.any()
    np.testing.assert_allclose(ours, exact, atol=1e-12)


def test_fixed_rules_stay():
    fixed = majax.Truncation(max_unpaired=6, keep_paired=False, min_coefficient=1e-9)
    assert replace(choose_truncation(*PROBLEM, 1e-2, truncation=fixed), max_length=None) == fixed
    assert choose_truncation(*PROBLEM, 1e3, truncation=majax.Truncation(8)) == majax.Truncation(8, max_unpaired=4)


@pytest.mark.parametrize("fixed", [majax.Truncation(max_length=4), majax.Truncation(max_unpaired=2)])
def test_fixed_rules_that_drop_too_much_are_named(fixed):
    with pytest.raises(majax.InputError, match=r"rules in Truncation\(max_.* drop too much"):
        choose_truncation(*PROBLEM, 1e-8, truncation=fixed)


def test_a_schedule_ends_at_the_first_length_that_drops_nothing():
    rules = majax.Truncation(max_sines=3)
    step = partial(longer, sizes=Sizes(growth=4), num_modes=5)
    assert step(replace(rules, max_length=4)) == replace(rules, max_length=8)
    assert step(replace(rules, max_length=8)) == replace(rules, max_length=12)
    assert step(replace(rules, max_length=12)) is None
    assert step(rules) is None


def test_it_says_when_nothing_fits():
    with pytest.raises(majax.MemoryLimitError, match="no truncation that fits in memory meets the tolerance 1e-09"):
        choose_truncation(*scrambling(12, 80), 1e-9, max_memory="1MB")


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, np.inf, "1e-3", None, True])
def test_bad_tolerances_are_refused(tolerance):
    with pytest.raises(majax.InputError, match="tolerance"):
        choose_truncation(*PROBLEM, tolerance)
