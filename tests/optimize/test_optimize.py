import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

import majax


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta0": [1, 2]}, "1"),
        ({"optimizer": optax.adam}, "optax"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_steps": 0.5}, "max_steps"),
    ],
)
def test_bad_arguments_are_named(two_level, options, message):
    with pytest.raises(majax.InputError, match=message):
        majax.minimize(two_level[0], **options)


def test_a_vector_function_is_refused():
    with pytest.raises(majax.InputError, match="scalar"):
        majax.minimize(lambda x: x, [1.0, 2.0])
