"""Expectations of one problem under many truncations, with what each cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, patterns
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, parse_size
from majax.surrogate.budget import Budget
from majax.surrogate.limits import Limits
from majax.surrogate.numeric import Evolution
from majax.surrogate.problem import Problem
from majax.surrogate.truncation import Truncation

_USUAL_GROWTH = 5  # of the work, from one truncation to the next looser one


class Probe(NamedTuple):
    """`work` is the live monomials summed over the rotations: a measure of time that is the same on every machine."""

    values: np.ndarray  # one for each observable
    monomials: int  # the most that were live at once
    work: int


class Key(NamedTuple):
    """A truncation in a form where equal means the same, and larger in every field means looser."""

    length: int
    unpaired: int
    support: int
    paired_length: int
    sines: float
    minus_threshold: float


class Sizes(NamedTuple):
    """The largest of each kind among the observables' terms, and the most that one gate lengthens a monomial."""

    length: int
    unpaired: int
    support: int
    coefficient: float  # the identity's aside
    growth: int
    rounding: np.ndarray  # for each observable, a change of value that summing in another order could make

    @classmethod
    def of(cls, problem: Problem) -> "Sizes":
        rows = np.concatenate([observable.rows for observable in problem.observables])
        length, unpaired = lengths(rows), lengths(patterns(rows))
        longest_gate = int(lengths(problem.circuit.steps.generators).max(initial=0))
        norms = np.array([np.abs(observable.coefficients).sum() for observable in problem.observables])
        return cls(
            int(length.max(initial=0)),
            int(unpaired.max(initial=0)),
            int((length + unpaired).max(initial=0)) // 2,
            float(np.abs(problem.coefficients[length > 0]).max(initial=0.0)),
            max(2, 2 * ((longest_gate - 1) // 2)),
            8 * np.finfo(np.float64).eps * norms,
        )


class Prober:
    """Runs each truncation once. `attempt` gives up on those whose work passes the `allowance`."""

    def __init__(self, problem: Problem, max_memory: Size | None) -> None:
        self.allowance = math.inf
        self.problem, self._max_memory = problem, None if max_memory is None else parse_size(max_memory)
        self._remembered: dict[Key, Probe] = {}
        self._finished: dict[Key, Probe] = {}
        self._given_up: list[Key] = []
        self._too_large: dict[Key, str] = {}

    def afresh(self) -> "Prober":
        """One that decides like a new one, but repeats no propagation."""
        other = Prober(self.problem, self._max_memory)
        other._remembered = self._remembered
        return other

    def key(self, truncation: Truncation) -> Key:
        sines = math.inf if truncation.max_sines is None else truncation.max_sines
        return Key(*Limits.of(truncation, self.problem.circuit.num_modes), sines, -(truncation.min_coefficient or 0))

    def run(self, truncation: Truncation) -> Probe:
        key = self.key(truncation)
        if key not in self._finished:
            self._settle(truncation, math.inf)
        return self._finished[key]

    def has_run(self, truncation: Truncation) -> bool:
        return self.key(truncation) in self._finished

    def attempt(self, truncation: Truncation) -> Probe | None:
        """None if it costs too much, or if a tighter truncation makes that likely."""
        key = self.key(truncation)
        costly = [other for other, probe in self._finished.items() if _USUAL_GROWTH * probe.work > self.allowance]
        if key in self._finished or _any_tighter([*costly, *self._given_up, *self._too_large], key):
            return self._finished.get(key)
        try:
            self._settle(truncation, self.allowance)
        except MemoryLimitError as error:
            self._too_large[key] = str(error)
        return self._finished.get(key)

    def raise_allowance(self, needed: Truncation) -> None:
        """Allow more work, unless it is memory that the `needed` truncation lacks."""
        for key, cause in self._too_large.items():
            if _any_tighter([key], self.key(needed)):
                raise MemoryLimitError(f"estimating the error needs {needed}, which does not fit: {cause}")
        self.allowance *= _USUAL_GROWTH
        self._given_up.clear()

    def _settle(self, truncation: Truncation, max_work: float) -> None:
        key = self.key(truncation)
        probe = self._remembered.get(key) or self._propagate(truncation, max_work)
        if probe is None or probe.work > max_work:
            self._given_up.append(key)
        else:
            self._finished[key] = self._remembered[key] = probe

    def _propagate(self, truncation: Truncation, max_work: float) -> Probe | None:
        evolution = Evolution(replace(self.problem, truncation=truncation), Budget(self._max_memory), for_state=True)
        most, work, step = evolution.walk.num_live, 0, 0
        for _ in evolution.gates():
            walk = evolution.walk
            work += walk.num_live * max(walk.step - step, 0)  # a linear map starts the steps again
            most, step = max(most, walk.num_live), walk.step
            if work > max_work:
                return None
        return Probe(np.atleast_1d(evolution.expectation()), most, work)


def _any_tighter(keys: list[Key], key: Key) -> bool:
    return any(all(theirs <= ours for theirs, ours in zip(other, key, strict=True)) for other in keys)
