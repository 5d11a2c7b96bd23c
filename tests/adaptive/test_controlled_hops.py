"""A hop that an occupation controls, as the generalised pool gives them, is an ordinary gate everywhere."""

import numpy as np
import pytest

import majax
from tests import dense
from tests.random_problems import random_operator

HOP = majax.excitation((0, 1), (1, 2), parameter=1)
CIRCUIT = majax.Circuit(4, [majax.excitation((1,), (3,), parameter=0), HOP])
OPERATOR = random_operator(0, 4, 40, (2, 4))
ANGLES = np.array([0.4, -0.7])
PROBLEM = OPERATOR, CIRCUIT, (0, 1)


@pytest.mark.parametrize("normal_order", [False, True])
def test_every_form_of_the_surrogate_has_its_energy(tmp_path, normal_order):
    truncation = majax.Truncation(8, normal_order=normal_order)
    energy = majax.build(*PROBLEM, truncation)
    energy.save(tmp_path / "hop.majax")
    loaded = majax.load(tmp_path / "hop.majax")
    values = [
        energy(ANGLES),
        loaded(ANGLES),
        energy.lower("xla")(ANGLES),
        majax.expectation(*PROBLEM, ANGLES, truncation),
    ]
    assert list(map(float, values)) == pytest.approx([dense.expectation(*PROBLEM, ANGLES)] * len(values), abs=1e-12)
    assert loaded.circuit == CIRCUIT


def test_the_other_spin_order_has_the_same_energy():
    converted = [majax.interleaved_to_block(each, 4) for each in PROBLEM]
    assert dense.expectation(*converted, ANGLES) == pytest.approx(dense.expectation(*PROBLEM, ANGLES), abs=1e-12)


def test_a_search_starts_from_it_and_saves_it(tmp_path):
    options = {"pool": [HOP], "max_gates": 2, "checkpoint": tmp_path / "run", "truncation": majax.Truncation()}
    result = majax.adapt(OPERATOR, (0, 1), start=(CIRCUIT, ANGLES), **options)
    assert result.history[1] == pytest.approx(dense.expectation(*PROBLEM, ANGLES), abs=1e-9)
    assert result.energy < result.history[1]
    assert majax.adapt(OPERATOR, (0, 1), resume=True, **options).circuit == result.circuit == CIRCUIT
