"""The energy at some angles, by better means than the surrogate's.

In order of preference: a state vector; a propagation that drops nothing; and one with every cutoff a level higher.
Where that costs too much, the step to the higher level is measured on the largest gates or coefficients alone.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.checks.probes import TERMS_FACTOR, Probe, Prober, Sizes
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.state_vector.layout import StateVector, state_vector_of
from majax.surrogate.truncation import Truncation

# Work as `StateVector` counts it.
_LEAST_EXACT_WORK = 4e8  # a second or two
_EXACT_WORK_PER_UPDATE = 20  # some tens of the surrogate's gradients

# Work as `Probe` counts it.
_UNTRUNCATED_WORK = 1e7
_LEAST_ALLOWANCE = 2e8
_ALLOWANCE_PER_UPDATE = 50  # some gradients
_LEAST_WORK_PER_UPDATE = 300  # of a higher level; a hopeless one is not begun
_ALLOWANCE_OF_OWN_WORK = 2
_WORK_GROWTH = 3  # from one threshold to the next

_LARGEST_GATES = (64, 32, 16)
_LEAST_SHARE_OF_SQUARES = 0.2  # of all the gates' angles

_THRESHOLD_DIVISOR = 10
_FIRST_THRESHOLD = 1e-3  # of the largest coefficient
_LAST_THRESHOLD = 1e-10
_NEGLIGIBLE_DISTORTION = 0.1  # of the movement, or of the error allowed
_PAIR = 2  # symmetry often empties every other count of unpaired modes, or of sines


class Opinion(NamedTuple):
    energy: float
    uncertainty: float

    @property
    def ceiling(self) -> float:
        """What points are ranked by, so that none wins by being uncertain."""
        total = self.energy + self.uncertainty
        return total if math.isfinite(total) else math.inf


def is_exact(surrogate: Surrogate) -> bool:
    """Whether it is unpruned, and no rule of its truncation can drop anything."""
    return surrogate.pruning is None and _keeps_all(surrogate.truncation, surrogate.num_modes)


def _keeps_all(truncation: Truncation, num_modes: int) -> bool:
    has_limits = Limits.of(truncation, num_modes) != Limits.of(Truncation(), num_modes)
    return not has_limits and truncation.max_sines is None and not truncation.judges_coefficients


class SecondOpinion:
    """Checks one surrogate. Its costs are counted, not timed, so that every machine gives the same result.

    Args:
        max_error: no effort goes into uncertainties far below this.
    """

    def __init__(self, surrogate: Surrogate, max_error: float, max_memory: Size | None) -> None:
        self._surrogate = surrogate
        self._problem = surrogate.problem
        self._max_error = max_error
        self._max_memory = max_memory
        pruning = surrogate.pruning
        self._num_updates = surrogate.num_rotations + (0 if pruning is None else pruning.dropped)

        # What is known about the costs. Each check adds to it.
        self._allowance = max(_LEAST_ALLOWANCE, _ALLOWANCE_PER_UPDATE * self._num_updates)
        self._own_work: float | None = None
        least_work = _LEAST_WORK_PER_UPDATE * self._num_updates
        self._affords_untruncated = least_work <= _UNTRUNCATED_WORK
        self._affords_higher = least_work <= self._allowance
        self._threshold = _FIRST_THRESHOLD

    @cached_property
    def state_vector(self) -> StateVector | None:
        max_work = max(_LEAST_EXACT_WORK, _EXACT_WORK_PER_UPDATE * self._num_updates)
        return state_vector_of(self._problem, max_work, Budget(self._max_memory))

    def __call__(self, angles: np.ndarray, seen: float) -> Opinion:
        """`seen` is the surrogate's value. If no check fits in memory, it comes back with an infinite uncertainty."""
        circuit = self._problem.circuit
        if all(isinstance(gate, UnitaryGate) for gate in circuit.gates) and not _gate_angles(circuit, angles).any():
            return Opinion(float(self._problem.observables[0].expectation(self._problem.state)), 0.0)
        if self.state_vector is not None:
            return Opinion(self.state_vector.value_and_grad(angles)[0], 0.0)
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # a value that runs off loses by its ceiling
                return self._by_propagation(angles, seen)
        except MemoryLimitError:
            self._affords_higher = False
            return Opinion(seen, math.inf)

    def rebuilt(self, angles: np.ndarray) -> Surrogate | None:
        """A surrogate that is better near these angles; None if the checks show that none is affordable."""
        if self._surrogate.pruning is not None:
            truncation = self._problem.truncation
        elif self._affords_untruncated:
            truncation = Truncation()
        elif self._affords_higher:
            truncation = self._higher
        else:
            return None
        problem = self._problem
        try:
            return build(
                problem.observable,
                problem.circuit,
                problem.state,
                truncation,
                reference_angles=angles,
                max_memory=self._max_memory,
            )
        except MemoryLimitError:
            return None

    def _by_propagation(self, angles: np.ndarray, seen: float) -> Opinion:
        if self._affords_untruncated:
            if (exact := self._attempt(angles, Truncation(), _UNTRUNCATED_WORK)) is not None:
                return Opinion(_value(exact), 0.0)
            self._affords_untruncated = False

        truncation = self._problem.truncation
        num_modes = self._problem.circuit.num_modes
        own = seen
        if self._surrogate.pruning is not None or truncation.judges_coefficients:  # both were judged at other angles
            own = _value(self._prober(angles).run(truncation))
        if _keeps_all(truncation, num_modes):
            return Opinion(own, 0.0)
        if self._affords_higher:
            if (higher := self._attempt(angles, self._higher, self._allowance)) is not None:
                # If each level halves the error, what is left equals the last movement.
                uncertainty = 0.0 if _keeps_all(self._higher, num_modes) else abs(_value(higher) - own)
                return Opinion(_value(higher), uncertainty)
            self._affords_higher = False
        opinion = self._on_largest_gates(angles, own) if truncation.normal_order else None
        return opinion or self._on_large_coefficients(angles, own)

    def _on_largest_gates(self, angles: np.ndarray, own: float) -> Opinion | None:
        """Normal order errs at high orders of the angles, so mostly at the largest. None if no few stand out."""
        circuit = self._problem.circuit
        squares = _gate_angles(circuit, angles) ** 2
        bound = circuit.bind(angles).gates
        for count in _LARGEST_GATES:
            chosen = np.sort(np.argsort(-squares, kind="stable")[:count])
            share = float(squares[chosen].sum() / squares.sum())
            if not share >= _LEAST_SHARE_OF_SQUARES:
                break
            shorter = Circuit(circuit.num_modes, [bound[gate] for gate in chosen])
            prober = Prober(replace(self._problem, circuit=shorter, reference_angles=np.empty(0)), self._max_memory)
            if (higher := _within(prober, self._higher, self._allowance)) is not None:
                lower = prober.run(self._problem.truncation)
                return Opinion(own + _value(higher) - _value(lower), float(higher.distance(lower)[0]) / share**2)
        return None

    def _on_large_coefficients(self, angles: np.ndarray, own: float) -> Opinion:
        """Lowers the threshold while that is cheap and matters. What the threshold distorts counts as uncertainty."""
        if self._own_work is None:
            self._own_work = self._prober(angles).run(self._problem.truncation).work
            self._allowance = max(self._allowance, _ALLOWANCE_OF_OWN_WORK * self._own_work)
        opinion = Opinion(own, math.inf)
        share = self._threshold
        while _LAST_THRESHOLD <= share < 1:
            threshold = share * self._sizes.coefficient
            higher = self._attempt(angles, _with_threshold(self._higher, threshold), self._allowance)
            if higher is None:
                if math.isfinite(opinion.uncertainty):
                    break
                share *= _THRESHOLD_DIVISOR
                continue
            lower = self._prober(angles).run(_with_threshold(self._problem.truncation, threshold))
            movement = _value(higher) - _value(lower)
            distortion = abs(_value(lower) - own)
            opinion = Opinion(own + movement, abs(movement) + distortion)
            is_clear = movement != 0 and distortion <= _NEGLIGIBLE_DISTORTION * max(abs(movement), self._max_error)
            has_risen = share > self._threshold
            self._threshold = share
            if is_clear or has_risen or _WORK_GROWTH * higher.work > self._allowance:
                break
            share /= _THRESHOLD_DIVISOR
        return opinion

    def _prober(self, angles: np.ndarray) -> Prober:
        return Prober(replace(self._problem, reference_angles=angles), self._max_memory)

    def _attempt(self, angles: np.ndarray, truncation: Truncation, allowance: float) -> Probe | None:
        return _within(self._prober(angles), truncation, allowance)

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes.of(self._problem)

    @cached_property
    def _higher(self) -> Truncation:
        """Each rule a level higher, and high enough for the observable's own terms."""
        own = self._problem.truncation
        sizes = self._sizes

        def raised(limit: int | None, increment: int, least: int) -> int | None:
            return None if limit is None else max(limit + increment, least)

        return replace(
            own,
            max_length=raised(own.max_length, sizes.growth, sizes.length),
            max_unpaired=raised(own.max_unpaired, _PAIR, sizes.unpaired),
            max_support=raised(own.max_support, sizes.growth // 2, sizes.support),
            max_sines=raised(own.max_sines, _PAIR, 0),
            min_coefficient=own.min_coefficient and min(own.min_coefficient, sizes.coefficient) / _THRESHOLD_DIVISOR,
            max_pauli_weight=raised(own.max_pauli_weight, sizes.pauli_growth, sizes.pauli_weight),
            max_terms=own.max_terms and max(own.max_terms * TERMS_FACTOR, sizes.terms),
        )


def _value(probe: Probe) -> float:
    return float(probe.values[0])


def _with_threshold(truncation: Truncation, threshold: float) -> Truncation:
    return replace(truncation, min_coefficient=max(truncation.min_coefficient or 0.0, threshold))


def _within(prober: Prober, truncation: Truncation, allowance: float) -> Probe | None:
    """None past the allowance, or out of memory."""
    prober.allowance = allowance
    return prober.attempt(truncation)


def _gate_angles(circuit: Circuit, angles: np.ndarray) -> np.ndarray:
    """The most radians by which each gate turns the state."""
    steps = circuit.steps
    step_angles = steps.scales * np.append(angles, 0.0)[steps.parameters] + steps.offsets
    return np.bincount(steps.gates, np.abs(step_angles) / 2, len(circuit.gates))
