"""The benchmarks' exact answers are those of the circuits that they hand to majax."""

import numpy as np
import pytest

import majax
from benchmarks.solved_cases import lattice, molecule


@pytest.mark.parametrize(
    "make",
    [
        lambda: lattice(2, 2, 2),
        lambda: lattice(1, 3, 3),
        lambda: molecule("LiH", "Li 0 0 0; H 0 0 1.6", "sto-3g", 4, 4, 9),
    ],
)
def test_state_vectors_agree_with_untruncated_propagation(make):
    case = make()
    theta = np.random.default_rng(0).uniform(-1, 1, case.circuit.num_parameters)
    assert majax.expectation(*case.problem, theta) == pytest.approx(case.exact(theta), abs=1e-10)
