"""The Schrödinger picture against dense matrices, the Heisenberg picture and monoprop."""

import jax
import numpy as np
import pytest

import majax
from benchmarks import workloads
from majax import Truncation
from majax.algebra.monomials import lengths
from tests import dense
from tests.dynamics import oracle
from tests.random_problems import random_circuit, random_operator, random_states

MODES = 4
STRICT_RULES = [
    {"max_length": 4},
    {"max_length": 5, "max_unpaired": 3},
    {"max_support": 3},
    {"max_sines": 2},
    {"max_pauli_weight": 2},
    {"max_pauli_weight": 3, "max_length": 4},
]


def random_problem(seed, num_modes=MODES, noise=True):
    rng = np.random.default_rng(seed)
    return random_circuit(rng, num_modes, 12, noise=noise), random_states(rng, num_modes), rng.normal(size=4)


def as_matrix(state):
    return dense.operator_matrix(state.operator) / 2**state.num_modes


def within(operator, truncation):
    return majax.propagate(operator, majax.Circuit(operator.num_modes), (), truncation)


@pytest.mark.parametrize("seed", range(3))
def test_without_truncation_it_is_the_density_matrix(seed):
    circuit, states, theta = random_problem(seed)
    others = [majax.hopping((0, 2), parameter=1), majax.particle_loss(seed, 0.3), majax.excitation((0, 1), (1, 3), 0)]
    circuit = majax.Circuit(MODES, [circuit[:6], *others, circuit[6:]])
    for state in states:
        expected = oracle.evolved(dense.density_matrix(state, MODES), circuit, theta)
        assert np.allclose(as_matrix(majax.evolve(circuit, state, theta)), expected)


def test_it_measures_operators_of_either_kind_and_lists():
    circuit, (*_, initial), theta = random_problem(3)
    state = majax.evolve(circuit, initial, theta)
    operators = [random_operator(0, MODES), oracle.random_complex_operator(np.random.default_rng(1), MODES)]
    expected = [np.trace(as_matrix(state) @ oracle.complex_matrix(operator)) for operator in operators]
    assert state.expectation(iter(operators)) == pytest.approx(expected)
    assert [type(state.expectation(operator)) for operator in operators] == [float, complex]
    assert state.expectation(operators[:1]).dtype == np.float64
    assert state.expectation(majax.MajoranaOperator(MODES, {})) == 0


def test_it_serves_as_an_initial_state(tmp_path):
    circuit, (initial, *_), theta = random_problem(4)
    observable = random_operator(0, MODES)
    halfway = majax.evolve(circuit[:6], initial, theta)
    expected = pytest.approx(dense.expectation(observable, circuit, initial, theta))
    assert majax.evolve(circuit[6:], halfway, theta).expectation(observable) == expected
    assert majax.expectation(observable, circuit[6:], halfway, theta) == expected
    surrogate = majax.build(observable, circuit[6:], halfway)
    assert surrogate(theta) == expected
    with pytest.raises(majax.InputError, match="cannot be saved"):
        surrogate.save(tmp_path / "state.majax")


@pytest.mark.parametrize("keep_paired", [True, False])
@pytest.mark.parametrize("rules", STRICT_RULES, ids=str)
def test_both_pictures_keep_the_same_paths(rules, keep_paired):
    truncation = Truncation(keep_paired=keep_paired, **rules)
    circuit, states, theta = random_problem(5, num_modes=5)
    circuit += majax.Circuit(5, [majax.excitation((0, 1), (2, 4), 0), majax.pauli_rotation("Z0 Y2 Z3 Z4", 1)])
    strict = Truncation(keep_paired=False, **rules)
    observables = [within(random_operator(seed, 5, 200), strict) for seed in range(2)]
    for lossy in (
        circuit,
        majax.Circuit(5, [circuit[:6], *(majax.particle_loss(j, 0.3) for j in (0, 3, 4)), circuit[6:]]),
    ):
        for state in states:
            expected = majax.expectation(observables, lossy, state, theta, truncation)
            assert majax.evolve(lossy, state, theta, truncation).expectation(observables) == pytest.approx(expected)
            assert not np.allclose(expected, majax.expectation(observables, lossy, state, theta))


