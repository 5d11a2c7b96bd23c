import gc
import time
import weakref

import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

import majax
from tests.shared import ROOT


@pytest.fixture(scope="module")
def two_level():
    """One particle on two modes, with a known ground state."""
    matrix = np.array([[-1.0, 0.4], [0.4, 0.5]])
    operator = majax.MajoranaOperator.from_ladder(
        2, {((p, True), (q, False)): matrix[p, q] for p in (0, 1) for q in (0, 1)}
    )
    circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
    return majax.build(operator, circuit, [0]), np.linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize(
    "optimizer", [None, optax.adam(0.02), optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20))]
)
def test_any_optimiser_finds_the_minimum(two_level, optimizer):
    energy, lowest = two_level
    result = majax.minimize(energy, [0.3], optimizer=optimizer)
    assert (result.reason, result.converged) == ("tolerance", True)
    assert result.energy == result.history[-1] == pytest.approx(lowest, abs=1e-11)
    assert energy(result.angles) == pytest.approx(result.energy, abs=1e-14)
    assert result.history[0] == energy([0.3])


WARM_UP = optax.join_schedules([optax.constant_schedule(0.0), optax.linear_schedule(0.0, 0.2, 50)], [150])
ASCENT = optax.sgd(0.01)
UNUSUAL_OPTIMIZERS = {
    "apply_every": optax.chain(optax.sgd(0.02), optax.apply_every(12)),
    "MultiSteps": optax.MultiSteps(optax.sgd(0.2), 15),
    "late warm-up": optax.sgd(WARM_UP),
    "exponential warm-up": optax.sgd(optax.exponential_decay(1e-30, 1, 2.0, end_value=0.2)),
    "lookahead": optax.chain(optax.clip(1.0), optax.lookahead(optax.sgd(0.2), 5, 0.5)),
    "sam": optax.contrib.sam(optax.sgd(0.2), ASCENT),
    "opaque sam": optax.chain(optax.clip(1.0), optax.contrib.sam(optax.sgd(0.2), ASCENT, opaque_mode=True)),
    "lbfgs": optax.lbfgs(),
}


@pytest.mark.parametrize("name", UNUSUAL_OPTIMIZERS)
def test_optimisers_that_pause_or_take_more_than_a_gradient(two_level, name):
    energy, lowest = two_level
    result = majax.minimize(energy, [0.3], UNUSUAL_OPTIMIZERS[name])
    assert result.converged and result.energy == pytest.approx(lowest, abs=1e-11)


def custom(update):
    return optax.chain(optax.GradientTransformationExtraArgs(lambda _: (), update), optax.sgd(0.2))


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_optimiser_s_own_error_is_not_taken_for_a_refusal_of_arguments(two_level, kind):
    def update(gradient, state, parameters, value=None, **_):
        if value is not None:  # so it would run, if it were tried again with fewer arguments
            raise kind("my own bad value")
        return gradient, state

    with pytest.raises(kind, match=r"^my own bad value") as caught:
        majax.minimize(two_level[0], [0.3], custom(update))
    assert type(caught.value) is kind
    with pytest.raises(TypeError, match="unexpected keyword argument 'rate'"):
        majax.minimize(two_level[0], [0.3], optax.sgd(lambda step: WARM_UP(step, rate=2)))


def test_an_optimiser_gets_the_arguments_that_it_takes_or_is_refused(two_level):
    def takes_none(gradient, state, parameters):
        return gradient, state

    def calls_grad_fn(gradient, state, parameters, grad_fn=None, **_):
        return grad_fn(parameters, 0), state

    def update(gradient, state, parameters, *, hessian, **_):
        return gradient / hessian, state

    for function in (takes_none, calls_grad_fn):
        assert majax.minimize(two_level[0], [0.3], custom(function)).converged
    with pytest.raises(majax.InputError, match=r"can give an optimiser value.*hessian"):
        majax.minimize(two_level[0], [0.3], custom(update))


def test_an_optimiser_that_has_run_out_stalls(two_level):
    assert majax.minimize(two_level[0], [0.3], optax.sgd(lambda step: 0.01 * (step < 5))).reason == "stalled"


def test_scipy_takes_value_and_grad_as_it_is(two_level):
    assert scipy.optimize.minimize(two_level[0].value_and_grad, [0.3], jac=True).fun == pytest.approx(two_level[1])


@pytest.mark.parametrize("steps", [0, 5, 2500])
def test_it_stops_after_max_steps_at_the_lowest_point(two_level, steps):
    result = majax.minimize(two_level[0], optimizer=optax.sgd(2.0), max_steps=steps)
    assert (result.reason, result.steps) == ("max_steps", steps)
    assert result.energy == result.history.min() == pytest.approx(two_level[0](result.angles))


