import numpy as np
import pytest

import majax
from majax.algebra.conserved import Conserved
from majax.algebra.operator_integrals import has_integrals, integrals_of
from majax.algebra.spin_order import relabelled_operator
from tests.chemistry.molecules import random_molecule


@pytest.mark.parametrize("kind", ["real", "fourfold", "complex"])
def test_the_integrals_give_the_operator_back_in_any_order_of_the_modes(kind):
    order = np.random.default_rng(0).permutation(6)
    operator = relabelled_operator(random_molecule(0, unrestricted=True, kind=kind).hamiltonian, order)
    constant, one_body, two_body = integrals_of(operator)
    terms = {((p, True), (q, False)): value for (p, q), value in np.ndenumerate(one_body)}
    for (p, r, q, s), value in np.ndenumerate(two_body.toarray().reshape(6, 6, 6, 6)):
        terms[(p, True), (r, True), (s, False), (q, False)] = value
    difference = majax.MajoranaOperator.from_ladder(6, terms) + constant - operator
    assert np.abs(difference.coefficients).max() < 1e-13 and has_integrals(operator)

    species, is_real = Conserved.of(operator)
    assert {frozenset(each.tolist()) for each in species} == {frozenset(order[:3]), frozenset(order[3:])}
    assert is_real == (kind != "complex") == np.isrealobj(one_body)


@pytest.mark.parametrize(
    ("factors", "num_species"),
    [([(0, True), (1, False)], 2), ([(0, True), (3, False)], 1), ([(0, True), (3, True)], 0)],
    ids=["hop", "spin flip", "pairing"],
)
def test_a_small_term_breaks_a_conservation_law(factors, num_species):
    adjoint = tuple((mode, not creates) for mode, creates in factors[::-1])
    term = majax.MajoranaOperator.from_ladder(6, {tuple(factors): 1e-6, adjoint: 1e-6})
    assert len(Conserved.of(random_molecule(0).hamiltonian + term).species) == num_species
