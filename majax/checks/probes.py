"""Expectations of one problem under many truncations, with what each cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, parse_size
from majax.support.messages import Message
from majax.surrogate.numeric import evolution_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.problem.statement import Problem
from majax.surrogate.rules import RULES
from majax.surrogate.truncation import Truncation, cutoffs_of
from majax.surrogate.walks.evolution import Evolution

_USUAL_GROWTH = 5  # of the work, from one truncation to the next higher one

# Under normal order:
_CHECKPOINTS = 8
_MOST_WORK_PER_STRING = 100  # in a step, where a monomial's is 1
_FRACTION_THAT_STAYS = 0.5  # of the live strings, on average over the steps to come


class Probe(NamedTuple):
    """`work` is the live monomials summed over the rotations: a measure of time that is the same on every machine.

    `trail[checkpoint, observable]` ends with the values. Under normal order it starts with those of ever more of the
    circuit's last gates, because two cutoffs seldom agree on all of them by accident.
    """

    trail: np.ndarray
    monomials: int  # the most that were live at once
    work: float
    highest_cut: float = 0.0  # the largest coefficient that `max_terms` dropped

    @property
    def values(self) -> np.ndarray:
        return self.trail[-1]

    def distance(self, other: "Probe") -> np.ndarray:
        """For each observable, the most that the trails differ by; infinite if either has overflowed."""
        with np.errstate(over="ignore", invalid="ignore"):
            distance = np.abs(self.trail - other.trail).max(axis=0)
        return np.where(np.isnan(distance), np.inf, distance)


class Key(NamedTuple):
    """A truncation in a form where equal means the same, and a larger number always keeps more."""

    limits: Limits
    other_cutoffs: tuple[float, ...]  # of the rules that do not judge bits
    normal_order: bool

    @classmethod
    def of(cls, truncation: Truncation, num_modes: int) -> "Key":
        cutoffs = cutoffs_of(truncation)
        signed = {rule: -cutoff if rule.keeps_more_as_it_falls else cutoff for rule, cutoff in cutoffs.items()}
        others = tuple(signed.get(rule, math.inf) for rule in RULES if not rule.judges_bits)
        return cls(Limits.of(truncation, num_modes), others, truncation.normal_order)

    def keeps_all_of(self, other: "Key") -> bool:
        pairs = zip((*self.limits, *self.other_cutoffs), (*other.limits, *other.other_cutoffs), strict=True)
        return self.normal_order == other.normal_order and all(ours >= theirs for ours, theirs in pairs)


class Prober:
    """Runs each truncation once. `attempt` gives up on those whose work passes the `allowance`."""

    def __init__(self, problem: Problem, max_memory: Size | None) -> None:
        self.allowance = math.inf
        self.problem = problem
        self._max_memory = None if max_memory is None else parse_size(max_memory)
        self._cache: dict[Key, Probe] = {}  # shared with the probers that `afresh` makes
        self._finished: dict[Key, Probe] = {}
        self._over_allowance: list[Key] = []
        self._out_of_memory: dict[Key, Message] = {}  # with the error's message

    def afresh(self) -> "Prober":
        """One that decides like a new one, but repeats no propagation."""
        other = Prober(self.problem, self._max_memory)
        other._cache = self._cache
        return other

    def key(self, truncation: Truncation) -> Key:
        return Key.of(truncation, self.problem.circuit.num_modes)

    def run(self, truncation: Truncation) -> Probe:
        key = self.key(truncation)
        if key not in self._finished:
            self._record(truncation, math.inf)
        return self._finished[key]

    def within(self, truncation: Truncation, max_work: float) -> Probe | None:
        """Run the truncation; give None if its work passes `max_work`."""
        self._record(truncation, max_work)
        return self._finished.get(self.key(truncation))

    def known(self, truncation: Truncation) -> Probe | None:
        """Its probe, if this prober or one that shares its cache has run it."""
        return self._cache.get(self.key(truncation))

    def has_run(self, truncation: Truncation) -> bool:
        return self.key(truncation) in self._finished

    def attempt(self, truncation: Truncation) -> Probe | None:
        """Run the truncation; give None if it costs too much, or if a lower cutoff makes that likely."""
        key = self.key(truncation)
        if key in self._finished:
            return self._finished[key]
        nearly_over = [other for other, probe in self._finished.items() if _USUAL_GROWTH * probe.work > self.allowance]
        if any(key.keeps_all_of(other) for other in (*nearly_over, *self._over_allowance, *self._out_of_memory)):
            return None
        try:
            self._record(truncation, self.allowance)
        except MemoryLimitError as error:
            self._out_of_memory[key] = Message(error)
        return self._finished.get(key)

    def raise_allowance(self, needed: Truncation) -> None:
        """Allow more work, unless it is memory that the `needed` truncation lacks."""
        for key, cause in self._out_of_memory.items():
            if self.key(needed).keeps_all_of(key):
                raise MemoryLimitError(Message("estimating the error needs ", needed, ", which does not fit: ", cause))
        self.allowance *= _USUAL_GROWTH
        self._over_allowance.clear()

    def _record(self, truncation: Truncation, max_work: float) -> None:
        """Note the truncation as finished, or as over the allowance."""
        key = self.key(truncation)
        probe = self._cache.get(key) or self._propagate(truncation, max_work)
        if probe is None or probe.work > max_work:
            self._over_allowance.append(key)
        else:
            self._finished[key] = probe
            self._cache[key] = probe

    def _propagate(self, truncation: Truncation, max_work: float) -> Probe | None:
        budget = Budget(self._max_memory, truncation=truncation)
        evolution = evolution_of(replace(self.problem, truncation=truncation), budget, for_state=True)
        if truncation.normal_order:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._follow_strings(evolution, self.key(truncation).limits.length, max_work)
        peak_monomials = evolution.walk.num_live
        work = 0
        previous_step = 0
        highest_cut = evolution.walk.highest_cut
        for _ in evolution.gates():
            walk = evolution.walk
            highest_cut = max(highest_cut, walk.highest_cut)
            work += walk.num_live * max(walk.step - previous_step, 0)  # a linear map starts the steps again
            peak_monomials = max(peak_monomials, walk.num_live)
            previous_step = walk.step
            if work > max_work:
                return None
        return Probe(np.atleast_2d(evolution.expectation()), peak_monomials, work, highest_cut)

    def _follow_strings(self, evolution: Evolution, max_length: int, max_work: float) -> Probe | None:
        """Run a propagation in normal order. Strings stay live for long, so its work counts what is foreseen."""
        walk = evolution.walk
        num_gates = len(self.problem.circuit.gates)
        spacing = math.ceil(num_gates / _CHECKPOINTS)
        work_per_string = min(max(max_length / 2, 1) ** 3, _MOST_WORK_PER_STRING)  # longer ones mix in larger matrices
        trail = []
        peak_strings = walk.num_live
        string_steps = 0
        work = 0.0
        previous_step = 0
        for num_taken in evolution.gates():
            string_steps += walk.num_live * (walk.step - previous_step)
            to_come = _FRACTION_THAT_STAYS * walk.num_live * (walk.steps.size - walk.step)
            work = max(work, work_per_string * (string_steps + to_come))
            peak_strings = max(peak_strings, walk.num_live)
            previous_step = walk.step
            if work > max_work:
                return None
            if num_taken % spacing == 0 and num_taken < num_gates:
                trail.append(evolution.expectation())
        return Probe(np.vstack([*trail, evolution.expectation()]), peak_strings, work)
