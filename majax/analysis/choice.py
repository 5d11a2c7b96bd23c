"""The cheapest truncation of either kind that meets a tolerance."""

import math
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.analysis.cost import gradient_cost
from majax.checks.effort import Effort
from majax.checks.estimate import estimate
from majax.checks.excursion import suits_normal_order
from majax.checks.probes import Probe, Prober
from majax.support.arguments import positive_number
from majax.support.errors import InputError, MajaxError, MemoryLimitError, warn
from majax.support.memory import Size
from majax.support.messages import GIVE_REFERENCE_ANGLES, RAISE_MAX_MEMORY, Message, Remedy
from majax.surrogate.problem.levels import keeps_all, longer, sizes_of
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.rules import PARITY_STEP, Engine
from majax.surrogate.truncation import DEFAULT_PLAIN, Truncation, refused_rules

MODEST_WORK = 5e8  # as `Probe` counts it: a few seconds


def choose_truncation(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None,
    tolerance: float,
    *,
    truncation: Truncation | None = None,
    max_memory: Size | None = None,
) -> Truncation:
    """The truncation with the cheapest gradient whose `estimate_error` is at most `tolerance`.

    For the plain cutoff and for normal order, it finds the shortest `max_length` and then the lowest `max_unpaired`,
    neither below what the observable's own terms need. Of those two it takes the one with fewer updates. Normal order
    is left out far from the reference, and for gates and states that it refuses.

    Args:
        observable: a `MajoranaOperator`, or a list of them that must all meet the tolerance.
        circuit: on the observable's modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the parameters at which the choice holds, in radians. Give angles like those that you will use, since at
            zero angles every cutoff is exact.
        tolerance: in the observable's units.
        truncation: rules that stay as they are; by default none. `normal_order=True` fixes the kind. Without it,
            `max_length`, `max_support`, `max_sines`, `max_pauli_weight`, `max_terms` or `keep_paired=False` fixes the
            plain cutoff.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The truncation, for `build` or `expectation`.

    Raises:
        MemoryLimitError: if no truncation that meets the tolerance fits in `max_memory`.
        InputError: if the arguments do not fit each other, or the rules in `truncation` drop too much by themselves.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> majax.analysis.choose_truncation(observable, circuit, [0], [0.1], tolerance=1e-6)
        Truncation(max_length=4, max_unpaired=2)
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    return cheapest_truncation(problem, positive_number(tolerance, "tolerance"), max_memory)


def cheapest_truncation(problem: Problem, tolerance: float, max_memory: Size | None) -> Truncation:
    """`choose_truncation` for a problem at known angles."""
    searches = _searches(problem, tolerance, max_memory, math.inf)
    chosen = _cheapest(searches)
    if chosen is None:
        raise searches[-1].failure()
    return chosen


class Choice(NamedTuple):
    truncation: Truncation
    meets_tolerance: bool


def modest_choice(problem: Problem, tolerance: float, max_memory: Size | None, max_work: float = MODEST_WORK) -> Choice:
    """As `choose_truncation`, for a tolerance that the user did not ask for: it tries no level that takes long.

    If none meets the tolerance, it gives the last level that it could afford, of the kind that suits the angles.
    """
    searches = _searches(problem, tolerance, max_memory, max_work)
    chosen = _cheapest(searches)
    return Choice(searches[0].last_resort(), False) if chosen is None else Choice(chosen, True)


def allows_normal_order(rules: Truncation) -> bool:
    """Whether the rules mean the same under both kinds of truncation."""
    return rules.keep_paired and not refused_rules(rules, Engine.NORMAL_ORDER)


def meeting_tolerance(problem: Problem, tolerance: float, max_memory: Size | None) -> Problem:
    """What `build(tolerance=)` builds."""
    theta = np.empty(0) if problem.reference_angles is None else problem.reference_angles
    if len(theta) < problem.circuit.num_parameters:
        raise InputError(Message("a tolerance is judged at known angles", remedies=[GIVE_REFERENCE_ANGLES]))
    if len(theta) and not theta.any():
        message = "the reference angles are all zero, so the tolerance says little about any other angles"
        warn(message)
    at_angles = replace(problem, reference_angles=theta)
    truncation = cheapest_truncation(at_angles, positive_number(tolerance, "tolerance"), max_memory)
    return replace(problem, truncation=truncation)


class _Search:
    """One pass up the lengths of one kind, which remembers the error of each truncation that it tried."""

    def __init__(self, problem: Problem, tolerance: float, max_memory: Size | None, max_work: float) -> None:
        self.chosen: Truncation | None = None
        self._problem = problem
        self._tolerance = tolerance
        self._max_memory = max_memory
        self._max_work = max_work
        self._prober = Prober(problem, max_memory)
        self._sizes = sizes_of(problem)
        self._first = problem.truncation
        if self._first.max_length is None:
            self._first = replace(self._first, max_length=max(self._sizes.length, PARITY_STEP))
        self._level: Truncation | None = self._first
        self._last_afforded = self._first
        self._last_size: float | None = None
        self._errors: dict[Truncation, float] = {}
        self._memory_error: MemoryLimitError | None = None

    @property
    def is_over(self) -> bool:
        return self._level is None

    def try_next_level(self) -> None:
        level = self._level
        assert level is not None
        self._level = None
        forms = self._cheaper_forms(level)
        try:
            probe = self._afforded(level)
            if probe is None:
                return
            if not self._meets_tolerance(level):
                self._last_afforded = level
                self._level = self._after(level, probe)
                return
        except MemoryLimitError as error:
            self._memory_error = error
            self.chosen = self._first_to_meet(forms, None, math.inf)
        else:
            self.chosen = self._first_to_meet(forms, probe.values, self._tolerance) or level

    def challenge(self, winner: "_Search") -> Truncation | None:
        """Go on for as long as a truncation of this kind could be cheaper than the other kind's choice."""
        assert winner.chosen is not None
        if self.is_over:
            return None
        values = winner._prober.run(winner.chosen).values
        slack = self._tolerance + winner._errors[winner.chosen]
        ceiling = winner._cost(winner.chosen, math.inf)
        level = self._level
        while level is not None:
            # Costs rise along the forms of a level, and from its first form to the next level's.
            forms = [*self._cheaper_forms(level), level]
            cheaper = list(takewhile(lambda form: self._cost(form, ceiling) < ceiling, forms))
            chosen = self._first_to_meet(cheaper, values, slack)
            if chosen is not None or not cheaper:
                return chosen
            level = self._longer(level)
        return None

    def last_resort(self) -> Truncation:
        """Give the last level that was affordable; under the plain cutoff, no less than the default length."""
        level = self._last_afforded
        assert level.max_length is not None and DEFAULT_PLAIN.max_length is not None
        return (
            level if level.normal_order else replace(level, max_length=max(level.max_length, DEFAULT_PLAIN.max_length))
        )

    def failure(self) -> MajaxError:
        """Give the error that says why nothing was chosen."""
        goal = Message(f"the tolerance {self._tolerance:g}", self._closest())
        relax = Remedy("raise the tolerance")
        if self._memory_error is None:
            rules = self._problem.truncation
            remedies = [Remedy("let them keep more"), relax]
            return InputError(Message("the rules in ", rules, " drop too much for ", goal, remedies=remedies))
        cause = "no truncation that fits in memory meets "
        error = MemoryLimitError(Message(cause, goal, remedies=[relax, RAISE_MAX_MEMORY]))
        error.__cause__ = self._memory_error
        return error

    def _cheaper_forms(self, level: Truncation) -> list[Truncation]:
        """Give the level with each lower `max_unpaired`, in rising order, unless it fixes that itself."""
        if level.max_unpaired is not None:
            return []
        counts = range(max(self._sizes.unpaired, PARITY_STEP), self._prober.key(level).limits.unpaired, PARITY_STEP)
        return [replace(level, max_unpaired=count) for count in counts]

    def _longer(self, level: Truncation) -> Truncation | None:
        """Give the next level of `max_length`; None if the user has fixed that, or no monomial is too long."""
        is_fixed = self._problem.truncation.max_length is not None
        return None if is_fixed else longer(level, self._sizes, self._problem.circuit.num_modes)

    def _after(self, level: Truncation, probe: Probe) -> Truncation | None:
        following = self._longer(level)
        size = probe.monomials if level.normal_order else probe.work  # a string's work depends on the cutoff
        is_stalled = size == self._last_size
        self._last_size = size
        has_other_rules = not keeps_all(self._problem.truncation, self._problem.circuit.num_modes)
        if following is not None and is_stalled and has_other_rules:
            return replace(level, max_length=2 * self._problem.circuit.num_modes)
        return following

    def _afforded(self, candidate: Truncation) -> Probe | None:
        """Run the candidate; give None if it takes too long, which the first length never does."""
        is_first = candidate.max_length == self._first.max_length
        return self._prober.within(candidate, math.inf if is_first else self._max_work)

    def _meets_tolerance(self, candidate: Truncation) -> bool:
        found = estimate(self._prober.afresh(), candidate, Effort(), enough=self._tolerance)
        self._errors[candidate] = 0.0 if found is None else float(found.uncertainty.max())
        return self._errors[candidate] <= self._tolerance

    def _first_to_meet(
        self, candidates: list[Truncation], values: np.ndarray | None, slack: float
    ) -> Truncation | None:
        """Give the first candidate that meets the tolerance.

        One propagation rules out a candidate that is further than `slack` from `values`, sooner than an estimate.
        """
        for candidate in candidates:
            try:
                probe = self._afforded(candidate)
                if probe is None:
                    break
                is_close = values is None or np.abs(probe.values - values).max() <= slack
                if is_close and self._meets_tolerance(candidate):
                    return candidate
            except MemoryLimitError:
                continue
        return None

    def _cost(self, candidate: Truncation, ceiling: float) -> float:
        return gradient_cost(replace(self._problem, truncation=candidate), self._max_memory, ceiling)

    def _closest(self) -> str:
        if not self._errors:
            return ""
        best = min(self._errors, key=self._errors.__getitem__)
        return Message(" (the closest is ", best, f", estimated at {self._errors[best]:.2g} or more)")


def _searches(problem: Problem, tolerance: float, max_memory: Size | None, max_work: float) -> list[_Search]:
    """Give a search for each kind that may be chosen, with normal order first."""
    rules = problem.truncation
    kinds = [rules]
    if (
        not rules.normal_order
        and rules.max_length is None
        and allows_normal_order(rules)
        and suits_normal_order(problem)
    ):
        kinds.insert(0, replace(rules, normal_order=True))
    return [_Search(replace(problem, truncation=kind), tolerance, max_memory, max_work) for kind in kinds]


def _cheapest(searches: list[_Search]) -> Truncation | None:
    """Run the searches in turns, so that neither climbs far past the level at which the other succeeds."""
    while running := [search for search in searches if not search.is_over]:
        for search in running:
            search.try_next_level()
            if search.chosen is not None:
                other = next((each for each in searches if each is not search), None)
                return (None if other is None else other.challenge(search)) or search.chosen
    return None
