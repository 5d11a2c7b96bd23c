import numpy as np
import pytest

import majax
from majax.analysis import choose_truncation
from tests.distributed import cases


def test_a_tolerance_chooses_the_truncation(tmp_path):
    arguments, theta = cases.problem(0, num_gates=9), np.full(6, 0.05)
    chosen = choose_truncation(*arguments, theta, 1e-3)
    assert chosen.max_length < 2 * cases.MODES
    for options in ({}, {"scratch": tmp_path}):
        energy = majax.build(*arguments, reference_angles=theta, tolerance=1e-3, **options)
        assert energy.truncation == chosen
        assert abs(energy(theta) - majax.build(*arguments)(theta)) < 1e-3


def test_a_tolerance_keeps_the_other_rules():
    arguments = *cases.problem(0, num_gates=9), majax.Truncation(max_sines=7)
    assert majax.build(*arguments, reference_angles=np.full(6, 0.05), tolerance=1e-3).truncation.max_sines == 7


def test_a_tolerance_needs_angles_only_if_there_are_parameters():
    with pytest.raises(majax.InputError, match="reference_angles"):
        majax.build(*cases.problem(0), tolerance=1e-3)
    circuit = majax.Circuit(2, [majax.rotation((1, 2), angle=0.3)])
    energy = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0], tolerance=1e-9)
    assert energy() == pytest.approx(np.cos(0.3))


def test_a_tolerance_at_zero_angles_warns():
    with pytest.warns(majax.MajaxWarning, match="all zero"):
        majax.build(*cases.problem(0, num_gates=9), reference_angles=np.zeros(6), tolerance=1e-3)
