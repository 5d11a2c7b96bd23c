"""Who starts the second compiling process."""

import os
import time
from types import SimpleNamespace

import numba
import pytest

from majax.native import jit, tuned_cache
from majax.runtime import compiling

pytestmark = pytest.mark.skipif(numba.__version__ not in jit.TESTED_VERSIONS, reason="Numba's own cache has none")


def doubled(x):
    return 2 * x


@pytest.fixture
def starts(monkeypatch, tmp_path, threads):
    """Gives a function that acts as a new process on a shared cache, and says whether it started a compiler."""
    threads(2)
    exits = []
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(tuned_cache, "_cache_folders", lambda function: [])
    monkeypatch.setattr(compiling, "task", doubled)
    monkeypatch.setattr(compiling, "_compilers", [])
    monkeypatch.setattr(compiling, "atexit", SimpleNamespace(register=lambda *call: exits.append(call)))
    compiler = SimpleNamespace(kill=int, wait=int)
    monkeypatch.setattr(compiling, "subprocess", SimpleNamespace(Popen=lambda *_, **__: compiler, DEVNULL=None))

    def start():
        compiling._compilers.clear()
        compiling.compile_ahead.__wrapped__(False)
        return bool(compiling._compilers)

    start.exit_all = lambda: [action(argument) for action, argument in reversed(exits)]
    return start


def test_one_of_many_ranks_starts_it(starts, tmp_path):
    assert [starts() for _ in range(4)] == [True, False, False, False]
    starts.exit_all()
    assert not list(tmp_path.rglob("*.claim"))
    assert starts()


def test_the_claim_of_a_killed_process_lapses(starts, tmp_path):
    assert starts()
    (claim,) = tmp_path.rglob("*.claim")
    os.utime(claim, (time.time() - 3600,) * 2)
    assert [starts(), starts()] == [True, False]


def test_only_this_kind_of_machine_s_kernels_and_claims_hold_it_back(starts, monkeypatch):
    jit.c_function.__wrapped__(doubled, numba.int64)
    assert not starts()
    for processor in ("second", "third"):
        monkeypatch.setattr(tuned_cache, "machine_digest", lambda name=processor: name)
        assert starts()
