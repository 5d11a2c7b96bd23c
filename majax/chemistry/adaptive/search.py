"""The loop: score the pool, add gates, re-optimise, check."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.operators import MajoranaOperator
from majax.chemistry.adaptive.check import checked_energy, largest_coupling
from majax.chemistry.adaptive.checkpoint import Checkpoint
from majax.chemistry.adaptive.descent import descend
from majax.chemistry.adaptive.ladder import FIRST, next_rung
from majax.chemistry.adaptive.landscape import Landscape, Scores
from majax.chemistry.adaptive.orbitals import givens_layer, orbital_matrix
from majax.chemistry.adaptive.pools import Pool, numbered
from majax.chemistry.adaptive.result import AdaptResult, Round
from majax.errors import MemoryLimitError
from majax.pipeline import build
from majax.surrogate.budget import Budget, Size
from majax.surrogate.numeric import propagate
from majax.surrogate.truncation import Truncation

_GROWTH = 0.3  # of the circuit in one round, so that all rounds cost a few times the last
_FEWEST_OFFERS = 4
_WORTH_ADDING = 0.1  # of the round's best gain
_WORTH_KEEPING = 0.05  # of min_gain
_SCORING_THRESHOLD = 3e-5  # of the largest coupling
_FLATTEST = 2.0  # the least curvature assumed, in units of the largest coupling
_ROUND_EFFORT, _FINAL_EFFORT = 7e5, 3e6
_MAX_ROTATIONS = 3e8  # expected of a tighter truncation's surrogate
_NEXT_ROUND = 2.0  # times as long as the last


@dataclass(frozen=True)
class Settings:
    pool: Pool
    max_gates: float
    min_gain: float
    target_energy: float
    time_limit: float
    tolerance: float
    gates_per_round: int | None
    may_tighten: bool
    max_memory: Size | None


class Search:
    """`state` is always a finished round: a failure or an interruption leaves it as it was."""

    def __init__(self, hamiltonian: MajoranaOperator, state: Checkpoint, settings: Settings) -> None:
        self.state, self._hamiltonian, self._settings = replace(state, reason=None), hamiltonian, settings
        self._layer = givens_layer(state.orbital_pairs, state.num_modes // 2)
        self._scale = largest_coupling(hamiltonian) or 1.0
        self._origin = time.monotonic() - state.rounds[-1].seconds
        self._deadline = time.monotonic() + settings.time_limit
        self._num_rotations, self._round_seconds, self._optimiser_seconds = 0, 0.0, 0.0
        self._is_refined = False

    def rounds(self, first_truncation: Truncation | None) -> Iterator[None]:
        """Yield after each round, and once more when `state` has its reason and its final check.

        Args:
            first_truncation: start by re-optimising under this one.
        """
        try:
            if first_truncation is not None:
                self._reoptimise(first_truncation)
                yield
            while True:
                reason = self._limit_reached() or self._grow()
                if reason is None:
                    yield
                if self._should_tighten(reason) and self._tighten():
                    yield
                elif reason := reason or self._deceived():
                    break
        except MemoryLimitError:
            if not self.state.gates:
                raise
            reason = "memory"
        self._refine()
        self.state = replace(self.state, reason=reason)
        yield

    def _reoptimise(self, truncation: Truncation) -> None:
        """A round that adds no gate."""
        start = time.monotonic()
        self.state = self._optimised(truncation, [], Scores(*np.empty((3, 0))))
        self._is_refined, self._round_seconds = False, time.monotonic() - start

    def result(self) -> AdaptResult:
        state, tolerance = self.state, self._settings.tolerance
        last, orbitals = state.rounds[-1], None
        if state.orbital_pairs:
            orbitals = orbital_matrix(state.orbital_pairs, state.angles[len(state.gates) :], state.num_modes // 2)
        trusted = last.uncertainty <= tolerance
        circuit, angles = self._circuit(state.gates), state.angles.copy()
        return AdaptResult(
            circuit, angles, state.reference, state.truncation, trusted, state.rounds, state.reason, orbitals
        )

    def _limit_reached(self) -> str | None:
        settings = self._settings
        if self.state.rounds[-1].energy <= settings.target_energy:
            self._refine()
            if self.state.rounds[-1].energy <= settings.target_energy:
                return "target_energy"
        if len(self.state.gates) >= settings.max_gates:
            return "max_gates"
        return None if self._has_time(_NEXT_ROUND * self._round_seconds) else "time_limit"

    def _grow(self) -> str | None:
        """One round; or the reason why there is none."""
        start, state, settings = time.monotonic(), self.state, self._settings
        gates, scores = self._best_gates()
        if not gates:
            return "min_gain"
        grown = self._optimised(state.truncation, gates, scores)
        if grown.rounds[-1].search_energy > state.rounds[-1].search_energy - settings.min_gain / 2:
            return "min_gain"
        self.state, self._is_refined, self._round_seconds = grown, False, time.monotonic() - start
        return None

    def _best_gates(self) -> tuple[list[UnitaryGate], Scores]:
        """The gates to put first in the circuit. The best comes last, furthest from the reference."""
        state, settings = self.state, self._settings
        count = settings.gates_per_round or max(_FEWEST_OFFERS, int(_GROWTH * len(state.gates)))
        count = int(min(count, settings.max_gates - len(state.gates)))
        threshold = min(_SCORING_THRESHOLD * self._scale, settings.min_gain)
        truncation = replace(state.truncation, min_coefficient=state.truncation.min_coefficient or threshold)
        hamiltonian, circuit, angles = self._without_layer(state.gates, state.angles)
        evolved = propagate(hamiltonian, circuit, angles, truncation, max_memory=settings.max_memory)
        landscape = Landscape(evolved, state.reference)
        offers = settings.pool(landscape, count)
        order, scores = landscape.ranking(numbered(state.num_modes, offers))
        least = 0.0 if settings.gates_per_round else _WORTH_ADDING * scores.gains.max(initial=0.0)
        chosen = np.flatnonzero(scores.gains[:count] >= max(least, settings.min_gain))[::-1]
        return [offers[index] for index in order[chosen]], scores.take(chosen)

    def _optimised(self, truncation: Truncation, new_gates: list[UnitaryGate], scores: Scores) -> Checkpoint:
        start, state, settings = time.monotonic(), self.state, self._settings
        gates = new_gates + state.gates
        curvatures = np.maximum(np.concatenate([scores.curvatures, state.curvatures]), _FLATTEST * self._scale)
        # Each new angle is best for its gate alone. Together they may overshoot.
        starts = [np.concatenate([share * scores.angles, state.angles]) for share in (1.0, 0.5, 0.0)]
        energy = build(
            self._hamiltonian,
            self._circuit(gates),
            state.reference,
            truncation,
            reference_angles=starts[0],
            max_memory=settings.max_memory,
        )
        warm = min(starts, key=energy) if new_gates else state.angles
        precision = max(settings.min_gain / 20, float(scores.gains.sum()) / 1000)
        search_energy, angles = descend(energy.value_and_grad, warm, curvatures, precision, self._deadline)

        kept = curvatures * angles**2 / 2 >= _WORTH_KEEPING * settings.min_gain
        kept[len(gates) :] = True
        if not kept.all():
            search_energy = float(energy(angles * kept))
        gates = [gate for gate, keep in zip(gates, kept, strict=False) if keep]
        self._num_rotations, self._optimiser_seconds = energy.num_rotations, time.monotonic() - start
        del energy
        rounds = (*state.rounds, self._checked(gates, angles[kept], search_energy, _ROUND_EFFORT))
        return replace(
            state, gates=gates, angles=angles[kept], curvatures=curvatures[kept], truncation=truncation, rounds=rounds
        )

    def _should_tighten(self, reason: str | None) -> bool:
        if reason == "min_gain" and self.state.truncation == FIRST:
            return True  # it hides the triple excitations
        if reason in ("min_gain", "max_gates", "target_energy"):
            self._refine()
            return self._parting() > self._settings.tolerance
        # While a round gains more than the truncation loses, the cheap one serves as well.
        return reason is None and self._parting() > max(self._settings.tolerance, self._last_gain())

    def _tighten(self) -> bool:
        """Re-optimise under the next truncation, if there is one that can be afforded."""
        rung = next_rung(self.state.truncation, self.state.num_modes) if self._settings.may_tighten else None
        if rung is None or not self.state.gates:
            return False
        truncation, growth = rung
        if not self._num_rotations:  # just resumed
            problem = self._hamiltonian, self._circuit(self.state.gates), self.state.reference, self.state.truncation
            self._num_rotations = build(*problem, max_memory=self._settings.max_memory).num_rotations
        if growth * self._num_rotations > _MAX_ROTATIONS or not self._has_time(growth * self._optimiser_seconds):
            return False
        self._reoptimise(truncation)
        return True

    def _deceived(self) -> str | None:
        """The optimiser's gain was the truncation's error: the true energy did not follow."""
        is_parted = self._parting() > self._settings.tolerance
        return "truncation" if is_parted and self._last_gain() < -self.state.rounds[-1].uncertainty else None

    def _parting(self) -> float:
        last = self.state.rounds[-1]
        return abs(last.energy - last.search_energy) - last.uncertainty

    def _last_gain(self) -> float:
        return self.state.rounds[-2].energy - self.state.rounds[-1].energy

    def _refine(self) -> None:
        """Check the last round again, with more effort."""
        if not self._is_refined:
            state = self.state
            last = self._checked(state.gates, state.angles, state.rounds[-1].search_energy, _FINAL_EFFORT)
            if self._has_time(0.0) or last.uncertainty <= state.rounds[-1].uncertainty:
                self.state = replace(state, rounds=(*state.rounds[:-1], last))
            self._is_refined = True

    def _checked(self, gates: list[UnitaryGate], angles: np.ndarray, search_energy: float, effort: float) -> Round:
        hamiltonian, circuit, angles = self._without_layer(gates, angles)
        checked = checked_energy(
            hamiltonian,
            circuit,
            self.state.reference,
            angles,
            Budget(self._settings.max_memory),
            effort=effort,
            precision=self._settings.tolerance / 4,
            deadline=self._deadline,
        )
        return Round(len(gates), *checked, search_energy, time.monotonic() - self._origin)

    def _circuit(self, gates: list[UnitaryGate]) -> Circuit:
        return numbered(self.state.num_modes, gates, self._layer)

    def _without_layer(
        self, gates: list[UnitaryGate], angles: np.ndarray
    ) -> tuple[MajoranaOperator, Circuit, np.ndarray]:
        """The same problem in the rotated orbitals. Givens rotations keep lengths, so this is exact."""
        hamiltonian, count = self._hamiltonian, len(gates)
        if self._layer:
            hamiltonian = propagate(
                hamiltonian, self._circuit([]), angles[count:], max_memory=self._settings.max_memory
            )
        return hamiltonian, numbered(self.state.num_modes, gates), angles[:count]

    def _has_time(self, seconds: float) -> bool:
        return time.monotonic() + seconds < self._deadline
