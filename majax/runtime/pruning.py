"""Pruning by contribution: score the updates near some angles, then drop as many as the tolerance allows."""

from dataclasses import replace

import numpy as np

from majax.compile.tape.contributions import Contributions
from majax.compile.tape.instructions import Tape
from majax.compile.tape.pruning import Pruning
from majax.compile.tape.rewriting import without_updates
from majax.runtime.engine import NativeEngine
from majax.runtime.program import Program
from majax.support.errors import InputError
from majax.support.progress import progress
from majax.surrogate.problem.factors import ZERO_FACTOR
from majax.surrogate.problem.nearby import directions

_SPREAD = 0.2  # of each angle, between the given ones and the other points that are judged
_NUDGE = 0.003  # radians, on every gate: one at a tiny angle then contributes as its gradient does
_NUDGE_FROM_ZERO = 0.05  # a gate at zero is about to move, by an unknown amount
_GRADIENT_STEP = 0.1  # radians: over this, the error of a derivative must stay within the tolerance

# Thresholds of a contribution, in tolerances. The search starts in the middle, and the last drops nothing that acts.
_THRESHOLDS = (*(10.0 ** (-level / 2) for level in range(25)), 0.0)
_FIRST_LEVEL = 6


def pruned_tape(program: Program, coefficients: np.ndarray, theta: np.ndarray, tolerance: float) -> Tape:
    """Return the smallest tape found whose errors near `theta` are within the tolerance. It has its `pruning`."""
    random = np.random.default_rng(0)
    tape = program.tape.fetched()
    points = np.array([theta, *_moved(theta, 0.0, random)])
    judge = _Judge(program, coefficients, points)
    contributions = Contributions(tape, tolerance)
    with progress("pruning", None, "sweep") as advance:
        used = np.asarray(tape.used(coefficients))
        scales = _largest_scales(tape, len(theta))
        nudges = np.where(np.abs(scales * theta) <= ZERO_FACTOR, _NUDGE_FROM_ZERO, _NUDGE) / scales
        for point in _moved(theta, nudges, random):
            # Random factors keep the contributions to different observables from cancelling.
            factors = directions(len(program.problem.observables), random)[program.owners]
            contributions.measure(point, np.bincount(tape.term_inputs, used * factors, tape.num_inputs))
            advance()

        def attempt(level: int) -> Tape | None:
            is_kept = [[~(scores < _THRESHOLDS[level]) for scores in half] for half in contributions.scores]
            smaller = without_updates(tape, contributions.halves, is_kept)
            value_error, gradient_error = judge.errors(smaller)
            advance()
            if max(value_error, _GRADIENT_STEP * gradient_error) > tolerance and _THRESHOLDS[level]:
                return None
            return replace(smaller, pruning=_report(tape, smaller, theta, tolerance, value_error, gradient_error))

        level = _FIRST_LEVEL
        best = attempt(level)
        if best is not None:
            while level > 0 and (smaller := attempt(level - 1)) is not None:
                best = smaller
                level -= 1
        while best is None:
            level += 1
            best = attempt(level)
    return best


class _Judge:
    """Compares tapes with a program's own, at some points."""

    def __init__(self, program: Program, coefficients: np.ndarray, points: np.ndarray) -> None:
        self._problem = program.problem
        self._coefficients = coefficients
        self._points = points
        self._values, self._gradients = self._evaluate(program)
        if not (np.isfinite(self._values).all() and np.isfinite(self._gradients).all()):
            raise InputError("the surrogate overflows near these angles, so its contributions cannot be judged there")

    def errors(self, tape: Tape) -> tuple[float, float]:
        """Return the largest error of a value, and of a derivative."""
        values, gradients = self._evaluate(Program(self._problem, NativeEngine(tape, self._points.shape[1])))
        return float(np.abs(values - self._values).max()), float(np.abs(gradients - self._gradients).max(initial=0.0))

    def _evaluate(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = program.value_and_grad(self._points, program.tape.used(self._coefficients))
        return np.asarray(values), np.asarray(gradients)


def _moved(theta: np.ndarray, nudges: float | np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return two opposite points at which each angle has moved by about the spread and its nudge, at random."""
    moves = directions(len(theta), random) * (_SPREAD * np.abs(theta) + nudges)
    return np.array([theta + moves, theta - moves])


def _largest_scales(tape: Tape, num_parameters: int) -> np.ndarray:
    """Return the most radians by which a unit of each parameter turns a step; 1 if it turns none."""
    scales = np.zeros(num_parameters)
    np.maximum.at(scales, tape.angles.parameters, tape.angles.scales)
    return np.where(scales > 0, scales, 1.0)


def _report(
    whole: Tape, smaller: Tape, theta: np.ndarray, tolerance: float, value_error: float, gradient_error: float
) -> Pruning:
    dropped = whole.num_pair_updates - smaller.num_pair_updates
    if (earlier := whole.pruning) is not None:
        dropped += earlier.dropped
        value_error += earlier.value_error
        gradient_error += earlier.gradient_error
    return Pruning(theta, tolerance, smaller.num_pair_updates, dropped, value_error, gradient_error)
