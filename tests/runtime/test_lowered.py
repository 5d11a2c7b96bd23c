import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.compile.network import construction
from majax.compile.xla import layout
from majax.runtime import rows
from tests.cases import dense_function, random_case
from tests.symbolic import RIGHT_ANGLES, build_in_pieces, deep_case, empty_surrogates, rich_case


@pytest.fixture(scope="module")
def energy():
    operators, circuit, state, _ = rich_case(1)
    energy = build_in_pieces(operators[0], circuit, state)
    assert len(energy.tape.forward_half) > 1 and len(energy.tape.backward_half) > 1
    return energy


@pytest.fixture(scope="module")
def exact():
    operators, circuit, state, _ = rich_case(1)
    return dense_function(operators[:1], circuit, state, scalar=True)


def test_three_orders_match_dense_matrices_at_random_and_right_angles(energy, exact):
    def orders(function):
        def along(theta):
            return jax.jvp(function, (theta,), (jnp.arange(1.0, 5.0),))[1]

        return jax.jit(lambda theta: (*jax.value_and_grad(function)(theta), jax.hessian(along)(theta)))

    our_orders = orders(energy.lower("xla"))
    exact_orders = orders(exact)
    for theta in (np.array([0.3, -1.1, 2.0, 0.7]), RIGHT_ANGLES, np.zeros(4)):
        for got, expected in zip(our_orders(theta), exact_orders(theta), strict=True):
            assert_allclose(got, expected, atol=1e-11)


def test_reverse_over_reverse_through_several_slabs(energy, monkeypatch):
    monkeypatch.setattr(layout, "_SLAB_NODES", 64)
    hessian = jax.jit(jax.jacrev(jax.grad(energy.lower("xla"))))(RIGHT_ANGLES)
    assert_allclose(hessian, jax.hessian(energy)(RIGHT_ANGLES), atol=1e-12)
    assert np.abs(hessian).max() > 0.01


@pytest.mark.parametrize("truncation", [majax.Truncation(max_length=4), majax.Truncation(max_sines=2)])
def test_truncated_tapes_of_many_observables(truncation):
    operators, circuit, state, theta = rich_case(2, gates=60)
    energy = build_in_pieces(operators, circuit, state, truncation)
    for got, expected in zip(energy.lower("xla").value_and_grad(theta), energy.value_and_grad(theta), strict=True):
        assert isinstance(got, np.ndarray)
        assert_allclose(got, expected, atol=1e-13)


def test_more_observables_than_parameters():
    operator, circuit, state, theta = random_case(3, parameters=2)
    energy = majax.build([operator, -operator, random_case(4)[0]], circuit, state)
    assert_allclose(energy.lower("xla").value_and_grad([theta])[1], energy.value_and_grad([theta])[1], atol=1e-13)


def test_batches_of_any_shape_and_size(energy, monkeypatch):
    monkeypatch.setattr(rows, "_NUMBERS_AT_ONCE", 2**15)
    lowered = energy.lower("xla")
    theta = np.random.default_rng(0).normal(size=(7, 11, 4))
    assert_allclose(lowered(theta), energy(theta), atol=1e-13)
    assert lowered(np.zeros((0, 4))).shape == (0,)
    assert type(lowered(theta[0, 0])) is np.float64
    assert isinstance(lowered(jnp.asarray(theta[0, 0])), jax.Array)


def test_coefficients_are_differentiable_and_replaceable(energy, exact):
    lowered = energy.lower("xla")
    theta = np.array([0.3, -1.1, 2.0, 0.7])
    gradient = jax.jit(jax.grad(lambda surrogate: surrogate(theta)))(lowered)
    assert gradient.backend == "xla"
    assert_allclose(gradient.coefficients, jax.grad(exact, 1)(theta, lowered.coefficients), atol=1e-13)
    assert_allclose(lowered.with_coefficients(3 * lowered.coefficients)(theta), 3 * energy(theta), atol=1e-13)


def test_the_program_has_no_custom_call_and_does_not_grow_with_the_gates():
    def text(gates):
        operator, circuit, state, theta = random_case(5, gates=gates, parameters=gates, even=True, fixed=False)
        return jax.jit(jax.grad(majax.build(operator, circuit, state).lower("xla"))).lower(theta).as_text()

    short = text(20)
    long = text(400)
    assert "custom_call" not in long
    assert long.count("\n") < 1.2 * short.count("\n")


@pytest.mark.parametrize("case", range(4))
def test_empty_tapes(case):
    energy, constant = empty_surrogates()[case]
    value, gradient = energy.lower("xla").value_and_grad(np.ones(energy.num_parameters))
    assert np.array_equal(value, constant)
    assert np.array_equal(gradient, np.zeros((*np.shape(constant), energy.num_parameters)))


def test_unfolding_stops_at_the_builds_max_memory():
    *problem, theta = deep_case()
    small = majax.build(*problem, max_memory="2MB")
    with pytest.raises(majax.MemoryLimitError, match=r"too large to unfold.*max_memory is 2 MB"):
        small.lower("xla")(theta)
    assert_allclose(majax.build(*problem, max_memory="20MB").lower("xla")(theta), small(theta), atol=1e-12)


def test_too_many_nodes_are_not_blamed_on_max_memory(energy, monkeypatch):
    monkeypatch.setattr(construction, "_MAX_NODES", 10)
    with pytest.raises(majax.MemoryLimitError, match="holds 10 at most") as refusal:
        energy.lower("xla")(RIGHT_ANGLES)
    assert "max_memory" not in str(refusal.value)


def test_backends_change_both_ways_and_survive_pickling(energy):
    lowered = energy.lower("xla")
    assert (energy.backend, lowered.backend, lowered.lower("native").backend) == ("native", "xla", "native")
    assert lowered.lower("xla") is lowered
    assert lowered.lower("native")(RIGHT_ANGLES) == energy(RIGHT_ANGLES)
    copy = pickle.loads(pickle.dumps(lowered))
    assert copy.backend == "xla" and copy(RIGHT_ANGLES) == lowered(RIGHT_ANGLES)
    with pytest.raises(majax.InputError, match="'native' or 'xla'"):
        lowered.lower("gpu")


def test_other_platforms_get_the_xla_graph(energy, tmp_path, monkeypatch):
    energy.save(tmp_path / "energy.majax")
    jax.devices()  # only a JAX that has started is asked
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert majax.build(*random_case(0)[:3]).backend == "xla"
    loaded = majax.load(tmp_path / "energy.majax", mmap=True)
    assert loaded.backend == "xla"
    assert_allclose(loaded(RIGHT_ANGLES), energy(RIGHT_ANGLES), atol=1e-13)
