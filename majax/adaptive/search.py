"""The loop: score the pool, add gates, re-optimise, check."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from majax.adaptive import levels
from majax.adaptive.choice import Choice, best_gates, landscape_of, usual_count
from majax.adaptive.descent import Descent
from majax.adaptive.orbitals import givens_layer
from majax.adaptive.result import Round
from majax.adaptive.settings import Settings
from majax.adaptive.start import Start
from majax.adaptive.state import SearchState
from majax.adaptive.stepping import stepped_states
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.algebra.rates import gate_rates
from majax.checks.excursion import has_large_angles
from majax.checks.screened import checked_energy
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError
from majax.surrogate.normal_order.screening import can_screen
from majax.surrogate.numeric import expectation, propagate
from majax.surrogate.problem.budget import Budget
from majax.surrogate.truncation import Truncation

# In units of a gate's least gain
_WORTH_KEEPING = 0.05  # a higher one gives shorter circuits, and drops gates that are then added again
_LEAST_ROUND_GAIN = 0.5  # a round that gains less has found only repeats of its own gates
_LEAST_STEP_GAIN = 1 / 20  # of the optimiser's steps; a lower one costs gradients, for gains that no gate needs

# Trust radii of an excitation's angle, one after each rejected step. Normal order is unbounded, so it always has one.
_TRUST_RADII = (math.inf, 0.1, 0.0)
_NORMAL_ORDER_TRUST_RADII = (0.3, 0.05, 0.0)
_AT_EDGE = 0.999  # of the radius
_MOST_REGIONS = 20  # that one round may cross, at a check each

# In units of the tolerance
_HARMLESS_ERROR = 1 / 4  # that a round may add to the truncation's; less would reject sound steps
_PRUNING_TOLERANCE = 1 / 30  # more would make gradients cheaper, and the minimum rougher

# Rounds with no surrogate
_MOST_STEPPED_UPDATES = 1e9  # of the surrogate that they stand in for; past this, one round takes many minutes
_STEP_GROWTH = 2  # times the usual, since such a round's cost hardly depends on its new gates
_FIRST_STEP_TIME = 15.0  # times that of the last round

# Checks trade time against uncertainty.
_ROUND_EFFORT = 3e5
_FINAL_EFFORT = 1e7
_UNCERTAINTY_PER_GAIN = 1 / 4  # a round that gains far more than the tolerance needs no surer check than this
_UNCERTAINTY_GROWTH = 3.0  # by which it may well rise in one round; more is taken for a sign of a false minimum

_NEXT_ROUND_TIME = 1.5  # times that of the last round, for as many gates; more would waste the end of a time limit


class Search:
    """Its state is always a finished round: a failure or an interruption leaves that as it was."""

    def __init__(self, hamiltonian: MajoranaOperator, state: SearchState, settings: Settings) -> None:
        self._hamiltonian = hamiltonian
        self._state = replace(state, reason=None)
        self._settings = settings
        self._orbital_layer = givens_layer(state.orbital_pairs, state.num_modes // 2)
        self._is_refined = False
        self._start_time = time.monotonic() - state.rounds[-1].seconds
        self._deadline = time.monotonic() + settings.time_limit

        # What the last round cost
        self._round_seconds = 0.0
        self._optimiser_seconds = 0.0
        self._check_seconds = 0.0
        self._last_build: tuple[Truncation, int] | None = None  # with its pair updates

    def rounds(self, start: Start | None, reoptimise_under: Truncation | None) -> Iterator[SearchState]:
        """Yield the state after each round, and once more when it has its reason and its final check.

        Args:
            start: the first round is this circuit as it stands, and the second optimises it.
            reoptimise_under: begin with a round that adds no gate, under this truncation.
        """
        try:
            if start is not None:
                self._adopt(start)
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

    def _limit_reached(self) -> str | None:
        settings = self._settings
        if self._state.rounds[-1].energy <= settings.target_energy:
            self._refine()
            if self._state.rounds[-1].energy <= settings.target_energy:
                return "target_energy"
        if len(self._state.gates) >= settings.max_gates:
            return "max_gates"
        return None if self._gates_in_time() >= 1 else "time_limit"

    def _gates_in_time(self) -> float:
        """Say how many gates the next round can add, and still be expected to end in time."""
        seconds_left = self._deadline - time.monotonic()
        if seconds_left <= 0 or not self._round_seconds:
            return math.inf if seconds_left > 0 else 0
        return max(len(self._state.gates), 1) * (seconds_left / (_NEXT_ROUND_TIME * self._round_seconds) - 1)

    def _adopt(self, start: Start) -> None:
        state = self._state
        circuit = numbered(state.num_modes, start.gates)
        search_energy = expectation(
            self._hamiltonian,
            circuit,
            state.reference,
            start.angles,
            state.truncation,
            max_memory=self._settings.max_memory,
        )
        angles = np.append(start.angles, state.angles)
        self._state = replace(
            state,
            gates=start.gates,
            angles=angles,
            curvatures=np.append(start.curvatures(self._hamiltonian, state.reference), state.curvatures),
            rounds=(*state.rounds, self._checked(start.gates, angles, search_energy, _ROUND_EFFORT)),
        )

    def _next_round(self) -> str | None:
        """Take one round, or give the reason why there is none."""
        if self._state.truncation == levels.TRIPLES_LEVEL and self._needs_steps():
            return self._step()
        reason = self._grow()
        has_run_out = reason == "min_gain" and levels.hides_triples(self._state.truncation)
        if not (has_run_out and self._needs_steps()):
            return reason
        return self._step() if self._has_time(_FIRST_STEP_TIME * self._round_seconds) else "time_limit"

    def _count(self, usual: int) -> int:
        """Give the most gates that the next round may add."""
        room = min(self._settings.max_gates - len(self._state.gates), self._gates_in_time())
        return int(max(1, min(self._settings.gates_per_round or usual, room)))

    def _grow(self) -> str | None:
        """Take a round whose angles are optimised through a surrogate."""
        started = time.monotonic()
        state = self._state
        settings = self._settings
        num_gates = len(state.gates)
        hamiltonian = self._in_new_orbitals(state.angles[num_gates:])
        choice = best_gates(
            hamiltonian,
            landscape_of(hamiltonian, state, settings),
            state,
            settings,
            self._count(usual_count(num_gates)),
            may_repeat=not (settings.may_raise_cutoff and levels.hides_triples(state.truncation)),
        )
        if choice.scores.gains.sum() < settings.least_gain(0):
            return "min_gain"
        grown = self._optimised(state.truncation, choice)
        gain = state.rounds[-1].search_energy - grown.rounds[-1].search_energy
        if gain < _LEAST_ROUND_GAIN * settings.least_gain(num_gates):
            return "min_gain"
        if self._is_false_gain(grown.rounds[-1], state.rounds[-1]):
            return "truncation"
        self._accept(grown, started)
        return None

    def _needs_steps(self) -> bool:
        """Say whether the triples are within reach of a screened propagation, but not of a surrogate."""
        state = self._state
        pool = self._settings.pool
        is_near_reference = state.truncation.normal_order and not has_large_angles(state.gates, state.angles)
        can_step = pool.has_only_excitations and not pool.late and is_near_reference and can_screen(state.gates)
        if not (can_step and self._settings.may_raise_cutoff):
            return False
        size = self._expected_updates(levels.TRIPLES_LEVEL)
        limit = math.inf if state.truncation == levels.TRIPLES_LEVEL else _MOST_STEPPED_UPDATES
        return self._settings.max_pair_updates < size < limit

    def _step(self) -> str | None:
        """Take a round with no surrogate, or give the reason why there is none."""
        started = time.monotonic()
        state = replace(self._state, truncation=levels.TRIPLES_LEVEL)
        hamiltonian = self._in_new_orbitals(state.angles[len(state.gates) :])
        count = self._count(_STEP_GROWTH * usual_count(len(state.gates)))
        for stepped in stepped_states(hamiltonian, state, self._settings, count):
            checked = self._checked(stepped.gates, stepped.angles, None, _ROUND_EFFORT)
            if checked.energy < state.rounds[-1].energy:
                self._accept(replace(stepped, rounds=(*state.rounds, checked)), started)
                return None
        return "min_gain"

    def _reoptimise(self, truncation: Truncation) -> None:
        """Take a round that adds no gate."""
        started = time.monotonic()
        self._accept(self._optimised(truncation, Choice.empty()), started)

    def _accept(self, state: SearchState, started: float) -> None:
        self._state = state
        self._is_refined = False
        self._round_seconds = time.monotonic() - started

    def _optimised(self, truncation: Truncation, choice: Choice) -> SearchState:
        """Give the state with the chosen gates, all angles optimised, and the gates that ended near zero dropped."""
        started = time.monotonic()
        state = self._state
        scores = choice.scores
        gates = choice.first + state.gates + choice.last
        least_gain = self._settings.least_gain(len(gates))
        curvatures = choice.around(scores.curvatures, state.curvatures, len(state.gates))
        start = choice.around(scores.angles, state.angles, len(state.gates))
        energy = self._build(gates, truncation, start)
        descent = Descent(
            energy,
            curvatures,
            step_gain=_LEAST_STEP_GAIN * least_gain,
            pruning_tolerance=_PRUNING_TOLERANCE * self._settings.tolerance,
            deadline=self._deadline,
        )
        rates = np.append(gate_rates(gates), np.full(len(state.orbital_pairs), 2.0))  # a pair has two gates

        def descended(start: np.ndarray, radius: float) -> tuple[np.ndarray, SearchState]:
            angles = descent.angles_from(start, radius / rates)
            is_kept = curvatures * angles**2 / 2 >= _WORTH_KEEPING * least_gain
            is_kept[len(gates) :] = True  # the orbital rotations
            search_energy = float(energy(angles * is_kept))
            kept_gates = list(compress(gates, is_kept))
            self._optimiser_seconds = self._optimiser_seconds or time.monotonic() - started
            new_round = self._checked(kept_gates, angles[is_kept], search_energy, _ROUND_EFFORT)
            return angles, replace(
                state,
                gates=kept_gates,
                angles=angles[is_kept],
                curvatures=curvatures[is_kept],
                truncation=truncation,
                rounds=(*state.rounds, new_round),
            )

        # The truncated energy can have deep false minima. After a rejected step, try a smaller trust radius.
        self._optimiser_seconds = 0.0
        for radius in _NORMAL_ORDER_TRUST_RADII if truncation.normal_order else _TRUST_RADII:
            angles, best = descended(start, radius)
            if self._accepts_step(best, state):
                break

        # A descent that ended at the edge of its region goes on from there, while the check agrees.
        for _ in range(_MOST_REGIONS):
            if not (np.abs(angles - start) * rates > _AT_EDGE * radius).any() or not self._has_time(0.0):
                break
            start = angles
            angles, further = descended(start, radius)
            if not self._accepts_step(further, best) or further.rounds[-1].energy >= best.rounds[-1].energy:
                break
            best = further
        return best

    def _accepts_step(self, new: SearchState, old: SearchState) -> bool:
        """Say whether the optimiser gained from the true energy, more than from the truncation's error."""
        after = new.rounds[-1]
        before = old.rounds[-1]
        if self._is_false_gain(after, before):
            return False
        old_error = before.energy - before.search_energy if new.truncation == old.truncation else 0.0
        added_error = after.energy - after.search_energy - max(old_error, 0.0)
        harmless = max(before.energy - after.energy, _HARMLESS_ERROR * self._settings.tolerance)
        return not new.truncation.normal_order or added_error <= harmless + after.uncertainty

    def _is_false_gain(self, new: Round, last: Round) -> bool:
        """Say whether the gain was the truncation's error, and the true energy rose or was lost from sight."""
        tolerance = self._settings.tolerance
        rise = new.energy - last.energy
        is_lost = new.uncertainty > max(tolerance, -rise) + _UNCERTAINTY_GROWTH * last.uncertainty
        return abs(new.energy - new.search_energy) > tolerance and (rise > 0 or is_lost)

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
        """Give the next level; None if no level admits more, or if each would be too large or too slow."""
        state = self._state
        if not self._settings.may_raise_cutoff:
            return None
        for higher in levels.levels_after(state.truncation, has_large_angles(state.gates, state.angles)):
            growth = levels.growth(state.truncation, higher, state.num_modes)
            if growth <= 1:
                continue
            fits = self._expected_updates(higher) <= self._settings.max_pair_updates
            if fits and self._has_time(growth * self._optimiser_seconds):
                return higher
        return None

    def _expected_updates(self, level: Truncation) -> float:
        """Estimate the pair updates of the circuit's surrogate at a level, from the last one that was built."""
        state = self._state
        if self._last_build is None:  # just resumed, so build a cheap one
            self._build(state.gates, levels.first_level(state.truncation.normal_order), None)
        assert self._last_build is not None
        built_level, num_pair_updates = self._last_build
        return num_pair_updates * levels.growth(built_level, level, state.num_modes)

    def _refine(self) -> None:
        """Check the last round again with more effort, as far as there is time."""
        if self._is_refined or not self._has_time(_NEXT_ROUND_TIME * self._check_seconds):
            return
        state = self._state
        rough = state.rounds[-1]
        refined = self._checked(state.gates, state.angles, rough.search_energy, _FINAL_EFFORT)
        if refined.uncertainty <= rough.uncertainty:
            self._state = replace(state, rounds=(*state.rounds[:-1], refined))
        self._is_refined = True

    def _checked(
        self, gates: list[UnitaryGate], angles: np.ndarray, search_energy: float | None, effort: float
    ) -> Round:
        """Check the energy of a round. `search_energy` is None if no optimiser saw the angles."""
        started = time.monotonic()
        gate_angles, orbital_angles = np.split(angles, [len(gates)])
        gain = 0.0 if search_energy is None else self._state.rounds[-1].search_energy - search_energy
        energy, uncertainty, _ = checked_energy(
            self._in_new_orbitals(orbital_angles),
            gates,
            self._state.reference,
            gate_angles,
            Budget(self._settings.max_memory),
            effort=effort,
            tolerance=max(self._settings.tolerance, _UNCERTAINTY_PER_GAIN * gain),
            deadline=self._deadline,
        )
        self._check_seconds = time.monotonic() - started
        seen = energy if search_energy is None else search_energy
        return Round(len(gates), energy, uncertainty, seen, time.monotonic() - self._start_time)

    def _build(self, gates: list[UnitaryGate], truncation: Truncation, angles: np.ndarray | None) -> Surrogate:
        """Build the surrogate of `gates` and the orbital rotations, and note its size."""
        energy = build(
            self._hamiltonian,
            numbered(self._state.num_modes, gates, self._orbital_layer),
            self._state.reference,
            truncation,
            reference_angles=angles,
            max_memory=self._settings.max_memory,
        )
        self._last_build = truncation, energy.num_rotations
        return energy

    def _in_new_orbitals(self, orbital_angles: np.ndarray) -> MajoranaOperator:
        """Give the Hamiltonian with the orbital rotations in it. They keep lengths, so this is exact."""
        if not self._orbital_layer:
            return self._hamiltonian
        layer = Circuit(self._state.num_modes, self._orbital_layer)
        return propagate(self._hamiltonian, layer, orbital_angles, max_memory=self._settings.max_memory)

    def _has_time(self, seconds: float) -> bool:
        return time.monotonic() + seconds < self._deadline


def _discrepancy(checked: Round) -> float:
    """Say how far the two energies are apart, beyond what the check is unsure of."""
    return abs(checked.energy - checked.search_energy) - checked.uncertainty
