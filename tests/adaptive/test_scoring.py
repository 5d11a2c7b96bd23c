from functools import partial
from itertools import combinations

import numpy as np
import pytest

import majax
from majax.adaptive.landscape import Landscape
from majax.adaptive.pools import as_pool, imaginary_excitation
from majax.algebra.fock_action import amplitudes, occupation_rows
from majax.algebra.monomials import pack
from majax.algebra.numbering import numbered
from majax.surrogate.walks.row_table import RowTable
from tests import dense
from tests.chemistry.molecules import random_molecule
from tests.random_problems import random_monomial, random_occupied, random_operator


@pytest.mark.parametrize("seed", range(20))
def test_amplitudes_match_dense_matrices(seed):
    occupied = tuple(sorted(random_occupied(seed, 5)))
    monomial = sorted(random_monomial(np.random.default_rng(seed), 5, range(1, 9)))
    moved = dense.monomial_matrix(monomial, 5) @ dense.fock_vector(occupied, 5)
    assert amplitudes(pack(np.array([monomial]), 5), occupation_rows([occupied], 5))[0] == pytest.approx(moved.sum())


@pytest.mark.parametrize("seed", range(3))
def test_scores_are_the_minimum_of_each_gates_sinusoid(seed):
    operator = random_operator(seed, 6, 300, (2, 4, 6))
    reference = (0, 2, 3)
    gates = [
        majax.excitation((0, 3), (5, 1), parameter=0, scale=-1.7),
        majax.excitation((4,), (2,), parameter=0),
        majax.excitation((0, 2, 3), (1, 4, 5), parameter=0),
        majax.rotation((0, 3, 4, 9), parameter=0),
        majax.rotation((0, 1, 2, 7), parameter=0, scale=3.0),
    ]
    order, scores = Landscape(operator, reference).ranking(numbered(6, gates))
    assert len(order) == len(gates) and (np.diff(scores.gains) <= 0).all()
    for index, gain, angle, curvature in zip(order, *scores, strict=True):
        energy = majax.build(operator, majax.Circuit(6, [gates[index]]), reference)
        assert energy([0.0]) - energy([angle]) == pytest.approx(gain, abs=1e-10)
        assert energy(np.linspace(-7, 7, 200)[:, None]).min() >= energy([angle]) - 1e-10
        assert energy.value_and_grad([angle + 1e-6])[1][0] == pytest.approx(1e-6 * curvature, rel=1e-5)


def test_idle_gates_gain_nothing_and_each_pattern_is_offered_once():
    landscape = Landscape(random_operator(0, 4, 100, (2, 4)), (0, 1))
    idle = [majax.excitation((0,), (1,), parameter=0), majax.rotation((0, 1), parameter=0)]
    assert landscape.ranking(numbered(4, idle))[1].gains.tolist() == [0, 0]
    alike = [majax.rotation((0, 4), parameter=0), majax.rotation((1, 5), parameter=0)]
    assert len(landscape.ranking(numbered(4, alike))[0]) == 1


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("name", ["excitations", "majorana"])
def test_built_in_pools_offer_the_best_of_all_their_gates(name, kind):
    molecule = random_molecule(1, kind=kind)
    occupied = molecule.reference
    empty = sorted(set(range(6)) - set(molecule.reference))
    if name == "majorana":
        listed = [majax.rotation(each, parameter=0) for size in (2, 4) for each in combinations(range(12), size)]
    else:
        listed = [
            make(sources, targets)
            for make in (partial(majax.excitation, parameter=0), imaginary_excitation)
            for rank in (1, 2)
            for sources in combinations(occupied, rank)
            for targets in combinations(empty, rank)
            if sum(mode < 3 for mode in sources) == sum(mode < 3 for mode in targets)
        ]
    landscape = Landscape(molecule.hamiltonian, occupied)
    offers = as_pool(name, molecule.hamiltonian, occupied).offers(landscape, 4)
    offered, expected = (landscape.ranking(numbered(6, each))[1] for each in (offers, listed))
    has_gradient = np.abs(np.sin(expected.angles * (2 if name == "excitations" else 1))) > 1e-9
    np.testing.assert_allclose(offered.gains, expected.gains[has_gradient][:4], atol=1e-12)


def test_the_row_table_agrees_with_a_dict():
    rng = np.random.default_rng(0)
    table = RowTable(2)
    known = {}
    for size in (0, 1, 7, 300, 2000):
        rows = rng.integers(0, 40, (size, 2)).astype(np.uint64)
        assert table.find(rows).tolist() == [known.get(row.tobytes(), -1) for row in rows]
        assert table.add(rows).tolist() == [known.setdefault(row.tobytes(), len(known)) for row in rows]
        assert [row.tobytes() for row in table.rows] == list(known)
