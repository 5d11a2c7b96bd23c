import numpy as np
import openfermion
import pytest

import majax
from majax.interop import from_openfermion, to_openfermion
from tests.dense import monomial_matrix
from tests.interop.problems import assert_same_terms, random_operator


def their_matrix(operator):
    return openfermion.get_sparse_operator(openfermion.jordan_wigner(operator), 4).toarray()


@pytest.mark.parametrize("kind", ["fermion", "majorana", "interaction"])
@pytest.mark.parametrize(("spin_order", "their_modes"), [("block", [0, 1, 2, 3]), ("interleaved", [0, 2, 1, 3])])
def test_operators_go_both_ways(kind, spin_order, their_modes):
    theirs = openfermion.random_interaction_operator(4, real=False, seed=1)
    if kind != "interaction":
        extra = openfermion.FermionOperator("3 0^ 3^", 0.3 - 0.2j) + openfermion.FermionOperator("1^ 2^", 0.7j)
        theirs = openfermion.get_fermion_operator(theirs) + extra + openfermion.hermitian_conjugated(extra)
    expected = their_matrix(theirs)
    if kind == "majorana":
        theirs = openfermion.get_majorana_operator(theirs)
    ours = from_openfermion(theirs, spin_order=spin_order)
    spectrum = np.linalg.eigvalsh(sum(value * monomial_matrix(term, 4) for term, value in ours.terms.items()))
    np.testing.assert_allclose(spectrum, np.linalg.eigvalsh(expected), atol=1e-11)
    for occupied in ([1], [0, 2], [0, 1, 3]):
        index = sum(8 >> their_modes[mode] for mode in occupied)
        assert ours.expectation(occupied) == pytest.approx(expected[index, index].real)
    back = to_openfermion(ours, spin_order=spin_order, kind=kind)
    assert type(back) is type(theirs)
    np.testing.assert_allclose(their_matrix(back), expected, atol=1e-11)


def test_the_three_classes_agree_on_signs():
    theirs = openfermion.random_interaction_operator(6, real=False, seed=2)
    expected = from_openfermion(
        openfermion.reorder(openfermion.get_fermion_operator(theirs), openfermion.up_then_down), spin_order="block"
    )
    for operator in (theirs, openfermion.get_fermion_operator(theirs), openfermion.get_majorana_operator(theirs)):
        assert_same_terms(from_openfermion(operator, spin_order="interleaved"), expected)


def test_small_and_long_terms_survive():
    operator = random_operator(np.random.default_rng(0), 4)
    theirs = to_openfermion(1e-10 * operator, spin_order="interleaved")
    assert_same_terms(1e10 * from_openfermion(theirs, spin_order="interleaved"), operator)


def test_faults_are_named():
    number = openfermion.FermionOperator("2^ 2")
    for call, message in [
        (lambda: from_openfermion(openfermion.FermionOperator("1^ 0"), spin_order="block"), "Hermitian"),
        (lambda: from_openfermion(openfermion.MajoranaOperator((0, 1)), spin_order="block"), "Hermitian"),
        (lambda: from_openfermion(openfermion.QubitOperator("X0"), spin_order="block"), "QubitOperator"),
        (lambda: from_openfermion(number, spin_order="up"), "spin_order"),
        (lambda: from_openfermion(number, spin_order="block", num_modes=2), "from 3 to"),
        (lambda: from_openfermion(number, spin_order="interleaved", num_modes=5), "even number"),
        (lambda: to_openfermion(majax.MajoranaOperator(1, {(0,): 1}), spin_order="block", kind="interaction"), "only"),
        (lambda: to_openfermion(majax.MajoranaOperator(40, {tuple(range(80)): 1}), spin_order="block"), "limit"),
    ]:
        with pytest.raises(majax.InputError, match=message):
            call()
