"""The error that comes back from weight far beyond a truncation, by the theory of unstructured circuits."""

import math

import numpy as np

from majax.algebra.monomials import anticommutes, lengths
from majax.analysis.probabilities import pairing_probability
from majax.surrogate.factors import heisenberg_steps
from majax.surrogate.limits import Limits, admitted
from majax.surrogate.problem import Problem
from majax.surrogate.truncation import Truncation

_PATHS = 1024


def scrambled_error(problem: Problem, truncation: Truncation) -> np.ndarray:
    """`√(Σ weight × pairing probability)` over the paths that `truncation` drops, for each observable.

    In a deep circuit at large angles, every affordable cutoff loses nearly all the weight, and so they all agree.
    Only following paths past the cutoff shows that. They are drawn by their squared coefficients, from a fixed seed.
    """
    assert problem.reference_angles is not None
    circuit, random = problem.circuit, np.random.default_rng(0)
    rows = np.concatenate([observable.rows for observable in problem.observables])
    magnitudes = np.abs(problem.coefficients) * rows.any(axis=1)
    if not magnitudes.any():
        return np.zeros(len(problem.observables))
    squares = np.square(magnitudes / magnitudes.max())
    terms = random.choice(len(rows), _PATHS, p=squares / squares.sum())
    rows, unit = rows[terms], magnitudes.max()
    weights, sines = np.full(_PATHS, squares.sum() / _PATHS), np.zeros(_PATHS, np.int64)
    limits = Limits.of(truncation, circuit.num_modes)

    dropped = ~admitted(rows, limits)
    steps = heisenberg_steps(circuit.steps, np.arange(len(circuit.steps.generators))[::-1])
    factors = steps.table.cosines_and_sines(problem.reference_angles)[steps.angles].tolist()
    for generator, (cos, sin), is_quarter_turn in zip(steps.generators, factors, steps.is_quarter_turn, strict=True):
        hit = np.flatnonzero(anticommutes(rows, generator))
        turns = random.random(len(hit)) < sin * sin
        weights[hit] *= cos * cos + sin * sin  # below 1 for a channel
        if len(turned := hit[turns]):
            rows[turned] ^= generator
            sines[turned] += not is_quarter_turn
            dropped[turned] |= ~admitted(rows[turned], limits)
    if truncation.min_coefficient:  # it drops a length whose monomials are too many to share the weight
        log_of_most = 2 * (math.log(unit) - math.log(truncation.min_coefficient)) + math.log(squares.sum())
        dropped |= [math.log(math.comb(2 * circuit.num_modes, w)) > log_of_most for w in lengths(rows).tolist()]
    if truncation.max_sines is not None:
        dropped |= sines > truncation.max_sines
    returning = weights[dropped] * pairing_probability(circuit.num_modes, lengths(rows[dropped]))
    return unit * np.sqrt(np.bincount(problem.owners(terms[dropped]), returning, len(problem.observables)))
