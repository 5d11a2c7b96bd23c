"""The budget in terms against its plain definition, and in everything that takes a truncation."""

import json

import jax
import numpy as np
import pytest

import majax
from majax import Truncation
from majax.analysis import convergence, error_bound
from majax.cli import main
from majax.compile.storage import container
from tests import brute_force
from tests.cases import dense_function, random_case
from tests.shared import ROOT


def untied_case(seed, gates=25, **options):
    """Each gate has its own angle, so that no two paths tie up to rounding."""
    return random_case(seed, gates=gates, parameters=gates - 5, **options)


@pytest.mark.parametrize(
    "truncation",
    [
        Truncation(max_terms=1),
        Truncation(max_terms=7),
        Truncation(max_terms=40),
        Truncation(4, min_coefficient=0.02, max_terms=30),
        Truncation(max_pauli_weight=3, max_terms=30),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_the_largest_stay_at_the_reference_angles(seed, truncation):
    operator, circuit, occupied, theta = untied_case(seed, spread_over=[4, 4, 70][seed])
    reference = theta / 2
    known, dropped = brute_force.merge_and_drop(operator, circuit, reference, truncation)
    evolved, report = majax.propagate(operator, circuit, reference, truncation, report=True)
    brute_force.assert_same_operator(evolved, known)
    assert report.monomial_counts.max() <= truncation.max_terms
    assert report.dropped_sum == pytest.approx(np.abs(dropped).sum())
    assert report.dropped_norm == pytest.approx(np.linalg.norm(dropped))
    value = majax.expectation(operator, circuit, occupied, reference, truncation)
    assert value == pytest.approx(known.expectation(occupied), abs=1e-12)

    elsewhere, _ = brute_force.merge_and_drop(operator, circuit, theta, truncation, reference)
    energy = majax.build(operator, circuit, occupied, truncation, reference_angles=reference)
    value, gradient = energy.value_and_grad(theta)
    assert value == pytest.approx(elsewhere.expectation(occupied), abs=1e-12)
    assert gradient == pytest.approx(brute_force.derivative(energy, theta), abs=1e-8)


def test_a_budget_for_every_monomial_is_exact_even_for_gates_at_zero():
    operator, circuit, occupied, theta = random_case(2, gates=30)
    theta[::2] = 0
    energy = majax.build(operator, circuit, occupied, Truncation(max_terms=4**4), reference_angles=theta)
    exact = jax.value_and_grad(dense_function([operator], circuit, occupied, scalar=True))(theta)
    assert np.hstack(energy.value_and_grad(theta)) == pytest.approx(np.hstack(exact), abs=1e-12)


def test_a_gate_at_zero_keeps_its_gradient_ahead_of_a_small_term():
    observable = majax.MajoranaOperator(3, {(0, 2): 1.0, (4, 5): 1e-3})
    circuit = majax.Circuit(3, [majax.rotation((1, 2), parameter=0)])
    energy = majax.build(observable, circuit, [0], Truncation(max_terms=2), reference_angles=[0.0])
    value, gradient = energy.value_and_grad([0.0])
    assert (value, abs(gradient[0])) == (0.0, 1.0)


def test_ties_do_not_depend_on_the_order_of_the_terms():
    terms = {(2, 3): 1.0, (0, 1): -1.0, (4, 5): 1.0, (0, 3): 2.0}
    for order in (terms, dict(reversed(terms.items()))):
        evolved = majax.propagate(majax.MajoranaOperator(3, order), majax.Circuit(3, []), (), Truncation(max_terms=2))
        assert evolved.terms == {(0, 1): -1.0, (0, 3): 2.0}


def test_observables_share_the_budget_by_their_largest_coefficients():
    operator, circuit, occupied, theta = untied_case(1)
    truncation = Truncation(max_terms=25)
    alone = majax.expectation(operator, circuit, occupied, theta, truncation)
    observables = [operator / 4, -operator]
    assert majax.expectation(observables, circuit, occupied, theta, truncation) == pytest.approx([alone / 4, -alone])
    energy = majax.build(observables, circuit, occupied, truncation, reference_angles=theta)
    assert energy(theta) == pytest.approx([alone / 4, -alone])


def test_the_bound_covers_an_observable_that_another_crowds_out():
    large, small = majax.MajoranaOperator(2, {(0, 1): 2.0}), majax.MajoranaOperator(2, {(2, 3): 1.0})
    assert error_bound([large, small], majax.Circuit(2, []), [0], (), Truncation(max_terms=1)) == 1.0


def test_a_series_equals_its_repeated_circuits():
    operator, circuit, occupied, theta = untied_case(3, gates=12)
    truncation = Truncation(max_terms=30)
    series = majax.expectation_series(operator, circuit, occupied, theta, truncation, steps=3)
    repeated = [majax.Circuit(4, circuit.gates * count, circuit.num_parameters) for count in range(4)]
    assert series == pytest.approx(
        [majax.expectation(operator, each, occupied, theta, truncation) for each in repeated]
    )


@pytest.mark.parametrize(("rule", "cutoffs"), [("max_terms", [30, 300, 4**5]), ("max_pauli_weight", [3, 4, 5])])
def test_estimates_cover_the_error_and_studies_end_exact(rule, cutoffs):
    operator, circuit, occupied, theta = untied_case(4, gates=40, modes=5)
    problem = operator, circuit, occupied, theta / 3
    exact = majax.expectation(*problem)
    study = convergence(*problem, cutoffs, rule=rule)
    assert study.values[-1] == pytest.approx(exact, abs=1e-12)
    for cutoff, value in zip(cutoffs[:-1], study.values, strict=False):
        assert 1e-6 < abs(value - exact) <= majax.estimate_error(*problem, Truncation(**{rule: cutoff}))


@pytest.mark.parametrize("truncation", [Truncation(max_terms=20), Truncation(max_pauli_weight=3)], ids=str)
def test_a_saved_file_carries_the_rule_in_version_2(truncation, tmp_path):
    *problem, theta = untied_case(0)
    energy = majax.build(*problem, truncation, reference_angles=theta)
    energy.save(tmp_path / "f.majax")
    loaded = majax.load(tmp_path / "f.majax")
    assert (loaded.truncation, loaded(theta)) == (truncation, energy(theta))
    metadata, _ = container.read_container(tmp_path / "f.majax", mapped=False)
    assert metadata["format_version"] == "2"
    assert Truncation(**json.loads(metadata["description"])["truncation"]) == truncation


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"max_terms": 0}, "max_terms"),
        ({"max_terms": 2.5}, "max_terms"),
        ({"max_pauli_weight": -1}, "max_pauli_weight"),
        ({"max_terms": 9, "max_sines": 2}, "no single one to be ranked by"),
        ({"max_terms": 9, "normal_order": True}, "for max_terms, use the plain cutoff"),
        ({"max_pauli_weight": 3, "normal_order": True}, "for max_pauli_weight, use the plain cutoff"),
    ],
)
def test_senseless_rules_are_refused(rules, cause):
    with pytest.raises(majax.InputError, match=cause):
        Truncation(**rules)


