"""Problems whose tapes fall into many segments under `SMALL_MEMORY`, and comparisons of two surrogates."""

import jax
import numpy as np

import majax

SMALL_MEMORY = "1MB"
MODES = 7


def monomial(rng, length, num_modes=MODES):
    return tuple(sorted(rng.choice(2 * num_modes, length, replace=False).tolist()))


def observable(rng, num_modes=MODES):
    monomials = [(), (0, 1), *(monomial(rng, length, num_modes) for length in [2, 4] * 10)]
    return majax.MajoranaOperator(num_modes, {each: rng.normal() for each in monomials})


def problem(seed, num_parameters=6, num_gates=120):
    """An observable, a circuit with shared, fixed and Clifford angles, and a state."""
    rng = np.random.default_rng(seed)
    gates = []
    for k in range(num_gates):
        generator = monomial(rng, int(rng.choice([2, 4])))
        if k % 10 == 9:
            gates.append(majax.rotation(generator, angle=[0.4, np.pi / 2][k // 10 % 2]))
        else:
            gates.append(majax.rotation(generator, parameter=k % num_parameters, scale=rng.choice([-1.0, 0.5])))
    return observable(rng), majax.Circuit(MODES, gates), [0, 2, 3]


def angles(energy, *batch, seed=0):
    return np.random.default_rng(seed).uniform(-0.6, 0.6, (*batch, energy.num_parameters))


def assert_close(actual, expected):
    for found, wanted in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert np.shape(found) == np.shape(wanted)
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10)


def assert_same_function(actual, expected, batches=((), (3,))):
    for batch in batches:
        theta = angles(expected, *batch)
        assert_close(actual(theta), expected(theta))
        assert_close(actual.value_and_grad(theta), expected.value_and_grad(theta))


TRUNCATIONS = [
    majax.Truncation(),
    majax.Truncation(max_length=6),
    majax.Truncation(max_length=6, max_unpaired=4),
    majax.Truncation(max_length=4, max_sines=5),
    majax.Truncation(max_length=6, min_coefficient=1e-4),
    majax.Truncation(max_pauli_weight=6, max_terms=3000),
]
