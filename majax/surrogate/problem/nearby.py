"""The *nearby point*, at which a build judges its coefficients a second time.

A coefficient is a polynomial in the gates' cosines and sines, and linear in the observable's. At the reference it can
vanish by accident: by a zero cosine or sine, or by paths that cancel at equal angles. At a point in general position it
vanishes only if it does everywhere. So a threshold that is low enough drops nothing that counts anywhere.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.steps import Steps
from majax.surrogate.problem.statement import Problem

# How far the point is: radians by which a gate's rotations turn in all, and a fraction of each coefficient.
MOVE = 0.1
# The most that a coefficient counts for there. More keeps slopes at higher thresholds, but swells builds.
WEIGHT = 0.1
_SEED = 0  # fixed, so that a build can be repeated


class Nearby(NamedTuple):
    """The point's parameters; and its coefficients times `WEIGHT`, with all the observables mixed into one."""

    angles: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, problem: Problem, theta: np.ndarray) -> "Nearby":
        """Return the point near `theta` and the problem's coefficients, with one coefficient for each term."""
        random = np.random.default_rng(_SEED)
        angles = theta + MOVE * directions(len(theta), random) / _turns(problem.circuit.steps, len(theta))
        coefficients = with_placeholders(problem)
        coefficients *= 1 + MOVE * directions(len(coefficients), random)
        owners = problem.owners(np.arange(len(coefficients)))
        return cls(angles, WEIGHT * coefficients * directions(len(problem.observables), random)[owners])


def directions(count: int, random: np.random.Generator) -> np.ndarray:
    """Return random numbers near 1 or −1. Their magnitudes keep apart, so a move by them breaks every symmetry well."""
    places = random.permutation(count) + random.uniform(0.25, 0.75, count)
    return random.choice([-1.0, 1.0], count) * (0.5 + places / max(count, 1))


def moved_times(times: np.ndarray) -> np.ndarray:
    """Return the nearby point of a propagation in imaginary time."""
    return times * (1 + MOVE * directions(len(times), np.random.default_rng(_SEED)))


def with_placeholders(problem: Problem) -> np.ndarray:
    """Return the terms' coefficients, with a typical one for each zero: such a term is there to be given a value."""
    coefficients = problem.coefficients
    is_constant = np.concatenate([~observable.rows.any(axis=1) for observable in problem.observables])
    given = np.abs(coefficients[(coefficients != 0) & ~is_constant])
    return np.where(coefficients != 0, coefficients, given.mean() if len(given) else 1.0)


def _turns(steps: Steps, num_parameters: int) -> np.ndarray:
    """Return the most radians by which a unit of each parameter turns one gate's rotations; 1 if it turns none."""
    is_free = steps.parameters >= 0
    by_gate = np.bincount(steps.gates, np.abs(steps.scales))
    turns = np.zeros(num_parameters)
    np.maximum.at(turns, steps.parameters[is_free], by_gate[steps.gates[is_free]])
    return np.where(turns > 0, turns, 1.0)
