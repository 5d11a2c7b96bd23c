import pickle

import numpy as np
import pytest

import majax
from majax import MajoranaOperator
from tests import dense
from tests.random_problems import random_complex, random_operator


def test_terms_keep_order_and_zeros_and_take_signs():
    operator = MajoranaOperator(140, {(279, 3): 1.0, (): 0.0, (2, 0, 1): 2.0, (3, 279): 0.25})
    assert list(operator.terms.items()) == [((3, 279), -0.75), ((), 0.0), ((0, 1, 2), 2.0)]
    assert MajoranaOperator.from_arrays(140, *operator.to_arrays()) == operator
    assert MajoranaOperator.from_arrays(140, np.array([[1, -1, 0]], np.int8), [1]).terms == {(0, 1): -1.0}
    copy = pickle.loads(pickle.dumps(operator))
    assert copy == operator != 2 * operator
    assert hash(copy) == hash(operator.simplified())
    assert not copy.rows.flags.writeable and not copy.coefficients.flags.writeable


def test_the_empty_operator_works():
    empty = MajoranaOperator(2, {})
    assert empty == MajoranaOperator.from_ladder(2, {}) == MajoranaOperator.from_arrays(2, [], []) == empty * empty
    assert (len(empty), empty.terms, empty.to_ladder(), empty.expectation([0])) == (0, {}, {}, 0.0)


@pytest.mark.parametrize("seed", range(4))
def test_arithmetic_matches_matrices(seed):
    a = random_operator(seed, 4)
    b = random_operator(seed + 10, 4)
    x = dense.operator_matrix(a)
    y = dense.operator_matrix(b)
    combined = 1 - sum([np.float64(2) * a, -b / 4]) - a @ a * a
    assert np.allclose(dense.operator_matrix(combined), np.eye(16) - 2 * x + y / 4 - x @ x @ x)
    with pytest.raises(majax.InputError, match="not Hermitian"):
        a * b


@pytest.mark.parametrize("seed", range(8))
def test_ladder_terms_match_matrices(seed):
    rng = np.random.default_rng(seed)
    terms = {}
    for value in random_complex(rng, 40):
        term = tuple((int(rng.integers(4)), bool(rng.integers(2))) for _ in range(rng.integers(7)))
        adjoint = tuple((mode, not creates) for mode, creates in term[::-1])
        terms[term] = terms.get(term, 0) + value
        terms[adjoint] = terms.get(adjoint, 0) + value.conjugate()
    operator = MajoranaOperator.from_ladder(4, terms)
    assert np.allclose(dense.operator_matrix(operator), dense.ladder_matrix(terms, 4))
    assert np.allclose(dense.ladder_matrix(operator.to_ladder(), 4), dense.ladder_matrix(terms, 4))


def test_ladder_terms_match_openfermion_on_many_modes():
    openfermion = pytest.importorskip("openfermion")
    operator = random_operator(0, 140, 30, lengths=(1, 2, 3, 4, 5, 6))
    theirs = openfermion.MajoranaOperator()
    for key, value in operator.terms.items():
        theirs += openfermion.MajoranaOperator(key, value * (1j if len(key) % 4 > 1 else 1))
    expected = openfermion.normal_ordered(openfermion.get_fermion_operator(theirs)).terms
    assert operator.to_ladder() == pytest.approx(expected)
    assert MajoranaOperator.from_ladder(140, expected).terms == pytest.approx(operator.terms)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MajoranaOperator(2, {(0, 4): 1}), "out of range"),
        (lambda: MajoranaOperator(2, {(-1, 0): 1}), "out of range"),
        (lambda: MajoranaOperator(2, {(1, 1): 1}), "repeated"),
        (lambda: MajoranaOperator(2, {(0.5,): 1}), "whole numbers"),
        (lambda: MajoranaOperator(2, {(): 1e12, (0, 1): 1j}), "Hermitian"),
        (lambda: MajoranaOperator(2, {(0, 1): np.nan}), "NaN"),
        (lambda: MajoranaOperator(2, {(0, 1): "1"}), "numbers"),
        (lambda: MajoranaOperator(-1, {}), "num_modes"),
        (lambda: MajoranaOperator.from_arrays(2, [[0, -2]], [1]), "out of range"),
        (lambda: MajoranaOperator.from_arrays(2, [[3, 0, 3]], [1]), "repeated"),
        (lambda: MajoranaOperator.from_arrays(2, [[0, 1]], [1, 2]), "coefficients"),
        (lambda: MajoranaOperator.from_rows(2, np.array([[16]], np.uint64), [1]), "out of range"),
        (lambda: MajoranaOperator.from_ladder(2, {((0, 1), (1, 0)): 1}), "Hermitian"),
        (lambda: MajoranaOperator.from_ladder(2, {((2, 1), (2, 0)): 1}), "out of range"),
        (lambda: MajoranaOperator.from_ladder(2, {((0, 2),): 1}), "is_creation"),
        (lambda: MajoranaOperator.from_ladder(2, {(0, 1): 1}), "is_creation"),
        (lambda: MajoranaOperator.from_ladder(40, {tuple((k, 1) for k in range(40)): 1}), "limit"),
        (lambda: MajoranaOperator(2, {}) + MajoranaOperator(3, {}), "modes"),
        (lambda: MajoranaOperator(2, {}) * 1j, "Hermitian"),
    ],
)
def test_errors_name_their_cause(make, cause):
    with pytest.raises(majax.InputError, match=cause):
        make()
