"""`minimize` is not fooled by truncation, saddles or units."""

import time
import warnings
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import majax
from majax import Truncation
from majax.checks import second_opinion
from majax.optimize.default_truncation import proven_surrogate
from tests import dense
from tests.optimize.problems import NOT_EXACT, misleading, nitrogen
from tests.shared import shared_ansatz, shared_path

pytestmark = pytest.mark.filterwarnings("error::majax.MajaxWarning")

JOULES = 4.36e-18
NORMAL = Truncation(2, normal_order=True)
OPTIMIZERS = pytest.mark.parametrize("optimizer", [None, optax.adam(0.02)], ids=["L-BFGS", "adam"])


def assert_honest(energy, result, start):
    def truth(angles):
        return dense.expectation(energy.observable, energy.circuit, energy.state, angles)

    assert truth(result.angles) < truth(start) - 0.1
    assert result.checked_energy == pytest.approx(truth(result.angles), abs=1e-10)
    assert result.surrogate_energy == pytest.approx(energy(result.angles), abs=1e-10)
    assert result.energy == (result.checked_energy if result.reason == "parted" else result.surrogate_energy)


@OPTIMIZERS
@pytest.mark.parametrize("truncation", [Truncation(4), Truncation(4, normal_order=True)], ids=str)
def test_a_false_minimum_is_not_followed(truncation, optimizer):
    energy = majax.build(*misleading(), truncation)
    fooled = majax.minimize(energy, optimizer=optimizer, max_steps=300, check=False)
    assert fooled.energy < dense.expectation(*misleading(), fooled.angles) - 0.5
    assert fooled.checked_energy is None
    with pytest.warns(majax.MajaxWarning, match="not real") as caught:
        result = majax.minimize(energy, optimizer=optimizer, max_steps=300)
    assert_honest(energy, result, np.zeros(14))
    assert (result.reason, result.converged, result.uncertainty) == ("parted", False, 0.0)
    assert result.steps <= 300
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("kind", ["noisy", "threshold", "pruned", "other coefficients", "loaded"])
def test_every_kind_of_surrogate_is_checked_against_its_own_problem(kind, tmp_path):
    start = np.full(14, 0.01)
    energy = majax.build(*misleading(0.1 if kind == "noisy" else 0.0), Truncation(4))
    if kind == "threshold":
        energy = majax.build(*misleading(), Truncation(min_coefficient=1e-2), reference_angles=start)
    elif kind == "pruned":
        energy = majax.build(*misleading()).pruned(start, 1e-2)
    elif kind == "other coefficients":
        energy = energy.with_coefficients(-2 * energy.coefficients)
    elif kind == "loaded":
        energy.save(tmp_path / "saved.majax")
        energy = majax.load(tmp_path / "saved.majax")
    with pytest.warns(majax.MajaxWarning, match="checked energy"):
        assert_honest(energy, majax.minimize(energy, start, max_steps=150), start)


@pytest.mark.parametrize("truncation", [Truncation(4), Truncation(4, normal_order=True)], ids=str)
def test_a_higher_cutoff_checks_where_nothing_exact_is_affordable(truncation):
    with pytest.warns(majax.MajaxWarning, match="rebuilt with Truncation.max_length=6"):
        result = majax.minimize(majax.build(*misleading(), truncation), max_steps=150, effort=NOT_EXACT)
    truth = dense.expectation(*misleading(), result.angles)
    assert truth < dense.expectation(*misleading(), np.zeros(14)) - 0.1
    assert abs(result.energy - truth) <= result.uncertainty + 1e-10


def test_a_pruned_surrogate_goes_on_unpruned():
    start = np.full(14, 0.01)
    energy = majax.build(*misleading()).pruned(start, 1e-2)
    with pytest.warns(majax.MajaxWarning, match=r"rebuilt with Truncation\(\)"):
        assert_honest(energy, majax.minimize(energy, start, max_steps=150, effort=NOT_EXACT), start)