def test_it_says_when_it_stalls_or_runs_off():
    assert majax.minimize(lambda x: 1e9 + x.sum(), [0.0], optax.sgd(1e-12)).reason == "stalled"
    result = majax.minimize(lambda x: jnp.exp(x @ x), [1.0], optax.sgd(9.0))
    assert (result.reason, result.angles.tolist()) == ("not_finite", [1.0])


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.mark.parametrize("constant", [0.0, -1900.0])
def test_lbfgs_lowers_the_gradient_after_the_energy_has_stopped_changing(constant):
    molecule = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    hamiltonian = molecule.hamiltonian + majax.MajoranaOperator(molecule.num_modes, {(): constant})
    circuit = majax.promising_excitations(molecule, 20)
    energy = majax.build(hamiltonian, circuit, molecule.reference, majax.Truncation(6))
    result = majax.minimize(energy, tolerance=1e-10)
    assert result.converged and np.abs(energy.value_and_grad(result.angles)[1]).max() <= 1e-10
    assert majax.minimize(energy, tolerance=0).reason == "stalled"


@pytest.mark.parametrize("steps", [0, 5])
def test_lbfgs_stops_after_max_steps(steps):
    result = majax.minimize(rosenbrock, np.zeros(6), max_steps=steps)
    assert (result.reason, result.steps) == ("max_steps", steps)
    assert result.energy == result.history.min() == pytest.approx(rosenbrock(result.angles))


def test_lbfgs_backs_away_from_a_nan_and_says_when_it_cannot():
    result = majax.minimize(lambda x: jnp.sum(100 * x - jnp.log(x)), [0.5])
    assert result.converged and result.angles == pytest.approx([0.01])
    assert majax.minimize(lambda x: jnp.log(x).sum(), [-1.0]).reason == "not_finite"
    assert majax.minimize(lambda x: -jnp.exp(x @ x), [1.0]).reason == "not_finite"


def test_exact_curvatures_make_the_first_step_newtons():
    curvatures = np.array([1e-2, 1.0, 1e4])
    result = majax.minimize(lambda x: curvatures @ (x - 3) ** 2 / 2, np.zeros(3), curvatures=curvatures)
    assert (result.reason, result.steps) == ("tolerance", 1)


@pytest.mark.parametrize("radius", [0.0, 0.25, [0.5, 0.0]])
def test_angles_stay_within_the_trust_radius(radius):
    result = majax.minimize(lambda x: jnp.sum((x - 3) ** 2), [1.0, 1.0], trust_radius=radius)
    assert result.reason == "stalled"
    np.testing.assert_allclose(result.angles, np.ones(2) + radius)


def test_a_least_gain_or_a_deadline_stops_lbfgs_early():
    full = majax.minimize(rosenbrock, np.zeros(6))
    early = majax.minimize(rosenbrock, np.zeros(6), min_gain=1e-2)
    assert full.converged and early.reason == "stalled" and early.steps < full.steps
    late = majax.minimize(rosenbrock, np.zeros(6), deadline=time.monotonic())
    assert (late.reason, late.steps) == ("deadline", 1)


@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.1)])
def test_a_circuit_with_no_parameters_has_converged(two_level, optimizer):
    energy = majax.build(two_level[0].observable, majax.Circuit(2, []), [0])
    result = majax.minimize(energy, optimizer=optimizer)
    assert (result.reason, result.steps, result.energy) == ("tolerance", 0, pytest.approx(-1.0))


def test_the_jitted_loop_keeps_no_tape(two_level):
    energy = majax.build(two_level[0].observable, two_level[0].circuit, [0])
    tape = weakref.ref(energy.tape)
    majax.minimize(energy, optimizer=optax.sgd(0.1), max_steps=3)
    del energy
    for _ in range(3):  # one cache entry may hold the next
        gc.collect()
    assert tape() is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta0": [1, 2]}, "1"),
        ({"optimizer": optax.adam}, "optax"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_steps": 0.5}, "max_steps"),
        ({"max_steps": True}, "max_steps"),
        ({"curvatures": 0}, "curvatures"),
        ({"curvatures": [1, 2]}, "curvatures"),
        ({"trust_radius": -1}, "trust_radius"),
        ({"min_gain": 0}, "min_gain"),
        ({"check": "no"}, "check"),
        ({"max_error": 0}, "max_error"),
        ({"max_memory": "much"}, "memory size"),
        ({"deadline": "soon"}, "deadline"),
        ({"optimizer": optax.sgd(1.0), "min_gain": 1e-3}, "L-BFGS"),
    ],
)
def test_bad_arguments_are_named(two_level, options, message):
    with pytest.raises(majax.InputError, match=message):
        majax.minimize(two_level[0], **options)


def test_a_vector_function_is_refused(two_level):
    with pytest.raises(majax.InputError, match="scalar"):
        majax.minimize(majax.build([two_level[0].observable], two_level[0].circuit, [0]))
    with pytest.raises(majax.InputError, match="scalar"):
        majax.minimize(lambda x: x, [1.0, 2.0])
