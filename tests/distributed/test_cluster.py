import gc
import json
import logging
import os
import pickle
import signal
import socket
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import majax
from majax.cli import main
from majax.compile.tape.chunks import PackedRecorder
from majax.distributed import cluster, connect, remote, replicate, workers
from majax.distributed.workers import Workers
from majax.native.numbers import REAL
from majax.surrogate.problem.statement import Problem
from tests.distributed import cases
from tests.shared import ROOT
from tests.surrogate.normal_order import definition

distributed = pytest.importorskip("distributed")

WORKERS = 3
ARGUMENTS = (*cases.problem(0), majax.Truncation(max_length=6))
MEMORY = "2MB"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("workers"),
            silence_logs=logging.CRITICAL,
        ) as local,
        connect(local.scheduler_address, timeout=30) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def expected():
    return majax.build(*ARGUMENTS)


@pytest.fixture(scope="module")
def energy(client):
    return majax.build(*ARGUMENTS, max_memory=MEMORY, client=client)


def test_a_weight_and_a_budget_on_a_cluster(client):
    arguments = (*cases.problem(0), majax.Truncation(max_pauli_weight=6, max_terms=3000))
    reference = np.linspace(0.1, 0.6, 6)
    spread = majax.build(*arguments, reference_angles=reference, max_memory="2MB", client=client)
    cases.assert_same_function(spread, majax.build(*arguments, reference_angles=reference), [()])


def test_normal_order_on_a_cluster_and_pruned_from_it(client):
    *problem, theta = definition.random_case(3, num_modes=8, num_gates=200)
    truncation = majax.Truncation(4, normal_order=True)
    spread = majax.build(*problem, truncation, max_memory="6MB", client=client)
    assert len(spread.tape.segments) > 1
    expected = np.hstack(majax.build(*problem, truncation).value_and_grad(theta))
    np.testing.assert_allclose(np.hstack(spread.value_and_grad(theta)), expected, atol=1e-9)
    assert spread.pruned(theta)(theta) == pytest.approx(expected[0], abs=1e-4)


def holdings(client, name):
    """How many results of the tasks called `name` each worker has."""
    return {worker: sum(key.startswith(f"majax_{name}-") for key in keys) for worker, keys in client.has_what().items()}


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def end_a_worker_at(monkeypatch, client, name, count):
    """End the worker of the `count`th task called `name`, once that is submitted. Returns a list of those ended."""
    client.wait_for_workers(WORKERS)
    processes = client.run(os.getpid)
    submit = Workers.submit
    seen = []
    ended = []

    def submit_and_end(self, task_name, *arguments, place=None):
        future = submit(self, task_name, *arguments, place=place)
        seen.append(task_name)
        if task_name == name and seen.count(name) == count:
            os.kill(processes[place], signal.SIGKILL)
            ended.append(place)
        return future

    monkeypatch.setattr(Workers, "submit", submit_and_end)
    return ended


def test_only_segments_stay_and_every_worker_has_some(client, energy):
    assert len(energy.tape.segments) > WORKERS and energy.tape.backward_half
    assert min(holdings(client, "segment").values()) > 0
    temporary = "propagate", "chunk", "keep", "eliminate", "boundary"
    eventually(lambda: not any(sum(holdings(client, name).values()) for name in temporary))
    folders = client.run(lambda dask_worker: dask_worker.local_directory).values()
    eventually(lambda: not [path for folder in folders for path in Path(folder).glob("majax-*")])


def test_values_gradients_and_batches(energy, expected):
    cases.assert_same_function(energy, expected, [(), (0,), (2, 2), (19,)])


def test_jax_transformations(energy, expected):
    theta = cases.angles(energy)

    def derivatives(function):
        def along(theta, coefficients):
            return jax.jvp(function.with_coefficients(coefficients), (theta,), (theta,))[1]

        return jax.jit(jax.value_and_grad(along, argnums=(0, 1)))(theta, function.coefficients)

    cases.assert_close(derivatives(energy), derivatives(expected))


def test_minimize_and_save(energy, expected, tmp_path):
    found = majax.minimize(energy, cases.angles(energy), max_steps=2)
    wanted = majax.minimize(expected, cases.angles(energy), max_steps=2)
    cases.assert_close(found.history, wanted.history)
    energy.save(tmp_path / "energy.majax")
    cases.assert_same_function(majax.load(tmp_path / "energy.majax"), expected)
    with pytest.raises(majax.InputError, match="save"):
        pickle.dumps(energy)


def test_few_parameters(client):
    arguments = (*cases.problem(2, num_parameters=2), majax.Truncation(max_length=6))
    cases.assert_same_function(majax.build(*arguments, max_memory="8MB", client=client), majax.build(*arguments), [()])


