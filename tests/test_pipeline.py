import weakref
from unittest import mock

import numpy as np
import pytest

import majax
from majax.analysis import choose_truncation
from majax.compile.tape import whole
from majax.compile.tape.chunks import PackedCompiler
from tests.distributed import cases


def test_a_tolerance_chooses_the_truncation(tmp_path):
    arguments = cases.problem(0, num_gates=9)
    theta = np.full(6, 0.05)
    chosen = choose_truncation(*arguments, theta, 1e-3)
    assert chosen.max_length < 2 * cases.MODES
    for options in ({}, {"scratch": tmp_path}):
        energy = majax.build(*arguments, reference_angles=theta, tolerance=1e-3, **options)
        assert energy.truncation == chosen
        assert abs(energy(theta) - majax.build(*arguments)(theta)) < 1e-3


def test_a_tolerance_keeps_the_other_rules():
    arguments = *cases.problem(0, num_gates=9), majax.Truncation(max_sines=7)
    assert majax.build(*arguments, reference_angles=np.full(6, 0.05), tolerance=1e-3).truncation.max_sines == 7


def test_a_tolerance_needs_angles_only_if_there_are_parameters():
    with pytest.raises(majax.InputError, match="reference_angles"):
        majax.build(*cases.problem(0), tolerance=1e-3)
    circuit = majax.Circuit(2, [majax.rotation((1, 2), angle=0.3)])
    energy = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0], tolerance=1e-9)
    assert energy() == pytest.approx(np.cos(0.3))


def test_a_tolerance_at_zero_angles_warns():
    with pytest.warns(majax.MajaxWarning, match="all zero"):
        majax.build(*cases.problem(0, num_gates=9), reference_angles=np.zeros(6), tolerance=1e-3)


def test_a_build_in_memory_finds_dead_updates_once():
    with mock.patch.object(whole, "find_uses", wraps=whole.find_uses) as find_uses:
        majax.build(*cases.problem(0), majax.Truncation(max_length=4))
    assert find_uses.call_count == 1


def test_a_build_in_chunks_lets_go_of_what_it_has_used(tmp_path, monkeypatch):
    eliminate = PackedCompiler.eliminate
    schedule = PackedCompiler.schedule
    boundaries = []
    graphs = []

    def watched_eliminate(self, chunk, outputs, boundary):
        assert all(graph() is None for graph in graphs)
        graph = eliminate(self, chunk, outputs, boundary)
        boundaries.append(weakref.ref(boundary))
        graphs.append(weakref.ref(graph.rows))
        return graph

    def watched_schedule(self, *arguments):
        assert all(boundary() is None for boundary in boundaries)
        return schedule(self, *arguments)

    monkeypatch.setattr(PackedCompiler, "eliminate", watched_eliminate)
    monkeypatch.setattr(PackedCompiler, "schedule", watched_schedule)
    majax.build(*cases.problem(0), majax.Truncation(max_length=6), max_memory="2MB", scratch=tmp_path)
    assert len(graphs) > 2
