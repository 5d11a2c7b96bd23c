import itertools

import numpy as np
import pytest

import majax
from majax.chemistry import determinants
from tests.chemistry.molecules import hubbard_chain, random_molecule

pytestmark = pytest.mark.filterwarnings("ignore:the reference is the lowest closed shell")


@pytest.mark.parametrize(
    ("electrons", "unrestricted"), [((2, 2), False), ((3, 1), False), ((2, 2), True), ((4, 0), True)]
)
def test_the_reference_is_the_lowest_determinant(electrons, unrestricted):
    molecule = random_molecule(3, 4, electrons, unrestricted, "complex")
    pairs = itertools.product(*(itertools.combinations(range(4), count) for count in electrons))
    closed = electrons == (2, 2) and not unrestricted
    candidates = [up + tuple(4 + p for p in down) for up, down in pairs if up == down or not closed]
    assert molecule.reference == min(candidates, key=molecule.hamiltonian.expectation)
    assert molecule.reference_energy == pytest.approx(molecule.hamiltonian.expectation(molecule.reference))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("size", "electrons"), [(16, (8, 8)), (11, (6, 5))])
def test_the_search_finds_what_listing_all_finds(monkeypatch, seed, size, electrons):
    listed = random_molecule(seed, size, electrons).reference
    monkeypatch.setattr(determinants, "_MAX_STRINGS", 0)
    assert random_molecule(seed, size, electrons).reference == listed


def test_ties_go_to_electrons_that_can_hop():
    assert hubbard_chain(6, (3, 3)).reference == (0, 2, 4, 6, 8, 10)
    assert hubbard_chain(5, (3, 2)).reference == (0, 2, 4, 6, 8)
    assert hubbard_chain(31, (16, 15)).reference_energy == 0


@pytest.mark.parametrize("unit", [1.0, 1e-3])
def test_open_shells_are_offered_in_any_unit(unit):
    chain = hubbard_chain(4, (2, 2))
    integrals = unit * chain.one_body, unit * chain.two_body
    with pytest.warns(majax.MajaxWarning, match=f"lies {8 * unit:g} below"):
        assert majax.Molecule(*integrals, (2, 2)).reference_energy == pytest.approx(8 * unit)
    assert majax.Molecule(*integrals, (2, 2), occupied="open-shell").reference == (0, 2, 5, 7)


def test_occupied_overrides_the_reference():
    model = random_molecule(0)
    assert majax.Molecule(model.one_body, model.two_body, (2, 1), occupied=[5, 0, 1]).reference == (0, 1, 5)
    with pytest.warns(majax.MajaxWarning, match=r"from \(2, 1\) to \(1, 1\)"):
        assert majax.Molecule(model.one_body, model.two_body, (2, 1), occupied=[0, 3]).num_electrons == (1, 1)


def test_integrals_are_copied_and_freed_of_noise():
    model = random_molecule(0)
    one = model.one_body.copy()
    two = model.two_body + 1e-8 * np.random.default_rng(0).normal(size=(3,) * 4)
    molecule = majax.Molecule(one, two, (2, 1))
    one[0, 0] += 1
    np.testing.assert_array_equal(molecule.one_body, model.one_body)
    np.testing.assert_array_equal(molecule.two_body, molecule.two_body.transpose(1, 0, 3, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"one_body": [[0, 1], [0, 0]]}, "not Hermitian"),
        ({"one_body": [[0, 0], [0, np.nan]]}, "finite"),
        ({"one_body": "h"}, "must be numbers"),
        ({"two_body": np.zeros((3, 3))}, "shape"),
        ({"two_body": np.einsum("pq,rs->pqrs", np.eye(2), np.ones((2, 2)))}, "chemists' order"),
        ({"num_electrons": 2}, "a pair"),
        ({"num_electrons": (3, 0)}, "from 0 to 2"),
        ({"constant": 1j}, "real number"),
        ({"occupied": "neel"}, "open-shell"),
        ({"spin_orbitals": True, "num_electrons": 3}, "from 0 to 2"),
        ({"spin_orbitals": True, "one_body": np.zeros((2, 2, 2))}, "no spin blocks"),
        ({"occupied": [0, 0]}, "repeated"),
        ({"occupied": [0, 4]}, "out of range"),
    ],
)
def test_faults_are_named(change, message):
    arguments = {"one_body": np.eye(2), "two_body": np.zeros((2,) * 4), "num_electrons": (1, 1)}
    with pytest.raises(majax.InputError, match=message):
        majax.Molecule(**arguments | change)
