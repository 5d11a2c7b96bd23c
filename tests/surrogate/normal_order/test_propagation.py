"""Normal order against its dense definition, at known angles and as a surrogate."""

import numpy as np
import pytest

import majax
from majax import Truncation
from tests import dense
from tests.random_problems import random_operator, random_unitary
from tests.shared import ROOT, shared_ansatz
from tests.surrogate.normal_order import definition
from tests.surrogate.normal_order.definition import mixed_circuit, random_case

RULES = [
    {"max_length": 0},
    {"max_length": 2},
    {"max_length": 3},
    {"max_length": 4},
    {"max_length": 6, "max_unpaired": 2},
    {"max_unpaired": 3},
    {"max_length": 6, "min_coefficient": 0.03},
]


@pytest.mark.parametrize("seed", range(12))
def test_every_rule_follows_the_definition(seed):
    operator, circuit, state, theta = case = random_case(seed)
    for rules in RULES:
        truncation = Truncation(**rules, normal_order=True)
        matrix = definition.evolved_matrix(*case, truncation)
        expected = np.trace(dense.density_matrix(state, 4) @ matrix).real
        assert majax.expectation(*case, truncation) == pytest.approx(expected, abs=1e-10)
        evolved = majax.propagate(operator, circuit, theta, truncation, state=state)
        np.testing.assert_allclose(dense.operator_matrix(evolved), matrix, atol=1e-10)
        # With a threshold, a build keeps more for a gate at angle zero.
        angles = theta + 0.1 if "min_coefficient" in rules else theta
        energy = majax.build(operator, circuit, state, truncation, reference_angles=angles)
        assert energy(angles) == pytest.approx(majax.expectation(*case[:3], angles, truncation), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_five_modes_follow_the_definition(seed):
    case = random_case(seed, num_modes=5, num_gates=14)
    truncation = Truncation(4, normal_order=True)
    assert majax.build(*case[:3], truncation)(case[3]) == pytest.approx(definition.expectation(*case, truncation))


@pytest.mark.parametrize("seed", range(9))
def test_it_is_exact_at_full_length(seed):
    case = random_case(seed, num_modes=6, num_gates=12)
    exact = dense.expectation(*case)
    for truncation in (Truncation(normal_order=True), Truncation(12, normal_order=True)):
        assert majax.build(*case[:3], truncation)(case[3]) == pytest.approx(exact, abs=1e-10)
    assert majax.expectation(*case, Truncation(normal_order=True)) == pytest.approx(exact, abs=1e-10)


def test_excitations_of_high_rank_are_exact():
    gates = [majax.excitation((0, 1, 2), (5, 3, 6), 0), majax.excitation((3, 1, 0, 2), (4, 5, 6, 7), 1)]
    case = random_operator(0, 8, 30), majax.Circuit(8, [*gates, majax.hopping((0, 7), 0)]), range(4), [0.4, -0.9]
    assert majax.expectation(*case, Truncation(normal_order=True)) == pytest.approx(majax.expectation(*case))


@pytest.mark.parametrize("seed", range(4))
def test_modes_in_later_words_change_nothing(seed):
    """The same problem on scattered modes of a large system, in another order."""
    operator, circuit, _, theta = random_case(seed, num_modes=5, num_gates=14)
    modes = np.random.default_rng(seed).permutation([3, 31, 32, 70, 99])
    terms = {tuple(2 * modes[i >> 1] + (i & 1) for i in key): value for key, value in operator.terms.items()}
    large = majax.MajoranaOperator(100, terms), majax.Circuit(100, [g.relabelled(modes) for g in circuit], 4)
    truncation = Truncation(4, normal_order=True)
    expected = majax.expectation(operator, circuit, [0, 2], theta, truncation)
    assert majax.build(*large, modes[[0, 2]], truncation)(theta) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("length", [2, 4, 6])
def test_particle_number_and_spin_stay_exact(length):
    rng = np.random.default_rng(length)
    gates = []
    for parameter in range(30):
        (i, a), (j, b) = rng.choice(4, 2, replace=False), 4 + rng.choice(4, 2, replace=False)
        gates += [majax.excitation((i, j), (a, b), parameter), majax.hopping((j, b), parameter, 0.3)]
    problem = [majax.number_operator(8), majax.spin_z(8)], majax.Circuit(8, gates), [0, 1, 2, 4]
    theta = rng.normal(scale=0.3, size=30)
    np.testing.assert_allclose(majax.build(*problem, Truncation(length, normal_order=True))(theta), [4, 1], atol=1e-11)


def test_a_series_is_the_repeated_circuit():
    operator, circuit, state, theta = random_case(1, num_gates=4)
    for step in (circuit, majax.Circuit(4, [majax.orbital_rotation(random_unitary(0, 4))], 4)):
        truncation = Truncation(4, max_unpaired=2, normal_order=True)
        series = majax.expectation_series([operator, -operator], step, state, theta, truncation, steps=3)
        expected = np.array([definition.expectation(operator, step * k, state, theta, truncation) for k in range(4)])
        np.testing.assert_allclose(series, np.stack([expected, -expected], axis=1), atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_report_changes_nothing_and_bounds_the_error(seed):
    operator, circuit, state, theta = case = random_case(seed)
    for truncation in (Truncation(4, normal_order=True), Truncation(6, min_coefficient=0.01, normal_order=True)):
        evolved, report = majax.propagate(operator, circuit, theta, truncation, state=state, report=True)
        assert evolved.expectation(state) == pytest.approx(definition.expectation(*case, truncation), abs=1e-10)
        assert len(report.monomial_counts) == len(circuit) + 1
        assert abs(evolved.expectation(state) - dense.expectation(*case)) <= report.dropped_sum + 1e-12


def test_a_threshold_is_judged_at_the_reference_angles_and_keeps_gradients_at_zero():
    molecule = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    problem = molecule.hamiltonian, majax.promising_excitations(molecule, 20), molecule.reference
    theta = np.random.default_rng(0).normal(scale=0.05, size=20)
    truncation = Truncation(4, min_coefficient=1e-4, normal_order=True)
    energy = majax.build(*problem, truncation, reference_angles=theta)
    assert energy(theta) == pytest.approx(majax.expectation(*problem, theta, truncation), abs=1e-11)

    whole = majax.build(*problem, Truncation(4, normal_order=True))
    assert energy.num_rotations < whole.num_rotations
    theta[::2] = 0.0
    gradient = majax.build(*problem, truncation, reference_angles=theta).value_and_grad(theta)[1]
    np.testing.assert_allclose(gradient, whole.value_and_grad(theta)[1], atol=2e-3)
    assert np.abs(gradient[::2]).max() > 0.05


def test_density_matrices_give_the_energy():
    molecule = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    circuit, theta = majax.promising_excitations(molecule, 10), np.linspace(-0.2, 0.2, 10)
    truncation = Truncation(4, normal_order=True)
    densities = majax.density_matrices(circuit, molecule.reference, theta, truncation)
    squared = majax.expectation(majax.spin_squared(circuit.num_modes), circuit, molecule.reference, theta, truncation)
    assert densities.particle_number == pytest.approx(len(molecule.reference), abs=1e-11)
    assert densities.spin_squared == pytest.approx(squared, abs=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "n2_60",
        "h10_441",
        "cr2_150",
        "thiazole28_1000",
        pytest.param("thiazole40_6000", marks=pytest.mark.slow),
        pytest.param("thiazole52_20000", marks=pytest.mark.slow),
    ],
)
def test_the_reference_values(name):
    ansatz = shared_ansatz(name)
    for length, value in ansatz.values.items():
        assert majax.build(*ansatz.problem, Truncation(length, normal_order=True))(ansatz.angles) == pytest.approx(
            value, abs=1e-8
        )


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (majax.dephasing(0, 0.1), "channel.* is not unitary"),
        (majax.particle_loss(0, 0.1), "particle_loss.* is not unitary"),
        (majax.LinearMap(lambda monomial: {monomial: 1.0}), "LinearMap.* is not unitary"),
        (majax.rotation((0, 1, 2), angle=0.1), "odd number of Majorana operators"),
        (majax.rotation(range(0, 44, 2), angle=0.1), "acts on 22 modes"),
        (majax.exponential(majax.MajoranaOperator(24, {(0, 2, 4, 6): 1, (8, 9): 1}), angle=0.1), "exponential"),
    ],
)
def test_other_gates_are_refused_by_name(gate, message):
    problem = majax.number_operator(24), majax.Circuit(24, [majax.hopping((0, 1), angle=0.2), gate]), [0]
    for run in (majax.build, lambda *given: majax.expectation(*given[:3], (), given[3])):
        with pytest.raises(majax.InputError, match=f"gate 1, .*{message}.*plain cutoff"):
            run(*problem, Truncation(4, normal_order=True))


