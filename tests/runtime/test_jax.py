"""The surrogate under JAX's transformations, against dense matrices that JAX differentiates itself."""

import gc
import itertools
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.runtime import ffi
from tests.cases import dense_function, random_case

ANGLES = {
    "random": [0.3, -1.1, 2.0, 0.7],
    "zero": [0.0] * 4,
    "right": [np.pi / 2] * 4,
    "nearly right": [np.pi / 2 + 1e-7, np.pi / 2 - 1e-12, 0.4, np.pi / 2 + 0.011],
    "mixed": [np.pi, np.pi / 2, 0.0, -np.pi / 2],
}
MODES = {"forward": jax.jacfwd, "reverse": jax.jacrev}


def close(actual, expected):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=0, atol=1e-11), actual, expected)


@pytest.fixture(scope="module")
def pair():
    operator, circuit, occupied, _ = random_case(1, modes=3, gates=24)
    return majax.build(operator, circuit, occupied), dense_function([operator], circuit, occupied, scalar=True)


@pytest.fixture(scope="module")
def vector_pair():
    _, circuit, occupied, _ = random_case(2, modes=3, gates=16)
    operators = [random_case(seed, modes=3)[0] for seed in range(3)]
    return majax.build(operators, circuit, occupied), dense_function(operators, circuit, occupied)


THETA = jnp.array(ANGLES["random"])
ROWS = jnp.array(np.random.default_rng(0).normal(size=(11, 4)))


def scanned(f):
    return lambda theta: jax.lax.scan(lambda t, _: (t - 0.1 * jax.grad(f)(t), f(t)), theta, length=3)


def summed_in_scan(f):
    return lambda theta: jax.lax.scan(lambda total, row: (total + f(theta * row), None), 0.0, ROWS)[0]


@pytest.mark.parametrize(
    "use",
    [
        lambda f: f(THETA),
        lambda f: jax.jit(f)(THETA),
        lambda f: jax.grad(f)(THETA),
        lambda f: jax.jit(jax.value_and_grad(f))(THETA),
        lambda f: jax.grad(jax.jit(f))(THETA),
        lambda f: jax.jvp(f, (THETA,), (ROWS[0],)),
        lambda f: jax.vmap(f)(ROWS),
        lambda f: jax.jit(jax.vmap(jax.grad(f)))(ROWS),
        lambda f: jax.vmap(jax.jit(jax.grad(f)), in_axes=1, out_axes=1)(ROWS.T),
        lambda f: jax.grad(lambda rows: jnp.sin(jax.vmap(f)(rows)).sum())(ROWS),
        lambda f: jax.jit(jax.vmap(jax.vmap(f)))(ROWS[:10].reshape(2, 5, 4)),
        lambda f: jax.jit(jax.vmap(jax.grad(f)))(ROWS[:0]),
        lambda f: jax.jit(scanned(f))(THETA),
        lambda f: jax.vmap(scanned(f))(ROWS),
        lambda f: jax.grad(summed_in_scan(f))(THETA),
        lambda f: jax.grad(lambda t: scanned(f)(t)[1].sum())(THETA),
        lambda f: jax.vmap(jax.hessian(f))(ROWS[:2]),
        lambda f: jax.grad(jax.checkpoint(lambda t: f(t) ** 2))(THETA),
    ],
)
def test_transformations_nest(pair, use):
    close(*map(use, pair))


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(MODES, repeat=2)))
@pytest.mark.parametrize("fixture", ["pair", "vector_pair"])
def test_second_derivatives_in_every_order(request, fixture, outer, inner):
    ours, dense = (jax.jit(MODES[outer](MODES[inner](f))) for f in request.getfixturevalue(fixture))
    for theta in ANGLES.values():
        close(ours(np.array(theta)), dense(np.array(theta)))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("fixture", ["pair", "vector_pair"])
def test_coefficients_are_differentiable_inputs(request, fixture, mode):
    energy, dense = request.getfixturevalue(fixture)
    coefficients = jnp.cos(jnp.arange(len(energy.coefficients)))

    def derivatives(f):
        both = MODES[mode](MODES[mode](f, (0, 1)), (0, 1))
        mixed = MODES[mode](jax.hessian(f), 1)
        batched = MODES[mode](lambda c: jax.vmap(jax.jacrev(f), (0, None))(ROWS, c))
        by_rows = jax.vmap(f, (None, 0))(THETA, coefficients * ROWS[:, :1])
        return jax.jit(lambda t, c: (both(t, c), mixed(t, c), batched(c)))(THETA, coefficients), by_rows

    close(derivatives(lambda theta, c: energy.with_coefficients(c)(theta)), derivatives(dense))


