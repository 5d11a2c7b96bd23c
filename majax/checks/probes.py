"""Expectations of one problem under many truncations, with what each cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, patterns
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, parse_size
from majax.surrogate.numeric import evolution_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.problem.pauli_weight import pauli_weights
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.evolution import Evolution

TERMS_FACTOR = 8  # from one level of `max_terms` to the next

_USUAL_GROWTH = 5  # of the work, from one truncation to the next higher one
_SUMMATION_ERROR = 8 * np.finfo(np.float64).eps  # over the sum of the magnitudes that are added

# Under normal order:
_CHECKPOINTS = 8
_MOST_WORK_PER_STRING = 100  # in a step, where a monomial's is 1
_SHARE_THAT_STAYS = 0.5  # of the live strings, on average over the steps to come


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
    """A truncation in a form where equal means the same, and larger in every field means that it keeps more."""

    length: int
    unpaired: int
    support: int
    paired_length: int
    pauli_weight: int
    paired_weight: int
    sines: float
    terms: float
    minus_threshold: float
    normal_order: bool

    def keeps_all_of(self, other: "Key") -> bool:
        is_same_kind = self.normal_order == other.normal_order
        return is_same_kind and all(ours >= theirs for ours, theirs in zip(self, other, strict=True))


class Sizes(NamedTuple):
    """The largest of each kind among the observables' terms, and the most that one gate lengthens a monomial."""

    length: int
    unpaired: int
    support: int
    pauli_weight: int
    coefficient: float  # the identity's aside
    terms: int  # how many there are
    growth: int
    pauli_growth: int  # the most that one gate adds to a Pauli weight
    rounding: np.ndarray  # for each observable, a change of value that summing in another order could make

    @classmethod
    def of(cls, problem: Problem) -> "Sizes":
        rows = np.concatenate([observable.rows for observable in problem.observables])
        length = lengths(rows)
        unpaired = lengths(patterns(rows))
        longest_gate = int(lengths(problem.circuit.steps.generators).max(initial=0))
        heaviest_gate = int(pauli_weights(problem.circuit.steps.generators).max(initial=0))
        norms = np.array([np.abs(observable.coefficients).sum() for observable in problem.observables])
        return cls(
            length=int(length.max(initial=0)),
            unpaired=int(unpaired.max(initial=0)),
            support=int((length + unpaired).max(initial=0)) // 2,
            pauli_weight=int(pauli_weights(rows).max(initial=0)),
            coefficient=float(np.abs(problem.coefficients[length > 0]).max(initial=0.0)),
            terms=len(rows),
            growth=max(2, 2 * ((longest_gate - 1) // 2)),  # the largest even number below the gate's length
            pauli_growth=max(2, heaviest_gate - 1),  # symmetry can empty every other weight
            rounding=_SUMMATION_ERROR * norms,
        )


class Prober:
    """Runs each truncation once. `attempt` gives up on those whose work passes the `allowance`."""

    def __init__(self, problem: Problem, max_memory: Size | None) -> None:
        self.allowance = math.inf
        self.problem = problem
        self._max_memory = None if max_memory is None else parse_size(max_memory)
        self._cache: dict[Key, Probe] = {}  # shared with the probers that `afresh` makes
        self._finished: dict[Key, Probe] = {}
        self._over_allowance: list[Key] = []
        self._out_of_memory: dict[Key, str] = {}  # with the error's message

    def afresh(self) -> "Prober":
        """One that decides like a new one, but repeats no propagation."""
        other = Prober(self.problem, self._max_memory)
        other._cache = self._cache
        return other

    def key(self, truncation: Truncation) -> Key:
        limits = Limits.of(truncation, self.problem.circuit.num_modes)
        sines = math.inf if truncation.max_sines is None else truncation.max_sines
        threshold = truncation.min_coefficient or 0
        return Key(*limits, sines, truncation.max_terms or math.inf, -threshold, truncation.normal_order)

    def is_exact(self, truncation: Truncation) -> bool:
        """Whether no rule can drop anything."""
        return self.key(truncation) == self.key(Truncation(normal_order=truncation.normal_order))

    def run(self, truncation: Truncation) -> Probe:
        key = self.key(truncation)
        if key not in self._finished:
            self._record(truncation, math.inf)
        return self._finished[key]

    def within(self, truncation: Truncation, max_work: float) -> Probe | None:
        """None if its work passes `max_work`."""
        self._record(truncation, max_work)
        return self._finished.get(self.key(truncation))

    def has_run(self, truncation: Truncation) -> bool:
        return self.key(truncation) in self._finished

    def attempt(self, truncation: Truncation) -> Probe | None:
        """None if it costs too much, or if a lower cutoff makes that likely."""
        key = self.key(truncation)
        if key in self._finished:
            return self._finished[key]
        nearly_over = [other for other, probe in self._finished.items() if _USUAL_GROWTH * probe.work > self.allowance]
        if any(key.keeps_all_of(other) for other in (*nearly_over, *self._over_allowance, *self._out_of_memory)):
            return None
        try:
            self._record(truncation, self.allowance)
        except MemoryLimitError as error:
            self._out_of_memory[key] = str(error)
        return self._finished.get(key)

    def raise_allowance(self, needed: Truncation) -> None:
        """Allow more work, unless it is memory that the `needed` truncation lacks."""
        for key, cause in self._out_of_memory.items():
            if self.key(needed).keeps_all_of(key):
                raise MemoryLimitError(f"estimating the error needs {needed}, which does not fit: {cause}")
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
        evolution = evolution_of(replace(self.problem, truncation=truncation), Budget(self._max_memory), for_state=True)
        if truncation.normal_order:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._follow_strings(evolution, self.key(truncation).length, max_work)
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
        """Strings stay live for long, so the work counts what is foreseen, and a hopeless propagation ends early."""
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
            to_come = _SHARE_THAT_STAYS * walk.num_live * (walk.steps.size - walk.step)
            work = max(work, work_per_string * (string_steps + to_come))
            peak_strings = max(peak_strings, walk.num_live)
            previous_step = walk.step
            if work > max_work:
                return None
            if num_taken % spacing == 0 and num_taken < num_gates:
                trail.append(evolution.expectation())
        return Probe(np.vstack([*trail, evolution.expectation()]), peak_strings, work)
