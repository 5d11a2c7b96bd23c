"""The error that comes back from weight far beyond a truncation, by the theory of unstructured circuits."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import anticommutes, lengths
from majax.checks.probes import Prober
from majax.surrogate.problem.factors import heisenberg_steps
from majax.surrogate.problem.levels import with_threshold
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.pauli_weight import pauli_weights
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation
from majax.theory.probabilities import pairing_probability

_NUM_PATHS = 1024  # more would see rarer ones, for more time at each step
_SEED = 0
_STANDARD_DEVIATIONS = 2.0  # more would cover rarer cases, and overstate the usual ones
_PAULI_LETTERS = 3.0  # of which a Fock state reads only Z


class _Paths(NamedTuple):
    """Where sampled paths end."""

    rows: np.ndarray
    weights: np.ndarray  # the part of the squared coefficients that each stands for
    sines: np.ndarray  # how many sine factors each has gathered
    dropped: np.ndarray  # whether it was ever outside the limits


def scrambling_margin(prober: Prober, level: Truncation, start: Truncation) -> np.ndarray:
    """What to add to the uncertainty of each observable at `level`, the highest that a check from `start` has seen."""
    if level.max_terms is not None:  # it acts as a threshold at the largest coefficient that it drops
        cut = (prober.known(level) or prober.run(start)).highest_cut
        level = with_threshold(replace(level, max_terms=None), cut)
    return _STANDARD_DEVIATIONS * _scrambled_error(prober.problem, level)


def _scrambled_error(problem: Problem, truncation: Truncation) -> np.ndarray:
    """`√(Σ weight × pairing probability)` over the paths that `truncation` drops, for each observable.

    In a deep circuit at large angles, every affordable cutoff loses nearly all the weight, and so they all agree.
    Only following paths past the cutoff shows that. They are drawn by their squared coefficients, from a fixed seed.
    """
    num_modes = problem.circuit.num_modes
    rows = np.concatenate([observable.rows for observable in problem.observables])
    magnitudes = np.abs(problem.coefficients) * rows.any(axis=1)  # the identity never changes
    if not magnitudes.any():
        return np.zeros(len(problem.observables))
    unit = magnitudes.max()
    squares = np.square(magnitudes / unit)
    total = squares.sum()

    random = np.random.default_rng(_SEED)
    terms = random.choice(len(rows), _NUM_PATHS, p=squares / total)
    paths = _follow(problem, rows[terms], total / _NUM_PATHS, Limits.of(truncation, num_modes), random)

    dropped = paths.dropped.copy()
    if truncation.min_coefficient:  # it drops a length whose monomials are too many to share the weight
        log_of_most = 2 * (math.log(unit) - math.log(truncation.min_coefficient)) + math.log(total)
        dropped |= [math.log(math.comb(2 * num_modes, length)) > log_of_most for length in lengths(paths.rows).tolist()]
    if truncation.max_sines is not None:
        dropped |= paths.sines > truncation.max_sines
    chances = pairing_probability(num_modes, lengths(paths.rows[dropped]))
    if truncation.max_pauli_weight is not None:  # qubit gates scramble a string's letters, however long its monomial
        as_strings = _PAULI_LETTERS ** -pauli_weights(paths.rows[dropped])
        chances = np.maximum(chances, as_strings * paths.dropped[dropped])
    returning = paths.weights[dropped] * chances
    return unit * np.sqrt(np.bincount(problem.owners(terms[dropped]), returning, len(problem.observables)))


def _follow(problem: Problem, rows: np.ndarray, weight: float, limits: Limits, random: np.random.Generator) -> _Paths:
    """Carry `rows` through the circuit in place. Each takes a step's sine branch with probability `sin²`."""
    assert problem.reference_angles is not None
    backwards = np.arange(len(problem.circuit.steps.generators))[::-1]
    steps = heisenberg_steps(problem.circuit.steps, backwards)
    factors = steps.cosines_and_sines(problem.reference_angles)
    weights = np.full(len(rows), weight)
    sines = np.zeros(len(rows), np.int64)
    dropped = ~admitted(rows, limits)
    for generator, (cos, sin), is_clifford in zip(steps.generators, factors, steps.is_clifford, strict=True):
        anticommuting = np.flatnonzero(anticommutes(rows, generator))
        weights[anticommuting] *= cos * cos + sin * sin  # below 1 for a channel
        branching = anticommuting[random.random(len(anticommuting)) < sin * sin]
        if len(branching):
            rows[branching] ^= generator
            sines[branching] += not is_clifford
            dropped[branching] |= ~admitted(rows[branching], limits)
    return _Paths(rows, weights, sines, dropped)
