import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.runtime import function
from tests import dense
from tests.cases import dense_function, random_case


@pytest.mark.parametrize("seed", range(10))
def test_untruncated_results_match_dense_matrices(seed):
    operator, circuit, occupied, theta = random_case(seed, modes=3 + seed % 2, gates=25)
    energy = majax.build(operator, circuit, occupied)
    exact = jax.jit(jax.value_and_grad(dense_function([operator], circuit, occupied, scalar=True)))
    for angles in (theta, 0 * theta, np.full(4, np.pi / 2), np.full(4, np.pi), np.pi / 2 * np.arange(4)):
        assert energy(angles) == pytest.approx(dense.expectation(operator, circuit, occupied, angles), abs=1e-12)
        assert_allclose(np.hstack(energy.value_and_grad(angles)), np.hstack(exact(angles)), atol=1e-12)


def test_any_array_of_real_angles_will_do():
    energy = majax.build(*random_case(0)[:3])
    theta = np.array([1.0, 0.0, -2.0, 3.0])
    frozen = theta.copy()
    frozen.flags.writeable = False
    for form in (
        [1, 0, -2, 3],
        tuple(theta),
        theta.astype(int),
        theta.astype(">f8"),
        theta.astype(np.float32),
        theta.astype(jnp.bfloat16),
        np.repeat(theta, 2)[::2],
        frozen,
    ):
        assert type(energy(form)) is np.float64
        assert energy(form) == energy(theta)
    assert isinstance(energy(jnp.asarray(theta)), jax.Array)
    assert energy(np.tile(theta, (3, 5, 1))) == pytest.approx(np.full((3, 5), energy(theta)))
    assert energy.value_and_grad(np.empty((0, 4)))[1].shape == (0, 4)


def test_one_plain_vector_goes_straight_to_the_kernel(monkeypatch):
    *problem, theta = random_case(0)
    energy = majax.build(*problem)
    value, gradient = energy.value_and_grad(list(theta))
    monkeypatch.delattr(function, "angle_array")
    assert energy(theta) == value
    assert np.array_equal(np.hstack(energy.value_and_grad(theta)), [value, *gradient])


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        (np.zeros(3), "expected 4 angles"),
        (jnp.zeros(5), "expected 4 angles"),
        (0.5, "expected 4 angles"),
        (np.array([0, np.nan, 0, 0]), "finite"),
        (np.array([0, np.inf, 0, 0]), "finite"),
        (np.zeros(4, complex), "real"),
        (["a"] * 4, "real"),
        ([[1], 2, 3, 4], "array"),
    ],
)
def test_bad_angles_are_named(theta, message):
    energy = majax.build(*random_case(0)[:3])
    for call in (energy, energy.value_and_grad):
        with pytest.raises(majax.InputError, match=message):
            call(theta)


def test_angles_by_name():
    import sympy

    t, u = sympy.symbols("t u")
    circuit = majax.Circuit(1, [majax.rotation((0,), angle=2 * u), majax.rotation((0,), angle=t + sympy.pi / 2)])
    energy = majax.build(majax.MajoranaOperator(1, {(0, 1): 1.0}), circuit, [0])
    assert energy({"u": 0.2, t: 0.1}) == pytest.approx(-np.sin(0.5))
    assert energy({"u": np.array([0.2, 0.3]), "t": 0.1}) == pytest.approx(-np.sin([0.5, 0.7]))
    assert jax.jit(jax.grad(energy))({"u": 0.2, "t": 0.1}) == pytest.approx({"u": -2 * np.cos(0.5), "t": -np.cos(0.5)})
    with pytest.raises(majax.InputError, match="u"):
        energy({"t": 0.1})


def test_an_empty_circuit_gives_the_state_s_expectation(tmp_path):
    operator, _, occupied, _ = random_case(0)
    majax.build(operator, majax.Circuit(4, []), occupied).save(tmp_path / "f.majax")
    energy = majax.load(tmp_path / "f.majax")
    assert energy([]) == jax.jit(energy)(np.empty(0)) == pytest.approx(operator.expectation(occupied))
    assert energy.value_and_grad(np.empty(0))[1].shape == jax.grad(energy)(jnp.empty(0)).shape == (0,)


