"""The loop: score the pool, add gates, re-optimise, check."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from majax.adaptive.check import checked_energy, largest_coupling
from majax.adaptive.landscape import Landscape, Scores
from majax.adaptive.orbitals import givens_layer
from majax.adaptive.pools import Pool, numbered
from majax.adaptive.result import Round
from majax.adaptive.state import SearchState
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.operators import MajoranaOperator
from majax.analysis.cutoff_schedule import DEFAULT_LENGTH, CutoffSchedule, count_admitted
from majax.optimize.minimizer import minimize
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.budget import Budget
from majax.surrogate.numeric import propagate
from majax.surrogate.truncation import Truncation

# Raising the cutoff, when the user has chosen no truncation
_LONGEST_LENGTH = 12
CUTOFF_SCHEDULE = CutoffSchedule(range(DEFAULT_LENGTH, _LONGEST_LENGTH + 1, 2), unpaired_margin=2)
_MAX_PAIR_UPDATES = 3e8  # expected of the next level's surrogate

# Choosing gates
_GROWTH = 0.3  # of the circuit in one round, so that all rounds cost a few times the last
_FEWEST_OFFERS = 4
_SCORING_THRESHOLD = 3e-5  # of the largest coupling
_WORTH_ADDING = 0.1  # of the round's best gain
_WORTH_KEEPING = 0.05  # of min_gain
_LEAST_ROUND_GAIN = 0.5  # of min_gain

# Optimising
_LEAST_CURVATURE = 2.0  # in units of the largest coupling
_TRUST_RADII = (None, 0.1, 0.0)  # how far an excitation's angle may move, in each attempt
_MAX_STEPS = 300
_STEP_GAIN_OF_MIN_GAIN = 1 / 20  # the optimiser stops once its steps gain less than the larger of these two
_STEP_GAIN_OF_SCORES = 1 / 1000

# Checking
_ROUND_EFFORT = 7e5
_FINAL_EFFORT = 2e6
_CHECK_PRECISION = 0.25  # of the tolerance

# Foreseeing the time limit
_NEXT_ROUND_TIME = 2.0  # times that of the last round
_FINAL_CHECK_TIME = 8.0  # times that of the last check


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `adapt`. A limit that was not given is infinite."""

    pool: Pool
    max_gates: float
    min_gain: float
    target_energy: float
    time_limit: float
    tolerance: float
    gates_per_round: int | None
    may_raise_cutoff: bool
    max_memory: Size | None