@pytest.mark.parametrize("rules", STRICT_RULES, ids=str)
def test_the_initial_state_has_every_monomial_within_the_cutoff(rules):
    empty = majax.Circuit(5)
    for state in random_states(6, 5):
        expected = within(majax.evolve(empty, state).operator, Truncation(keep_paired=False, **rules))
        assert majax.evolve(empty, state, (), Truncation(**rules)).operator == expected


def test_repeating_a_step_equals_evolving_through_all_at_once():
    step = majax.Circuit(6, [majax.excitation((0, 1), (2, 4), angle=0.4), majax.excitation((2, 3), (4, 5), angle=0.7)])
    once = majax.evolve(step, [0, 1, 3], (), Truncation(4))
    assert lengths(once.operator.rows).max() == 6
    difference = majax.evolve(step, once, (), Truncation(4)).operator
    difference -= majax.evolve(step * 2, [0, 1, 3], (), Truncation(4)).operator
    assert np.abs(difference.coefficients).max() < 1e-14


def test_rows_of_several_words():
    gates = [majax.excitation((j, j + 1), (j + 6, j + 9), angle=0.1 * j) for j in (24, 30, 25, 24)]
    arguments = majax.Circuit(40, gates), range(24, 32), (), Truncation(4)
    occupations = [majax.number_operator(40, [mode]) for mode in range(40)]
    assert majax.evolve(*arguments).expectation(occupations) == pytest.approx(
        majax.expectation(occupations, *arguments)
    )


def test_thresholds_and_budgets_are_judged_on_the_state():
    circuit, (initial, *_), theta = random_problem(7, noise=False)
    assert majax.evolve(circuit, initial, theta).num_monomials > 30
    assert majax.evolve(circuit, initial, theta, Truncation(max_terms=30)).num_monomials == 30
    thinned = majax.evolve(circuit, initial, theta, Truncation(min_coefficient=0.1))
    assert np.abs(thinned.operator.coefficients).min() >= 0.1
    with pytest.raises(majax.InputError, match="initial state alone has more than max_terms=15"):
        majax.evolve(circuit, initial, theta, Truncation(max_terms=15))


def test_monomials_past_the_cutoff_count_as_zero_with_a_warning():
    circuit, initial, theta = majax.Circuit(MODES, [majax.hopping((0, 1), 0)]), [0], [0.3]
    state = majax.evolve(circuit, initial, theta, Truncation(2))
    assert lengths(state.operator.rows).max() == 2
    observable = majax.MajoranaOperator(MODES, {(): 1.5, (0, 1, 2, 3): 1.0})
    with pytest.warns(majax.MajaxWarning, match="past its cutoff"):
        assert state.expectation(observable) == 1.5
    with pytest.warns(majax.MajaxWarning, match="past its cutoff"):
        assert majax.build_evolved(observable, circuit, initial, Truncation(2))(theta) == 1.5


@pytest.mark.parametrize("seed", range(2))
def test_the_surrogate_has_the_exact_gradient(seed):
    circuit, states, theta = random_problem(seed)
    observable = random_operator(seed, MODES)
    for state in states:
        value, gradient = majax.build_evolved(observable, circuit, state).value_and_grad(theta)

        def exact(angles, state=state):
            return dense.expectation(observable, circuit, state, angles)

        assert value == pytest.approx(exact(theta))
        assert gradient == pytest.approx(oracle.central_differences(exact, theta), abs=1e-7)


