"""Every kind of surrogate can be checked, alone or inside another function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import majax
from majax import Effort, Truncation
from majax.algebra.energy_scale import energy_unit
from majax.checks.protocol import AnySurrogate
from majax.surrogate.problem.levels import keeps_all, next_level
from majax.surrogate.rules import RULES, Engine, Sizes
from majax.surrogate.truncation import require_taken, with_cutoff
from tests.optimize.problems import NOT_EXACT, misleading, nitrogen

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")

CHAIN = majax.hubbard_chain(3, 1.0, 4.0)


def exact_energy(problem, angles):
    return majax.expectation(*problem, angles)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_each_rule_is_a_field_that_truncates_and_has_a_higher_level(rule):
    truncation = with_cutoff(Truncation(), rule, 0.1 if rule.lowest is None else 2)
    theta = np.full(14, 0.4)
    values = [majax.expectation(*misleading(), theta, each) for each in (truncation, next_level(truncation, Sizes()))]
    assert not keeps_all(truncation, 5)
    assert values[0] != pytest.approx(values[1]) and values[0] != pytest.approx(exact_energy(misleading(), theta))
    for engine in rule.refusals:
        with pytest.raises(majax.InputError, match=f"does not take {rule.name}"):
            require_taken(truncation, engine)
    require_taken(truncation, Engine.MONOMIALS)


def test_the_unit_has_no_jump_and_leaves_heavy_atoms_alone():
    hamiltonian = nitrogen()[0]
    units = np.array([energy_unit(size * hamiltonian) for size in np.geomspace(1e-6, 1e6, 400)])
    assert 1 <= np.min(units[1:] / units[:-1]) <= np.max(units[1:] / units[:-1]) < 1.6
    assert units[0] / 1e-6 == pytest.approx(units[-1] / 1e6) == pytest.approx(1, rel=0.01)
    iodine = majax.MajoranaOperator(2, {(0, 1): 640.0, (0, 3): 4.6})
    assert energy_unit(iodine) == energy_unit(majax.MajoranaOperator(1, {(0, 1): 100.01})) == 1


@pytest.mark.parametrize("effort", [None, NOT_EXACT], ids=["exact", "higher level"])
def test_lists_and_batches_keep_their_shape(effort):
    hamiltonian, circuit, state = nitrogen()
    observables = [hamiltonian, majax.spin_squared(hamiltonian.num_modes)]
    surrogate = majax.build(observables, circuit, state, Truncation(4, normal_order=True))
    theta = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 12))
    value, uncertainty, method = surrogate.second_opinion(effort)(theta)
    exact = [majax.expectation(observables, circuit, state, row) for row in theta]
    assert (np.abs(value - exact) <= uncertainty + 1e-10).all() and np.abs(surrogate(theta) - exact).max() > 1e-5
    assert method == ("state vector" if effort is None else "higher level")


def test_no_method_means_not_checked():
    energy = majax.build(*nitrogen(), Truncation(4))
    theta = np.full(12, 0.1)
    assert energy.second_opinion(Effort(methods=[]))(theta) == (energy(theta), np.inf, "not checked")
    with pytest.raises(majax.InputError, match="methods are"):
        Effort(methods=["guess"])


def test_the_other_kinds_share_the_protocol_and_cover_their_error():
    step = majax.trotter_circuit(CHAIN, 0.2) * 3
    left, right = majax.annihilation(6, 0), majax.creation(6, 0)
    correlation = majax.build_correlation(left, right, step, [1, 3], Truncation(3))
    value, uncertainty, _ = correlation.second_opinion(NOT_EXACT)()
    exact = majax.correlation(left, right, step, [1, 3])
    assert abs(value - exact) < min(uncertainty, abs(correlation() - exact))

    with pytest.warns(majax.MajaxWarning, match="not converged"):
        thermal = majax.build_thermal(CHAIN, CHAIN, Truncation(4), steps=4, reference_beta=0.1)
    value, uncertainty, _ = thermal.second_opinion()([0.05, 0.1])
    exact = majax.build_thermal(CHAIN, CHAIN, steps=4)([0.05, 0.1]).energy
    assert (np.abs(value.energy - exact) < uncertainty.energy).all()

    evolved = majax.build_evolved(CHAIN, step, [1, 3], Truncation(4))
    assert evolved.second_opinion()().value == pytest.approx(majax.expectation(CHAIN, step, [1, 3]))
    for surrogate in (correlation, thermal, evolved, majax.build(CHAIN, step, [1, 3], Truncation(4))):
        assert isinstance(surrogate, AnySurrogate)
        assert surrogate.num_modes == 6 and surrogate.truncation.max_length in (3, 4)


def test_an_evolved_surrogate_is_checked():
    with pytest.warns(majax.MajaxWarning, match="not real"):
        result = majax.minimize(majax.build_evolved(*misleading(), Truncation(4)), max_steps=100)
    assert result.checked_energy == pytest.approx(exact_energy(misleading(), result.angles)) and result.trusted


def test_a_plain_function_is_said_to_be_unchecked():
    result = majax.minimize(jax.jit(majax.build(*misleading(), Truncation(4))), np.zeros(14), max_steps=20)
    assert (result.checked_energy, result.uncertainty, result.trusted) == (result.energy, np.inf, False)
    assert result.method == "not checked" and "not checked" in repr(result)


@pytest.mark.parametrize(
    ("wrap", "effort"),
    [
        (lambda energy: energy, None),
        (lambda energy: lambda theta: 3 * energy(theta[::-1] / 2) + 0.1 * jnp.sum(theta**2), None),
        (lambda energy: lambda theta: 3 * energy(theta) + 0.1 * jnp.sum(theta**2), NOT_EXACT),
    ],
    ids=["jitted", "weighted and reordered", "higher level"],
)
def test_a_named_surrogate_is_checked_however_the_function_uses_it(wrap, effort):
    energy = majax.build(*misleading(), Truncation(4))
    truth = wrap(majax.build(*misleading()))
    with pytest.warns(majax.MajaxWarning, match="checked energy"):
        result = majax.minimize(jax.jit(wrap(energy)), np.zeros(14), surrogate=energy, effort=effort, max_steps=40)
    assert abs(result.checked_energy - truth(result.angles)) <= result.uncertainty + 1e-9
    assert result.checked_energy < truth(np.zeros(14)) - 0.1 and (result.uncertainty == 0) == (effort is None)


def test_a_surrogate_that_cannot_be_replaced_is_reported():
    energy = majax.build(*nitrogen(), Truncation(4))
    with pytest.warns(majax.MajaxWarning, match="could not be checked"):
        result = majax.minimize(lambda x: jax.vmap(energy)(x[None]).sum(), np.zeros(12), surrogate=energy, max_steps=3)
    assert result.uncertainty == np.inf
    with pytest.raises(majax.InputError, match="calls none"):
        majax.minimize(lambda x: jnp.sum(x**2), [1.0], surrogate=energy)
    with pytest.raises(majax.InputError, match="surrogate must be"):
        majax.minimize(lambda x: jnp.sum(x**2), [1.0], surrogate=True)


@pytest.mark.parametrize(("is_jitted", "effort"), [(False, None), (False, NOT_EXACT), (True, None)])
def test_a_slope_that_the_truncation_hides_is_found(is_jitted, effort):
    energy = majax.build(*nitrogen(), Truncation(6, max_unpaired=2))
    at_start = majax.minimize(energy, check=False)
    assert at_start.converged and at_start.steps == 0
    function = jax.jit(energy) if is_jitted else energy
    with pytest.warns(majax.MajaxWarning, match="hides a slope"):
        result = majax.minimize(function, np.zeros(12), surrogate=energy, effort=effort, max_steps=20)
    assert result.reason == "parted" and exact_energy(nitrogen(), result.angles) < at_start.energy - 0.05


def test_levels_that_agree_because_they_lose_everything_are_not_trusted():
    rng = np.random.default_rng(0)
    layer = [f"{letter}{qubit}" for letter in "YZ" for qubit in range(8)]
    layer += [f"Z{qubit} X{qubit + 1}" for qubit in range(7)]
    circuit = majax.Circuit(8, [majax.pauli_rotation(text, parameter=k) for k, text in enumerate(4 * layer)])
    problem = majax.pauli_operator(8, {f"Z{qubit} Z{qubit + 1}": 1.0 for qubit in range(7)}), circuit, []
    opinion = majax.build(*problem, Truncation(max_pauli_weight=2, keep_paired=False)).second_opinion(NOT_EXACT)
    for theta in rng.uniform(-np.pi, np.pi, (4, circuit.num_parameters)):
        value, uncertainty, _ = opinion(theta)
        assert abs(value - exact_energy(problem, theta)) < uncertainty


def test_normal_order_far_from_its_reference_is_not_trusted():
    energy = majax.build(*misleading(), Truncation(4, normal_order=True))
    value, uncertainty, method = energy.second_opinion(NOT_EXACT)(np.full(14, 1.2))
    assert method == "range of the observable" and uncertainty > abs(
        value - exact_energy(misleading(), np.full(14, 1.2))
    )
