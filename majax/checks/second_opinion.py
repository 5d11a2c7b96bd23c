"""A surrogate's values at some angles, by better means than its own.

In order of preference: a state vector; a propagation that drops nothing; and one with every cutoff a level higher.
Where that costs too much, the step to the higher level is measured on the largest gates or coefficients alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.rates import gate_angles
from majax.checks.bound import distances_to_far_end
from majax.checks.effort import Effort, budget_of
from majax.checks.excursion import FAR, excursion
from majax.checks.movement import NEGLIGIBLE_DISTORTION
from majax.checks.opinion import LEAST_ALLOWANCE, CircuitOpinion, Values, exact_values, unchecked_values
from majax.checks.probes import Probe, Prober
from majax.checks.result import Estimate, Method
from majax.checks.scrambling import scrambling_margin
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.problem.levels import keeps_all, next_level, sizes_of, with_threshold
from majax.surrogate.problem.statement import Problem
from majax.surrogate.rules import MIN_COEFFICIENT, Sizes
from majax.surrogate.truncation import Truncation

# Budgets trade a check's time against its uncertainty. They are in work as `Probe` counts it.
_ALLOWANCE_PER_UPDATE = 50  # some of the surrogate's gradients
_ALLOWANCE_OF_OWN_WORK = 2  # so that a threshold can keep at least as much as the surrogate does
_LEAST_WORK_PER_UPDATE = 300  # of a higher level, so that a hopeless one is not begun
_UNTRUNCATED_WORK = 1e7  # small, since it is lost wherever the attempt fails

_LARGEST_GATES = (64, 32, 16)  # more show more of the error, but their higher level costs far more
_LEAST_FRACTION_OF_SQUARES = 0.2  # of all gates' angles; the uncertainty grows as its inverse square

# Thresholds, as fractions of the largest coefficient
_FIRST_THRESHOLD = 1e-3  # cheap on any input; a lower one is surer, but may be tried in vain
_LAST_THRESHOLD = 1e-10
_WORK_GROWTH = 3  # expected from one threshold to the next, which is not tried if that passes the allowance


class Subject(NamedTuple):
    """What is checked.

    Attributes:
        function: gives the surrogate's values, from the angles.
        num_updates: the pair updates of its tape, before any pruning.
        is_whole: whether those values are the ones that its truncation gives: it has not been pruned.
    """

    problem: Problem
    function: Callable[[np.ndarray], ArrayLike]
    num_updates: int
    is_whole: bool

    @property
    def is_exact(self) -> bool:
        return self.is_whole and keeps_all(self.problem.truncation, self.problem.circuit.num_modes)


class SecondOpinion(CircuitOpinion):
    """Checks a truncated surrogate, and learns from each check what the next can afford."""

    def __init__(
        self, subject: Subject, effort: Effort | None, max_error: float | None, max_memory: Size | None
    ) -> None:
        super().__init__(subject.problem, subject.num_updates, effort, max_error, max_memory)
        self.subject = subject
        usual_allowance = max(LEAST_ALLOWANCE, _ALLOWANCE_PER_UPDATE * subject.num_updates)
        self._allowance = budget_of(self._effort, usual_allowance)
        self._knows_own_work = False
        least_work = _LEAST_WORK_PER_UPDATE * subject.num_updates
        self._affords_untruncated = self._may_use(Method.UNTRUNCATED) and least_work <= _UNTRUNCATED_WORK
        self._affords_higher = self._may_use(Method.HIGHER_LEVEL) and least_work <= self._allowance
        self._threshold = _FIRST_THRESHOLD

    @property
    def is_exact(self) -> bool:
        return self.subject.is_exact

    def better_truncation(self) -> Truncation | None:
        """One that drops less than the surrogate; None if the checks so far show that none is affordable."""
        if not self.subject.is_whole:
            return self.problem.truncation
        if self._affords_untruncated:
            return Truncation()
        return self._higher if self._affords_higher else None

    def truncation_for_slope(self, angles: np.ndarray) -> Truncation | None:
        """The higher level, under the first threshold that makes it affordable at these angles, if any does."""
        fraction = self._threshold
        while fraction < 1 and self._may_use(Method.LARGE_COEFFICIENTS):
            truncation = with_threshold(self._higher, fraction * self._sizes.coefficient)
            if _within(self._prober(angles), truncation, self._allowance) is not None:
                return truncation
            fraction = MIN_COEFFICIENT.scaled(fraction, -1)
        return None

    def _at(self, angles: np.ndarray) -> Values:
        problem = self.problem
        if self.subject.is_exact:
            return exact_values(self._seen(angles), Method.UNTRUNCATED)
        is_unitary = all(isinstance(gate, UnitaryGate) for gate in problem.circuit.gates)
        if is_unitary and not gate_angles(problem.circuit, angles).any():
            at_start = [problem.state.expectations(each.rows) @ each.coefficients for each in problem.observables]
            return exact_values(at_start, Method.UNTRUNCATED)
        if self.state_vectors is not None:
            return self._on_state_vectors(angles)
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # a value that runs off has an uncertainty to match
                return self._by_propagation(angles)
        except MemoryLimitError:
            self._affords_higher = False
            return unchecked_values(self._seen(angles))

    def _seen(self, angles: np.ndarray) -> np.ndarray:
        return np.atleast_1d(np.asarray(self.subject.function(angles)))

    def _by_propagation(self, angles: np.ndarray) -> Values:
        prober = self._prober(angles)
        if self._affords_untruncated:
            if (exact := _within(prober, Truncation(), _UNTRUNCATED_WORK)) is not None:
                return exact_values(exact.values, Method.UNTRUNCATED)
            self._affords_untruncated = False

        truncation = self.problem.truncation
        num_modes = self.problem.circuit.num_modes
        was_judged_elsewhere = not self.subject.is_whole or truncation.judges_coefficients
        own = prober.run(truncation).values if was_judged_elsewhere else self._seen(angles)
        if keeps_all(truncation, num_modes):
            return exact_values(own, Method.UNTRUNCATED)
        if self._affords_higher:
            if (higher := _within(prober, self._higher, self._allowance)) is not None:
                if keeps_all(self._higher, num_modes):
                    return exact_values(higher.values, Method.UNTRUNCATED)
                # If each level halves the error, what is left equals the last movement.
                return self._guarded(Estimate(higher.values, np.abs(higher.values - own), Method.HIGHER_LEVEL), prober)
            self._affords_higher = False
        estimate = self._on_largest_gates(angles, own) or self._on_large_coefficients(prober, own)
        return estimate if estimate.method == Method.NOT_CHECKED else self._guarded(estimate, prober)

    def _guarded(self, estimate: Values, prober: Prober) -> Values:
        """The estimate, widened where two levels can agree and both be wrong: under scrambling, or at large angles."""
        truncation = self.problem.truncation
        if not truncation.normal_order:
            margin = scrambling_margin(prober, self._higher, truncation)
            return estimate._replace(uncertainty=estimate.uncertainty + margin)
        if excursion(prober.problem) <= FAR:
            return estimate
        return Estimate(estimate.value, distances_to_far_end(self.problem, estimate.value), Method.RANGE)

    def _on_largest_gates(self, angles: np.ndarray, own: np.ndarray) -> Values | None:
        """Measure the step to the higher level on the largest gates; give None if no few stand out.

        Normal order errs at high orders of the angles, so mostly at the largest.
        """
        if not (self.problem.truncation.normal_order and self._may_use(Method.LARGEST_GATES)):
            return None
        circuit = self.problem.circuit
        squares = gate_angles(circuit, angles) ** 2
        bound = circuit.bind(angles).gates
        for count in _LARGEST_GATES:
            chosen = np.sort(np.argsort(-squares, kind="stable")[:count])
            fraction = float(squares[chosen].sum() / squares.sum())
            if not fraction >= _LEAST_FRACTION_OF_SQUARES:
                break
            shorter = Circuit(circuit.num_modes, [bound[gate] for gate in chosen])
            prober = Prober(replace(self.problem, circuit=shorter, reference_angles=np.empty(0)), self.max_memory)
            if (higher := _within(prober, self._higher, self._allowance)) is not None:
                lower = prober.run(self.problem.truncation)
                corrected = own + higher.values - lower.values
                return Estimate(corrected, higher.distance(lower) / fraction**2, Method.LARGEST_GATES)
        return None

    def _on_large_coefficients(self, prober: Prober, own: np.ndarray) -> Values:
        """Measure that step under a threshold, which falls while that is cheap and matters.

        What the threshold distorts counts as uncertainty.
        """
        estimate = unchecked_values(own)
        if not self._may_use(Method.LARGE_COEFFICIENTS):
            return estimate
        truncation = self.problem.truncation
        if not self._knows_own_work:
            self._allowance = max(self._allowance, _ALLOWANCE_OF_OWN_WORK * prober.run(truncation).work)
            self._knows_own_work = True
        fraction = self._threshold
        while _LAST_THRESHOLD <= fraction < 1:
            threshold = fraction * self._sizes.coefficient
            higher = _within(prober, with_threshold(self._higher, threshold), self._allowance)
            if higher is None:
                if estimate.method != Method.NOT_CHECKED:
                    break
                fraction = MIN_COEFFICIENT.scaled(fraction, -1)
                continue
            lower = prober.run(with_threshold(truncation, threshold))
            movement = higher.values - lower.values
            distortion = np.abs(lower.values - own)
            estimate = Estimate(own + movement, np.abs(movement) + distortion, Method.LARGE_COEFFICIENTS)
            negligible = NEGLIGIBLE_DISTORTION * np.maximum(np.abs(movement), self._max_error)
            is_clear = movement.any() and (distortion <= negligible).all()
            has_risen = fraction > self._threshold
            self._threshold = fraction
            if is_clear or has_risen or _WORK_GROWTH * higher.work > self._allowance:
                break
            fraction = MIN_COEFFICIENT.scaled(fraction, 1)
        return estimate

    def _prober(self, angles: np.ndarray) -> Prober:
        return Prober(replace(self.problem, reference_angles=angles), self.max_memory)

    @cached_property
    def _sizes(self) -> Sizes:
        return sizes_of(self.problem)

    @cached_property
    def _higher(self) -> Truncation:
        return next_level(self.problem.truncation, self._sizes)


def _within(prober: Prober, truncation: Truncation, allowance: float) -> Probe | None:
    """Run the truncation; give None past the allowance, or out of memory. Earlier failures play no part."""
    fresh = prober.afresh()
    fresh.allowance = allowance
    return fresh.attempt(truncation)
