"""A low threshold changes nothing at or near its reference, however symmetric that is."""

import warnings

import jax
import numpy as np
import pytest

import majax
from majax import Truncation
from majax.algebra.monomials import index_tuples
from tests.cases import random_case

LOW = 1e-12
NORMAL = {"normal_order": True}
SPIN = majax.pauli_operator(1, {"Z0": 1.0})
FLIP = majax.Circuit(1, [majax.pauli_rotation("X0", parameter=0)])
HOP = majax.MajoranaOperator(2, {(0, 3): 0.5, (1, 2): -0.5})  # a†[0] a[1] + h.c.
TWICE = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=k) for k in range(2)])


def symmetric_points(count):
    alternating = np.resize([1.0, -1.0], count)
    eighths = np.random.default_rng(count).integers(-4, 5, count) * np.pi / 4
    equal = [np.full(count, angle) for angle in (0.0, 1e-4, 0.3, np.pi / 4, np.pi / 2)]
    return [*equal, 0.3 * alternating, eighths]


def around(theta):
    return np.array([theta, theta + 0.1 * np.cos(1.0 + 2.4 * np.arange(len(theta)))])


def assert_alike(surrogate, whole, points, tolerance=1e-8):
    for found, expected in zip(surrogate.value_and_grad(points), whole.value_and_grad(points), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def echo():
    """A Hubbard chain under gates that undo each other at opposite angles."""
    moves = [((0,), (1,)), ((0, 3), (1, 4)), ((4,), (5,))]
    gates = [majax.excitation(*modes, parameter=k) for k, modes in enumerate(moves + moves[::-1])]
    return majax.hubbard_chain(3, interaction=4.0), majax.Circuit(6, gates), [0, 3]


def qaoa():
    bonds = [f"Z{qubit} Z{(qubit + 1) % 6}" for qubit in range(6)]
    gates = [majax.pauli_rotation(f"Y{qubit}", angle=np.pi / 2) for qubit in range(6)]
    gates += [majax.pauli_rotation(bond, parameter=0) for bond in bonds]
    gates += [majax.pauli_rotation(f"X{qubit}", parameter=1) for qubit in range(6)]
    return majax.pauli_operator(6, dict.fromkeys(bonds, 1.0)), majax.Circuit(6, gates), []


@pytest.mark.parametrize("build", [majax.build, majax.build_evolved])
@pytest.mark.parametrize("threshold", [LOW, 0.1])
@pytest.mark.parametrize("angle", [np.pi / 2, 1.5708])
def test_a_zero_cosine_keeps_its_slope(build, threshold, angle):
    spin = build(SPIN, FLIP, [], Truncation(min_coefficient=threshold), reference_angles=[angle])
    assert spin.value_and_grad([angle])[1] == pytest.approx([-1.0])
    assert majax.minimize(spin, [angle]).energy == pytest.approx(-1.0)


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
@pytest.mark.parametrize("threshold", [LOW, 1e-4])
def test_paths_that_cancel_keep_their_slopes(rules, threshold):
    hop = majax.build(HOP, TWICE, [0], Truncation(min_coefficient=threshold, **rules), reference_angles=[0.3, -0.3])
    assert hop.value_and_grad([0.3, -0.3])[1] == pytest.approx([2.0, 2.0])


def test_qaoa_leaves_a_right_angle_for_its_minimum():
    start = [np.pi / 2, 0.4]
    cost = majax.build(*qaoa(), Truncation(min_coefficient=LOW), reference_angles=start)
    assert cost.value_and_grad(start)[1] == pytest.approx([-6 * np.sin(0.8), 0.0], abs=1e-12)
    assert majax.minimize(cost, start).energy == pytest.approx(-3.0)


@pytest.mark.parametrize(
    ("problem", "rules"),
    [
        (echo(), {}),
        (echo(), NORMAL),
        (echo(), {"max_length": 4, **NORMAL}),
        (echo(), {"max_sines": 4}),
        (echo(), {"max_terms": 4**6}),
        (qaoa(), {"max_pauli_weight": 3}),
        *((random_case(seed, gates=14)[:3], {}) for seed in range(3)),
    ],
)
def test_values_and_gradients_converge_at_and_near_symmetric_angles(problem, rules):
    whole = majax.build(*problem, Truncation(**rules | {"max_terms": None}))
    for theta in symmetric_points(whole.num_parameters):
        for threshold, tolerance in [(1e-11, 1e-3), (LOW, 1e-8)]:
            surrogate = majax.build(*problem, Truncation(min_coefficient=threshold, **rules), reference_angles=theta)
            assert_alike(surrogate, whole, around(theta), tolerance)
        lowest = majax.build(*problem, Truncation(min_coefficient=1e-100, **rules), reference_angles=theta)
        assert_alike(lowest, whole, theta + np.arange(len(theta)), 1e-12)


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
def test_lists_and_tapes_on_disk_converge_too(rules, tmp_path):
    hamiltonian, circuit, state = echo()
    problem = [hamiltonian, -hamiltonian, majax.number_operator(6, [1])], circuit, state
    whole = majax.build(*problem, Truncation(**rules))
    for theta in symmetric_points(6)[-3:]:
        truncation = Truncation(min_coefficient=LOW, **rules)
        assert_alike(majax.build(*problem, truncation, reference_angles=theta, scratch=tmp_path), whole, around(theta))


@pytest.mark.parametrize(
    "build",
    [
        majax.build_evolved,
        lambda _, *rest, **options: majax.build_correlation(
            majax.creation(6, 0), majax.annihilation(6, 1), *rest, **options
        ),
        lambda _, *rest, **options: majax.build_greens_function(0, *rest, steps=1, **options),
    ],
    ids=["evolved", "correlation", "greens"],
)
def test_the_builders_of_dynamics_converge(build):
    whole = build(*echo())
    for theta in symmetric_points(6):
        assert_alike(build(*echo(), Truncation(min_coefficient=LOW), reference_angles=theta), whole, around(theta))


def test_a_thermal_state_keeps_the_slopes_that_symmetric_couplings_hide():
    terms = {"Z0 Z1": 1.0, "Z1 Z2": 1.0, "Z0": 0.5, "Z2": -0.5}  # the two fields cancel at the middle spin
    hamiltonian, middle = majax.pauli_operator(3, terms), majax.pauli_operator(3, {"Z1": 1.0})

    def slopes(truncation):
        thermal = majax.build_thermal(middle, hamiltonian, truncation, steps=8, reference_beta=0.5)
        return jax.grad(lambda couplings: thermal(0.5, couplings).expectation)(thermal.couplings)

    exact = slopes(None)
    assert np.abs(exact).max() > 0.1
    np.testing.assert_allclose(slopes(Truncation(min_coefficient=LOW)), exact, atol=1e-10)


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
def test_pruning_converges_at_and_near_symmetric_angles(rules):
    whole = majax.build(*echo(), Truncation(**rules))
    for theta in symmetric_points(6):
        is_tiny = 0 < np.abs(theta).max() < 0.01  # then 0.1 radians is far, since pruning moves angles in proportion
        assert_alike(whole.pruned(theta, 1e-14), whole, around(theta), 1e-4 if is_tiny else 1e-6)


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
@pytest.mark.parametrize("placeholder", [0.0, 1.0])
def test_placeholder_coefficients_can_be_replaced(rules, placeholder):
    hamiltonian, circuit, state = echo()
    built = majax.MajoranaOperator(6, dict.fromkeys(index_tuples(hamiltonian.rows), placeholder))
    theta = np.full(6, 0.3)
    surrogate = majax.build(built, circuit, state, Truncation(min_coefficient=LOW, **rules), reference_angles=theta)
    assert_alike(surrogate.with_coefficients(hamiltonian), majax.build(*echo()), around(theta))


@pytest.mark.parametrize("truncation", [Truncation(min_coefficient=1e-3), Truncation(max_terms=2)], ids=str)
def test_a_coefficient_that_outgrows_its_judgement_warns(truncation):
    observable = majax.MajoranaOperator(2, {(0, 1): 1.0, (2, 3): 1e-4})
    surrogate = majax.build(observable, TWICE, [0], truncation, reference_angles=[0.3, 0.2])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        surrogate.with_coefficients([2.0, 0.0])
    with pytest.warns(majax.MajaxWarning, match="stays dropped"):
        surrogate.with_coefficients([1.0, 1.0])


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
@pytest.mark.parametrize("angle", [0.3, np.pi / 4, np.pi / 2])
def test_density_matrices_lose_nothing_to_a_low_threshold(rules, angle):
    circuit = majax.Circuit(4, [majax.excitation((0, 2), (1, 3), angle=angle)])
    density = majax.density_matrices(circuit, [0, 2], (), Truncation(min_coefficient=LOW, **rules))
    assert (density.particle_number, density.spin_squared) == pytest.approx((2.0, 0.0), abs=1e-12)
    np.testing.assert_allclose(density.two_body, majax.density_matrices(circuit, [0, 2]).two_body, atol=1e-12)


def test_density_matrices_warn_of_what_a_budget_or_a_cutoff_takes_from_them():
    _, circuit, state = echo()
    arguments = circuit, state, np.linspace(0.1, 0.4, 6)
    tight = majax.density_matrices(*arguments, Truncation(max_terms=20))  # on a state vector
    np.testing.assert_allclose(
        tight.two_body, majax.density_matrices(*arguments, Truncation(min_coefficient=LOW)).two_body, atol=1e-12
    )
    with pytest.warns(majax.MajaxWarning, match="max_terms is shared"):
        majax.density_matrices(*arguments, Truncation(max_terms=20, min_coefficient=LOW))
    with pytest.warns(majax.MajaxWarning, match="past its cutoff"):
        majax.density_matrices(*arguments, Truncation(2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ample = majax.density_matrices(*arguments, Truncation(max_terms=4**6, min_coefficient=LOW))
    np.testing.assert_allclose(ample.two_body, majax.density_matrices(*arguments).two_body, atol=1e-12)


@pytest.mark.parametrize("rules", [{}, NORMAL], ids=str)
def test_a_greens_function_warns_of_a_preparation_that_is_too_short(rules):
    hamiltonian, circuit, state = echo()
    step = majax.trotter_circuit(hamiltonian, 0.3)
    short = majax.PreparedState(circuit, state, np.linspace(0.1, 0.4, 6), Truncation(4, **rules))
    with pytest.warns(majax.MajaxWarning, match="past its cutoff"):
        majax.greens_function(0, step, short, steps=3)
