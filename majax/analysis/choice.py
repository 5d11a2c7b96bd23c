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
from majax.analysis.cutoff_schedule import DEFAULT_LENGTH, CutoffSchedule, with_fewer_unpaired
from majax.checks.estimate import estimate
from majax.checks.excursion import suits_normal_order
from majax.checks.probes import Probe, Prober, Sizes
from majax.support.arguments import positive_number
from majax.support.errors import InputError, MajaxError, MemoryLimitError, warn
from majax.support.memory import Size
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.rules import Engine
from majax.surrogate.truncation import Truncation, refused_rules

CHEMICAL_ACCURACY = 1.6e-3  # hartree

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


def modest_choice(problem: Problem, tolerance: float, max_memory: Size | None) -> Choice:
    """As `choose_truncation`, for a tolerance that the user did not ask for: it tries no level that takes long.

    If none meets the tolerance, it gives the last level that it could afford, of the kind that suits the angles.
    """
    searches = _searches(problem, tolerance, max_memory, MODEST_WORK)
    chosen = _cheapest(searches)
    return Choice(searches[0].last_resort(), False) if chosen is None else Choice(chosen, True)


def allows_normal_order(rules: Truncation) -> bool:
    """Whether the rules mean the same under both kinds of truncation."""
    return rules.keep_paired and not refused_rules(rules, Engine.NORMAL_ORDER)


def meeting_tolerance(problem: Problem, tolerance: float, max_memory: Size | None) -> Problem:
    """What `build(tolerance=)` builds."""
    theta = np.empty(0) if problem.reference_angles is None else problem.reference_angles
    if len(theta) < problem.circuit.num_parameters:
        raise InputError("a tolerance is judged at known angles: pass reference_angles to build")
    if len(theta) and not theta.any():
        message = "the reference angles are all zero, so the tolerance says little about any other angles"
        warn(message)
    at_angles = replace(problem, reference_angles=theta)
    truncation = cheapest_truncation(at_angles, positive_number(tolerance, "tolerance"), max_memory)
    return replace(problem, truncation=truncation)


class _Search:
    """One pass up the cutoff schedule of one kind, which remembers the error of each truncation that it tried."""

    def __init__(self, problem: Problem, tolerance: float, max_memory: Size | None, max_work: float) -> None:
        self.chosen: Truncation | None = None
        self._problem = problem
        self._tolerance = tolerance
        self._max_memory = max_memory
        self._max_work = max_work
        self._prober = Prober(problem, max_memory)
        self._sizes = Sizes.of(problem)
        self._schedule = CutoffSchedule.up_to_exact(
            problem.truncation, self._sizes.length, self._sizes.growth, problem.circuit.num_modes
        )
        self._level: Truncation | None = self._schedule.first
        self._last_afforded = self._schedule.first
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
            level = self._schedule.after(level)
        return None

    def last_resort(self) -> Truncation:
        """The plain cutoff is of little use below the default length."""
        level = self._last_afforded
        if level.normal_order or (level.max_length or 0) >= DEFAULT_LENGTH:
            return level
        return self._schedule.level(DEFAULT_LENGTH)

    def failure(self) -> MajaxError:
        """Why nothing was chosen."""
        goal = f"the tolerance {self._tolerance:g}{self._closest()}"
        if self._memory_error is None:
            rules = self._problem.truncation
            return InputError(
                f"the rules in {rules} drop too much for {goal}; let them keep more, or raise the tolerance"
            )
        error = MemoryLimitError(f"no truncation that fits in memory meets {goal}; raise the tolerance or max_memory")
        error.__cause__ = self._memory_error
        return error

    def _cheaper_forms(self, level: Truncation) -> list[Truncation]:
        return with_fewer_unpaired(level, self._sizes.unpaired, self._prober.key(level).unpaired)

    def _after(self, level: Truncation, probe: Probe) -> Truncation | None:
        following = self._schedule.after(level)
        size = probe.monomials if level.normal_order else probe.work  # a string's work depends on the cutoff
        is_stalled = size == self._last_size
        self._last_size = size
        if following is not None and is_stalled and not self._prober.is_exact(self._problem.truncation):
            return self._schedule.level(2 * self._problem.circuit.num_modes)  # the other rules bind
        return following

    def _afforded(self, candidate: Truncation) -> Probe | None:
        """None if it takes too long. The first level never does."""
        is_first = candidate.max_length == self._schedule.first.max_length
        return self._prober.within(candidate, math.inf if is_first else self._max_work)

    def _meets_tolerance(self, candidate: Truncation) -> bool:
        self._errors[candidate] = estimate(self._prober.afresh(), candidate, enough=self._tolerance)
        return self._errors[candidate] <= self._tolerance

    def _first_to_meet(
        self, candidates: list[Truncation], values: np.ndarray | None, slack: float
    ) -> Truncation | None:
        """One propagation rules out a candidate that is further than `slack` from `values`, sooner than an estimate."""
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
        return f" (the closest is {best}, estimated at {self._errors[best]:.2g} or more)"


def _searches(problem: Problem, tolerance: float, max_memory: Size | None, max_work: float) -> list[_Search]:
    """One for each kind that may be chosen, with normal order first."""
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
    """The kinds take turns, so that neither climbs far past the level at which the other succeeds."""
    while running := [search for search in searches if not search.is_over]:
        for search in running:
            search.try_next_level()
            if search.chosen is not None:
                other = next((each for each in searches if each is not search), None)
                return (None if other is None else other.challenge(search)) or search.chosen
    return None