def test_other_states_and_rules_are_refused():
    operator, circuit, _, theta = random_case(0)
    truncation = Truncation(4, normal_order=True)
    with pytest.raises(majax.InputError, match=r"Superposition.*plain cutoff"):
        majax.build(operator, circuit, majax.Superposition(4, {(0,): 1, (1,): 1}), truncation)
    with pytest.raises(majax.InputError, match="pass state="):
        majax.propagate(operator, circuit, theta, truncation)
    with pytest.raises(majax.InputError, match="reference_angles"):
        majax.build(operator, circuit, [0], Truncation(min_coefficient=0.1, normal_order=True))
    for rules in ({"max_sines": 2}, {"max_support": 2}):
        with pytest.raises(majax.InputError, match="plain cutoff"):
            Truncation(**rules, normal_order=True)
    with pytest.raises(majax.InputError, match="True or False"):
        Truncation(normal_order="yes")


@pytest.mark.parametrize(
    ("operator", "gates"),
    [
        (majax.number_operator(40, [0]), mixed_circuit(np.random.default_rng(0), 40, 3000, conserving=True)),
        (majax.MajoranaOperator(40, {tuple(range(0, 80, 2)): 1.0}), []),
        (majax.number_operator(40, [0]), [majax.rotation(range(0, 32, 2), angle=0.1)]),
    ],
)
def test_what_would_not_fit_is_refused(operator, gates):
    with pytest.raises(majax.MemoryLimitError):
        majax.build(operator, majax.Circuit(40, gates), range(20), Truncation(normal_order=True), max_memory="20MB")
