import json

import numpy as np
import pytest

import majax
from majax.algebra import monomials
from majax.algebra.states import as_state, state_from_dict
from tests import dense
from tests.random_problems import random_states

ALL_ROWS = np.arange(4**5, dtype=np.uint64)[:, None]


@pytest.fixture(scope="module")
def matrices():
    return np.array([dense.monomial_matrix(key, 5) for key in monomials.index_tuples(ALL_ROWS)])


@pytest.mark.parametrize("state", [*random_states(0, 5), *random_states(1, 5), majax.SlaterDeterminant(np.eye(5, 2))])
def test_every_monomial_matches_the_density_matrix(state, matrices):
    values = state.expectations(ALL_ROWS)
    assert np.allclose(values, np.einsum("kij,ji->k", matrices, dense.density_matrix(state, 5)), atol=1e-13)
    if state.patterns() is not None:
        assert np.isin(monomials.patterns(ALL_ROWS[values != 0]), state.patterns()).all()
    copy = state_from_dict(json.loads(json.dumps(state.to_dict())))
    assert copy == state
    assert np.array_equal(copy.expectations(ALL_ROWS), values)
    assert state.expectations(ALL_ROWS[:0]).shape == (0,)


def test_states_work_across_words():
    modes = np.array([3, 31, 32, 70, 139])
    indices = np.append(2 * modes[:, None] + np.arange(2), -1)[monomials.unpack(ALL_ROWS)]
    small = random_states(2, 5)
    fock, product, slater, superposition = small
    embedding = np.eye(140)[:, modes]
    large = [
        majax.FockState(140, modes[list(fock.occupied)]),
        majax.ProductState(embedding @ product.probabilities),
        majax.SlaterDeterminant(embedding @ slater.orbitals),
        majax.Superposition(140, {tuple(modes[list(key)]): value for key, value in superposition.amplitudes.items()}),
    ]
    for few, many in zip(small, large, strict=True):
        assert np.allclose(many.expectations(monomials.pack(indices, 140)), few.expectations(ALL_ROWS))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: as_state([0, 0], 2), "repeated"),
        (lambda: as_state([2], 2), "out of range"),
        (lambda: as_state(np.array([True, False]), 2), "whole numbers"),
        (lambda: as_state("01", 2), "whole numbers"),
        (lambda: as_state(majax.FockState(3, []), 2), "3 modes"),
        (lambda: majax.ProductState([0.5, 1.5]), "from 0 to 1"),
        (lambda: majax.SlaterDeterminant([[1], [1]]), "orthonormal"),
        (lambda: majax.Superposition(2, {(0, 1): 1, (1, 0): 1}), "not zero"),
        (lambda: state_from_dict({"kind": "fock"}), "description of a state"),
    ],
)
def test_errors_name_their_cause(make, cause):
    with pytest.raises(majax.InputError, match=cause):
        make()
