"""Correlation and Green's functions against dense matrices."""

import pickle

import jax
import numpy as np
import pytest

import majax
from majax import Truncation
from tests import dense
from tests.dynamics import oracle
from tests.random_problems import random_circuit, random_operator, random_states

MODES = 3


def random_problem(seed, num_modes=MODES):
    """Two left and three right operators, a circuit, its angles, and a state of each kind."""
    rng = np.random.default_rng(seed)
    lefts = [oracle.random_complex_operator(rng, num_modes), random_operator(rng, num_modes, 4)]
    rights = [majax.creation(num_modes, 1), oracle.random_complex_operator(rng, num_modes), lefts[1]]
    circuit = random_circuit(rng, num_modes, 8, num_parameters=2, noise=True)
    return lefts, rights, circuit, rng.normal(size=2), random_states(rng, num_modes)


def exact_table(lefts, rights, circuit, density, theta):
    return np.array([[oracle.correlation(left, right, circuit, density, theta) for right in rights] for left in lefts])


@pytest.mark.parametrize("seed", range(3))
def test_values_and_series_are_exact_without_truncation(seed):
    lefts, rights, circuit, theta, states = random_problem(seed)
    for state in states:
        density = dense.density_matrix(state, MODES)
        expected = np.array([exact_table(lefts, rights, circuit * count, density, theta) for count in range(3)])
        assert np.allclose(majax.correlation_series(lefts, rights, circuit, state, theta, steps=2), expected)
        assert np.allclose(majax.correlation(lefts, rights, circuit, state, theta), expected[1])


def test_only_a_list_gives_an_axis():
    lefts, rights, circuit, theta, (state, *_) = random_problem(3)
    table = majax.correlation(lefts, rights, circuit, state, theta)
    assert majax.correlation(lefts[0], rights, circuit, state, theta) == pytest.approx(table[0])
    assert majax.correlation(lefts, rights[1], circuit, state, theta) == pytest.approx(table[:, 1])
    value = majax.correlation(lefts[0], rights[1], circuit, state, theta)
    assert isinstance(value, complex)
    assert value == pytest.approx(table[0, 1])
    assert majax.correlation_series(lefts[0], rights[1], majax.Circuit(MODES), state, steps=2).shape == (3,)
    assert majax.correlation(lefts[0], 0 * rights[0], circuit, state, theta) == 0


@pytest.mark.parametrize(
    "rules",
    [
        {"max_length": 3},
        {"max_unpaired": 2},
        {"max_sines": 1},
        {"max_pauli_weight": 2},
        {"min_coefficient": 0.2},
        {"max_terms": 8},
    ],
    ids=str,
)
def test_every_rule_truncates_the_left_operator_as_propagate_does(rules):
    (_, left), (_, right, _), circuit, theta, states = random_problem(4, num_modes=4)
    truncation = Truncation(**rules)
    product = oracle.complex_matrix(majax.propagate(left, circuit * 2, theta, truncation)) @ oracle.complex_matrix(
        right
    )
    for state in states:
        expected = np.trace(dense.density_matrix(state, 4) @ product)
        assert expected != pytest.approx(majax.correlation(left, right, circuit * 2, state, theta))
        series = majax.correlation_series(left, right, circuit, state, theta, truncation, steps=2)
        surrogate = majax.build_correlation(left, right, circuit * 2, state, truncation, reference_angles=theta)
        assert [series[2], surrogate(theta)] == pytest.approx([expected, expected])


def test_particle_loss_is_exact_and_warns_of_odd_operators():
    lefts, rights, circuit, theta, (*_, state) = random_problem(5)
    lossy = majax.Circuit(MODES, [circuit[:4], majax.particle_loss(1, 0.3), circuit[4:]])
    with pytest.warns(majax.MajaxWarning, match="odd operator"):
        series = majax.correlation_series(lefts, rights, lossy, state, theta, steps=2)
    assert np.allclose(series[2], exact_table(lefts, rights, lossy * 2, dense.density_matrix(state, MODES), theta))


def test_a_circuit_may_prepare_the_state():
    lefts, rights, circuit, theta, (initial, *_) = random_problem(6)
    preparation = random_circuit(7, MODES, num_parameters=2, noise=True)
    density = oracle.evolved(dense.density_matrix(initial, MODES), preparation, theta)
    expected = [exact_table(lefts, rights, circuit * count, density, theta) for count in range(3)]
    for state in (majax.PreparedState(preparation, initial, theta), majax.evolve(preparation, initial, theta)):
        assert np.allclose(majax.correlation_series(lefts, rights, circuit, state, theta, steps=2), expected)
        assert np.allclose(majax.build_correlation(lefts, rights[0], circuit, state)(theta), expected[1][:, 0])


@pytest.mark.parametrize(
    "truncation", [Truncation(4), Truncation(max_pauli_weight=2), Truncation(2, normal_order=True)]
)
@pytest.mark.filterwarnings("ignore:the state is prepared with")
def test_a_prepared_state_is_truncated_like_an_expectation(truncation):
    preparation = majax.Circuit(4, [majax.excitation((0, 1), (2, 3), 0), majax.excitation((1,), (2,), 1)]) * 2
    observable = random_operator(0, 4, 40, lengths=(2, 4))
    state = majax.PreparedState(preparation, [0, 1], [0.3, 0.5], truncation)
    expected = majax.expectation(observable, preparation, [0, 1], [0.3, 0.5], truncation)
    assert observable.expectation(state) == pytest.approx(expected)