@pytest.mark.parametrize("terms", [{}, {(0, 2, 4, 6): 1.0}, {(0,): 1.0}], ids=str)
def test_an_observable_that_nothing_survives_of_is_zero(tmp_path, terms):
    _, circuit, occupied, theta = random_case(0, even=True)
    operator = majax.MajoranaOperator(4, terms)
    for observable in (operator, [operator, operator]):
        majax.build(observable, circuit, occupied, majax.Truncation(2)).save(tmp_path / "f.majax")
        energy = majax.load(tmp_path / "f.majax")
        assert energy.num_rotations == 0
        assert not any(map(np.any, (*energy.value_and_grad(theta), jax.jit(jax.hessian(energy))(theta))))


@pytest.mark.parametrize("count", [1, 3, 7])
def test_many_observables_equal_their_own_builds(count):
    _, circuit, occupied, theta = random_case(0, gates=25)
    operators = [random_case(seed)[0] for seed in range(count)]
    truncation = majax.Truncation(4)
    energy = majax.build(operators, circuit, occupied, truncation)
    rows = np.outer(np.arange(9), theta)
    singles = [majax.build(operator, circuit, occupied, truncation).value_and_grad(rows) for operator in operators]
    expected = [np.stack(parts, axis=1) for parts in zip(*singles, strict=True)]
    assert_allclose(energy(rows), expected[0], atol=1e-12)
    assert_allclose(majax.expectation(operators, circuit, occupied, theta, truncation), expected[0][1], atol=1e-12)
    for results in (energy.value_and_grad(rows), jax.jit(energy.value_and_grad)(rows)):
        for result, part in zip(results, expected, strict=True):
            assert_allclose(result, part, atol=1e-12)


def test_coefficients_are_replaced_by_an_operator():
    operator, circuit, occupied, theta = random_case(0, gates=25)
    energy = majax.build(operator, circuit, occupied)
    other = majax.MajoranaOperator(4, {m: np.sin(c) for m, c in list(operator.terms.items())[:2:-1]})
    replaced = energy.with_coefficients(other)
    assert replaced(theta) == pytest.approx(majax.build(other, circuit, occupied)(theta), abs=1e-12)
    assert {m: c for m, c in replaced.observable.terms.items() if c} == other.terms
    with pytest.raises(majax.InputError, match=r"\(0, 1, 2, 3, 4, 5, 6, 7\)"):
        energy.with_coefficients(majax.MajoranaOperator(4, {tuple(range(8)): 1.0}))
    for wrong in (energy.coefficients[1:], energy.coefficients * np.nan, np.tile(energy.coefficients, (2, 1))):
        with pytest.raises(majax.InputError, match="coefficients"):
            energy.with_coefficients(wrong)


def test_the_repr_gives_the_size():
    energy = majax.build(*random_case(0)[:3], majax.Truncation(4))
    assert f"4 modes, 12 gates, 4 parameters, Truncation(max_length=4); {energy.num_monomials} monomials" in repr(
        energy
    )
    assert energy.nbytes > 10 * energy.num_rotations > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observable": majax.MajoranaOperator(5, {(): 1.0})}, "5 modes, but the circuit has 4"),
        ({"observable": {(0, 1): 1.0}}, "MajoranaOperator"),
        ({"observable": []}, "empty"),
        ({"circuit": []}, "Circuit"),
        ({"state": [4]}, "4"),
        ({"truncation": 6}, "Truncation"),
        ({"max_memory": "lots"}, "memory size"),
    ],
)
def test_bad_arguments_to_build_are_named(change, message):
    arguments = dict(zip(("observable", "circuit", "state"), random_case(0), strict=False))
    with pytest.raises(majax.InputError, match=message):
        majax.build(**arguments | change)


def test_a_build_stops_at_its_memory_limit():
    operator, circuit, occupied, theta = random_case(0, modes=30, gates=2000, even=True, fixed=False)
    for work in (majax.build, lambda *problem, **limit: majax.expectation(*problem, theta, **limit)):
        with pytest.raises(MemoryError, match="max_length") as caught:
            work(operator, circuit, occupied, max_memory="20MB")
        assert isinstance(caught.value, majax.MajaxError)
        gate, monomials = re.search(r"at gate (\d+).* with ([\d,]+) monomials", str(caught.value)).groups()
        assert 0 < int(gate) < 2000
        assert 10**4 < int(monomials.replace(",", "")) < 10**6
