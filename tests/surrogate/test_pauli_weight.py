"""Spin models under a Pauli weight, against dense matrices, the plain definition and monoprop."""

import jax
import numpy as np
import pytest

import majax
from benchmarks import spin_models
from majax import Truncation
from majax.algebra.monomials import index_tuples, pack
from majax.surrogate.monomials import pauli_columns
from majax.surrogate.problem import light_cone
from majax.surrogate.problem.pauli_weight import pauli_weights
from tests import brute_force, dense
from tests.cases import dense_function
from tests.random_problems import random_monomial


def random_spin_model(seed, num_qubits, used=5, gates=40):
    """Strings of one to four letters on a few qubits, which lie scattered among `num_qubits`."""
    rng = np.random.default_rng(seed)
    qubits = rng.choice(num_qubits, used, replace=False)

    def string():
        chosen = rng.choice(qubits, rng.choice([1, 1, 2, 2, 2, 3, 4]), replace=False).tolist()
        return spin_models.Pauli("".join(rng.choice(list("XYZZ"), len(chosen))), tuple(sorted(chosen)))

    observable = {string(): rng.normal() for _ in range(6)}
    rotations = [(string(), index % 5) for index in range(gates)]
    return spin_models.SpinModel(num_qubits, observable, rotations, qubits[:2].tolist(), rng.uniform(-2, 2, 5))


@pytest.mark.parametrize("num_modes", [3, 32, 33, 130])
def test_weights_count_the_letters_of_the_jordan_wigner_string(num_modes):
    rng = np.random.default_rng(num_modes)
    for length in (1, 2, 3, 6):
        rows = pack(np.sort([random_monomial(rng, num_modes, [length]) for _ in range(30)]), num_modes)
        assert pauli_weights(rows).tolist() == list(map(brute_force.pauli_weight, index_tuples(rows)))


def test_the_plain_definition_counts_the_qubits_that_a_matrix_acts_on():
    rng = np.random.default_rng(0)
    for _ in range(30):
        monomial = tuple(sorted(random_monomial(rng, 3, range(1, 7))))
        tensor = dense.monomial_matrix(monomial, 3).reshape((2,) * 6)
        partial_traces = [np.trace(tensor, axis1=qubit, axis2=3 + qubit) for qubit in range(3)]
        assert brute_force.pauli_weight(monomial) == sum(not trace.any() for trace in partial_traces)


def test_the_full_weight_is_exact():
    model = random_spin_model(0, 5)
    observable, circuit = model.for_majax()
    energy = majax.build(observable, circuit, model.flipped, Truncation(keep_paired=False, max_pauli_weight=5))
    exact = jax.value_and_grad(dense_function([observable], circuit, model.flipped, scalar=True))(model.angles)
    assert np.hstack(energy.value_and_grad(model.angles)) == pytest.approx(np.hstack(exact), abs=1e-12)


@pytest.mark.parametrize("keep_paired", [False, True])
@pytest.mark.parametrize(("num_qubits", "weight"), [(5, 1), (5, 3), (40, 2), (40, None), (127, 3)])
def test_the_rule_equals_its_definition(num_qubits, weight, keep_paired):
    model = random_spin_model(num_qubits, num_qubits, gates=20)
    observable, circuit = model.for_majax()
    theta = model.angles
    truncation = Truncation(keep_paired=keep_paired, max_pauli_weight=weight)
    expected, dropped = brute_force.merge_and_drop(observable, circuit, theta, truncation)
    evolved, report = majax.propagate(observable, circuit, theta, truncation, report=True)
    brute_force.assert_same_operator(evolved, expected)
    assert report.dropped_sum == pytest.approx(np.abs(dropped).sum())
    value = pytest.approx(expected.expectation(model.flipped), abs=1e-12)
    assert majax.expectation(observable, circuit, model.flipped, theta, truncation) == value
    assert majax.build(observable, circuit, model.flipped, truncation)(theta) == value


@pytest.mark.parametrize("seed", range(3))
def test_the_columns_and_the_cone_of_qubits_change_nothing(seed, monkeypatch):
    model = random_spin_model(seed, 70, used=9, gates=30)
    problem = *model.for_majax(), model.flipped, model.angles, Truncation(min_coefficient=1e-3)
    by_qubit = majax.expectation_series(*problem, steps=2)
    for module in (light_cone, pauli_columns):
        assert module.are_qubit_gates(problem[1].steps.generators)
        monkeypatch.setattr(module, "are_qubit_gates", lambda generators: False)
    assert majax.expectation_series(*problem, steps=2) == pytest.approx(by_qubit, abs=1e-12)


def test_the_heavy_hexagon_lattice():
    edges = spin_models.heavy_hexagons()
    assert np.bincount(np.bincount(np.ravel(edges))).tolist() == [0, 2, 89, 36]
    assert {(0, 14), (14, 18), (61, 62), (62, 72), (112, 126)} <= set(edges)


@pytest.mark.parametrize(
    ("model", "weight"),
    [
        (spin_models.kicked_ising(spin_models.heavy_hexagons(), 5, 0.7, -0.9, [62]), 4),
        (spin_models.heisenberg(3, 3, 2, 0.3), 3),
        (random_spin_model(1, 50, used=7), 3),
    ],
    ids=["kicked Ising", "Heisenberg", "random"],
)
def test_monoprop_agrees_at_the_same_cutoff(model, weight):
    monoprop = pytest.importorskip("monoprop")
    observable, circuit = model.for_monoprop()
    propagator = monoprop.PauliPropagator(observable, model.flipped, cutoff=weight)
    propagator.build_graph(circuit)
    expected = np.hstack(propagator.expectation_value_and_gradient_functional()(model.angles))
    problem = *model.for_majax(), model.flipped
    truncation = Truncation(max_pauli_weight=weight)
    energy = majax.build(*problem, truncation)
    assert np.hstack(energy.value_and_grad(model.angles)) == pytest.approx(expected, abs=1e-11)
    assert majax.expectation(*problem, model.angles, truncation) == pytest.approx(expected[0], abs=1e-11)
    assert abs(majax.expectation(*problem, model.angles, Truncation(max_pauli_weight=weight + 1)) - expected[0]) > 1e-6