def test_many_observables(client):
    first, circuit, state = cases.problem(1)
    arguments = [first, cases.observable(np.random.default_rng(5))], circuit, state, majax.Truncation(max_length=4)
    energy = majax.build(*arguments, max_memory="2MB", client=client)
    cases.assert_same_function(energy, majax.build(*arguments), [()])


@pytest.mark.parametrize("terms", [{}, {(): 2.0}])
def test_next_to_nothing(client, terms):
    arguments = majax.MajoranaOperator(2, terms), majax.Circuit(2, []), [0]
    cases.assert_same_function(majax.build(*arguments, client=client), majax.build(*arguments), [()])


def test_refusals(client):
    with pytest.raises(majax.MemoryLimitError, match="monomials"):
        majax.build(*ARGUMENTS, max_memory="50kB", client=client)
    with pytest.raises(majax.InputError, match="Client"):
        majax.build(*ARGUMENTS, client=client.scheduler.address)
    with pytest.raises(majax.InputError, match="build or load"):
        replicate(np.sin, client)


def test_workers_with_another_majax_or_none(client, energy, monkeypatch):
    def swap():
        modules = sys.modules
        modules["majax.version"], modules["hidden"] = modules.get("hidden"), modules["majax.version"]

    client.run(swap)
    try:
        with pytest.raises(majax.ClusterError, match="cannot import majax"):
            majax.build(*ARGUMENTS, client=client)
    finally:
        client.run(swap)
    monkeypatch.setattr("majax.distributed.workers.__version__", "0.0")
    with pytest.raises(majax.ClusterError, match=r"this process has 0\.0"):
        majax.build(*ARGUMENTS, client=client)


def test_a_late_worker_with_another_version(client, energy):
    known = Workers(client)
    late = known.addresses()[0]

    def set_version(module, version):
        sys.modules[module].__version__ = version

    client.run(set_version, "majax.distributed.tasks", "0.0", workers=[late])
    client.run(set_version, "majax.version", "0.0", workers=[late])
    try:
        with pytest.raises(majax.ClusterError, match=r"has majax 0\.0, but the client"):
            known.result(known.submit("late", int, place=late))
        known._checked.remove(late)
        with pytest.raises(majax.ClusterError, match=r"has majax 0\.0, but this process"):
            known.addresses()
    finally:
        client.run(set_version, "majax.distributed.tasks", majax.__version__)
        client.run(set_version, "majax.version", majax.__version__)


def test_a_one_thread_worker_takes_one_thread(client):
    assert client.submit(majax.get_num_threads, pure=False).result() == 1


def test_dask_knows_the_size_of_a_tape(expected):
    from dask.sizeof import sizeof

    assert sizeof(expected) >= expected.nbytes
    assert sizeof(expected.tape) >= expected.nbytes


def test_a_worker_s_own_memory_counts_against_its_limit(client, energy):
    def set_limit(limit, dask_worker):
        dask_worker.memory_manager.memory_limit = limit

    before = min(client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values())
    client.run(set_limit, 10**9)
    try:
        assert 0 < Workers(client).memory() < 0.8e9 - 50e6
    finally:
        client.run(set_limit, before)


def test_cancelled_tasks(client, expected):
    copied = replicate(expected, client)
    theta = cases.angles(expected)
    compiled = jax.jit(lambda theta: copied(theta)).lower(theta).compile()
    client.cancel(list(copied._program.engine._replicas.values()))
    for function in (copied, jax.jit(jax.grad(copied))):
        with pytest.raises(majax.ClusterError, match="cancelled"):
            function(theta)
    with pytest.raises(jax.errors.JaxRuntimeError, match=r"ClusterError: .* cancelled"):
        compiled(theta).block_until_ready()


def test_a_fetch_that_times_out_is_tried_again(client, monkeypatch):
    monkeypatch.setattr(workers, "_FIRST_FETCH_SECONDS", 1e-4)
    own = Workers(client)
    assert own.result(own.submit("ones", partial(np.ones, 10**6))).sum() == 10**6


def test_a_client_in_a_forked_process(client, energy, monkeypatch):
    monkeypatch.setattr(workers, "os", SimpleNamespace(getpid=lambda: -1))
    with pytest.raises(majax.ClusterError, match="forked"):
        energy(cases.angles(energy))


