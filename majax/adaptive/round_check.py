"""The check that ends each round: on the state vector where that is affordable, and else by a screened propagation."""

import time
from dataclasses import replace

import numpy as np

from majax.adaptive.result import Round
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Observable, Target
from majax.checks.result import Estimate, Method
from majax.checks.screened import checked_energy
from majax.surrogate.normal_order.screening import can_screen
from majax.surrogate.problem.budget import Budget

# These trade time against uncertainty.
_ROUND_EFFORT = 3e5
_FINAL_EFFORT = 1e7
_UNCERTAINTY_PER_GAIN = 1 / 4  # a round that gains far more than the tolerance needs no surer check than this
_SPIN_TOLERANCE = 0.02  # on S², where no penalty needs it any closer


class RoundCheck:
    """`seconds` is what the last check took."""

    def __init__(self, target: Target, settings: Settings, is_exact: bool) -> None:
        self.is_exact = is_exact
        self.seconds = 0.0
        self._target = target
        self._settings = settings

    def with_round(self, state: SearchState, search_energy: float | None, is_final: bool = False) -> SearchState:
        """The state with one more round, for its circuit. `search_energy` is None if no optimiser saw the angles."""
        started = time.monotonic()
        target = self._target
        effort = _FINAL_EFFORT if is_final else _ROUND_EFFORT
        gain = 0.0 if search_energy is None or is_final else state.rounds[-1].search_energy - search_energy
        tolerance = max(self._settings.tolerance, _UNCERTAINTY_PER_GAIN * gain)
        energy, uncertainty, _ = self._expectation(target.objective(state.layer), state, effort, tolerance)
        penalty = 0.0
        if target.spin is not None:
            spin_squared = self.spin_squared(state, effort, tolerance / target.penalty_weight)
            assert spin_squared is not None
            penalty = target.penalty_weight * (spin_squared.value - target.least_spin_squared)
            uncertainty += target.penalty_weight * spin_squared.uncertainty
        now = time.monotonic()
        self.seconds = now - started
        seen = energy if search_energy is None else search_energy
        checked = Round(len(state.gates), energy, uncertainty, seen, now - self._settings.start_time)
        return replace(state, rounds=(*state.rounds, checked), penalties=(*state.penalties, penalty))

    def spin_squared(
        self, state: SearchState, effort: float = _ROUND_EFFORT, tolerance: float = _SPIN_TOLERANCE
    ) -> Estimate[float] | None:
        """`⟨S²⟩`; None if the Hamiltonian does not tell which modes share an orbital."""
        observable = self._target.spin_squared(state.layer)
        return None if observable is None else self._expectation(observable, state, effort, tolerance)

    def _expectation(
        self, observable: Observable, state: SearchState, effort: float, tolerance: float
    ) -> Estimate[float]:
        if not state.gates:
            return Estimate(float(observable.operator.expectation(state.reference)), 0.0, Method.UNTRUNCATED)
        if self.is_exact:
            vector = self._target.sector.state(state.gates, state.angles)
            return Estimate(float(np.vdot(vector, observable.on_sector(vector)).real), 0.0, Method.STATE_VECTOR)
        return checked_energy(
            observable.operator,
            state.gates,
            state.reference,
            state.angles,
            Budget(self._settings.max_memory),
            effort=effort,
            tolerance=tolerance,
            deadline=self._settings.deadline,
            strings=observable.strings if can_screen(state.gates) else None,
        )
