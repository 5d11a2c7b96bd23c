"""The cheapest truncation that meets a tolerance."""

import warnings
from dataclasses import replace

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.analysis.cutoff_schedule import CutoffSchedule, with_fewer_unpaired
from majax.analysis.estimate import estimate
from majax.analysis.probes import Prober, Sizes
from majax.support.checks import positive_number
from majax.support.errors import InputError, MajaxWarning, MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation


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
    """The shortest `max_length`, and then the lowest `max_unpaired`, whose `estimate_error` is at most `tolerance`.

    Neither goes below what the observable's own terms need. The choice holds at `theta`: judge at angles like those
    that you will use, since at zero angles every cutoff is exact.

    Args:
        truncation: rules that stay as they are.

    Raises:
        MemoryLimitError: no truncation that meets the tolerance fits in `max_memory`.
        InputError: the rules in `truncation` drop too much by themselves.

    >>> import majax
    >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
    >>> choose_truncation(majax.MajoranaOperator(3, {(0, 1): 1.0}), circuit, [0], [0.1], tolerance=1e-6)
    Truncation(max_length=4, max_unpaired=2)
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    return _Choice(problem, positive_number(tolerance, "tolerance"), max_memory).cheapest()


def meeting_tolerance(problem: Problem, tolerance: float, max_memory: Size | None) -> Problem:
    """What `build(tolerance=)` builds."""
    theta = np.empty(0) if problem.reference_angles is None else problem.reference_angles
    if len(theta) < problem.circuit.num_parameters:
        raise InputError("a tolerance is judged at known angles: pass reference_angles to build")
    if len(theta) and not theta.any():
        message = "the reference angles are all zero, so the tolerance says little about any other angles"
        warnings.warn(message, MajaxWarning, stacklevel=3)
    truncation = choose_truncation(
        problem.observable,
        problem.circuit,
        problem.state,
        theta,
        tolerance,
        truncation=problem.truncation,
        max_memory=max_memory,
    )
    return replace(problem, truncation=truncation)


class _Choice:
    """One pass up the cutoff schedule, which remembers the error of each truncation that it tried."""

    def __init__(self, problem: Problem, tolerance: float, max_memory: Size | None) -> None:
        self._rules = problem.truncation
        self._num_modes = problem.circuit.num_modes
        self._tolerance = tolerance
        self._prober = Prober(problem, max_memory)
        self._sizes = Sizes.of(problem)
        self._errors: dict[Truncation, float] = {}

    def cheapest(self) -> Truncation:
        schedule = CutoffSchedule.up_to_exact(self._rules, self._sizes.length, self._sizes.growth, self._num_modes)
        has_other_rules = self._prober.key(self._rules) != self._prober.key(Truncation())
        level: Truncation | None = schedule.first
        last_work = None
        while level is not None:
            try:
                probe = self._prober.run(level)
                if self._meets_tolerance(level):
                    return self._fewest_unpaired(level, probe.values) or level
            except MemoryLimitError as error:
                cheaper = self._fewest_unpaired(level, None)
                if cheaper is not None:
                    return cheaper
                raise MemoryLimitError(
                    f"no truncation that fits in memory meets the tolerance {self._tolerance:g}{self._closest()}; "
                    "raise the tolerance or max_memory"
                ) from error
            level = schedule.after(level)
            if level is not None and has_other_rules and probe.work == last_work:
                level = schedule.level(2 * self._num_modes)  # the other rules bind, so skip to the longest
            last_work = probe.work
        raise InputError(
            f"the rules in {self._rules} drop too much for the tolerance {self._tolerance:g}{self._closest()}; "
            "let them keep more, or raise the tolerance"
        )

    def _meets_tolerance(self, candidate: Truncation) -> bool:
        self._errors[candidate] = estimate(self._prober.afresh(), candidate, enough=self._tolerance)
        return self._errors[candidate] <= self._tolerance

    def _fewest_unpaired(self, level: Truncation, values: np.ndarray | None) -> Truncation | None:
        """The level with the lowest `max_unpaired` that meets the tolerance. `values` are the level's own, if known."""
        for candidate in with_fewer_unpaired(level, self._sizes.unpaired, self._prober.key(level).unpaired):
            try:
                # One propagation rules a candidate out sooner than an estimate does.
                if values is not None and np.abs(self._prober.run(candidate).values - values).max() > self._tolerance:
                    continue
                if self._meets_tolerance(candidate):
                    return candidate
            except MemoryLimitError:
                continue
        return None

    def _closest(self) -> str:
        if not self._errors:
            return ""
        best = min(self._errors, key=self._errors.__getitem__)
        return f" (the closest is {best}, estimated at {self._errors[best]:.2g} or more)"
