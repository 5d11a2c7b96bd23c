"""A normal-ordered surrogate does all that a plain one does."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import majax
from majax.compile.tape import chunking
from majax.compile.tape.interpreter import interpret_tape
from tests.random_problems import random_operator
from tests.surrogate.normal_order import definition
from tests.surrogate.normal_order.definition import random_case
from tests.symbolic import build_in_pieces

TRUNCATION = majax.Truncation(4, normal_order=True)


def central_differences(function, theta, step=1e-5):
    return np.stack([function(theta + shift) - function(theta - shift) for shift in step * np.eye(len(theta))], -1) / (
        2 * step
    )


@pytest.mark.parametrize("build", [majax.build, build_in_pieces])
@pytest.mark.parametrize("seed", range(9))
def test_values_gradients_and_hessians(seed, build):
    *problem, theta = random_case(seed, num_modes=6, num_gates=30)
    energy = build(*problem, TRUNCATION)
    for point in (theta, np.full(4, np.pi / 2)):
        value, gradient = energy.value_and_grad(point)
        assert value == pytest.approx(majax.expectation(*problem, point, TRUNCATION), rel=1e-10, abs=1e-10)
        scale = 1 + np.abs(gradient).max()
        np.testing.assert_allclose(gradient, central_differences(energy, point), atol=1e-6 * scale)
        expected = central_differences(lambda angles: energy.value_and_grad(angles)[1], point)
        hessian = jax.hessian(energy)(jnp.asarray(point))
        np.testing.assert_allclose(hessian, expected, atol=1e-6 * (1 + np.abs(expected).max()))


def test_the_kernels_follow_the_interpreter():
    *problem, theta = random_case(4, num_modes=7, num_gates=60)
    energy = build_in_pieces(*problem, TRUNCATION)
    tape = energy.tape
    inputs = np.bincount(tape.term_inputs, tape.used(energy.coefficients))
    assert energy(theta) == pytest.approx(interpret_tape(tape, tape.angles.cosines_and_sines(theta), inputs))


def test_jit_vmap_and_pickle():
    *problem, _ = random_case(3, num_modes=6, num_gates=30)
    energy = pickle.loads(pickle.dumps(majax.build(*problem, TRUNCATION)))
    batch = np.random.default_rng(0).normal(size=(11, 4))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(energy)))(batch)
    np.testing.assert_allclose(values, [energy(row) for row in batch], atol=1e-10)
    np.testing.assert_allclose(gradients, [energy.value_and_grad(row)[1] for row in batch], atol=1e-10)


@pytest.mark.parametrize("count", [2, 6])
def test_lists_of_observables(count):
    _, circuit, state, theta = random_case(1)
    operators = [random_operator(seed, 4) for seed in range(count)]
    singles = [majax.build(operator, circuit, state, TRUNCATION).value_and_grad(theta) for operator in operators]
    energies = majax.build(operators, circuit, state, TRUNCATION)
    for angles in (theta, jnp.asarray(theta)):
        values, jacobian = energies.value_and_grad(angles)
        np.testing.assert_allclose(values, [value for value, _ in singles], atol=1e-10)
        np.testing.assert_allclose(jacobian, [gradient for _, gradient in singles], atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_other_coefficients_even_where_the_built_ones_cancel(seed):
    """The hopping's monomials cancel on the strings that change the particle number. Other coefficients do not."""
    operator, circuit, state, theta = random_case(seed)
    operator += majax.MajoranaOperator.from_ladder(4, {((0, True), (2, False)): 1, ((2, True), (0, False)): 1})
    energy = majax.build(operator, circuit, state, TRUNCATION)
    coefficients = np.random.default_rng(seed).normal(size=len(operator))
    other = majax.MajoranaOperator.from_rows(4, operator.rows, coefficients)
    expected = definition.expectation(other, circuit, state, theta, TRUNCATION)
    assert energy.with_coefficients(other)(theta) == pytest.approx(expected, abs=1e-10)
    expectations = jax.grad(lambda each: energy.with_coefficients(each)(theta))(operator.coefficients)
    assert expectations @ coefficients == pytest.approx(expected, abs=1e-10)


