"""Random problems for the bridges."""

import numpy as np

import majax


def random_monomial(rng, num_modes):
    return tuple(sorted(rng.choice(2 * num_modes, rng.integers(1, 2 * num_modes), replace=False).tolist()))


def random_operator(rng, num_modes, count=60):
    return majax.MajoranaOperator(
        num_modes, {(): 0.3} | {random_monomial(rng, num_modes): rng.normal() for _ in range(count)}
    )


def assert_same_terms(actual, expected):
    assert actual.num_modes == expected.num_modes
    assert np.abs((actual + -1.0 * expected).coefficients).max(initial=0) < 1e-12
