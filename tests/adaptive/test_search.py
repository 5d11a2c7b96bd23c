import ffsim
import numpy as np
import pyscf.fci
import pytest
import scipy.linalg
from qiskit.quantum_info import Statevector

import majax
from benchmarks import ansatze
from benchmarks.state_vector import exact_energy
from majax.adaptive import adapt, descent, levels, properties
from majax.adaptive.landscape import Landscape
from majax.adaptive.pools import as_pool
from majax.algebra.numbering import numbered
from majax.checks.screened import checked_energy
from majax.interop import to_ffsim, to_qiskit
from majax.surrogate.problem.budget import Budget
from tests import dense
from tests.chemistry.molecules import determinant_vector, ground_energy, hubbard_chain, random_molecule
from tests.random_problems import random_operator
from tests.shared import ROOT, shared_path

N2 = majax.read_fcidump(ROOT / "examples/n2.fcidump")


def search(molecule, **options):
    return adapt(molecule.hamiltonian, molecule.reference, **options)


def dense_energy(operator, result):
    return dense.expectation(operator, result.circuit, result.reference, result.angles)


def ranks(result):
    return {len(gate.sources) for gate in result.circuit.gates}


def weakly_correlated():
    """Four electrons in four orbitals with no symmetry, whose angles are near 0.05."""
    molecule = random_molecule(1, 4, (2, 2))
    two_body = 0.12 * molecule.two_body / molecule.two_body.std()
    return majax.Molecule(np.diag([-2.0, -1.8, 0.0, 0.3]), two_body, num_electrons=(2, 2))


def test_a_small_molecule_reaches_its_ground_state():
    molecule = random_molecule(0)
    result = search(molecule, min_gain=1e-9)
    assert (result.reason, result.trusted) == ("min_gain", True)
    assert result.energy == pytest.approx(ground_energy(molecule), abs=1e-6)
    assert result.energy == pytest.approx(dense_energy(molecule.hamiltonian, result), abs=1e-9)
    assert result.history[0] == pytest.approx(molecule.reference_energy) and result.history[-1] == result.energy


@pytest.mark.parametrize("pool", ["excitations", "majorana"])
def test_the_exported_circuit_has_the_reported_energy(pool):
    molecule = random_molecule(2, 4, (2, 2), kind="complex")
    result = search(molecule, pool=pool, max_gates=6)
    state = Statevector(to_qiskit(result.circuit, result.reference, result.angles))
    assert state.expectation_value(to_qiskit(molecule.hamiltonian)).real == pytest.approx(result.energy, abs=1e-8)
    assert (result.num_gates, result.reason) == (6, "max_gates") and result.energy < molecule.reference_energy


def test_n2_agrees_with_state_vectors():
    result = search(N2, max_gates=16, exact=False)
    vector = determinant_vector(N2, N2.reference)
    for gate, angle in zip(result.circuit.gates, result.angles, strict=True):
        actions = [(True, mode >= 8, mode % 8) for mode in gate.targets]
        actions += [(False, mode >= 8, mode % 8) for mode in gate.sources[::-1]]
        excite = ffsim.FermionOperator({tuple(actions): 1})
        generator = ffsim.linear_operator(excite - excite.adjoint(), 8, N2.num_electrons)
        vector = (
            vector + np.sin(angle) * (generator @ vector) + (1 - np.cos(angle)) * (generator @ (generator @ vector))
        )
    exact = np.vdot(vector, ffsim.linear_operator(to_ffsim(N2), 8, N2.num_electrons) @ vector).real
    assert exact_energy(N2, result.circuit, result.angles) == pytest.approx(exact, abs=1e-10)
    assert result.trusted and abs(result.energy - exact) < 1e-5 < abs(result.search_energy - exact)
    assert result.energy < N2.reference_energy - 0.08
    assert (result.checked_energy, result.surrogate_energy) == (result.energy, result.search_energy)