def test_large_coefficients_check_where_a_higher_cutoff_is_too_dear():
    with pytest.warns(majax.MajaxWarning, match="truncate less"):
        result = majax.minimize(majax.build(*nitrogen(), Truncation(4)), effort=replace(NOT_EXACT, work=0))
    truth = majax.expectation(*nitrogen(), result.angles)
    assert abs(result.checked_energy - truth) <= result.uncertainty < 3 * abs(result.surrogate_energy - truth)


@pytest.mark.parametrize("name", ["n2_60", "h10_441", "cr2_150", "thiazole28_1000"])
def test_the_largest_gates_show_the_error_of_normal_order(name):
    ansatz = shared_ansatz(name)
    energy = majax.build(*ansatz.problem, Truncation(4, normal_order=True))
    opinion = energy.second_opinion(replace(NOT_EXACT, work=1e7), max_error=1e-3)(ansatz.angles)
    assert abs(opinion.value - ansatz.exact) < opinion.uncertainty < 3 * abs(ansatz.values[4] - ansatz.exact)


def test_a_check_that_does_not_fit_is_reported():
    with pytest.warns(majax.MajaxWarning, match="could not be checked"):
        result = majax.minimize(majax.build(*nitrogen(), Truncation(6)), max_memory=100)
    assert result.converged and result.uncertainty == np.inf


@OPTIMIZERS
def test_a_sound_surrogate_keeps_its_own_minimum(optimizer):
    energy = majax.build(*nitrogen(), Truncation(6))
    result = majax.minimize(energy, optimizer=optimizer)
    assert result.converged and result.energy == pytest.approx(energy(result.angles), abs=1e-12)
    assert result.energy == pytest.approx(majax.minimize(energy, check=False).energy, abs=1e-10)
    assert result.checked_energy == pytest.approx(majax.expectation(*nitrogen(), result.angles), abs=1e-10)
    assert majax.minimize(energy, result.angles, tolerance=1e-9).converged
    with pytest.warns(majax.MajaxWarning, match="truncate less"):
        majax.minimize(energy, result.angles, max_error=1e-8)


def test_the_true_minimum_is_not_left_for_the_surrogates():
    lowest = majax.minimize(majax.build(*nitrogen()))
    result = majax.minimize(majax.build(*nitrogen(), Truncation(4, normal_order=True)), lowest.angles)
    assert result.angles.tolist() == lowest.angles.tolist()


def test_the_users_limits_hold_through_the_checks():
    energy = majax.build(*misleading(), Truncation(4, normal_order=True))
    with warnings.catch_warnings(action="ignore"):
        assert np.abs(majax.minimize(energy, trust_radius=0.6).angles).max() <= 0.6 + 1e-12
        assert majax.minimize(energy, deadline=time.monotonic()).reason == "deadline"
        assert majax.minimize(energy, max_steps=0).steps == 0


def test_the_cheapest_truncation_is_taken_only_where_it_is_accurate():
    assert proven_surrogate(*nitrogen()).truncation == Truncation(4, normal_order=True)
    hamiltonian, *rest = nitrogen()
    assert proven_surrogate(10 * hamiltonian, *rest) is None
    assert proven_surrogate(*misleading()) is None


def test_nothing_truncated_means_nothing_checked(monkeypatch):
    monkeypatch.delattr(second_opinion.CircuitOpinion, "__call__")
    result = majax.minimize(majax.build(*misleading(), Truncation(10)), max_steps=5)
    assert (result.checked_energy, result.uncertainty) == (result.energy, 0.0)


@OPTIMIZERS
@pytest.mark.parametrize(("size", "scale", "truncation"), [(1.0, 1.0, None), (JOULES, 1.0, NORMAL)])
def test_a_maximum_is_left(optimizer, size, scale, truncation):
    circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0, scale=scale)])
    energy = majax.build(size * majax.number_operator(2, [0]), circuit, [0], truncation)
    result = majax.minimize(energy, optimizer=optimizer)
    assert result.converged and result.energy / size == pytest.approx(0.0, abs=1e-10)
    assert majax.minimize(energy, check=False).energy / size == pytest.approx(1.0)
    assert majax.minimize(energy, max_steps=0).reason == "max_steps"


