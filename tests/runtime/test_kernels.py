"""The native kernels against the tape's plain interpreter, for every shape that a tape can take."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.compile.tape import assemble
from majax.compile.tape.interpreter import interpret_tape
from majax.native.jit import kernel
from majax.runtime import forms
from majax.runtime.kernels.trigonometry import cos_and_sin
from tests.brute_force import derivative
from tests.cases import random_case
from tests.shared import ROOT


def interpreted(energy, theta):
    tape = energy.tape
    inputs = np.bincount(tape.term_inputs, energy.coefficients[tape.terms], tape.num_inputs)
    return interpret_tape(tape, tape.angles.cosines_and_sines(theta), inputs)


@pytest.fixture
def threads():
    before = majax.get_num_threads()
    yield majax.set_num_threads
    majax.set_num_threads(before)


@pytest.mark.parametrize("truncation", [majax.Truncation(5), majax.Truncation(max_sines=5)], ids=str)
@pytest.mark.parametrize(("two_halves_work", "segment_pair_updates"), [(np.inf, 150), (0, 10**9), (0, 100), (0, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_halves_and_segments_change_nothing(monkeypatch, seed, two_halves_work, segment_pair_updates, truncation):
    *problem, theta = random_case(seed, gates=70, parameters=[2, 4, 60][seed])
    monkeypatch.setattr(assemble, "TWO_HALVES_WORK", np.inf)
    whole = majax.build(*problem, truncation)
    monkeypatch.setattr(assemble, "TWO_HALVES_WORK", two_halves_work)
    monkeypatch.setattr(assemble, "SEGMENT_PAIR_UPDATES", segment_pair_updates)
    cut = majax.build(*problem, truncation)
    assert len(cut.tape.segments) > len(whole.tape.segments) == 1
    assert bool(cut.tape.backward_half) == (two_halves_work == 0)
    rows = np.stack([theta, np.full_like(theta, np.pi / 2), *np.outer(np.arange(8), theta)])
    assert_allclose(cut(rows), [interpreted(cut, row) for row in rows], atol=1e-12)

    def results(energy):
        by_coefficients = jax.grad(lambda f: f(theta))(energy).coefficients
        products = [jax.jvp(jax.grad(energy), (row,), (theta,))[1] for row in rows[:2]]
        return np.hstack(
            [*energy.value_and_grad(theta), *map(np.ravel, energy.value_and_grad(rows)), by_coefficients, *products]
        )

    assert_allclose(results(cut), results(whole), atol=1e-10)


def test_many_steps_that_share_an_angle():
    operator, _, occupied, _ = random_case(0, modes=5, even=True)
    rng = np.random.default_rng(0)
    gates = [majax.rotation(rng.choice(10, 4, replace=False), parameter=k // 150, scale=(-1) ** k) for k in range(200)]
    circuit = majax.Circuit(5, gates)
    theta = np.array([0.07, -0.1])
    truncation = majax.Truncation(4)
    energy = majax.build(operator, circuit, occupied, truncation)
    assert max(segment.factors[..., 1].max() for segment in energy.tape.segments) >= 32
    assert energy(theta) == pytest.approx(majax.expectation(operator, circuit, occupied, theta, truncation), abs=1e-12)
    assert_allclose(energy.value_and_grad(theta)[1], derivative(energy, theta), atol=1e-7)


@pytest.mark.parametrize("parameters", [1, 2, 3])
def test_jets_give_the_same_gradient(monkeypatch, parameters):
    *problem, theta = random_case(0, gates=40, parameters=parameters)
    expected = np.hstack(majax.build(*problem).value_and_grad(theta))
    monkeypatch.setattr(forms, "_SMALLEST_JET_TAPE", 0)
    energy = majax.build(*problem)
    assert_allclose(np.hstack(energy.value_and_grad(theta)), expected, atol=1e-12)
    assert_allclose(np.hstack(jax.jit(jax.value_and_grad(energy))(theta)), expected, atol=1e-12)


def test_results_do_not_depend_on_the_thread_count(threads):
    *problem, theta = random_case(4, modes=7, gates=150, fixed=False)
    rows = np.outer(np.linspace(0, 1, 43), theta)
    results = []
    for count in (1, 2, 2, 5, 64):
        threads(count)
        energy = majax.build(*problem)
        results.append(np.hstack([*energy.value_and_grad(theta), *map(np.ravel, energy.value_and_grad(rows))]))
    assert energy.tape.backward_half
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize("count", [0, 1.5, "2"])
def test_a_bad_thread_count_is_refused(count):
    with pytest.raises(majax.InputError, match="threads"):
        majax.set_num_threads(count)


def test_a_call_with_nan_leaves_nothing_behind():
    *problem, theta = random_case(0, gates=40)
    jitted = jax.jit(jax.value_and_grad(majax.build(*problem)))
    before = np.hstack(jitted(theta))
    assert np.isnan(jitted(theta * np.nan)[0])
    assert np.array_equal(np.hstack(jitted(theta)), before)


def test_cosines_and_sines_match_the_c_library():
    rng = np.random.default_rng(0)
    angles = np.hstack([rng.normal(size=9999) * 10.0 ** rng.uniform(-9, 9, 9999), np.arange(-999, 999) * np.pi / 2])
    cos, sin = np.empty((2, len(angles)))
    kernel(cos_and_sin.py_func)(angles, len(angles), cos, sin)
    assert_allclose([cos, sin], [np.cos(angles), np.sin(angles)], rtol=5e-16)


def test_a_processor_without_avx512_and_an_install_that_cannot_cache(tmp_path):
    script = """
import numba.core.caching, numpy as np
def refuse(self): raise OSError("read-only")
numba.core.caching._CacheLocator.ensure_cache_path = refuse
import majax, sys
energy = majax.load(sys.argv[1])
print(*np.hstack(energy.value_and_grad(energy.angles)))
"""
    *problem, theta = random_case(0, gates=60)
    energy = majax.build(*problem, majax.Truncation(4))
    energy.save(tmp_path / "f.majax", theta)
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "f.majax"], env=environment, cwd=ROOT)
    assert_allclose(np.array(output.split(), float), np.hstack(energy.value_and_grad(theta)), atol=1e-12)