@contextmanager
def cluster_of_threads(folder, **options):
    with (
        distributed.LocalCluster(
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
            silence_logs=logging.CRITICAL,
            **options,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_a_worker_that_stays_paused(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.1)
    monkeypatch.setattr(workers, "_PAUSE_SECONDS", 0.3)
    with cluster_of_threads(tmp_path, n_workers=1, memory_limit="20MB") as client:
        eventually(lambda: not client.cluster.scheduler.running)
        with pytest.raises(majax.ClusterError, match=r"paused .* memory_limit of 20 MB"):
            majax.build(*ARGUMENTS, client=client)


def test_an_adaptive_cluster_is_asked_for_a_worker(tmp_path, expected):
    with cluster_of_threads(tmp_path, n_workers=0, memory_limit=0) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="50ms")
        cases.assert_same_function(majax.build(*ARGUMENTS, client=client), expected, [()])


def test_a_cluster_that_has_no_workers_and_starts_none(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_START_SECONDS", 0.1)
    with cluster_of_threads(tmp_path, n_workers=0) as client, pytest.raises(majax.ClusterError, match="no workers"):
        majax.build(*ARGUMENTS, client=client)


def test_a_closed_client(client, expected):
    with connect(client.scheduler.address, timeout=30) as other:
        copied = replicate(expected, other)
    with pytest.raises(majax.ClusterError, match="closed"):
        copied(cases.angles(expected))


@pytest.mark.parametrize("listens", [False, True])
def test_no_scheduler_at_the_address(listens):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listens:
            own.listen()
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(majax.ClusterError, match=address), connect(address, timeout=0.3):
            pass


def test_a_chunk_that_is_recorded_twice_is_the_same(client):
    def twice(start):
        first = cluster._record_next(0, start, None)
        return [cluster._record_next(1, start, first).chunk.load() for _ in range(2)]

    start = partial(PackedRecorder, Problem.checked(*ARGUMENTS), 2 * 10**6)
    once, again = client.submit(partial(twice, start)).result()
    assert once.recording.first_step > 0
    np.testing.assert_equal(once, again)


def test_replicas_are_copied_once_and_share_a_batch(client, expected):
    doubled = expected.with_coefficients(2 * expected.coefficients)
    eventually(lambda: not any(holdings(client, "replica").values()))
    copied = replicate(doubled, client)
    before = {key for keys in client.has_what().values() for key in keys if "replica" in key}
    with distributed.get_task_stream(client) as stream:
        cases.assert_same_function(copied, doubled, [(), (0,), (50,)])
    assert len({task["worker"] for task in stream.data if "batch" in task["key"]}) == WORKERS
    assert {key for keys in client.has_what().values() for key in keys if "replica" in key} == before
    assert len(before) == WORKERS
    del copied
    gc.collect()
    eventually(lambda: not any(holdings(client, "replica").values()))


def test_a_worker_lost_in_a_gradient(client, energy, expected, monkeypatch):
    ended = end_a_worker_at(monkeypatch, client, "adjoint_sweep", 2)
    theta = cases.angles(energy)
    cases.assert_close(energy.value_and_grad(theta), expected.value_and_grad(theta))
    assert ended and ended[0] not in client.nthreads()
    cases.assert_same_function(energy, expected, [()])


@pytest.mark.parametrize(
    "task", ["propagate", *(pytest.param(name, marks=pytest.mark.slow) for name in ("keep", "liveness", "segment"))]
)
def test_a_worker_lost_in_a_build(client, expected, monkeypatch, task):
    ended = end_a_worker_at(monkeypatch, client, task, 3)
    cases.assert_same_function(majax.build(*ARGUMENTS, max_memory=MEMORY, client=client), expected, [()])
    assert ended and ended[0] not in client.nthreads()


@pytest.mark.slow
def test_a_worker_lost_in_a_batch(client, expected, monkeypatch):
    ended = end_a_worker_at(monkeypatch, client, "batch", 2)
    cases.assert_same_function(replicate(expected, client), expected, [(50,)])
    assert ended and ended[0] not in client.nthreads()


def test_a_large_constant_costs_no_digits():
    left = np.full((1, 10**6, 1), 1e-13)
    left[0, 0] = 4096.0
    assert remote._dot(REAL, left, np.ones_like(left))[0, 0] == pytest.approx(4096.0000001, abs=1e-11, rel=0)


def test_the_command_line_takes_a_scheduler(client, tmp_path, capsys):
    saved = str(tmp_path / "n2.majax")
    remotely = ["--scheduler", client.scheduler.address, "--json"]
    words = ["optimize", str(ROOT / "examples/n2.fcidump"), "--gates", "3", "--max-steps", "2", "--no-error-estimate"]
    assert main([*words, "--output", saved, *remotely]) == main(["evaluate", saved, *remotely]) == 0
    optimised, evaluated = map(json.loads, capsys.readouterr().out.splitlines())
    energy = majax.load(saved)
    assert [optimised["energy"], *evaluated["values"]] == pytest.approx([energy(energy.angles)] * 2, abs=1e-10)
