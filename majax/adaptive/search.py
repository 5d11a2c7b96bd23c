"""The loop: take rounds, raise the level when the truncation shows, and stop at a limit."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from majax.adaptive import levels
from majax.adaptive.choice import best_gates, landscape_of, usual_count
from majax.adaptive.exact_round import ExactOptimiser
from majax.adaptive.orbital_step import in_better_orbitals
from majax.adaptive.pools import as_pool
from majax.adaptive.result import Round
from majax.adaptive.round_check import RoundCheck
from majax.adaptive.settings import Settings
from majax.adaptive.start import Start
from majax.adaptive.state import SearchState
from majax.adaptive.stepping import stepped_states
from majax.adaptive.surrogate_round import MOST_REGIONS, SurrogateOptimiser
from majax.adaptive.target import Target
from majax.checks.excursion import has_large_angles
from majax.support.errors import MemoryLimitError
from majax.surrogate.normal_order.screening import can_screen
from majax.surrogate.numeric import expectation
from majax.surrogate.truncation import Truncation

_LEAST_ROUND_GAIN = 0.5  # of a gate's least gain; a round that gains less has found only repeats of its own gates
_ORBITAL_GAIN_OF_ROUND = 0.1  # with less, the orbitals wait for the next round, since each step needs a new build

# Rounds with no surrogate
_MOST_STEPPED_UPDATES = 1e9  # of the surrogate that they stand in for; past this, one round takes many minutes
_STEP_GROWTH = 2  # times the usual, since such a round's cost hardly depends on its new gates
_FIRST_STEP_TIME = 15.0  # times that of the last round

_NEXT_ROUND_TIME = 1.5  # times that of the last round, for as many gates; more would waste the end of a time limit


class Search:
    """Its state is always a finished round: a failure or an interruption leaves that as it was.

    Attributes:
        excess: how far the energy had stalled above the lowest of its sector, if a state vector has shown that.
    """

    def __init__(self, target: Target, state: SearchState, settings: Settings, start: Start | None = None) -> None:
        """`start` is a circuit for the first round to take as it stands."""
        self.excess = 0.0
        self._target = target
        self._state = replace(state, reason=None)
        self._settings = settings
        self._start = start
        self.pool = as_pool(settings.pool, target.objective(state.layer).operator, state.reference, target.conserved)
        gates = state.gates if start is None else start.gates
        self._may_be_exact = levels.affords_state_vector(target, settings, self.pool, gates)
        self.check = RoundCheck(target, settings, self._may_be_exact)
        self._surrogate = SurrogateOptimiser(target, settings, self.check)
        self._is_refined = False
        self._round_seconds = 0.0

    def rounds(self, reoptimise_under: Truncation | None = None) -> Iterator[SearchState]:
        """Yield the state after each round, and once more when it has its reason and its final check.

        Args:
            reoptimise_under: begin with a round that adds no gate, under this truncation.
        """
        try:
            if self._start is not None:
                self._adopt(self._start)
                yield self._state
            if reoptimise_under is not None:
                self._reoptimise(reoptimise_under)
                yield self._state
            while True:
                reason = self._limit_reached() or self._next_round()
                if reason is None:
                    yield self._state
                higher = self._affordable_next_level() if self._needs_higher_cutoff(reason) else None
                if higher is not None:
                    self._reoptimise(higher)
                    yield self._state
                elif reason is not None:
                    break
        except MemoryLimitError:
            if not self._state.gates:
                raise
            reason = "memory"
        self._refine()
        yield replace(self._state, reason=reason)

    def rounds_at_this_level(self) -> Iterator[SearchState]:
        """Yield the state after each round, until there is a reason to stop or to raise the level."""
        while not (self._limit_reached() or self._next_round()):
            yield self._state

    def _is_exact(self, truncation: Truncation) -> bool:
        return self._may_be_exact and truncation == levels.EXACT

    @property
    def _exact(self) -> ExactOptimiser:
        return ExactOptimiser(self._target, self._settings, self.pool)

    def _limit_reached(self) -> str | None:
        settings = self._settings
        if self._state.energy <= settings.target_energy:
            self._refine()
            if self._state.energy <= settings.target_energy:
                return "target_energy"
        if len(self._state.gates) >= settings.max_gates:
            return "max_gates"
        return None if self._gates_in_time() >= 1 else "time_limit"

    def _gates_in_time(self) -> float:
        """Say how many gates the next round can add, and still be expected to end in time."""
        seconds_left = self._settings.deadline - time.monotonic()
        if seconds_left <= 0 or not self._round_seconds:
            return math.inf if seconds_left > 0 else 0
        return max(len(self._state.gates), 1) * (seconds_left / (_NEXT_ROUND_TIME * self._round_seconds) - 1)

    def _count(self, state: SearchState, growth: int = 1) -> int:
        """Give the most gates that the next round may add to this state."""
        room = min(self._settings.max_gates - len(state.gates), max(self._gates_in_time(), 1))
        return int(min(self._settings.gates_per_round or growth * usual_count(len(state.gates)), room))

    def _adopt(self, start: Start) -> None:
        objective = self._target.objective(self._state.layer).operator
        curvatures = start.curvatures(objective, self._state.reference)
        state = replace(self._state, gates=start.gates, angles=start.angles, curvatures=curvatures)
        seen = None
        if not self._is_exact(state.truncation):
            problem = objective, state.circuit, state.reference, state.angles, state.truncation
            seen = expectation(*problem, max_memory=self._settings.max_memory)
        self._state = self.check.with_round(state, seen)

    def _next_round(self) -> str | None:
        """Take one round, or give the reason why there is none."""
        if self._is_exact(self._state.truncation):
            return self._grow_exactly()
        if self._state.truncation == levels.TRIPLES_LEVEL and self._needs_steps():
            return self._step()
        reason = self._grow()
        has_run_out = reason == "min_gain" and levels.hides_triples(self._state.truncation)
        if not (has_run_out and self._needs_steps()):
            return reason
        return self._step() if self._settings.has_time(_FIRST_STEP_TIME * self._round_seconds) else "time_limit"

    def _grow(self) -> str | None:
        """Take a round whose angles are optimised through a surrogate."""
        started = time.monotonic()
        state = self._state
        settings = self._settings
        objective = self._target.objective(state.layer)
        may_repeat = not (settings.may_raise_cutoff and levels.hides_triples(state.truncation))
        landscape = landscape_of(objective, state, settings, self.pool)
        choice = best_gates(objective, landscape, state, settings, self.pool, self._count(state), may_repeat=may_repeat)
        if choice.scores.gains.sum() < settings.least_gain(0):
            return "min_gain"
        grown = self._surrogate.optimised(choice.added_to(state), state)
        gain = state.rounds[-1].search_energy - grown.rounds[-1].search_energy
        if gain < _LEAST_ROUND_GAIN * settings.least_gain(len(state.gates)):
            return "min_gain"
        if self._surrogate.is_false_gain(grown.rounds[-1], state.rounds[-1]):
            return "truncation"
        self._accept(grown, started)
        return None

    def _grow_exactly(self) -> str | None:
        """Take a round on the state vector. If it stalls far above the sector's lowest state, head for that."""
        started = time.monotonic()
        state = self._state
        settings = self._settings
        energy = state.rounds[-1].energy
        grown = self.check.with_round(self._exact.grown(state, self._count(state)), None)
        is_stalled = energy - grown.rounds[-1].energy < settings.least_gain(0)
        if is_stalled and not settings.has_time():
            return "time_limit"
        if is_stalled:
            if settings.min_gain is not None or self.pool.listed:  # the user has said where to stop
                return "min_gain"
            lowest_energy, lowest = self._exact.lowest_energy(state)
            if energy - lowest_energy < settings.tolerance / 2:
                return "min_gain"
            nearer = self._exact.past_plateau(state, lowest, lambda each: self._count(each) * settings.has_time())
            if nearer is state:
                self.excess = energy - lowest_energy
                return "min_gain"
            grown = self.check.with_round(nearer, None)
        self._accept(grown, started)
        return None

    def _needs_steps(self) -> bool:
        """Say whether the triples are within reach of a screened propagation, but not of a surrogate."""
        state = self._state
        is_near_reference = state.truncation.normal_order and not has_large_angles(state.gates, state.angles)
        can_step = self.pool.can_screen and not self.pool.late and is_near_reference and can_screen(state.gates)
        if not (can_step and self._settings.may_raise_cutoff) or self._may_be_exact:
            return False
        size = self._surrogate.expected_updates(state, levels.TRIPLES_LEVEL)
        limit = math.inf if state.truncation == levels.TRIPLES_LEVEL else _MOST_STEPPED_UPDATES
        return self._settings.max_pair_updates < size < limit

    def _step(self) -> str | None:
        """Take a round with no surrogate, or give the reason why there is none."""
        started = time.monotonic()
        state = replace(self._state, truncation=levels.TRIPLES_LEVEL)
        objective = self._target.objective(state.layer)
        for stepped in stepped_states(objective, state, self._settings, self.pool, self._count(state, _STEP_GROWTH)):
            checked = self.check.with_round(stepped, None)
            if checked.rounds[-1].energy < state.rounds[-1].energy:
                self._accept(checked, started, may_turn_orbitals=False)
                return None
        return "min_gain"

    def _reoptimise(self, truncation: Truncation) -> None:
        """Take a round that adds no gate."""
        started = time.monotonic()
        self._accept(self._optimised(replace(self._state, truncation=truncation), self._state), started)

    def _optimised(self, start: SearchState, last: SearchState) -> SearchState:
        if self._is_exact(start.truncation):
            return self.check.with_round(self._exact.optimised(start), None)
        return self._surrogate.optimised(start, last)

    def _accept(self, state: SearchState, started: float, may_turn_orbitals: bool = True) -> None:
        self._state = self._in_best_orbitals(state) if state.optimises_orbitals and may_turn_orbitals else state
        self._is_refined = False
        self._round_seconds = time.monotonic() - started

    def _in_best_orbitals(self, state: SearchState) -> SearchState:
        """Optimise the orbitals and the angles in turn, as a part of the state's last round, while the check agrees."""
        before, last = state.rounds[-2:]
        least_gain = self._settings.negligible_gain(0)
        if before.num_gates < last.num_gates < self._settings.max_gates:
            least_gain = max(least_gain, _ORBITAL_GAIN_OF_ROUND * (before.energy - last.energy))
        for _ in range(MOST_REGIONS):
            if not self._settings.has_time():
                break
            turned, seen = in_better_orbitals(self._target, state, self._settings)
            if state.rounds[-1].search_energy - seen < least_gain:
                break
            better = self._optimised(turned.without_last_round(), state)
            if better.rounds[-1].energy >= state.rounds[-1].energy:
                break
            state = better
        return state

    def _needs_higher_cutoff(self, reason: str | None) -> bool:
        """Say whether to raise the cutoff. `reason` is why the search would stop at this one, if it would."""
        if reason == "min_gain" and levels.hides_triples(self._state.truncation):
            return bool(self._state.gates)
        if reason in ("min_gain", "max_gates", "target_energy"):
            self._refine()
            return _discrepancy(self._state.rounds[-1]) > self._settings.tolerance
        if reason is not None:
            return reason == "truncation"
        # While a round gains more than the truncation loses, the low cutoff serves as well.
        before, last = self._state.rounds[-2:]
        return _discrepancy(last) > max(self._settings.tolerance, before.energy - last.energy)

    def _affordable_next_level(self) -> Truncation | None:
        """Give the next level; None if it admits no more, or would be too large or too slow."""
        state = self._state
        settings = self._settings
        if not settings.may_raise_cutoff or self._is_exact(state.truncation):
            return None
        if self._may_be_exact:
            return levels.EXACT if settings.has_time() else None
        higher = levels.level_after(state.truncation)
        if higher is None:
            return None
        growth = levels.growth(state.truncation, higher, state.num_modes)
        fits = growth > 1 and self._surrogate.expected_updates(state, higher) <= settings.max_pair_updates
        return higher if fits and settings.has_time(growth * self._surrogate.seconds) else None

    def _refine(self) -> None:
        """Check the last round again with more effort, as far as there is time."""
        rough = self._state.rounds[-1]
        has_time = self._settings.has_time(_NEXT_ROUND_TIME * self.check.seconds)
        if self._is_refined or not rough.uncertainty or not has_time:
            return
        refined = self.check.with_round(self._state.without_last_round(), rough.search_energy, is_final=True)
        if refined.rounds[-1].uncertainty <= rough.uncertainty:
            self._state = refined
        self._is_refined = True


def _discrepancy(checked: Round) -> float:
    """Say how far the two energies are apart, beyond what the check is unsure of."""
    return abs(checked.energy - checked.search_energy) - checked.uncertainty
