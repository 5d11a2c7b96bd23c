"""State vectors, orbitals, spin, and Hamiltonians that are no plain molecules."""

import json
import warnings

import numpy as np
import pytest

import majax
from benchmarks import stretched
from benchmarks.state_vector import exact_energy
from majax import adapt
from majax.adaptive.orbitals import OrbitalLayer
from majax.adaptive.pools import imaginary_excitation
from majax.algebra.spin_order import relabelled_operator
from tests import dense
from tests.chemistry.molecules import ground_energy, hubbard_chain, random_molecule
from tests.random_problems import random_operator, random_unitary

pytestmark = pytest.mark.filterwarnings("ignore::majax.MajaxWarning")


def search(molecule, **options):
    return adapt(molecule.hamiltonian, molecule.reference, **options)


def dense_value(operator, result):
    return dense.expectation(operator, result.circuit, result.reference, result.angles)


@pytest.mark.parametrize("name", ["n2_2.0", "h2o_2.0", "beh2_3.0"])
def test_a_stretched_molecule_is_solved_in_its_own_spin(name):
    molecule = stretched.SMALL[name]()
    problem = molecule.hamiltonian, molecule.reference
    with warnings.catch_warnings(action="error"):
        result = adapt(*problem, spin=0)
    assert result.energy == pytest.approx(stretched.fci_energy(molecule), abs=1.6e-3) and result.spin_squared < 0.05
    assert result.energy == pytest.approx(exact_energy(molecule, result.circuit, result.angles), abs=1e-10)
    assert (result.uncertainty, result.truncation, result.orbitals) == (0.0, majax.Truncation(), None)


def test_a_mixture_of_spins_is_reported():
    with pytest.warns(majax.MajaxWarning, match="S² = .*Unrestricted orbitals.*set spin to 0"):
        result = search(hubbard_chain(4, (2, 2)), orbitals="unrestricted", max_gates=2)
    assert (
        result.spin_squared == pytest.approx(dense_value(majax.spin_squared(8), result)) and result.spin_squared > 0.5
    )


@pytest.mark.parametrize("exact", [True, False])
def test_the_penalty_is_no_part_of_the_energy(exact, tmp_path):
    molecule = hubbard_chain(4, (2, 2))
    options = {"orbitals": "unrestricted", "exact": exact, "checkpoint": tmp_path / "run"}
    free = search(molecule, max_gates=8, **options)
    held = search(molecule, max_gates=8, spin=0, resume=True, **options)
    assert held.energy == pytest.approx(dense_value(molecule.hamiltonian, held), abs=held.uncertainty + 1e-9)
    assert held.spin_squared < free.spin_squared - 0.01 and held.energy > free.energy
    assert search(molecule, max_gates=8, spin=0, resume=True, **options).history == pytest.approx(held.history)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("orbitals", "kind"), [("restricted", "real"), ("unrestricted", "complex")])
def test_the_circuit_belongs_to_the_given_hamiltonian_and_the_bare_one_to_the_rotated(orbitals, kind, exact):
    molecule = random_molecule(5, 3, (2, 1), kind=kind)
    result = search(molecule, orbitals=orbitals, max_gates=3, exact=exact)
    rotated = molecule.rotated(result.orbitals)
    bare = dense.expectation(rotated.hamiltonian, result.bare_circuit, result.reference, result.bare_angles)
    assert dense_value(molecule.hamiltonian, result) == pytest.approx(bare) == pytest.approx(result.energy, abs=1e-6)
    assert result.orbitals.ndim == (2 if orbitals == "restricted" else 3) and result.reference == molecule.reference
    assert result.history[1] == pytest.approx(
        majax.mean_field(molecule, restricted=orbitals == "restricted").reference_energy
    )
    assert majax.interop.cnot_count(result.circuit) > majax.interop.cnot_count(result.bare_circuit)


def test_a_trial_takes_a_mean_field_only_where_it_pays():
    options = {"truncation": majax.Truncation(4, normal_order=True), "max_gates": 8}
    chain = stretched.hydrogen_chain(4, 2.5)
    chosen, given = (
        search(chain, **options),
        search(chain, orbitals="given", gates_per_round=1, **options | {"max_gates": 1}),
    )
    assert chosen.orbital_choice == "unrestricted" and chosen.energy < min(
        given.energy, stretched.fci_energy(chain) + 0.01
    )
    assert search(stretched.hydrogen_chain(4, 0.9), **options).orbitals is None


@pytest.mark.parametrize("kind", ["real", "complex", "reflections"])
def test_a_layer_is_the_unitary_that_it_was_made_from(kind):
    unitary = (
        random_unitary(0, 4) if kind == "complex" else np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    )
    if kind != "complex":
        unitary = np.diag([-1.0, 1, 1, -1]) if kind == "reflections" else unitary * [np.linalg.det(unitary), 1, 1, 1]
    layer = OrbitalLayer.of(unitary, [np.arange(4)])
    np.testing.assert_allclose(layer.unitary(4), unitary, atol=1e-12)
    operator = random_operator(0, 4, 30, (2, 4))
    by_gate = dense.expectation(operator, majax.Circuit(4, [majax.orbital_rotation(unitary)]), [0, 2], [])
    assert dense.expectation(operator, majax.Circuit(4, layer.gates), [0, 2], layer.angles) == pytest.approx(by_gate)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("change", ["interleaved", "shuffled", "phase"])
