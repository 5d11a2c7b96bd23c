from fractions import Fraction
from math import comb

import numpy as np
import pytest

import majax
from majax import analysis


@pytest.mark.parametrize(("modes", "gates", "cutoff", "length", "gate_length"), [(4, 10, 2, 2, 4), (5, 14, 4, 4, 6)])
def test_the_chain_agrees_with_sampled_circuits(modes, gates, cutoff, length, gate_length):
    random = np.random.default_rng(modes)
    squares = []
    for _ in range(600):
        observable = analysis.unstructured_observable(modes, length, seed=random)
        circuit = analysis.unstructured_circuit(modes, gates, gate_length=gate_length, seed=random)
        problem = observable, circuit, [0, 2], random.uniform(0, 2 * np.pi, gates)
        truncated = majax.expectation(*problem, majax.Truncation(cutoff, keep_paired=False))
        squares.append((majax.expectation(*problem) - truncated) ** 2)
    predicted = analysis.mean_squared_error(modes, gates, cutoff, observable_length=length, gate_length=gate_length)
    standard_error = np.std(squares) / np.sqrt(len(squares))
    assert abs(np.mean(squares) - predicted) < 3 * standard_error < 0.5 * predicted


def test_an_error_far_below_rounding_keeps_its_digits():
    """The first gates that can pass the cutoff must all lengthen."""
    modes = 500
    cutoff = 20
    expected = Fraction(comb(500, 11), comb(1000, 22))
    for w in range(4, cutoff + 1, 2):
        expected *= Fraction(w * comb(2 * modes - w, 3), 2 * comb(2 * modes, 4))
    assert analysis.mean_squared_error(modes, [8, 9], cutoff).tolist() == pytest.approx([0, expected], rel=1e-12, abs=0)


def test_deep_circuits_saturate():
    assert analysis.mean_squared_error(20, 5000, 4) == pytest.approx(1 / (2**19 + 1))


@pytest.mark.parametrize("modes", [4, 7, 12, 30, 100, 300])
def test_the_closed_form_lies_above_the_chain(modes):
    depths = np.arange(0, 60 * modes, 7)
    for cutoff, length in [(2, 2), (4, 4), (6, 2), (8, 8)]:
        exact = analysis.mean_squared_error(modes, depths, cutoff, observable_length=length)
        assert (analysis.mean_squared_error_bound(modes, depths, cutoff) >= exact).all()


def test_the_closed_form_has_two_regimes_and_never_overflows():
    shallow, deep = analysis.mean_squared_error_bound(100, [10, 5000], 4)
    assert shallow == pytest.approx((4 * np.e / 100) ** 2)
    assert deep == pytest.approx(20 * np.e * (64 * np.e / 100) ** 2 * np.exp(-25))
    assert analysis.mean_squared_error_bound(900, 10, 1700) == 1.0


@pytest.mark.parametrize("error", [1e-3, 1e-4, 1e-6, 1e-12])
def test_the_cutoff_is_the_smallest_that_suffices(error):
    cutoff = analysis.cutoff_for_error(40, 100, error, 0.05)
    enough, short = (analysis.mean_squared_error(40, 100, each) for each in (cutoff, cutoff - 2))
    assert enough <= 0.05 * error**2 < short


def test_a_seed_fixes_the_circuit():
    first, same, other = (analysis.unstructured_circuit(40, 5, seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize(
    "call",
    [
        lambda: analysis.unstructured_circuit(1, 3),
        lambda: analysis.unstructured_circuit(4, 3, seed="one"),
        lambda: analysis.mean_squared_error(4, -1, 2),
        lambda: analysis.mean_squared_error(4, 1, 2, observable_length=10),
        lambda: analysis.mean_squared_error_bound(10, 1, 3),
        lambda: analysis.cutoff_for_error(10, 1, 0.0, 0.1),
        lambda: analysis.cutoff_for_error(10, 1, 0.1, 1),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(majax.InputError):
        call()
