"""Optimising a round's angles through a surrogate, inside a trust region that the check watches."""

import math
import time
from dataclasses import replace

import numpy as np

from majax.adaptive import levels
from majax.adaptive.descent import Descent
from majax.adaptive.result import Round
from majax.adaptive.round_check import RoundCheck
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Target
from majax.algebra.rates import gate_rates
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.surrogate.truncation import Truncation

# Trust radii of an excitation's angle, one after each rejected step. Normal order is unbounded, so it always has one.
_TRUST_RADII = (math.inf, 0.1, 0.0)
_NORMAL_ORDER_TRUST_RADII = (0.3, 0.05, 0.0)
_AT_EDGE = 0.999  # of the radius
MOST_REGIONS = 20  # that one round may cross, at a check each

# In units of the tolerance
_HARMLESS_ERROR = 1 / 4  # that a round may add to the truncation's; less would reject sound steps
_PRUNING_TOLERANCE = 1 / 30  # more would make gradients cheaper, and the minimum rougher

_UNCERTAINTY_GROWTH = 3.0  # by which it may well rise in one round; more is taken for a sign of a false minimum


class SurrogateOptimiser:
    """`seconds` is what its last build and descent took."""

    def __init__(self, target: Target, settings: Settings, check: RoundCheck) -> None:
        self.seconds = 0.0
        self._target = target
        self._settings = settings
        self._check = check
        self._last_build: tuple[Truncation, int] | None = None  # with its pair updates

    def optimised(self, start: SearchState, last: SearchState) -> SearchState:
        """`start` with its angles optimised, the gates that ended near zero dropped, and a round after `last`'s."""
        started = time.monotonic()
        settings = self._settings
        negligible = settings.negligible_gain(len(start.gates))
        energy = self._build(start)
        descent = Descent(
            energy, start.curvatures, negligible, _PRUNING_TOLERANCE * settings.tolerance, settings.deadline
        )
        rates = gate_rates(start.gates)

        def descended(centre: np.ndarray, radius: float) -> tuple[np.ndarray, SearchState]:
            angles = descent.angles_from(centre, radius / rates)
            moved = replace(start, angles=angles)
            search_energy = float(energy(angles * moved.gains_at_least(negligible)))
            self.seconds = self.seconds or time.monotonic() - started
            return angles, self._check.with_round(moved.with_gates_that_gain(negligible), search_energy)

        # The truncated energy can have deep false minima. After a rejected step, try a smaller trust radius.
        self.seconds = 0.0
        centre = start.angles
        for radius in _NORMAL_ORDER_TRUST_RADII if start.truncation.normal_order else _TRUST_RADII:
            angles, best = descended(centre, radius)
            if self._accepts_step(best, last):
                break

        # A descent that ended at the edge of its region goes on from there, while the check agrees.
        for _ in range(MOST_REGIONS):
            if not (np.abs(angles - centre) * rates > _AT_EDGE * radius).any() or not settings.has_time():
                break
            centre = angles
            angles, further = descended(centre, radius)
            if not self._accepts_step(further, best) or further.rounds[-1].energy >= best.rounds[-1].energy:
                break
            best = further
        return best

    def is_false_gain(self, new: Round, last: Round) -> bool:
        """Whether the gain was the truncation's error, and the true energy rose or was lost from sight."""
        tolerance = self._settings.tolerance
        rise = new.energy - last.energy
        is_lost = new.uncertainty > max(tolerance, -rise) + _UNCERTAINTY_GROWTH * last.uncertainty
        return abs(new.energy - new.search_energy) > tolerance and (rise > 0 or is_lost)

    def expected_updates(self, state: SearchState, level: Truncation) -> float:
        """About the pair updates of the circuit's surrogate at a level, judged by the last one that was built."""
        if self._last_build is None:  # just resumed, so build a cheap one
            self._build(replace(state, truncation=levels.first_level(state.truncation.normal_order)))
        assert self._last_build is not None
        built_level, num_pair_updates = self._last_build
        return num_pair_updates * levels.growth(built_level, level, state.num_modes)

    def _accepts_step(self, new: SearchState, old: SearchState) -> bool:
        """Say whether the optimiser gained from the true energy, more than from the truncation's error."""
        after = new.rounds[-1]
        before = old.rounds[-1]
        if self.is_false_gain(after, before):
            return False
        old_error = before.energy - before.search_energy if new.truncation == old.truncation else 0.0
        added_error = after.energy - after.search_energy - max(old_error, 0.0)
        harmless = max(before.energy - after.energy, _HARMLESS_ERROR * self._settings.tolerance)
        return not new.truncation.normal_order or added_error <= harmless + after.uncertainty

    def _build(self, state: SearchState) -> Surrogate:
        """Build the surrogate of the state's gates, and note its size."""
        energy = build(
            self._target.objective(state.layer).operator,
            state.circuit,
            state.reference,
            state.truncation,
            reference_angles=state.angles,
            max_memory=self._settings.max_memory,
        )
        self._last_build = state.truncation, energy.num_rotations
        return energy