@pytest.mark.parametrize(
    "rules",
    [*STRICT_RULES, {"min_coefficient": 0.1}, {"max_terms": 30}, {"max_length": 4, "keep_paired": False}],
    ids=str,
)
def test_the_surrogate_is_truncated_like_the_state(rules):
    circuit, (initial, *_), theta = random_problem(7)
    truncation = Truncation(**rules)
    state = majax.evolve(circuit, initial, theta, truncation)
    weights = np.random.default_rng(0).normal(size=state.num_monomials)
    observable = majax.MajoranaOperator.from_rows(MODES, state.operator.rows, weights)
    surrogate = majax.build_evolved(observable, circuit, initial, truncation, reference_angles=theta)
    assert surrogate(theta) == pytest.approx(state.expectation(observable))


def test_jax_transforms_the_surrogate_and_is_sent_there_by_evolve():
    circuit, (initial, *_), theta = random_problem(0)
    observable = random_operator(0, MODES)
    surrogate = majax.build_evolved(observable, circuit, initial)
    assert np.allclose(jax.jit(jax.grad(surrogate))(theta), surrogate.value_and_grad(theta)[1])
    with pytest.raises(majax.InputError, match="build_evolved"):
        jax.grad(lambda angles: majax.evolve(circuit, initial, angles).expectation(observable))(theta)


@pytest.mark.parametrize("length", [4, 6])
def test_monoprop_agrees_at_the_same_cutoff(length):
    pytest.importorskip("monoprop")
    from benchmarks.schrodinger_peer import SchrodingerPeer

    doubles = majax.Circuit(8, [majax.excitation((0, 4), (3, 6), 0), majax.excitation((1, 5), (2, 6), 1)])
    lattice = workloads.lattice(width=2, height=2, steps=1)
    observable = random_operator(0, 8, 100, lengths=(2, 4))
    arguments = (doubles + lattice.circuit) * 2, lattice.occupied
    angles = np.array([0.4, 0.9])
    peer = SchrodingerPeer(workloads.Workload(observable, *arguments, angles))
    value = majax.evolve(*arguments, angles, Truncation(length)).expectation(observable)
    assert value == pytest.approx(peer.evolve(length, length + 2), abs=1e-11)
    assert value != pytest.approx(majax.expectation(observable, *arguments, angles))
    ours = majax.build_evolved(observable, *arguments, Truncation(length)).value_and_grad(angles)
    assert np.hstack(ours) == pytest.approx(np.hstack(peer.build_evolved(length, length + 2)(angles)), abs=1e-11)


def test_a_state_that_cannot_fit_is_refused():
    with pytest.raises(majax.MemoryLimitError, match="initial state has more monomials"):
        majax.evolve(majax.Circuit(200), [0])
    case = workloads.lattice(width=4, height=2, steps=3)
    with pytest.raises(majax.MemoryLimitError, match="the state started with 697 monomials"):
        majax.evolve(case.circuit, case.occupied, case.angles, Truncation(6), max_memory="2MB")


def test_what_has_no_meaning_is_refused():
    number = majax.number_operator(2)
    empty = majax.Circuit(2)
    refusals = {
        "normal order truncates": lambda: majax.evolve(empty, [0], (), Truncation(2, normal_order=True)),
        "its action on a state": lambda: majax.evolve(majax.Circuit(2, [majax.LinearMap(lambda m: {m: 1.0})]), [0]),
        "must be a majax.Circuit": lambda: majax.evolve([], [0]),
        "wrong number of angles": lambda: majax.evolve(empty, [0], [1.0]),
        "is used with 2 modes": lambda: majax.evolve(empty, [0]).expectation(majax.number_operator(3)),
        "is empty": lambda: majax.evolve(empty, [0]).expectation([]),
        "takes one": lambda: majax.build_evolved([number], empty, [0]),
        "no linear map": lambda: majax.build_evolved(number, majax.Circuit(2, [majax.particle_loss(0, 0.1)]), [0]),
    }
    for message, call in refusals.items():
        with pytest.raises(majax.InputError, match=message):
            call()