def test_a_long_paired_monomial_that_was_not_built_is_refused():
    energy = majax.build(majax.number_operator(4), random_case(0)[1], [0], majax.Truncation(2, normal_order=True))
    with pytest.raises(majax.InputError, match="not in the observable"):
        energy.with_coefficients(majax.MajoranaOperator(4, {(0, 1, 2, 3, 4, 6): 1.0}))


@pytest.mark.parametrize("seed", range(3))
def test_the_xla_graph_and_the_formula(seed):
    *problem, theta = random_case(seed, num_gates=7)
    energy = build_in_pieces(*problem, TRUNCATION)
    value, gradient = energy.value_and_grad(theta)
    np.testing.assert_allclose(np.hstack(energy.lower("xla").value_and_grad(theta)), [value, *gradient], atol=1e-10)
    table = energy.paths()
    other = np.array([0.3, -0.8, 1.1, 2.0])
    assert table(other) == pytest.approx(energy(other), abs=1e-9)
    assert energy.count_paths() >= len(table) > 1


def test_a_formula_by_hand_and_its_export(tmp_path):
    circuit = majax.Circuit(4, [majax.excitation((0, 1), (2, 3), parameter=0)])
    energy = majax.build(majax.number_operator(4, [2]), circuit, [0, 1], majax.Truncation(2, normal_order=True))
    angle = sympy.Symbol("t")
    assert sympy.simplify(energy.to_sympy([angle]) - sympy.sin(angle) ** 2) == 0
    energy.export(tmp_path / "f.bin")
    value, gradient = jax.export.deserialize(bytearray((tmp_path / "f.bin").read_bytes())).call(np.array([[0.3]]))
    assert (value[0], gradient[0, 0]) == pytest.approx((np.sin(0.3) ** 2, np.sin(0.6)))


@pytest.mark.parametrize("rules", [{"max_length": 4}, {"max_length": 6, "min_coefficient": 1e-2}])
@pytest.mark.parametrize("seed", range(3))
def test_a_build_on_disk_in_many_chunks(seed, rules, tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "_BYTES_PER_PAIR_UPDATE", 10**7)
    *problem, theta = random_case(seed, num_modes=6, num_gates=30)
    arguments = {"truncation": majax.Truncation(**rules, normal_order=True), "reference_angles": theta}
    on_disk = majax.build(*problem, **arguments, scratch=tmp_path, max_memory="1GB")
    assert len(on_disk.tape.segments) > 3
    expected = np.hstack(majax.build(*problem, **arguments).value_and_grad(theta))
    np.testing.assert_allclose(np.hstack(on_disk.value_and_grad(theta)), expected, atol=1e-10)


def test_little_or_nothing_on_the_tape():
    hop = majax.Circuit(3, [majax.hopping((1, 2), parameter=0)])
    cases = [
        (majax.MajoranaOperator(3, {}), hop, 0.0),
        (majax.MajoranaOperator(3, {(0, 2): 1.0}), hop, 0.0),
        (majax.number_operator(3, [0]) + 2, hop, 3.0),
        (majax.number_operator(3), majax.Circuit(3, [], 1), 1.0),
    ]
    for operator, circuit, value in cases:
        energy = majax.build(operator, circuit, [0], TRUNCATION)
        for form in (energy, energy.lower("xla"), energy.paths(), energy.pruned([0.4])):
            assert form([0.4]) == pytest.approx(value)
        assert majax.expectation(operator, circuit, [0], [0.4], TRUNCATION) == pytest.approx(value)
        assert majax.propagate(operator, circuit, [0.4], TRUNCATION, state=[0]).expectation([0]) == pytest.approx(value)
