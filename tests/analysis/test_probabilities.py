import math
from itertools import combinations

import numpy as np
import pytest

import majax
from majax.analysis import backflow_ratio, lengthening_probability, pairing_probability, shortening_probability
from tests.brute_force import sine_branch


@pytest.mark.parametrize("length", range(9))
def test_pairing_probability_is_the_share_that_a_fock_state_sees(length):
    seen = [abs(majax.MajoranaOperator(4, {m: 1.0}).expectation([1])) for m in combinations(range(8), length)]
    assert pairing_probability(4, length) == pytest.approx(np.mean(seen))


@pytest.mark.parametrize("gate_length", [2, 4, 6, 8])
def test_length_changes_agree_with_trying_every_gate(gate_length):
    for length in range(11):
        branches = [sine_branch(gate, tuple(range(length))) for gate in combinations(range(10), gate_length)]
        new = np.array([len(branch[1]) if branch else length for branch in branches])
        assert lengthening_probability(5, length, gate_length) == pytest.approx(np.mean(new > length))
        assert shortening_probability(5, length, gate_length) == pytest.approx(np.mean(new < length))


def test_hundreds_of_modes_keep_their_digits():
    modes = 800
    w = np.arange(1, 1598)
    expected = (w - 1) * (w - 2) / ((2 * modes - 1 - w) * (2 * modes - 2 - w))
    np.testing.assert_allclose(backflow_ratio(modes, w), expected, rtol=1e-14)
    assert math.log2(pairing_probability(modes, modes)) == pytest.approx(0.5 - modes, abs=1e-3)  # Stirling


def test_ratios_without_a_denominator():
    assert backflow_ratio(5, 9) == math.inf
    assert math.isnan(backflow_ratio(5, 4, gate_length=2))


@pytest.mark.parametrize("arguments", [(0, 0), (4, 9), (4, -1), (4, 2.5), (4, "2"), (4, True), ([4], 2), (4, 2, 3)])
def test_bad_sizes_are_refused(arguments):
    with pytest.raises(majax.InputError):
        lengthening_probability(*arguments)
