"""The loop: score the pool, add gates, re-optimise, check."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from majax.adaptive.check import checked_energy, largest_coupling
from majax.adaptive.checkpoint import Checkpoint
from majax.adaptive.cutoffs import FIRST, next_rung
from majax.adaptive.landscape import Landscape, Scores
from majax.adaptive.orbitals import givens_layer, orbital_matrix
from majax.adaptive.pools import Pool, numbered
from majax.adaptive.result import AdaptResult, Round
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.operators import MajoranaOperator
from majax.optimize.descent import descend
from majax.pipeline import build
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.budget import Budget
from majax.surrogate.numeric import propagate
from majax.surrogate.truncation import Truncation

_GROWTH = 0.3  # of the circuit in one round, so that all rounds cost a few times the last
_FEWEST_OFFERS = 4
_WORTH_ADDING = 0.1  # of the round's best gain
_WORTH_KEEPING = 0.05  # of min_gain
_SCORING_THRESHOLD = 3e-5  # of the largest coupling
_FLATTEST = 2.0  # the least curvature assumed, in units of the largest coupling
_LEASHES = (np.inf, 0.1, 0.0)  # how far an excitation's angle may move
_ROUND_EFFORT, _FINAL_EFFORT = 7e5, 2e6
_MAX_ROTATIONS = 3e8  # expected of a tighter truncation's surrogate
_NEXT_ROUND, _FINAL_CHECK = 2.0, 8.0  # times as long as the last round, and as its check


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
        self._round_seconds = self._optimiser_seconds = self._check_seconds = 0.0
        self._num_rotations, self._is_refined = 0, False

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
                elif reason is not None:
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
        if self._is_deceptive(grown.rounds[-1]):
            return "truncation"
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
        # Each new angle is best for its gate alone. Together they may overshoot, but the best alone is sure to gain.
        shares = 1.0, 0.5, np.arange(len(new_gates)) == len(new_gates) - 1
        starts = [np.concatenate([share * scores.angles, state.angles]) for share in shares]
        energy = build(
            self._hamiltonian,
            circuit := self._circuit(gates),
            state.reference,
            truncation,
            reference_angles=starts[0],
            max_memory=settings.max_memory,
        )
        warm = min(starts, key=energy) if new_gates else state.angles
        precision = max(settings.min_gain / 20, float(scores.gains.sum()) / 1000)
        # The truncated energy can have deep false wells. A descent that fell into one is tried again on a leash.
        rates = np.bincount(circuit.steps.parameters, np.abs(circuit.steps.scales) / 2, len(warm))
        for leash in _LEASHES:
            found, angles = descend(energy.value_and_grad, warm, curvatures, leash / rates, precision, self._deadline)
            kept = curvatures * angles**2 / 2 >= _WORTH_KEEPING * settings.min_gain
            kept[len(gates) :] = True
            found = found if kept.all() else float(energy(angles * kept))
            kept_gates = list(compress(gates, kept))
            self._num_rotations, self._optimiser_seconds = energy.num_rotations, time.monotonic() - start
            last = self._checked(kept_gates, angles[kept], found, _ROUND_EFFORT)
            if not self._is_deceptive(last):
                break
        changes: dict[str, Any] = {"gates": kept_gates, "angles": angles[kept], "curvatures": curvatures[kept]}
        return replace(state, truncation=truncation, rounds=(*state.rounds, last), **changes)

    def _should_tighten(self, reason: str | None) -> bool:
        if reason == "min_gain" and self.state.truncation == FIRST:
            return bool(self.state.gates)  # it hides the triple excitations
        if reason in ("min_gain", "max_gates", "target_energy"):
            self._refine()
            return _parting(self.state.rounds[-1]) > self._settings.tolerance
        if reason is not None:
            return reason == "truncation"
        # While a round gains more than the truncation loses, the cheap one serves as well.
        before, last = self.state.rounds[-2:]
        return _parting(last) > max(self._settings.tolerance, before.energy - last.energy)

    def _tighten(self) -> bool:
        """Re-optimise under the next truncation, if there is one that can be afforded."""
        rung = next_rung(self.state.truncation, self.state.num_modes) if self._settings.may_tighten else None
        if rung is None:
            return False
        truncation, growth = rung
        if not self._num_rotations:  # just resumed
            problem = self._hamiltonian, self._circuit(self.state.gates), self.state.reference, self.state.truncation
            self._num_rotations = build(*problem, max_memory=self._settings.max_memory).num_rotations
        if growth * self._num_rotations > _MAX_ROTATIONS or not self._has_time(
            _NEXT_ROUND * growth * self._optimiser_seconds
        ):
            return False
        self._reoptimise(truncation)
        return True

    def _is_deceptive(self, new: Round) -> bool:
        """Whether the optimiser's gain was the truncation's error, and the true energy rose."""
        rise = new.energy - self.state.rounds[-1].energy
        return _parting(new) > self._settings.tolerance and rise > new.uncertainty

    def _refine(self) -> None:
        """Check the last round again with more effort, if there is time."""
        if not self._is_refined and self._has_time(_FINAL_CHECK * self._check_seconds):
            state = self.state
            last = self._checked(state.gates, state.angles, state.rounds[-1].search_energy, _FINAL_EFFORT)
            self.state, self._is_refined = replace(state, rounds=(*state.rounds[:-1], last)), True

    def _checked(self, gates: list[UnitaryGate], angles: np.ndarray, search_energy: float, effort: float) -> Round:
        start = time.monotonic()
        hamiltonian, circuit, angles = self._without_layer(gates, angles)
        checked = checked_energy(
            hamiltonian,
            circuit,
            self.state.reference,
            angles,
            Budget(self._settings.max_memory),
            effort=effort,
            precision=self._settings.tolerance / 4,
        )
        self._check_seconds = time.monotonic() - start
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


def _parting(each: Round) -> float:
    """How far the two energies are apart, beyond what the check is unsure of."""
    return abs(each.energy - each.search_energy) - each.uncertainty