def test_hydrogen_is_solved_in_any_order_and_with_any_phase(change, exact):
    molecule = stretched.hydrogen_chain(2, 0.74)
    order = np.array({"interleaved": [0, 2, 1, 3], "shuffled": [3, 0, 1, 2], "phase": [0, 1, 2, 3]}[change])
    changed = molecule.rotated(np.diag([1, np.exp(0.25j * np.pi)])) if change == "phase" else molecule
    result = adapt(relabelled_operator(changed.hamiltonian, order), order[list(molecule.reference)], exact=exact)
    assert result.energy == pytest.approx(-1.137284, abs=1e-6)
    assert result.spin_squared == (None if change == "shuffled" else pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("exact", [True, False])
def test_spinless_fermions_in_a_flux_are_solved(exact):
    hops = -np.exp(0.3j) * np.roll(np.eye(4), 1, axis=0)
    ring = majax.MajoranaOperator.from_integrals(hops + hops.conj().T, np.zeros((4,) * 4), spin_orbitals=True)
    result = adapt(ring, [0, 1], exact=exact, orbitals="given")
    assert result.energy == pytest.approx(np.linalg.eigvalsh(hops + hops.conj().T)[:2].sum(), abs=1e-3)
    assert result.energy == pytest.approx(dense_value(ring, result), abs=1e-8) and result.spin_squared is None
    assert adapt(majax.MajoranaOperator(2, {(0, 3): 0.5, (1, 2): -0.5}), [0], exact=exact).energy == pytest.approx(-1)


@pytest.mark.parametrize(
    ("sources", "targets"), [((3,), (0,)), ((0, 3), (4, 1)), ((2, 0), (2, 3)), ((0, 1, 5), (4, 2, 3))]
)
def test_normal_order_applies_an_imaginary_excitation_whole(sources, targets):
    spread = [majax.excitation((p,), (q,), angle=0.4) for p, q in ((0, 2), (1, 3), (5, 4), (2, 1), (3, 5))]
    circuit = majax.Circuit(6, [*spread, imaginary_excitation(sources, targets)])
    problem = random_operator(0, 6, 200, (2, 4, 6)), circuit, [0, 1, 5], [0.7]
    assert majax.expectation(*problem, majax.Truncation(normal_order=True)) == pytest.approx(
        dense.expectation(*problem)
    )


def test_pairing_gets_another_pool_and_what_no_pool_can_follow_is_reported():
    pairing = majax.MajoranaOperator(2, {(0, 3): 0.5, (1, 2): 0.5})
    assert adapt(pairing, []).energy == pytest.approx(-1)
    with pytest.warns(majax.MajaxWarning, match="change the number of particles"):
        adapt(pairing, [], pool="excitations")
    with pytest.warns(majax.MajaxWarning, match="change the parity"):
        adapt(majax.pauli_operator(1, {"X0": 1.0}), [])


@pytest.mark.parametrize("case", ["shuffled", "complex", "pairing"])
def test_optimised_orbitals_serve_any_hamiltonian(case):
    molecule = random_molecule(4, 3, (2, 1), kind="complex" if case == "complex" else "real")
    order = np.random.default_rng(1).permutation(6) if case == "shuffled" else np.arange(6)
    operator = relabelled_operator(molecule.hamiltonian, order) + (case == "pairing") * random_operator(0, 6, 9, (2,))
    plain, result = (
        adapt(operator, order[list(molecule.reference)], max_gates=1, optimize_orbitals=flag) for flag in (False, True)
    )
    assert (
        dense_value(operator, result) == pytest.approx(result.energy, abs=1e-7) and result.energy < plain.energy - 1e-3
    )


def test_a_search_moves_to_the_state_vector_when_its_truncation_shows(tmp_path):
    molecule = stretched.hydrogen_chain(4, 1.5)
    start = search(molecule, exact=False, orbitals="given", max_gates=1, checkpoint=tmp_path / "run")
    result = search(molecule, checkpoint=tmp_path / "run", resume=True)
    assert result.truncation == majax.Truncation()
    assert start.truncation.normal_order and result.energy == pytest.approx(ground_energy(molecule), abs=1e-3)


def test_a_checkpoint_keeps_its_orbitals(tmp_path):
    molecule = random_molecule(5, 3, (2, 1), kind="complex")
    first = search(molecule, orbitals="unrestricted", max_gates=2, checkpoint=tmp_path / "run")
    again = search(molecule, max_gates=2, checkpoint=tmp_path / "run", resume=True)
    assert (again.circuit, again.angles.tolist()) == (first.circuit, first.angles.tolist())
    assert json.loads((tmp_path / "run").read_text())["version"] == 3 and again.orbital_choice == "unrestricted"
    with pytest.raises(majax.InputError, match="in the unrestricted ones"):
        search(molecule, orbitals="given", checkpoint=tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orbitals": "natural"}, "orbitals must be"),
        (
            {"orbitals": "restricted", "start": (majax.Circuit(6, [majax.excitation((0,), (1,), angle=0.1)]), [])},
            "given orb",
        ),
        ({"orbitals": "restricted", "hamiltonian": random_operator(0, 6, 9, (2,))}, "does not conserve"),
        ({"spin": 1}, r"\|Sz\|, 0.5, not 1"),
        ({"spin": 0.5, "hamiltonian": random_molecule(0, unrestricted=True).hamiltonian}, "same integrals"),
        ({"exact": True, "pool": "majorana"}, "exact=True needs"),
        ({"exact": True, "max_memory": 1000}, "fits in"),
        ({"exact": True, "truncation": majax.Truncation(4)}, "no truncation"),
        ({"exact": "yes"}, "exact must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    molecule = random_molecule(0)
    with pytest.raises(majax.InputError, match=message):
        adapt(**{"hamiltonian": molecule.hamiltonian, "reference": molecule.reference} | options)
