"""Rounds on the state vector of the reference's sector. New gates go last, and are those with the steepest slopes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from majax.adaptive.descent import MAX_STEPS
from majax.adaptive.pools import Pool, imaginary_excitation
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Target
from majax.algebra.gates import UnitaryGate, excitation
from majax.algebra.rates import gate_rates
from majax.optimize.descent import Box
from majax.optimize.lbfgs import Lbfgs
from majax.surrogate.state_vector.amplitudes import turn, turn_back
from majax.surrogate.state_vector.lanczos import lowest_state
from majax.surrogate.state_vector.sector import Operator

_WORTH_ADDING = 0.2  # of the steepest slope; a lower one takes fewer rounds, and more gates
_LEAST_WEIGHT = 0.02  # of the state that a new gate is taken to act on; less would allow it a huge first step
_STEP_GAIN_OF_PROMISE = 0.01  # the next round goes on anyway, so this one need not converge further
_GATES_AT_ONCE = 256  # of a listed pool, whose pairs would not all fit in memory


class ExactOptimiser:
    """Chooses gates and optimises their angles with nothing dropped."""

    def __init__(self, target: Target, settings: Settings, pool: Pool) -> None:
        self._target = target
        self._sector = target.sector
        self._settings = settings
        self._pool = pool

    def optimised(self, state: SearchState) -> SearchState:
        """The state with its angles optimised."""
        return self._descended(state, self._hamiltonian(state), 0.0)

    def grown(self, state: SearchState, count: int) -> SearchState:
        """The state with up to `count` more gates, and all angles optimised."""
        return self._grown(state, self._hamiltonian(state), count)

    def lowest_energy(self, state: SearchState) -> tuple[float, np.ndarray]:
        """The lowest eigenvalue among the states that the circuit's own has a part of, and its vector."""
        vector = self._sector.state(state.gates, state.angles)
        return lowest_state(self._hamiltonian(state), vector, self._settings.negligible_gain(0))

    def past_plateau(
        self, state: SearchState, lowest: np.ndarray, count_of: Callable[[SearchState], int]
    ) -> SearchState:
        """Add gates that raise the overlap with the `lowest` state, until the energy is below where it has stalled.

        Near an excited state every slope of the energy is small, but those of the overlap are not.
        """
        hamiltonian = self._hamiltonian(state)
        unit = self._settings.unit

        def distance(vector: np.ndarray) -> np.ndarray:
            return unit * (vector - lowest * np.vdot(lowest, vector))

        def value(operator: Operator, of_state: SearchState) -> float:
            vector = self._sector.state(of_state.gates, of_state.angles)
            return float(np.vdot(vector, operator(vector)).real)

        goal = value(hamiltonian, state) - self._settings.tolerance / 2
        nearer = state
        while (count := count_of(nearer)) > 0:
            before = value(distance, nearer)
            nearer = self._grown(nearer, distance, count)
            if value(hamiltonian, nearer) < goal:
                return self.optimised(nearer)
            if before - value(distance, nearer) < self._settings.least_gain(0):
                break
        return state

    def _hamiltonian(self, state: SearchState) -> Operator:
        return self._target.objective(state.layer).on_sector

    def _grown(self, state: SearchState, operator: Operator, count: int) -> SearchState:
        vector = self._sector.state(state.gates, state.angles)
        image = operator(vector)
        image -= np.vdot(vector, image).real * vector
        offers, slopes = self._listed(vector, image) if self._pool.listed else self._steepest(vector, image, count)
        best = np.argsort(-slopes, kind="stable")[:count]
        least = 0.0 if self._settings.gates_per_round else _WORTH_ADDING * slopes.max(initial=0.0)
        best = best[slopes[best] > least]
        gates = [offers[index] for index in best]
        curvatures = 2 * self._settings.unit * np.maximum(self._weights(gates, vector), _LEAST_WEIGHT)
        longer = replace(
            state,
            gates=state.gates + gates,
            angles=np.append(state.angles, np.zeros(len(gates))),
            curvatures=np.append(state.curvatures, curvatures * gate_rates(gates) ** 2),
        )
        return self._descended(longer, operator, float(np.sum(slopes[best] ** 2 / (2 * curvatures))))

    def _steepest(self, vector: np.ndarray, image: np.ndarray, count: int) -> tuple[list[UnitaryGate], np.ndarray]:
        """Give the generalised singles and doubles that may be among the steepest, and the sizes of their slopes."""
        gates: list[UnitaryGate] = []
        slopes: list[float] = []
        sector = self._sector
        for emptying, transitions in zip(sector.emptyings, sector.transitions(image, vector), strict=True):
            by_real = np.triu(np.abs(2 * (transitions - transitions.T).real), 1)
            by_imaginary = np.triu(np.abs(2 * (transitions + transitions.T).imag), 1)
            sizes = np.maximum(by_real, by_imaginary)
            for place in np.argsort(-sizes.ravel(), kind="stable")[: min(count, np.count_nonzero(sizes))].tolist():
                pair = divmod(place, len(sizes))
                sources, targets = (tuple(emptying.groups[each].tolist()) for each in pair)
                if by_real[pair] >= by_imaginary[pair]:
                    gates.append(excitation(sources, targets, parameter=0))
                else:
                    gates.append(imaginary_excitation(sources, targets))
                slopes.append(sizes[pair])
        return gates, np.array(slopes)

    def _listed(self, vector: np.ndarray, image: np.ndarray) -> tuple[list[UnitaryGate], np.ndarray]:
        """Give the gates of a user's pool, and the sizes of their slopes per radian."""
        gates = self._pool.listed
        slopes = [
            turn_back(self._sector.turns(batch, keep=False), np.zeros(len(batch)), vector.copy(), image.copy())
            for batch in (gates[first : first + _GATES_AT_ONCE] for first in range(0, len(gates), _GATES_AT_ONCE))
        ]
        rates = gate_rates(gates)
        return gates, np.abs(np.concatenate(slopes)) / np.where(rates > 0, rates, 1.0)

    def _weights(self, gates: list[UnitaryGate], vector: np.ndarray) -> np.ndarray:
        """Give the probability of the Fock states that each gate acts on."""
        starts, firsts, seconds, _ = self._sector.turns(gates, keep=False)
        probabilities = np.abs(vector[firsts]) ** 2 + np.abs(vector[seconds]) ** 2
        return np.diff(np.append(0.0, np.cumsum(probabilities))[starts])

    def _descended(self, state: SearchState, operator: Operator, promise: float) -> SearchState:
        """Optimise the angles, and drop the gates that end near zero. `promise` is what the new ones should gain."""
        settings = self._settings
        turns = self._sector.turns(state.gates)

        def value_and_grad(angles: np.ndarray) -> tuple[float, np.ndarray]:
            vector = self._sector.reference
            turn(turns, angles, vector)
            image = operator(vector)
            value = float(np.vdot(vector, image).real)
            return value, turn_back(turns, angles, vector, image)

        negligible = settings.negligible_gain(len(state.gates))
        step_gain = max(negligible, _STEP_GAIN_OF_PROMISE * promise)
        anywhere = Box.around(state.angles, math.inf)
        descent = Lbfgs(
            value_and_grad, state.angles, settings.unit, 0.0, anywhere, state.curvatures, step_gain, settings.deadline
        )
        minimum, _ = descent.leg(anywhere, MAX_STEPS)
        return replace(state, angles=minimum.angles).with_gates_that_gain(negligible)
