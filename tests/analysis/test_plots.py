import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import majax
from majax import analysis
from tests.analysis.problems import molecule_like

PROBLEM = molecule_like(0, 4, 6)
OBSERVABLE, CIRCUIT, STATE, THETA = PROBLEM


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def test_convergence(ax):
    study = analysis.convergence(*PROBLEM)
    exact = majax.expectation(*PROBLEM)
    assert analysis.plot_convergence(study, ax=ax) is analysis.plot_convergence(study, exact=exact, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.abs(study.values - study.values[-1])[:-1])
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[4, 6, 8], np.abs(study.values - exact)])


def test_length_weights(ax):
    assert analysis.plot_length_weights(analysis.length_weights(OBSERVABLE, CIRCUIT, THETA), ax=ax) is ax
    np.testing.assert_allclose(ax.collections[0].get_array().sum(axis=0), np.ones(7))


def test_monomial_counts(ax):
    evolved, report = majax.propagate(OBSERVABLE, CIRCUIT, THETA, report=True)
    counts = analysis.plot_monomial_counts(report, ax=ax).lines[0].get_ydata()
    assert counts[0] == len(OBSERVABLE) < len(evolved) <= counts[-1]


def test_history(ax):
    result = majax.MinimizeResult(1.5, THETA, np.array([3.0, 2.0, 1.5]), "max_steps")
    assert analysis.plot_history(result, exact=1.0, ax=ax).lines[0].get_ydata().tolist() == [2.0, 1.0, 0.5]
    assert ax.get_yscale() == "log"


def test_landscape(ax):
    energy = majax.build(OBSERVABLE, CIRCUIT, STATE)
    x, y = analysis.plot_landscape(energy, THETA, 2, radius=0.5, points=3, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(x - THETA[2], [-0.5, 0, 0.5], atol=1e-15)
    assert y[2] == pytest.approx(energy(THETA + 0.5 * np.eye(6)[2]))
    analysis.plot_landscape(energy, THETA, (4, 1), points=5, ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[THETA[4], THETA[1]]]
    for parameters in (6, (1, 1), (0, 1, 2), "a"):
        with pytest.raises(majax.InputError):
            analysis.plot_landscape(energy, THETA, parameters, ax=ax)


def test_new_axes_are_made_when_none_are_given():
    pyplot.switch_backend("Agg")
    made = analysis.plot_history([2.0, 1.0])
    assert made is pyplot.gca()
    pyplot.close(made.figure)


@pytest.mark.parametrize("name", ["convergence", "length_weights", "monomial_counts", "history"])
def test_the_wrong_object_is_refused(name):
    with pytest.raises(majax.InputError, match="expected"):
        getattr(analysis, f"plot_{name}")("text")