class Search:
    """Its state is always a finished round: a failure or an interruption leaves that as it was."""

    def __init__(self, hamiltonian: MajoranaOperator, state: SearchState, settings: Settings) -> None:
        self._hamiltonian = hamiltonian
        self._state = replace(state, reason=None)
        self._settings = settings
        self._orbital_layer = givens_layer(state.orbital_pairs, state.num_modes // 2)
        self._largest_coupling = largest_coupling(hamiltonian) or 1.0
        self._is_refined = False
        self._start_time = time.monotonic() - state.rounds[-1].seconds
        self._deadline = time.monotonic() + settings.time_limit

        # What the last round cost
        self._round_seconds = 0.0
        self._optimiser_seconds = 0.0
        self._check_seconds = 0.0
        self._num_pair_updates = 0

    def rounds(self, reoptimise_under: Truncation | None) -> Iterator[SearchState]:
        """Yield the state after each round, and once more when it has its reason and its final check.

        Args:
            reoptimise_under: start with a round that adds no gate, under this truncation.
        """
        try:
            if reoptimise_under is not None:
                self._reoptimise(reoptimise_under)
                yield self._state
            while True:
                reason = self._limit_reached() or self._grow()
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
        return None if self._has_time(_NEXT_ROUND_TIME * self._round_seconds) else "time_limit"

    def _grow(self) -> str | None:
        """One round; or the reason why there is none."""
        started = time.monotonic()
        gates, scores = self._best_gates()
        if not gates:
            return "min_gain"
        grown = self._optimised(self._state.truncation, gates, scores)
        gain = self._state.rounds[-1].search_energy - grown.rounds[-1].search_energy
        if gain < _LEAST_ROUND_GAIN * self._settings.min_gain:
            return "min_gain"
        if self._is_spurious(grown.rounds[-1]):
            return "truncation"
        self._accept(grown, started)
        return None

    def _reoptimise(self, truncation: Truncation) -> None:
        """A round that adds no gate."""
        started = time.monotonic()
        self._accept(self._optimised(truncation, [], Scores.empty()), started)

    def _accept(self, state: SearchState, started: float) -> None:
        self._state = state
        self._is_refined = False
        self._round_seconds = time.monotonic() - started

    def _best_gates(self) -> tuple[list[UnitaryGate], Scores]:
        """The gates to put first in the circuit. The best comes last, furthest from the reference."""
        settings = self._settings
        num_gates = len(self._state.gates)
        count = settings.gates_per_round or max(_FEWEST_OFFERS, int(_GROWTH * num_gates))
        count = int(min(count, settings.max_gates - num_gates))
        landscape = self._landscape()
        offers = settings.pool(landscape, count)
        order, scores = landscape.ranking(numbered(self._state.num_modes, offers))
        least_gain = settings.min_gain
        if settings.gates_per_round is None:
            least_gain = max(least_gain, _WORTH_ADDING * scores.gains.max(initial=0.0))
        chosen = np.flatnonzero(scores.gains[:count] >= least_gain)[::-1]
        return [offers[index] for index in order[chosen]], scores.take(chosen)

    def _landscape(self) -> Landscape:
        state = self._state
        threshold = min(_SCORING_THRESHOLD * self._largest_coupling, self._settings.min_gain)
        truncation = replace(state.truncation, min_coefficient=state.truncation.min_coefficient or threshold)
        hamiltonian, circuit, angles = self._in_rotated_orbitals(state.gates, state.angles)
        evolved = propagate(hamiltonian, circuit, angles, truncation, max_memory=self._settings.max_memory)
        return Landscape(evolved, state.reference)

    def _optimised(self, truncation: Truncation, new_gates: list[UnitaryGate], scores: Scores) -> SearchState:
        """The state with `new_gates` in front, all angles optimised, and the gates that ended near zero dropped."""
        started = time.monotonic()
        state = self._state
        settings = self._settings
        gates = new_gates + state.gates
        curvatures = np.concatenate([scores.curvatures, state.curvatures])
        curvatures = np.maximum(curvatures, _LEAST_CURVATURE * self._largest_coupling)
        energy = self._build(gates, truncation, np.concatenate([scores.angles, state.angles]))
        start = _warm_start(energy, scores.angles, state.angles)
        step_gain = max(_STEP_GAIN_OF_MIN_GAIN * settings.min_gain, _STEP_GAIN_OF_SCORES * float(scores.gains.sum()))

        # The truncated energy can have deep spurious minima. After a fall into one, try a smaller trust radius.
        for radius in _TRUST_RADII:
            minimum = minimize(
                energy,
                start,
                tolerance=0.0,
                max_steps=_MAX_STEPS,
                curvatures=curvatures,
                trust_radius=None if radius is None else radius / _rates(energy.circuit),
                min_gain=step_gain,
                deadline=self._deadline if math.isfinite(self._deadline) else None,
                check=False,
            )
            is_kept = curvatures * minimum.angles**2 / 2 >= _WORTH_KEEPING * settings.min_gain
            is_kept[len(gates) :] = True  # the orbital rotations
            search_energy = minimum.energy if is_kept.all() else float(energy(minimum.angles * is_kept))
            kept_gates = list(compress(gates, is_kept))
            self._optimiser_seconds = time.monotonic() - started
            new_round = self._checked(kept_gates, minimum.angles[is_kept], search_energy, _ROUND_EFFORT)
            if not self._is_spurious(new_round):
                break
        return replace(
            state,
            gates=kept_gates,
            angles=minimum.angles[is_kept],
            curvatures=curvatures[is_kept],
            truncation=truncation,
            rounds=(*state.rounds, new_round),
        )

    def _is_spurious(self, new: Round) -> bool:
        """Whether the optimiser's gain was the truncation's error, and the true energy rose."""
        rise = new.energy - self._state.rounds[-1].energy
        return _discrepancy(new) > self._settings.tolerance and rise > new.uncertainty

    def _needs_higher_cutoff(self, reason: str | None) -> bool:
        """`reason` is why the search would stop at this cutoff, if it would."""
        if reason == "min_gain" and self._state.truncation == CUTOFF_SCHEDULE.first:
            return bool(self._state.gates)  # that level hides the triple excitations
        if reason in ("min_gain", "max_gates", "target_energy"):
            self._refine()
            return _discrepancy(self._state.rounds[-1]) > self._settings.tolerance
        if reason is not None:
            return reason == "truncation"
        # While a round gains more than the truncation loses, the low cutoff serves as well.
        before, last = self._state.rounds[-2:]
        return _discrepancy(last) > max(self._settings.tolerance, before.energy - last.energy)

    def _affordable_next_level(self) -> Truncation | None:
        """None if the schedule has no level that admits more, or if that would be too large or too slow."""
        state = self._state
        higher = CUTOFF_SCHEDULE.after(state.truncation)
        if higher is None or not self._settings.may_raise_cutoff:
            return None
        growth = count_admitted(higher, state.num_modes) / count_admitted(state.truncation, state.num_modes)
        if growth <= 1:
            return None
        if not self._num_pair_updates:  # just resumed, so build once to learn the size
            self._build(state.gates, state.truncation, None)
        fits = growth * self._num_pair_updates <= _MAX_PAIR_UPDATES
        return higher if fits and self._has_time(_NEXT_ROUND_TIME * growth * self._optimiser_seconds) else None

    def _refine(self) -> None:
        """Check the last round again with more effort, if there is time."""
        if self._is_refined or not self._has_time(_FINAL_CHECK_TIME * self._check_seconds):
            return
        state = self._state
        last = self._checked(state.gates, state.angles, state.rounds[-1].search_energy, _FINAL_EFFORT)
        self._state = replace(state, rounds=(*state.rounds[:-1], last))
        self._is_refined = True

    def _checked(self, gates: list[UnitaryGate], angles: np.ndarray, search_energy: float, effort: float) -> Round:
        started = time.monotonic()
        hamiltonian, circuit, angles = self._in_rotated_orbitals(gates, angles)
        energy, uncertainty = checked_energy(
            hamiltonian,
            circuit,
            self._state.reference,
            angles,
            Budget(self._settings.max_memory),
            effort=effort,
            precision=_CHECK_PRECISION * self._settings.tolerance,
        )
        self._check_seconds = time.monotonic() - started
        return Round(len(gates), energy, uncertainty, search_energy, time.monotonic() - self._start_time)

    def _build(self, gates: list[UnitaryGate], truncation: Truncation, angles: np.ndarray | None) -> Surrogate:
        """The surrogate of `gates` and the orbital rotations. Its size is noted."""
        energy = build(
            self._hamiltonian,
            numbered(self._state.num_modes, gates, self._orbital_layer),
            self._state.reference,
            truncation,
            reference_angles=angles,
            max_memory=self._settings.max_memory,
        )
        self._num_pair_updates = energy.num_rotations
        return energy

    def _in_rotated_orbitals(
        self, gates: list[UnitaryGate], angles: np.ndarray
    ) -> tuple[MajoranaOperator, Circuit, np.ndarray]:
        """The same problem with the orbital rotations in the Hamiltonian. They keep lengths, so this is exact."""
        num_modes = self._state.num_modes
        gate_angles, orbital_angles = np.split(angles, [len(gates)])
        hamiltonian = self._hamiltonian
        if self._orbital_layer:
            layer = Circuit(num_modes, self._orbital_layer)
            hamiltonian = propagate(hamiltonian, layer, orbital_angles, max_memory=self._settings.max_memory)
        return hamiltonian, numbered(num_modes, gates), gate_angles

    def _has_time(self, seconds: float) -> bool:
        return time.monotonic() + seconds < self._deadline


def _warm_start(energy: Surrogate, new_angles: np.ndarray, old_angles: np.ndarray) -> np.ndarray:
    """Each new angle is best for its gate alone. Together they may overshoot, but the best alone is sure to gain."""
    if not len(new_angles):
        return old_angles
    best_alone = np.zeros_like(new_angles)
    best_alone[-1] = new_angles[-1]
    starts = [np.concatenate([angles, old_angles]) for angles in (new_angles, new_angles / 2, best_alone)]
    return min(starts, key=lambda angles: float(energy(angles)))


def _rates(circuit: Circuit) -> np.ndarray:
    """How fast each parameter can rotate the state: 1 for an excitation."""
    return np.bincount(circuit.steps.parameters, np.abs(circuit.steps.scales) / 2, circuit.num_parameters)


def _discrepancy(checked: Round) -> float:
    """How far the two energies are apart, beyond what the check is unsure of."""
    return abs(checked.energy - checked.search_energy) - checked.uncertainty