def test_it_is_a_pytree(pair):
    energy, dense = pair
    close(jax.jit(lambda f, theta: f(theta))(energy, THETA), dense(THETA))
    by_coefficients = jax.grad(lambda f: f(THETA))(energy).coefficients
    close(by_coefficients, jax.grad(dense, 1)(THETA, jnp.asarray(energy.coefficients)))
    close(jax.tree.map(lambda leaf: 2 * leaf, energy)(np.array(THETA)), 2 * dense(THETA))


def test_a_third_derivative_names_the_xla_backend(pair):
    with pytest.raises(majax.InputError, match="lower"):
        jax.jacfwd(jax.hessian(pair[0]))(THETA)


def test_compiled_code_has_no_python_and_no_copy_of_the_tape(pair):
    text = jax.jit(jax.grad(pair[0])).lower(THETA).as_text()
    assert "majax_tape" in text
    assert "callback" not in text
    assert "ui32" not in text


def test_compiled_code_keeps_its_tape_alive_and_then_lets_go():
    operator, circuit, occupied, theta = random_case(3)
    energy = majax.build(operator, circuit, occupied)
    expected = energy(theta)
    tape = weakref.ref(energy.tape)
    compiled = jax.jit(energy).lower(theta).compile()
    del energy
    jax.clear_caches()
    gc.collect()
    assert tape() is not None
    close(compiled(theta), expected)
    del compiled
    gc.collect()
    assert tape() is None


@pytest.mark.parametrize("use", [majax.minimize, lambda energy: jax.jit(jax.hessian(energy))(THETA)])
def test_no_cache_of_jax_keeps_a_tape(use):
    energy = majax.build(*random_case(3)[:3])
    tape = weakref.ref(energy.tape)
    use(energy)
    del energy
    for _ in range(3):  # one cache entry may hold the next
        gc.collect()
    assert tape() is None


def test_another_ffi_layout_falls_back_to_a_callback(pair, monkeypatch):
    monkeypatch.setattr(ffi, "_declared_version", lambda: (1, 0))
    monkeypatch.setattr(ffi, "ffi_works", ffi.cache(ffi.ffi_works.__wrapped__))
    energy, dense = pair
    with pytest.warns(majax.MajaxWarning, match="callback"):
        lowered = jax.jit(lambda rows: jax.vmap(jax.hessian(energy))(rows)).lower(ROWS)
    assert "majax_tape" not in lowered.as_text()
    close(lowered.compile()(ROWS), jax.vmap(jax.hessian(dense))(ROWS))


@pytest.mark.parametrize(("version", "works"), [((0, 2), False), ((0, 3), True), ((0, 5), True), ((), False)])
def test_later_minor_versions_of_the_ffi_are_entered_directly(version, works, monkeypatch):
    monkeypatch.setattr(ffi, "_declared_version", lambda: version)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert ffi.ffi_works.__wrapped__() == works
    assert len(caught) == (not works)


def test_calls_from_several_threads():
    operator, circuit, occupied, _ = random_case(4, modes=6, gates=120, fixed=False)
    energy = majax.build(operator, circuit, occupied)
    assert energy.tape.backward_half
    jitted = jax.jit(jax.value_and_grad(energy))
    rows = np.random.default_rng(0).normal(size=(200, 4))
    expected = [np.hstack(energy.value_and_grad(row)) for row in rows]
    with ThreadPoolExecutor(6) as pool, warnings.catch_warnings(action="error"):
        for function in (energy.value_and_grad, jitted):
            assert np.array_equal(list(map(np.hstack, pool.map(function, rows))), expected)


def test_64_bit_mode_turned_off_is_an_error(pair):
    with jax.enable_x64(False):
        for call in (pair[0], pair[0].value_and_grad, jax.jit(jax.grad(pair[0]))):
            with pytest.raises(majax.InputError, match="64-bit"):
                call(np.zeros(4))
