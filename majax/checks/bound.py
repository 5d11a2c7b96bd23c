"""The rigorous error bound, from the coefficients that a truncation drops."""

import math
from dataclasses import replace

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.channels import ParticleLoss
from majax.algebra.circuit import Circuit
from majax.algebra.gates import LinearMap
from majax.algebra.states import StateLike
from majax.checks.result import Estimate, Method
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.numeric import evolution_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Observables, Problem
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

    A monomial or a string has norm 1 at most, and no later gate or channel raises that. So the error is at most
    `Σ |dropped coefficient|`. It is also at most the distance to the far end of the range `c₀ ± Σ |c|` that the exact
    value lies in.

    It costs one `propagate` for each observable, and can be thousands of times the true error.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        circuit: on the observable's modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the circuit's parameters, in radians, as a vector or a dict by name.
        truncation: the one to judge; by default nothing is dropped.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The smaller of the two bounds, in the observable's units; for a list, one that holds for each observable. It is
        infinite if the value overflows, as it can under normal order.

    Raises:
        InputError: if the arguments do not fit each other, or a gate is a `LinearMap` other than `particle_loss`.
        MemoryLimitError: if a propagation would pass `max_memory`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> round(majax.analysis.error_bound(observable, circuit, [0], [0.1], majax.Truncation(2)), 4)  # true: sin²θ
        0.1992
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    for index, gate in enumerate(circuit.gates):
        if isinstance(gate, LinearMap) and not isinstance(gate, ParticleLoss):
            raise InputError(f"gate {index}, {gate!r}, may enlarge what was dropped, so there is no bound")
    together = [problem.observables]  # those that share a budget of terms lose more than each would alone
    groups = together if problem.truncation.max_terms is not None else [(each,) for each in problem.observables]
    bounds = [_bounded(replace(problem, observables=group, is_vector=True), max_memory) for group in groups]
    return float(max(each.uncertainty.max() for each in bounds))


def distances_to_far_end(problem: Problem, values: np.ndarray) -> np.ndarray:
    """How far each observable's value is from the far end of the range that all its expectations lie in."""
    distances = []
    for observable, value in zip(problem.observables, values, strict=True):
        is_constant = ~observable.rows.any(axis=1)
        centre = observable.coefficients[is_constant].sum()
        radius = np.abs(observable.coefficients[~is_constant]).sum()
        distances.append(abs(value - centre) + radius if math.isfinite(value) else math.inf)
    return np.array(distances)


def _bounded(problem: Problem, max_memory: Size | None) -> Estimate[np.ndarray]:
    """Propagate the observables together, and give their values with the smaller of the two bounds."""
    evolution = evolution_of(problem, Budget(max_memory, truncation=problem.truncation), count_dropped=True)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in evolution.gates():
            pass
        values = np.atleast_1d(evolution.expectation())
    distances = distances_to_far_end(problem, values)
    dropped_sum, _ = evolution.dropped
    if np.isfinite(values).all() and dropped_sum < distances.max():
        return Estimate(values, np.full_like(values, dropped_sum), Method.DROPPED_SUM)
    return Estimate(values, distances, Method.RANGE)
