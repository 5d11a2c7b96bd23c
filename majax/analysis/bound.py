"""The rigorous error bound, from the coefficients that a truncation drops."""

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.channels import ParticleLoss
from majax.algebra.circuit import Circuit
from majax.algebra.gates import LinearMap
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.numeric import propagate
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation


def error_bound(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> float:
    """A guarantee: up to rounding, `|truncated value − exact value|` at `theta` is at most this.

    A monomial has norm 1, and no later gate or channel raises that. So the error is at most `Σ |dropped coefficient|`.
    It is also at most the distance to the far end of the range `c₀ ± Σ |c|` that the exact value lies in. This is the
    smaller of the two; for a list of observables, the largest of their bounds.

    It costs one `propagate` for each observable, and can be thousands of times the true error.

    >>> import majax
    >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
    >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
    >>> round(error_bound(observable, circuit, [0], [0.1], majax.Truncation(max_length=2)), 4)  # true: sin²θ
    0.1992
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    for index, gate in enumerate(circuit.gates):
        if isinstance(gate, LinearMap) and not isinstance(gate, ParticleLoss):
            raise InputError(f"gate {index}, {gate!r}, may enlarge what was dropped, so there is no bound")
    return float(max(_bound_for(each, problem, max_memory) for each in problem.observables))


def _bound_for(observable: MajoranaOperator, problem: Problem, max_memory: Size | None) -> float:
    assert problem.reference_angles is not None
    evolved, report = propagate(
        observable, problem.circuit, problem.reference_angles, problem.truncation, report=True, max_memory=max_memory
    )
    is_constant = ~observable.rows.any(axis=1)
    centre = observable.coefficients[is_constant].sum()
    radius = np.abs(observable.coefficients[~is_constant]).sum()
    distance_to_far_end = abs(evolved.expectation(problem.state) - centre) + radius
    return min(report.dropped_sum, distance_to_far_end)
