"""The inputs and exact values of the time-to-accuracy benchmark."""

import pytest

import majax
from benchmarks import accuracy, ansatze, workloads


def test_a_generated_ansatz_has_the_state_vectors_energy_when_nothing_is_truncated():
    case, exact, _ = accuracy.solved_case("thiazole-8-12", ansatze.SHARED)
    untruncated = majax.Truncation(16, normal_order=True)
    assert majax.expectation(case.observable, case.circuit, case.occupied, case.angles, untruncated) == pytest.approx(
        exact, abs=1e-9
    )


def test_the_quench_on_a_state_vector_is_the_lattice_workload(monkeypatch):
    monkeypatch.setattr(accuracy, "QUENCH_SITES", 4)
    monkeypatch.setattr(accuracy, "QUENCH_STEPS", 5)
    case, exact, _ = accuracy.solved_case(accuracy.QUENCH, workloads.SHARED)
    value = majax.expectation(case.observable, case.circuit, case.occupied, case.angles, majax.Truncation(16))
    assert value == pytest.approx(exact, abs=1e-12)


def test_settings_are_tried_until_one_is_accurate():
    runs = [lambda value=value: accuracy.Point("m", "s", value, 1.0, 1.0) for value in (1.1, 0.999, 1.0)]
    assert [point.error for point in accuracy.until_accurate(runs, 1.0, 10.0)] == pytest.approx([0.1, 0.001])
