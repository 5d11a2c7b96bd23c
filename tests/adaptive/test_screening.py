from dataclasses import replace

import numpy as np
import pytest

import majax
from benchmarks.state_vector import exact_energy
from majax.adaptive.generalised import generalised_excitations
from majax.adaptive.landscape import Landscape
from majax.checks.screened import checked_energy
from majax.surrogate.normal_order.screening import ScreenedPropagation, Screening, StringHamiltonian
from majax.surrogate.problem.budget import Budget
from tests import dense
from tests.random_problems import random_operator
from tests.shared import ROOT, shared_ansatz

MODES = 7


def random_problem(seed):
    """Singles, doubles, triples and controlled excitations, in any order of their modes and at large angles."""
    rng = np.random.default_rng(seed)
    gates = []
    for index, (rank, controls) in enumerate([(1, 0), (2, 0), (3, 0), (2, 1), (3, 1), (2, 0), (3, 2)]):
        modes = rng.permutation(MODES)
        targets = rng.permutation(modes[rank - controls : 2 * rank - controls])
        gates.append(majax.excitation(modes[:rank], targets, parameter=index, scale=rng.normal()))
    operator = random_operator(seed, MODES, 300, (0, 1, 2, 4, 6))
    reference = tuple(sorted(rng.permutation(MODES)[:3].tolist()))
    return operator, majax.Circuit(MODES, gates), reference, rng.normal(size=len(gates))


def screened(operator, circuit, reference, angles, threshold, max_length=1000, new_gate_weight=0.0):
    strings = StringHamiltonian(operator, reference, Budget())
    return ScreenedPropagation(
        strings, list(circuit.gates), angles, Screening(threshold, max_length, new_gate_weight), Budget()
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_threshold_gives_the_exact_energy_and_couplings(seed):
    problem = operator, circuit, reference, angles = random_problem(seed)
    propagation = screened(*problem, 0.0)
    assert propagation.outcome[:2] == pytest.approx((dense.expectation(*problem), 0.0), abs=1e-10)
    found = Landscape(screened(*problem, 0.0, new_gate_weight=0.25).operator_on_reference(), reference).scores(circuit)
    expected = Landscape(majax.propagate(operator, circuit, angles), reference).scores(circuit)
    np.testing.assert_allclose(found.gains, expected.gains, atol=1e-10)


@pytest.mark.parametrize("num_gates", [0, 1, 2])
def test_what_idle_modes_rule_out_is_no_loss(num_gates):
    operator, whole, reference, angles = random_problem(6)
    problem = operator, majax.Circuit(MODES, whole.gates[:num_gates]), reference, angles[:num_gates]
    assert screened(*problem, 0.0).outcome.energy == pytest.approx(dense.expectation(*problem), abs=1e-10)
    found = Landscape(screened(*problem, 0.0, new_gate_weight=0.25).operator_on_reference(), reference).scores(whole)
    expected = Landscape(majax.propagate(operator, problem[1], problem[3]), reference).scores(whole)
    np.testing.assert_allclose(found.gains, expected.gains, atol=1e-10)


@pytest.mark.parametrize(("seed", "length"), [(0, 4), (1, 6)])
def test_a_length_limit_gives_normal_order(seed, length):
    problem = random_problem(seed)
    expected = majax.expectation(*problem, majax.Truncation(length, normal_order=True))
    assert screened(*problem, 0.0, length).outcome.energy == pytest.approx(expected, abs=1e-10)


def test_modes_in_several_words_change_nothing():
    problem = operator, circuit, reference, angles = random_problem(5)
    places = np.array([0, 9, 31, 32, 63, 64, 99])
    terms = {tuple(2 * places[k // 2] + k % 2 for k in monomial): value for monomial, value in operator.terms.items()}
    wide_circuit = majax.Circuit(100, [gate.relabelled(places) for gate in circuit.gates])
    wide = screened(majax.MajoranaOperator(100, terms), wide_circuit, tuple(places[list(reference)]), angles, 0.0)
    assert wide.outcome.energy == pytest.approx(dense.expectation(*problem), abs=1e-10)


@pytest.mark.parametrize("name", ["n2_60", "h10_441", "cr2_150"])
def test_the_uncertainty_covers_the_error(name):
    ansatz = shared_ansatz(name)
    hamiltonian, circuit, reference = ansatz.problem
    gates = list(circuit.gates)
    checked = checked_energy(hamiltonian, gates, reference, ansatz.angles, Budget(), effort=1e5, tolerance=1.6e-3)
    assert abs(checked.value - ansatz.exact) < checked.uncertainty < 1.6e-3


def test_the_generalised_pool_leaves_out_only_gates_with_no_slope():
    molecule = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    spins = [np.arange(16) < 8, np.arange(16) >= 8]
    pool = set(generalised_excitations(molecule.hamiltonian, spins))
    without_symmetry = majax.MajoranaOperator.from_integrals(np.ones((8, 8)), np.zeros((8,) * 4))
    every = generalised_excitations(without_symmetry, spins)
    assert len(every) == 2 * 28 + 2 * 28 * 27 // 2 + 64 * 63 // 2 and pool < set(every)

    rng = np.random.default_rng(0)
    first = majax.promising_excitations(molecule, 10)
    angles = np.append(rng.normal(size=10), 0.0)

    def slope(gate):
        circuit = majax.Circuit(16, [*first.gates, replace(gate, parameter=10)])
        ends = [exact_energy(molecule, circuit, angles + np.eye(11)[10] * step) for step in (0.1, -0.1)]
        return abs(ends[0] - ends[1])

    sample = [every[index] for index in rng.choice(len(every), 40)]
    assert max(slope(gate) for gate in sample if gate not in pool) < 1e-10
    assert max(slope(gate) for gate in sample if gate in pool) > 1e-5