def test_a_build_needs_reference_angles():
    with pytest.raises(majax.InputError, match=r"max_terms .* reference_angles"):
        majax.build(*random_case(0)[:3], Truncation(max_terms=9))


def test_density_matrices_keep_their_own_monomials_besides_the_budget():
    density = majax.density_matrices(majax.Circuit(4, []), [1, 3], (), Truncation(max_terms=1))
    assert density.one_body == pytest.approx(np.diag([0, 2]))


@pytest.mark.parametrize("rule", ["max_terms", "max_pauli_weight"])
def test_the_second_opinion_raises_the_rule_by_a_level(rule):
    *problem, theta = untied_case(4, gates=40, modes=6)
    own, higher = {"max_terms": (40, 320), "max_pauli_weight": (3, 6)}[rule]
    energy = majax.build(*problem, Truncation(**{rule: own}), reference_angles=theta / 2)
    opinion = energy.second_opinion(majax.Effort(methods=["higher level"]))
    assert not opinion.subject.is_exact
    assert opinion(theta).value == pytest.approx(majax.expectation(*problem, theta, Truncation(**{rule: higher})))


@pytest.mark.parametrize("command", ["optimize", "adapt"])
def test_the_commands_take_both_rules(command, capsys, tmp_path):
    size = {"optimize": ["--gates", "4"], "adapt": ["--max-gates", "2", "--checkpoint", str(tmp_path / "run.json")]}
    rules = ["--max-terms", "20000", "--max-pauli-weight", "15"]
    assert main([command, str(ROOT / "examples/n2.fcidump"), *size[command], *rules, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert Truncation(**result["truncation"]) == Truncation(max_pauli_weight=15, max_terms=20000)
    assert result["energy"] < result["reference_energy"] - 1e-2
    if command == "adapt":
        assert json.loads((tmp_path / "run.json").read_text())["content"]["truncation"] == result["truncation"]