@pytest.mark.parametrize("kind", range(4))
def test_the_surrogate_has_exact_values_and_gradients(kind):
    lefts, rights, circuit, theta, states = random_problem(kind)
    density = dense.density_matrix(states[kind], MODES)

    def exact(angles):
        return np.array([exact_table(lefts, rights, circuit * count, density, angles) for count in range(3)])

    surrogate = majax.build_correlation(lefts, rights, circuit, states[kind], steps=2)
    values, gradients = surrogate.value_and_grad(np.stack([theta, 2 * theta]))
    assert np.allclose(values, [exact(theta), exact(2 * theta)])
    assert np.allclose(gradients[0], oracle.central_differences(exact, theta), atol=1e-6)
    assert np.allclose(pickle.loads(pickle.dumps(surrogate))(theta), values[0])


def test_a_series_keeps_named_parameters_at_time_zero():
    phase = majax.Circuit(1, [majax.number_phase(0, parameter="t", offset=0.1)])
    surrogate = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0], steps=2)
    assert surrogate({"t": 0.4}) == pytest.approx(np.exp(0.5j * np.arange(3)))


@pytest.mark.parametrize("kind", ["retarded", "greater", "lesser"])
def test_greens_functions_follow_their_definitions(kind):
    *_, circuit, theta, (*_, state) = random_problem(8)
    density = dense.density_matrix(state, MODES)

    def entry(mode, source, count, angles):
        lowering, raising = dense.annihilator(mode, MODES), dense.annihilator(source, MODES).T
        greater = -1j * np.trace(lowering @ oracle.evolved(raising @ density, circuit * count, angles))
        lesser = 1j * np.trace(lowering @ oracle.evolved(density @ raising, circuit * count, angles))
        return {"retarded": greater - lesser, "greater": greater, "lesser": lesser}[kind]

    def exact(angles):
        return np.array([[[entry(i, j, count, angles) for j in (1, 0)] for i in range(MODES)] for count in range(3)])

    options = {"steps": 2, "sources": [1, 0], "kind": kind}
    assert np.allclose(majax.greens_function(range(MODES), circuit, state, theta, **options), exact(theta))
    assert np.allclose(majax.greens_function(1, circuit, state, theta, steps=2, kind=kind), exact(theta)[:, 1, 0])
    values, gradients = majax.build_greens_function(range(MODES), circuit, state, **options).value_and_grad(theta)
    assert np.allclose(values, exact(theta))
    assert np.allclose(gradients, oracle.central_differences(exact, theta), atol=1e-6)


def test_free_fermions_on_rows_of_several_words():
    size = 40
    step = majax.Circuit(size, [majax.hopping((j, j + 1), angle=0.3) for j in range(size - 1)])
    one_step = np.eye(size, dtype=complex)
    for j in range(size - 1):
        one_step[j : j + 2] = (np.cos(0.3) * np.eye(2) - 1j * np.sin(0.3) * np.eye(2)[::-1]) @ one_step[j : j + 2]
    filled = np.arange(size) % 2
    lesser = majax.greens_function(32, step, np.flatnonzero(filled), steps=3, sources=range(size), kind="lesser")
    assert np.allclose(lesser[3], 1j * np.linalg.matrix_power(one_step, 3)[32] * filled)


def test_jax_differentiates_a_spectrum():
    step = majax.Circuit(2, [majax.hopping((0, 1), parameter=0), majax.number_number_phase((0, 1), parameter=1)])
    greens = majax.build_greens_function(0, step, [1], steps=2)

    def height(theta):
        return majax.spectral_function(greens(theta), 0.5, 1.0)

    theta = np.array([0.5, 1.0])
    assert np.allclose(jax.jit(jax.grad(height))(theta), oracle.central_differences(height, theta))


def test_what_has_no_meaning_is_refused():
    a = majax.annihilation(2, 0)
    empty = majax.Circuit(2)
    lossy = majax.Circuit(2, [majax.particle_loss(0, 0.1)])
    refusals = {
        "normal order is taken": lambda: majax.correlation(a, a, empty, [0], (), Truncation(normal_order=True)),
        "is used with 2 modes": lambda: majax.correlation(a, majax.creation(3, 0), empty, [0]),
        "expected a majax.MajoranaOperator": lambda: majax.correlation(1.0, a, empty, [0]),
        "steps must be": lambda: majax.build_correlation(a, a, empty, [0], steps=-1),
        "linear map": lambda: majax.build_correlation(a.adjoint() * a, a, lossy, [0]),
        "kind of Green's function": lambda: majax.greens_function(0, empty, [0], steps=1, kind="advanced"),
        "the modes": lambda: majax.greens_function(2, empty, [0], steps=1),
        "modes is empty": lambda: majax.greens_function([], empty, [0], steps=1),
        "min_coefficient": lambda: majax.PreparedState(empty, [0], (), Truncation(min_coefficient=0.1)),
        "max_terms": lambda: majax.PreparedState(empty, [0], (), Truncation(max_terms=5)),
        "takes no linear map": lambda: majax.PreparedState(lossy, [0]),
    }
    for message, call in refusals.items():
        with pytest.raises(majax.InputError, match=message):
            call()
