"""The native kernels against the tape's plain interpreter, for every shape that a tape can take."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.compile.tape import assemble
from majax.compile.tape.interpreter import interpret_tape
from majax.native.jit import kernel
from majax.runtime import forms
from majax.runtime.kernels.pieces import count_pieces
from majax.runtime.kernels.records import FLUSH, OPERANDS
from majax.runtime.kernels.trigonometry import cos_and_sin
from tests.brute_force import derivative
from tests.cases import random_case
from tests.shared import ROOT


def interpreted(energy, theta):
    tape = energy.tape
    inputs = np.bincount(tape.term_inputs, tape.used(energy.coefficients), tape.num_inputs)
    return interpret_tape(tape, tape.angles.cosines_and_sines(theta), inputs)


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


@pytest.fixture(
    scope="module",
    params=[majax.Truncation(8), majax.Truncation(8, max_sines=11), majax.Truncation(8, normal_order=True)],
    ids=["rotations", "one way", "matrices"],
)
def long_loops(request):
    """A surrogate whose runs and flushes are cut into pieces, and angles for it."""
    *problem, theta = random_case(1, modes=10, gates=90, parameters=12, even=True, fixed=False)
    energy = majax.build(*problem, request.param)
    for segment in energy.tape.segments:
        assert count_pieces(OPERANDS, np.diff(segment.runs[:, 0]).max()) > 2
        assert count_pieces(FLUSH, np.diff(segment.blocks[:, 1:]).max()) > 1
    return energy, theta


def slope(function, theta, direction):
    return derivative(lambda step: function(theta + step * direction), np.zeros(1))[..., 0]


def test_pieces_give_the_right_value_and_derivatives(long_loops):
    energy, theta = long_loops
    direction = np.cos(np.arange(len(theta)))
    steep = np.where(np.arange(len(theta)) % 3, theta, np.pi / 2)
    value, gradient = energy.value_and_grad(theta)
    assert value == pytest.approx(interpreted(energy, theta), abs=1e-12)
    assert gradient @ direction == pytest.approx(slope(energy, theta, direction), abs=1e-8)
    for angles in (theta, steep):
        _, product = jax.jvp(jax.grad(energy), (angles,), (direction,))
        assert_allclose(product, slope(lambda row: energy.value_and_grad(row)[1], angles, direction), atol=1e-7)
    by_coefficients = jax.grad(lambda f: f(theta))(energy).coefficients
    assert by_coefficients @ energy.coefficients == pytest.approx(value, abs=1e-12)


def test_pieces_give_the_same_bits_on_any_number_of_threads(threads, long_loops):
    energy, theta = long_loops

    def results(_=None):
        return np.hstack([energy(theta), *energy.value_and_grad(theta), energy(np.stack([theta, -theta]))])

    threads(1)
    expected = results()
    for count in (2, 3, 8, 32, 64):
        threads(count)
        assert np.array_equal(results(), expected)
    with ThreadPoolExecutor(3) as pool:  # they compete for the same helpers
        assert all(np.array_equal(result, expected) for result in pool.map(results, range(3)))


@pytest.mark.slow
@pytest.mark.parametrize("normal_order", [False, True])
def test_a_first_run_leaves_the_scheduler_and_the_sweeps_to_a_second_process(tmp_path, normal_order):
    script = f"""
import majax, numba.core.event
majax.set_num_threads(2)
circuit = majax.Circuit(4, [majax.excitation([0, 1], [2, 3], parameter=0)])
truncation = majax.Truncation(4, normal_order={normal_order})
with numba.core.event.install_recorder("numba:compile") as recorder:
    energy = majax.build(majax.MajoranaOperator(4, {{(0, 1): 1.0}}), circuit, [0, 1], truncation)
    energy.value_and_grad([0.3])
compiled_here = {{event.data["dispatcher"].py_func.__module__ for _, event in recorder.buffer}}
assert "majax.runtime.kernels.launch" in compiled_here
assert not compiled_here & {{"majax.runtime.kernels.sweeps", "majax.runtime.kernels.task"}}
"""
    shutil.copytree(ROOT / "majax", tmp_path / "majax", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, check=True)
    for name in ("serve_scheduling", "*_runs"):  # both processes had the same types, and one kind of run
        assert len(list(tmp_path.glob(f"kernels/**/*.{name}-*.nbc"))) == 1


@pytest.mark.parametrize("count", [0, 1.5, "2"])
def test_a_bad_thread_count_is_refused(count):
    with pytest.raises(majax.InputError, match="threads"):
        majax.set_num_threads(count)


def test_a_vector_is_read_right_however_it_is_laid_out():
    *problem, theta = random_case(0, gates=40)
    energy = majax.build(*problem)
    expected = np.hstack(energy.value_and_grad(theta))
    for same in (
        np.repeat(theta, 2)[::2],
        theta[::-1].copy()[::-1],
        theta.astype(">f8"),
        pickle.loads(pickle.dumps(theta)),
    ):
        assert energy(same) == expected[0]
        assert np.array_equal(np.hstack(energy.value_and_grad(same)), expected)
    for wrong in (theta[:-1], np.append(theta, 0.0), theta[:0], np.append(theta[1:], np.inf)):
        for call in (energy, energy.value_and_grad):
            with pytest.raises(majax.InputError, match="angles"):
                call(wrong)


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
