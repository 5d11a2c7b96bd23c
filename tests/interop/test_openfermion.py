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
        (lambda: from_openfermion(openfermion.BosonOperator("0^ 0"), spin_order="block"), "BosonOperator"),
        (lambda: from_openfermion(number, spin_order="up"), "spin_order"),
        (lambda: from_openfermion(number, spin_order="block", num_modes=2), "from 3 to"),
        (lambda: from_openfermion(number, spin_order="interleaved", num_modes=5), "even number"),
        (lambda: to_openfermion(majax.MajoranaOperator(1, {(0,): 1}), spin_order="block", kind="interaction"), "only"),
        (lambda: to_openfermion(majax.MajoranaOperator(40, {tuple(range(80)): 1}), spin_order="block"), "limit"),
    ]:
        with pytest.raises(majax.InputError, match=message):
            call()


def test_quadratic_coulomb_and_qubit_operators_come_in():
    quadratic = openfermion.random_quadratic_hamiltonian(4, conserves_particle_number=False, real=False, seed=3)
    quadratic.add_chemical_potential(0.3)
    coulomb = openfermion.random_diagonal_coulomb_hamiltonian(4, real=False, seed=4)
    for theirs in (quadratic, coulomb):
        ladder = openfermion.get_fermion_operator(theirs)
        expected = from_openfermion(ladder, spin_order="interleaved")
        assert_same_terms(from_openfermion(theirs, spin_order="interleaved"), expected)
        assert_same_terms(from_openfermion(openfermion.jordan_wigner(ladder), spin_order="interleaved"), expected)


def test_the_low_rank_decomposition_reads_a_molecule():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(4, 3, 3))
    factors += factors.swapaxes(1, 2)
    chemists = np.einsum("lpq,lrs->pqrs", factors[1:], factors[1:])
    operator = majax.MajoranaOperator.from_integrals(factors[0], chemists)
    theirs = to_openfermion(operator, spin_order="interleaved", kind="interaction")
    weights, squares, correction, _ = openfermion.low_rank_two_body_decomposition(theirs.two_body_tensor, 1e-12)
    rebuilt = majax.MajoranaOperator.from_integrals(
        theirs.one_body_tensor + correction + np.einsum("l,lpq,lqs->ps", weights, squares, squares),
        2 * np.einsum("l,lpq,lrs->pqrs", weights, squares, squares),
        theirs.constant,
        spin_orbitals=True,
    )
    assert_same_terms(majax.interleaved_to_block(rebuilt), operator)
    block = to_openfermion(operator, spin_order="block", kind="interaction").two_body_tensor
    np.testing.assert_allclose(block[:3, :3, :3, :3], chemists.transpose(0, 2, 3, 1) / 2, atol=1e-12)
