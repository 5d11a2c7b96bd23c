"""Known-angle propagation, general states and noise, against dense matrices and ffsim."""

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import majax
from tests import brute_force, dense
from tests.cases import random_case
from tests.random_problems import random_operator, random_states


@pytest.mark.parametrize("seed", range(6))
def test_every_state_matches_its_density_matrix(seed, tmp_path):
    operator, circuit, _, theta = random_case(seed, gates=20)
    truncation = majax.Truncation(4, max_unpaired=3)
    truncated = majax.propagate(operator, circuit, theta, truncation)
    for state in random_states(seed, 4):
        exact = pytest.approx(dense.expectation(operator, circuit, state, theta), abs=1e-12)
        assert majax.expectation(operator, circuit, state, theta) == exact
        majax.build(operator, circuit, state).save(tmp_path / "f.majax")
        assert majax.load(tmp_path / "f.majax")(theta) == exact
        assert majax.build(operator, circuit, state, truncation)(theta) == pytest.approx(
            truncated.expectation(state), abs=1e-12
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_evolved_operator_matches_dense_matrices_through_loss(seed):
    operator, first, occupied, theta = random_case(seed, gates=8)
    losses = [majax.particle_loss(mode, 0.1 + 0.2 * mode) for mode in range(3)]
    circuit = majax.Circuit(
        4, [losses[0], first, *losses[1:], random_case(seed + 9)[1], majax.dephasing(1, 0.2), losses[1]]
    )
    for truncation in (None, majax.Truncation(max_sines=99)):
        evolved = majax.propagate(operator, circuit, theta, truncation)
        assert_allclose(dense.operator_matrix(evolved), dense.evolved_matrix(operator, circuit, theta), atol=1e-12)
    observables = [operator, random_operator(seed, 4)]
    series = majax.expectation_series(observables, circuit, occupied, theta, steps=2)
    assert_allclose(
        series,
        [[dense.expectation(o, circuit * k, occupied, theta) for o in observables] for k in range(3)],
        atol=1e-12,
    )
    with pytest.raises(majax.InputError, match="only propagate"):
        majax.build(operator, circuit, occupied)


def test_a_user_s_map_keeps_the_count_of_sines_and_is_truncated():
    operator, circuit, _, theta = random_case(0)
    identity = majax.Circuit(4, [majax.LinearMap(lambda monomial: {monomial: 1.0})])
    truncation = majax.Truncation(max_sines=2)
    expected = majax.propagate(operator, circuit, theta, truncation)
    brute_force.assert_same_operator(
        majax.propagate(operator, circuit[:5] + identity + circuit[5:], theta, truncation), expected
    )
    growing = majax.Circuit(4, [majax.LinearMap(lambda monomial: {monomial: 2.0, (0, 2, 4): 1.0})])
    assert majax.propagate(majax.MajoranaOperator(4, {(0,): 1.0}), growing, (), majax.Truncation(2)).terms == {
        (0,): 2.0
    }


@pytest.mark.parametrize("truncation", [majax.Truncation(4), majax.Truncation(5, min_coefficient=0.05)], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_the_report_counts_what_was_kept_and_dropped(seed, truncation):
    operator, circuit, _, theta = random_case(seed, gates=15)
    _, report = majax.propagate(operator, circuit, theta, truncation, report=True)
    assert len(report.monomial_counts) == 16
    assert report.dropped_norm > 0
    for gates in (0, 1, 7, 15):
        kept, dropped = brute_force.merge_and_drop(operator, circuit[15 - gates :], theta, truncation)
        assert report.monomial_counts[gates] == np.count_nonzero(kept.coefficients)
        assert report.dropped_norms[gates] == pytest.approx(np.linalg.norm(dropped), abs=1e-12)
        assert report.dropped_sums[gates] == pytest.approx(np.abs(dropped).sum(), abs=1e-12)


@pytest.mark.parametrize("truncation", [majax.Truncation(4), majax.Truncation(max_sines=3)], ids=str)
@pytest.mark.parametrize("gates", [0, 3, 10])
def test_a_series_equals_separate_propagations(gates, truncation):
    operator, circuit, occupied, theta = random_case(gates, gates=gates)
    expected = [majax.propagate(operator, circuit * k, theta, truncation).expectation(occupied) for k in range(5)]
    assert_allclose(
        majax.expectation_series(operator, circuit, occupied, theta, truncation, steps=4), expected, atol=1e-12
    )


def test_hubbard_dynamics_on_two_by_three_sites_match_ffsim():
    import ffsim

    time = 0.4
    steps = 8
    electrons = (3, 3)
    hamiltonian = ffsim.linear_operator(ffsim.fermi_hubbard_2d(3, 2, tunneling=1.0, interaction=4.0), 6, electrons)
    occupation = ffsim.linear_operator(ffsim.number_operator(0, ffsim.Spin.ALPHA), 6, electrons)
    start = ffsim.slater_determinant(6, ([0, 2, 4], [1, 3, 5]))
    states = scipy.sparse.linalg.expm_multiply(-1j * hamiltonian, start, 0, time, steps + 1, traceA=0)
    exact = [np.vdot(state, occupation @ state).real for state in states]

    def error(substeps):
        step = majax.trotter_circuit(majax.hubbard_grid(2, 3, interaction=4.0), time / steps, steps=substeps, order=2)
        truncation = majax.Truncation(min_coefficient=1e-9)
        series = majax.expectation_series(
            majax.number_operator(12, [0]), step, [0, 2, 4, 7, 9, 11], (), truncation, steps=steps
        )
        return np.abs(series - exact).max()

    coarse, fine = error(1), error(2)
    assert exact[-1] < 0.8
    assert fine < 3e-4
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_bad_arguments_are_named():
    operator, circuit, occupied, theta = random_case(0)
    with pytest.raises(majax.InputError, match="4"):
        majax.propagate(operator, circuit)
    with pytest.raises(majax.InputError, match="one majax"):
        majax.propagate([operator], circuit, theta)
    with pytest.raises(majax.InputError, match="steps"):
        majax.expectation_series(operator, circuit, occupied, theta, steps=-1)