def test_a_saddle_with_no_curvature_is_left():
    gates = [majax.excitation((0,), (1,), parameter=0), majax.excitation((1,), (2,), parameter=1, scale=1e3)]
    energy = majax.build(-1.0 * majax.number_operator(3, [2]), majax.Circuit(3, gates), [0])
    assert majax.minimize(energy).energy == pytest.approx(-1.0)


def test_one_falling_direction_among_many_is_found():
    curvatures = np.append(np.linspace(0.5, 10, 300), -0.05)
    result = majax.minimize(lambda x: curvatures @ (1 - jnp.cos(x)), np.zeros(301))
    assert result.converged and result.energy == pytest.approx(-0.1)


@OPTIMIZERS
@pytest.mark.parametrize("size", [JOULES, 219474.6])
def test_the_default_tolerance_follows_the_unit(optimizer, size):
    hamiltonian, *rest = nitrogen()
    expected = majax.minimize(majax.build(hamiltonian, *rest, Truncation(6)))
    result = majax.minimize(majax.build(size * hamiltonian, *rest, Truncation(6)), optimizer=optimizer)
    assert result.converged and result.energy / size == pytest.approx(expected.energy, abs=1e-9)


def test_a_given_tolerance_is_absolute_and_a_plain_function_has_a_unit_too():
    hamiltonian, *rest = nitrogen()
    assert majax.minimize(majax.build(JOULES * hamiltonian, *rest), tolerance=1e-6, check=False).steps == 0
    assert majax.minimize(lambda x: JOULES * jnp.sum((x - 3) ** 2), [0.0]).angles == pytest.approx([3.0])


@pytest.mark.slow
@OPTIMIZERS
@pytest.mark.parametrize("truncation", [Truncation(6), Truncation(4, normal_order=True)], ids=str)
def test_the_chromium_dimer_ends_between_its_start_and_fci(truncation, optimizer):
    molecule = majax.read_fcidump(shared_path("fcidump/monoprop_cr2_12o.fcidump"))
    energy = majax.build(
        molecule.hamiltonian, majax.promising_excitations(molecule, 100), molecule.reference, truncation
    )
    with pytest.warns(majax.MajaxWarning, match="not real"):
        result = majax.minimize(energy, optimizer=optimizer)
    assert -2086.122 < result.energy < result.history[0] - 0.2


@pytest.mark.slow
@pytest.mark.parametrize("truncation", [Truncation(6), Truncation(4, normal_order=True)], ids=str)
def test_lucj_ends_below_its_start(truncation):
    ffsim = pytest.importorskip("ffsim")
    from pyscf import cc, gto, mcscf, scf

    mean_field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="6-31g", verbose=0)).run()
    ccsd = cc.CCSD(mean_field, frozen=[*range(4), *range(10, 18)]).run()
    pairs = [(p, p + 1) for p in range(5)], [(p, p) for p in range(6)]
    ansatz = ffsim.UCJOpSpinBalanced.from_t_amplitudes(ccsd.t2, t1=ccsd.t1, n_reps=2, interaction_pairs=pairs)
    circuit, angles = majax.interop.from_ffsim_ucj(ansatz)
    molecule = majax.interop.from_pyscf(mcscf.CASCI(mean_field, 6, 6).run())
    problem = molecule.hamiltonian, circuit, molecule.reference
    with pytest.warns(majax.MajaxWarning, match="not real"):
        result = majax.minimize(majax.build(*problem, truncation), angles, max_steps=200)
    assert result.energy == pytest.approx(majax.expectation(*problem, result.angles), abs=1e-8)
    assert -108.948 < result.energy < -108.93