def test_modes_past_one_word_change_nothing():
    small = random_molecule(3)
    places = np.array([0, 17, 33])
    one = np.zeros((34, 34))
    one[np.ix_(*[places] * 2)] = small.one_body
    two = np.zeros((34,) * 4)
    two[np.ix_(*[places] * 4)] = small.two_body
    reference = [places[mode % 3] + 34 * (mode // 3) for mode in small.reference]
    wide = adapt(majax.MajoranaOperator.from_integrals(one, two, small.constant), reference, max_gates=5)
    assert wide.energy == pytest.approx(search(small, max_gates=5).energy, abs=1e-7)


def test_a_users_pool_is_all_that_is_used():
    operator = random_operator(0, 5, 80, (2, 4))
    pool = [majax.rotation((0, 5), parameter="a"), majax.excitation((0, 1), (3, 4), parameter=7, scale=2.0)]
    result = adapt(operator, [0, 1], pool=pool, truncation=majax.Truncation())
    assert {type(gate) for gate in result.circuit.gates} == set(map(type, pool))
    assert result.energy == pytest.approx(dense_energy(operator, result), abs=1e-9)
    assert result.energy < operator.expectation([0, 1])


def test_each_limit_stops_the_search():
    target = N2.reference_energy - 0.03
    reached = search(N2, target_energy=target)
    assert reached.reason == "target_energy" and reached.history[-1] <= target < reached.history[-2]
    assert search(N2, time_limit=1e-9).reason == "time_limit"
    for result in (search(N2, max_gates=0), search(N2, min_gain=1.0)):
        assert (result.num_gates, result.trusted) == (0, True)
        assert result.energy == pytest.approx(N2.reference_energy, abs=1e-10)
    seen = []
    search(N2, max_gates=3, gates_per_round=1, callback=seen.append)
    assert [each.num_gates for each in seen] == [1, 2, 3]


def test_gates_that_end_at_zero_are_dropped():
    # Two single rotations solve it. The double one gains energy alone, but has nothing to add to them.
    solved = majax.MajoranaOperator(4, {(0, 1): -1.0, (2, 3): -1.0, (4, 5): 1.0, (6, 7): 1.0, (0, 1, 2, 3): 0.7})
    singles = [majax.rotation((0, 4), angle=0.5), majax.rotation((2, 6), angle=0.6)]
    operator = majax.propagate(solved, majax.Circuit(4, singles))
    landscape = Landscape(operator, (0, 1))
    offers = as_pool("majorana", operator, (0, 1)).offers(landscape, 3)
    assert (landscape.ranking(numbered(4, offers))[1].gains > 1e-3).tolist() == [True] * 3
    result = adapt(operator, [0, 1], pool="majorana", gates_per_round=3)
    assert result.rounds[1].num_gates == 2 and result.energy == pytest.approx(solved.expectation([0, 1]))


def test_an_optimiser_that_exploits_its_truncation_is_found_out():
    molecule = hubbard_chain(4, (2, 2))
    with pytest.warns(majax.MajaxWarning) as caught:
        result = search(molecule, truncation=majax.Truncation(4), orbitals="given")
    assert any("cannot be trusted" in str(each.message) for each in caught) and result.reason == "truncation"
    assert (np.diff(result.history) < 0).all() and result.search_energy < result.energy - 0.01
    assert result.energy == pytest.approx(exact_energy(molecule, result.circuit, result.angles), abs=1e-6)


def test_the_default_cutoff_is_raised_until_the_energies_agree():
    result = search(hubbard_chain(4, (2, 2)), max_gates=14, tolerance=1e-4, exact=False, orbitals="given")
    assert abs(result.search_energy - result.energy) < 1e-4 and result.truncation.max_length > 4


def test_an_energy_whose_check_has_not_settled_is_not_trusted():
    with pytest.warns(majax.MajaxWarning, match="cannot be trusted"):
        result = search(N2, max_gates=12, tolerance=1e-15, truncation=majax.Truncation(4))
    assert not result.trusted and "NOT TRUSTED" in repr(result)


def test_a_round_that_needs_too_much_memory_ends_the_search():
    with pytest.warns(majax.MajaxWarning, match="too much memory"):
        result = search(N2, max_memory="2MB")
    assert result.reason == "memory" and result.num_gates > 0
    with pytest.raises(majax.MemoryLimitError):
        search(N2, max_memory=1000)


@pytest.mark.parametrize("exact", [True, False])
def test_orbitals_are_optimised_with_the_angles(exact):
    molecule = random_molecule(4, 4, (2, 2))
    plain, result = (
        search(molecule, max_gates=2, optimize_orbitals=flag, exact=exact, orbitals="given") for flag in (False, True)
    )
    assert plain.orbitals is None and result.energy < plain.energy - 1e-3
    assert result.energy == pytest.approx(exact_energy(molecule, result.circuit, result.angles), abs=1e-8)
    c = result.orbitals
    two = np.einsum("pqrs,pi,qj,rk,sl->ijkl", molecule.two_body, c, c, c, c)
    rotated = majax.MajoranaOperator.from_integrals(c.T @ molecule.one_body @ c, two, molecule.constant)
    short = majax.Circuit(8, result.circuit.gates[:2])
    assert majax.expectation(rotated, short, result.reference, result.angles[:2]) == pytest.approx(result.energy)


@pytest.mark.slow
def test_a_descent_into_a_spurious_minimum_is_taken_back():
    # Rotating oxygen's core into the valence orbitals opens minima that are tens of hartree deep.
    molecule = majax.read_fcidump(shared_path("fcidump/hande_h2o.fcidump"))
    result = search(molecule, optimize_orbitals=True, truncation=majax.Truncation(6, max_unpaired=4))
    assert result.energy == pytest.approx(ground_energy(molecule), abs=3e-4)
    assert result.search_energy == pytest.approx(result.energy, abs=1.6e-3)


def test_orbital_rotations_alone_solve_free_fermions():
    one = random_molecule(5, 4).one_body
    operator = majax.MajoranaOperator.from_integrals(one, np.zeros((4,) * 4))
    result = adapt(operator, [0, 1, 4, 5], optimize_orbitals=True, max_gates=0, min_gain=1e-8)
    assert result.energy == pytest.approx(2 * scipy.linalg.eigvalsh(one)[:2].sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_check_converges_to_the_exact_energy_at_any_angles(seed):
    rng = np.random.default_rng(seed)
    operator = random_operator(seed, 6, 60, (0, 1, 2, 3, 4, 6))
    gates = [majax.excitation(*rng.permutation(6)[:4].reshape(2, 2), parameter=k) for k in range(4)]
    gates += [majax.rotation(rng.permutation(12)[:size], parameter=4 + k) for k, size in enumerate((2, 4, 6))]
    problem = operator, majax.Circuit(6, gates), (0, 2, 5), rng.normal(size=7) * 10.0 ** (1 - seed)
    checked = checked_energy(operator, gates, *problem[2:], Budget(), effort=1e8, tolerance=1e-3)
    assert checked.value == pytest.approx(dense.expectation(*problem), abs=1e-10) and checked.uncertainty < 1e-10


@pytest.mark.parametrize("pool", ["excitations", "majorana"])
@pytest.mark.parametrize("factor", [4.36e-18, 2.2e5])
def test_default_tolerances_follow_the_units_and_given_ones_do_not(pool, factor):
    options = {"pool": pool, "max_gates": 6, "optimize_orbitals": pool == "excitations"}
    scaled = adapt(factor * N2.hamiltonian, N2.reference, **options)
    assert scaled.num_gates == 6 and scaled.trusted
    assert scaled.energy / factor == pytest.approx(search(N2, **options).energy, abs=1e-4)
    assert adapt(factor * N2.hamiltonian, N2.reference, pool=pool, min_gain=factor).num_gates == 0


def test_the_default_goes_on_to_triples_when_the_doubles_run_out():
    molecule = weakly_correlated()
    results = []
    result = search(molecule, callback=results.append, exact=False)
    last_of_doubles = [each for each in results if each.truncation.max_length == 4][-1]
    assert last_of_doubles.truncation.normal_order and ranks(last_of_doubles) == {1, 2} and ranks(result) == {1, 2, 3}
    exact = exact_energy(molecule, result.circuit, result.angles)
    assert abs(result.energy - exact) <= result.uncertainty + 1e-12
    assert exact - ground_energy(molecule) < (last_of_doubles.energy - ground_energy(molecule)) / 3


def test_triples_are_stepped_where_their_surrogate_would_be_too_large(tmp_path):
    molecule = weakly_correlated()
    results = []
    result = search(
        molecule, tolerance=1e-5, max_pair_updates=0, exact=False, callback=results.append, checkpoint=tmp_path / "run"
    )
    last_of_doubles = [each for each in results if each.truncation.max_length == 4][-1]
    assert ranks(last_of_doubles) == {1, 2} and ranks(result) == {1, 2, 3}
    assert results[-1].search_energy == results[-1].energy and (np.diff(result.history) < 0).all()
    exact = exact_energy(molecule, result.circuit, result.angles)
    assert abs(result.energy - exact) <= result.uncertainty + 1e-12
    assert exact - ground_energy(molecule) < (last_of_doubles.energy - ground_energy(molecule)) / 2
    assert (
        search(
            molecule, tolerance=1e-5, max_pair_updates=0, exact=False, checkpoint=tmp_path / "run", resume=True
        ).circuit
        == result.circuit
    )


def test_properties_fall_back_to_the_first_level_with_a_warning():
    result = search(weakly_correlated(), max_gates=3, truncation=levels.TRIPLES_LEVEL)
    exact = properties.state_properties(result, restricted=True, max_memory=None)
    with pytest.warns(majax.MajaxWarning, match="max_length=4"):
        rough = properties.state_properties(result, restricted=True, max_memory=None, max_pair_updates=0)
    np.testing.assert_allclose(rough["natural_occupations"], exact["natural_occupations"], atol=1e-4)


@pytest.mark.parametrize(
    ("size", "electrons"), [(1, (1, 1)), (1, (1, 0)), (2, (0, 0)), (2, (2, 2)), (2, (1, 0)), (2, (1, 1)), (3, (2, 0))]
)
def test_tiny_and_open_shell_systems_are_solved(size, electrons):
    molecule = random_molecule(7, size, electrons)
    exact, _ = pyscf.fci.direct_spin1.kernel(molecule.one_body, molecule.two_body, size, electrons)
    result = search(molecule)
    assert result.trusted and result.energy == pytest.approx(exact + molecule.constant, abs=1e-4)


@pytest.mark.parametrize("terms", [{}, {(): 2.0}, {(0, 1): 1.0, (0, 1, 2, 3): 0.5}])
def test_a_diagonal_hamiltonian_gets_no_gates(terms):
    operator = majax.MajoranaOperator(4, terms)
    result = adapt(operator, [0, 2])
    assert (result.num_gates, result.reason, result.energy) == (0, "min_gain", operator.expectation([0, 2]))


@pytest.mark.parametrize(("sites", "electrons"), [(2, (1, 1)), (3, (2, 1)), (4, (2, 2))])
def test_hubbard_chains_are_solved_from_a_site_determinant(sites, electrons):
    molecule = hubbard_chain(sites, electrons)
    result = search(molecule)
    assert result.energy == pytest.approx(exact_energy(molecule, result.circuit, result.angles), abs=1e-5)
    assert result.energy == pytest.approx(ground_energy(molecule), abs=1.6e-3)


def test_a_search_starts_from_ccsd_amplitudes():
    calculation = ansatze.coupled_cluster(weakly_correlated()).run()
    start = majax.interop.from_pyscf_ccsd(calculation)
    result = search(weakly_correlated(), start=start, max_gates=len(start[1]), exact=False)
    assert abs(result.history[1] - exact_energy(weakly_correlated(), *start)) < result.rounds[1].uncertainty < 1e-3
    assert result.energy < result.history[1] < result.history[0]


def test_generalised_doubles_get_past_the_plain_ones():
    molecule = weakly_correlated()
    options = {"truncation": majax.Truncation(8, normal_order=True)}
    doubles = search(molecule, pool=majax.promising_excitations(molecule, 100), gates_per_round=30, **options)
    result = search(molecule, pool="generalised", **options)
    assert ranks(result) == {1, 2} and any(set(gate.sources) & set(gate.targets) for gate in result.circuit.gates)
    assert result.energy == pytest.approx(exact_energy(molecule, result.circuit, result.angles), abs=1e-7)
    assert result.energy - ground_energy(molecule) < (doubles.energy - ground_energy(molecule)) / 2


def test_a_search_goes_on_from_a_starting_circuit(tmp_path):
    gates = [
        majax.excitation((3, 11), (6, 14), parameter="shared", scale=2.0),
        majax.excitation((4, 12), (5, 13), parameter="shared", offset=-0.05),
        majax.excitation((4, 11), (5, 14), angle=0.02),
    ]
    start = majax.Circuit(16, gates), {"shared": -0.04}
    result = search(N2, start=start, max_gates=5, exact=False, checkpoint=tmp_path / "run")
    assert result.history[1] == pytest.approx(majax.expectation(N2.hamiltonian, start[0], N2.reference, start[1]))
    assert [each.num_gates for each in result.rounds] == [0, 3, 3, 5] and (np.diff(result.history[1:]) < 0).all()
    assert [gate.targets for gate in result.circuit.gates[2:]] == [gate.targets for gate in gates]
    resumed = search(N2, start=start, max_gates=5, exact=False, checkpoint=tmp_path / "run", resume=True)
    np.testing.assert_array_equal(resumed.angles, result.angles)


def test_a_long_descent_is_pruned_and_ends_at_the_same_energy():
    energy = majax.build(
        N2.hamiltonian, majax.promising_excitations(N2, 30), N2.reference, majax.Truncation(4, normal_order=True)
    )
    inner_loop = descent.Descent(energy, np.full(30, 4.0), step_gain=1e-9, pruning_tolerance=1e-5, deadline=np.inf)
    whole = inner_loop.angles_from(np.zeros(30), np.full(30, 0.1))
    pruned = inner_loop._replace(worth_pruning=0, steps_before_pruning=2).angles_from(np.zeros(30), np.full(30, 0.1))
    assert 0 < energy(pruned) - energy(whole) < 1e-5 and np.abs(pruned).max() == pytest.approx(0.1)


def test_the_plot_shows_both_energies():
    from matplotlib.figure import Figure

    result = search(N2, max_gates=2)
    checked, searched = result.plot(exact=-110.0, ax=Figure().subplots()).lines
    assert (checked.get_ydata()[-1], searched.get_ydata()[-1]) == (result.energy + 110, result.search_energy + 110)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": "qubit"}, "pool must be"),
        ({"pool": []}, "empty"),
        ({"pool": [3]}, "gate"),
        ({"pool": [majax.rotation((0, 2), angle=0.1)]}, "free parameter"),
        ({"pool": [majax.rotation((0, 2), parameter=0, offset=0.1)]}, "no fixed angle"),
        ({"pool": [majax.rotation((0, 2, 4), parameter=0)]}, "parity"),
        ({"pool": [majax.rotation((0, 200), parameter=0)]}, "200|100"),
        ({"max_gates": -1}, "max_gates"),
        ({"gates_per_round": 0}, "gates_per_round"),
        ({"min_gain": 0}, "min_gain"),
        ({"time_limit": "5"}, "time_limit"),
        ({"target_energy": float("nan")}, "target_energy"),
        ({"truncation": 6}, "Truncation"),
        ({"resume": True}, "checkpoint"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"start": majax.Circuit(16)}, "pair"),
        ({"start": (majax.Circuit(4), [])}, "4 modes"),
        ({"start": (majax.Circuit(16), [0.1])}, "number of angles"),
        ({"start": (majax.Circuit(16, [majax.rotation((0, 2, 4), angle=0.1)]), [])}, "gate 0 of the start.*parity"),
        ({"start": (majax.Circuit(16, [majax.rotation((0, 2), angle=0.1)]), []), "max_gates": 0}, "max_gates is 0"),
        ({"callback": 1}, "callback"),
        ({"hamiltonian": N2}, "MajoranaOperator"),
        ({"reference": [0, 0]}, "repeated"),
        ({"reference": majax.ProductState([0.5] * 16)}, "Fock state"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(majax.InputError, match=message):
        adapt(**{"hamiltonian": N2.hamiltonian, "reference": N2.reference} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("block2_n2", -107.654122448 + 1.5e-3), ("hande_o2_triplet", -147.745)])
def test_molecules_reach_chemical_accuracy(name, target):
    molecule = majax.read_fcidump(shared_path(f"fcidump/{name}.fcidump"))
    result = search(molecule, target_energy=target)
    assert (result.reason, result.trusted) == ("target_energy", True)
    assert exact_energy(molecule, result.circuit, result.angles) == pytest.approx(result.energy, abs=1e-4)
