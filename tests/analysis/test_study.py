import numpy as np
import pytest

import majax
from majax.analysis import convergence, length_weights
from tests.analysis.problems import molecule_like, scrambling

PROBLEM = molecule_like(0, 4, 6)


def test_each_row_is_the_surrogate_of_its_cutoff():
    study = convergence(*PROBLEM, [8, 4, 6, 4], truncation=majax.Truncation(max_unpaired=4))
    expected = [majax.build(*PROBLEM[:3], majax.Truncation(w, max_unpaired=4))(PROBLEM[3]) for w in (4, 6, 8)]
    assert study.cutoffs.tolist() == [4, 6, 8]
    np.testing.assert_allclose(study.values, expected, atol=1e-12)
    np.testing.assert_allclose(study.changes, [np.nan, *np.diff(expected)], atol=1e-12)
    assert (np.diff(study.monomials) > 0).all()
    header, _, second, _ = (line.split() for line in str(study).splitlines())
    assert header == ["max_length", "value", "change", "monomials", "seconds"]
    assert second[:2] == ["6", f"{expected[1]:.10f}"]


def test_thresholds_run_from_large_to_small():
    study = convergence(*PROBLEM, [1e-14, 1e-2], rule="min_coefficient")
    assert study.cutoffs.tolist() == [1e-2, 1e-14]
    assert study.values[-1] == pytest.approx(majax.expectation(*PROBLEM), abs=1e-10)


def test_a_study_keeps_the_rows_that_fit():
    with pytest.warns(majax.MajaxWarning, match="ends before max_length=10"):
        assert convergence(*scrambling(12, 80), [2, 10, 12], max_memory="1MB").cutoffs.tolist() == [2]
    with pytest.raises(majax.MemoryLimitError):
        convergence(*scrambling(12, 80), [10], max_memory="1MB")


@pytest.mark.parametrize("options", [{"cutoffs": bad} for bad in ([], 6, "46", [None], [4.5])] + [{"rule": "length"}])
def test_bad_cutoffs_are_refused(options):
    with pytest.raises(majax.InputError):
        convergence(*PROBLEM, **options)


def test_weight_moves_to_the_longer_branch():
    circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)])
    weights = length_weights(majax.MajoranaOperator(3, {(0, 1): 2.0}), circuit, [0.3])
    np.testing.assert_allclose(weights / 4, [np.eye(7)[2], [0, 0, np.cos(0.3) ** 2, 0, np.sin(0.3) ** 2, 0, 0]])


def test_the_weight_lost_is_the_norm_dropped():
    arguments = *PROBLEM[:2], PROBLEM[3], majax.Truncation(max_length=4)
    totals = length_weights(*arguments).sum(axis=1)
    _, report = majax.propagate(*arguments, report=True)
    np.testing.assert_allclose(totals[0] - totals, report.dropped_norms**2, atol=1e-10)
