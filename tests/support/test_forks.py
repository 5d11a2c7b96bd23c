"""Each script runs in a new process, because JAX has long started in this one."""

import subprocess
import sys

import jax
import pytest

from majax.runtime import platforms
from tests.shared import ROOT

SCRIPT = """
import multiprocessing, sys, threading, warnings
import jax, majax, numpy as np, optax
from majax.support.forks import jax_has_started
from tests.distributed import cases

majax.set_num_threads(2)
majax.build(*cases.problem(0), majax.Truncation(max_length=6)).save(sys.argv[1])
energy = majax.load(sys.argv[1])
starts = cases.angles(energy, 3)

def lowest(start):
    return majax.minimize(energy, start, max_steps=5).energy, energy(np.tile(start, (20, 1))).sum()

def in_children(function, items):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map_async(function, items).get(timeout=100)

expected = list(map(lowest, starts))
assert not jax_has_started()
with energy._program.engine._lock:  # as if another thread were in a call
    assert in_children(lowest, starts) == expected

def jitted(start):
    return float(jax.jit(energy)(start))

assert np.allclose(in_children(jitted, starts[:1]), energy(starts[0]))

jax.numpy.ones(2).block_until_ready()
assert jax_has_started()
warnings.simplefilter("ignore")  # JAX's own, about the fork
USES = [
    lambda: jitted(starts[0]),
    lambda: energy.lower("xla")(starts[0]),
    lambda: majax.minimize(energy, starts[0], optax.sgd(0.1)),
    lambda: majax.minimize(lambda theta: theta @ theta, starts[0]),
]

def refusal(index):
    try:
        USES[index]()
    except majax.MajaxError as error:
        return str(error)

assert in_children(lowest, starts) == expected
assert all("forked after JAX" in message for message in in_children(refusal, range(len(USES))))
"""


def test_forked_children_work_or_are_refused(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "energy.majax"], check=True, cwd=ROOT, timeout=300)


@pytest.mark.parametrize(
    ("named", "has_plugin", "on_cpu"),
    [(None, False, True), (None, True, False), ("cpu", True, True), ("cuda,cpu", True, False)],
)
def test_jax_is_asked_only_about_a_plugin_that_nothing_rules_out(monkeypatch, named, has_plugin, on_cpu):
    monkeypatch.setattr(platforms, "jax_has_started", lambda: False)
    monkeypatch.setattr(platforms, "_has_plugin", lambda: has_plugin)
    monkeypatch.setattr(type(jax.config), "values", {"jax_platforms": named})
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert platforms.computes_on_cpu() == on_cpu
