"""Builds whose every loop is shared out, however short, against builds on one thread and against the definitions."""

import pickle

import jax
import numpy as np
import pytest

import majax
from majax.algebra.monomials import pack, padded
from majax.compile.tape import chunking
from majax.compile.tape.chunks import PackedRecorder
from majax.compile.tape.strings import ChunkedStringRecorder
from majax.native import tasks
from majax.surrogate.monomials import arena, merging, shards
from majax.surrogate.normal_order import finder
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks import reach
from tests.cases import random_case

TRUNCATIONS = [
    majax.Truncation(6),
    majax.Truncation(6, max_sines=6),
    majax.Truncation(6, normal_order=True),
    majax.Truncation(6, min_coefficient=1e-3, normal_order=True),
]


def share_everything(monkeypatch):
    monkeypatch.setattr(tasks, "_NANOSECONDS_PER_THREAD", 1)
    monkeypatch.setattr(tasks, "_PATIENCE", 5_000)


def case(seed):
    return random_case(seed, modes=7, gates=90, parameters=20, even=True, fixed=False, spread_over=(7, 50, 90)[seed])


def tape_bytes(energy):
    tape = energy.tape
    arrays = [array for segment in tape.segments for array in segment.arrays().values()]
    return [array.tobytes() for array in (*arrays, tape.weights, tape.terms, tape.term_inputs)]


@pytest.mark.parametrize("truncation", TRUNCATIONS, ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_a_tape_is_the_same_on_any_number_of_threads(monkeypatch, threads, seed, truncation):
    monkeypatch.setattr(shards, "_SHARD_ROWS", 256)
    monkeypatch.setattr(merging, "_PAIRS_PER_BAND", 16)
    monkeypatch.setattr(merging, "_PAIRS_PER_SEARCH", 1)
    monkeypatch.setattr(reach, "_LEAST_CAPACITY", 2)
    monkeypatch.setattr(finder, "_LEAST_ROOM", 1)
    *problem, theta = case(seed)

    def results():
        energy = majax.build(*problem, truncation, reference_angles=theta)
        return energy, majax.expectation(*problem, theta, truncation)

    threads(1)
    alone, value = results()
    assert alone(theta) == pytest.approx(value, abs=1e-12)
    share_everything(monkeypatch)
    threads((3, 8, 32)[seed])
    shared, shared_value = results()
    assert tape_bytes(shared) == tape_bytes(alone)
    assert shared_value == value


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("seed", range(3))
def test_the_reach_matches_its_definition(monkeypatch, threads, seed, count):
    monkeypatch.setattr(reach, "_LEAST_CAPACITY", 2)
    share_everything(monkeypatch)
    threads(count)
    rng = np.random.default_rng(seed)
    num_modes = (16, 50, 150)[seed]
    used = rng.choice(num_modes, 16, replace=False)
    gates = [frozenset(rng.choice(used, rng.choice([2, 4]), replace=False).tolist()) for _ in range(30)]
    gates += gates[:10]
    has_sine = rng.random(len(gates)) < 0.9
    last_steps = {frozenset(): len(gates)}
    for step in np.flatnonzero(has_sine)[::-1].tolist():
        shifted = [pattern ^ gates[step] for pattern in last_steps]
        last_steps = {pattern: step for pattern in shifted if len(pattern) <= 6} | last_steps

    def rows(patterns):
        return pack(padded([[2 * mode + mode % 2 for mode in pattern] for pattern in patterns]), num_modes)

    walked = reach.Reach(rows([()]), rows(gates), has_sine, 6)
    while walked.horizon:
        walked.step_back(0, np.inf)
    assert walked.count == len(last_steps) > 2 * reach._KEYS_PER_SCAN
    assert walked.last_useful_step(rows(last_steps)).tolist() == list(last_steps.values())
    assert walked.last_useful_step(rows([used[:1], used[:8]])).tolist() == [-1, -1]


@pytest.mark.parametrize("normal_order", [False, True])
def test_a_recorder_goes_on_from_a_copy(monkeypatch, normal_order):
    """Dask pickles one that it puts on disk."""
    monkeypatch.setattr(arena, "_LEAST_MAPPED_BYTES", 2**12)
    monkeypatch.setattr(chunking, "_BYTES_PER_PAIR_UPDATE", 10**5)
    *problem, _ = case(0)
    checked = Problem.checked(*problem, majax.Truncation(6, normal_order=normal_order))

    def chunks(between):
        recorder = (ChunkedStringRecorder if normal_order else PackedRecorder)(checked, 10**9)
        found = []
        while recorder.ending is None:
            found.append(jax.tree.leaves(recorder.record()))
            recorder = between(recorder)
        return found

    expected = chunks(lambda recorder: recorder)
    assert len(expected) > 3
    np.testing.assert_equal(chunks(lambda recorder: pickle.loads(pickle.dumps(recorder))), expected)
