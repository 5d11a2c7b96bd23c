"""Scoring the pool against the circuit so far, and choosing a round's gates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.adaptive.generalised import late_scores
from majax.adaptive.landscape import Landscape, Scores, flips_of
from majax.adaptive.pools import Pool
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Observable
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.pipeline import build
from majax.surrogate.normal_order.screening import ScreenedPropagation, Screening, can_screen
from majax.surrogate.numeric import propagate
from majax.surrogate.problem.budget import Budget

# The fraction by which a round may enlarge the circuit, and the fraction of its best gain that a gate needs. Small
# circuits are grown with care, and large ones in few rounds, so that all rounds cost a few times the last.
_CIRCUIT_SIZES = (100, 500)
_GROWTHS = (0.3, 1.0)
_WORTH_ADDING = (0.1, 0.01)
_FEWEST_OFFERS = 4  # fewer would give the first rounds a gate each, and a build each
_WORTH_REPEATING = 0.5  # of the truncation's error; with less, repeats would chase that error

# Lower thresholds make the scores truer, and their propagation slower.
_SCORING_THRESHOLD = 3e-5  # on a monomial's coefficient, in units of the largest coupling
_SCORING_SHARE = 0.1  # on a string's share, in units of the least gain
_NEW_GATE_WEIGHT = 0.25  # of a mode, for the gates that are being scored

LEAST_CURVATURE = 2.0  # of a gate that moves the reference, in units of the largest coupling; it bounds a step


class Choice(NamedTuple):
    """Gates to put before the circuit, and after it. `scores` has those of `first`, then those of `last`."""

    first: list[UnitaryGate]
    last: list[UnitaryGate]
    scores: Scores

    def added_to(self, state: SearchState) -> SearchState:
        """The state with these gates in their places, each at the angle that is best for it alone."""
        cut = len(self.first)
        _, angles, curvatures = self.scores
        return replace(
            state,
            gates=self.first + state.gates + self.last,
            angles=np.concatenate([angles[:cut], state.angles, angles[cut:]]),
            curvatures=np.concatenate([curvatures[:cut], state.curvatures, curvatures[cut:]]),
        )


def usual_count(num_gates: int) -> int:
    """The most gates that a round adds by default."""
    return max(_FEWEST_OFFERS, int(num_gates * np.interp(num_gates, _CIRCUIT_SIZES, _GROWTHS)))


def landscape_of(hamiltonian: Observable, state: SearchState, settings: Settings, pool: Pool) -> Landscape:
    """The Hamiltonian has the state's orbital rotations in it, here and below."""
    return Landscape(_evolved(hamiltonian, state, settings, pool), state.reference)


def best_gates(
    hamiltonian: Observable,
    landscape: Landscape,
    state: SearchState,
    settings: Settings,
    pool: Pool,
    count: int,
    *,
    may_repeat: bool,
) -> Choice:
    """At most `count`. The best come last, where propagation meets them first."""
    late_gates, late = _late_offers(hamiltonian, state, settings, pool)
    for excluded, least_gain in _attempts(state, settings, may_repeat):
        offers = pool.offers(landscape, count + len(excluded))
        order, early = landscape.ranking(numbered(state.num_modes, offers), excluded)
        gains = np.append(early.gains, late.gains)
        if gains[gains >= least_gain].sum() >= settings.least_gain(0):
            break
    early = early._replace(curvatures=np.maximum(early.curvatures, LEAST_CURVATURE * hamiltonian.largest_coupling))
    gates = [offers[index] for index in order] + late_gates
    scores = Scores(*map(np.concatenate, zip(early, late, strict=True)))

    if settings.gates_per_round is None:
        fraction = float(np.interp(len(state.gates), _CIRCUIT_SIZES, _WORTH_ADDING))
        least_gain = max(least_gain, fraction * scores.gains.max(initial=0.0))
    best = np.argsort(-scores.gains, kind="stable")[:count]
    chosen = best[scores.gains[best] >= least_gain][::-1]
    first = chosen[chosen < len(order)]
    last = chosen[chosen >= len(order)]
    return Choice([gates[index] for index in first], [gates[index] for index in last], scores.take(np.r_[first, last]))


def _attempts(state: SearchState, settings: Settings, may_repeat: bool) -> list[tuple[np.ndarray, float]]:
    """Give the patterns to leave out of the offers, and the least that a gate must gain, for each attempt.

    Two gates of one pattern can turn against each other with little effect on the state. Normal order errs along such
    directions, and an optimiser follows its error. So repeats wait until new patterns, triples too, have run out, and
    must then gain about as much as that error.
    """
    least_gain = settings.least_gain(len(state.gates))
    used = flips_of(numbered(state.num_modes, state.gates if state.truncation.normal_order else []))
    if not len(used) or not may_repeat:
        return [(used, least_gain)]
    last = state.rounds[-1]
    error = min(abs(last.energy - last.search_energy), settings.tolerance)
    return [(used, least_gain), (used[:0], max(least_gain, _WORTH_REPEATING * error))]


def _evolved(hamiltonian: Observable, state: SearchState, settings: Settings, pool: Pool) -> MajoranaOperator:
    """Evolve the Hamiltonian under the optimiser's truncation, since a gain that it cannot see is of no use."""
    truncation = state.truncation
    angles = state.angles
    least_gain = settings.least_gain(len(state.gates))
    has_only_length = truncation.max_unpaired is None and truncation.min_coefficient is None
    if truncation.normal_order and has_only_length and pool.can_screen and can_screen(state.gates):
        budget = Budget(settings.max_memory, truncation=truncation)
        max_length = 2 * state.num_modes if truncation.max_length is None else truncation.max_length
        screening = Screening(_SCORING_SHARE * least_gain, max_length, _NEW_GATE_WEIGHT)
        return ScreenedPropagation(hamiltonian.strings, state.gates, angles, screening, budget).operator_on_reference()
    threshold = min(_SCORING_THRESHOLD * hamiltonian.largest_coupling, least_gain)
    return propagate(
        hamiltonian.operator,
        numbered(state.num_modes, state.gates),
        angles,
        replace(truncation, min_coefficient=truncation.min_coefficient or threshold),
        state=state.reference,
        max_memory=settings.max_memory,
    )


def _late_offers(
    hamiltonian: Observable, state: SearchState, settings: Settings, pool: Pool
) -> tuple[list[UnitaryGate], Scores]:
    if not pool.late or not state.gates:
        return [], Scores.empty()
    num_gates = len(state.gates)

    def slopes_of(candidates: list[UnitaryGate]) -> np.ndarray:
        angles = np.append(state.angles, np.zeros(len(candidates)))
        energy = build(
            hamiltonian.operator,
            numbered(state.num_modes, state.gates + candidates),
            state.reference,
            state.truncation,
            reference_angles=angles,
            max_memory=settings.max_memory,
        )
        return np.asarray(energy.value_and_grad(angles)[1])[num_gates:]

    occupied = frozenset(state.reference)
    return late_scores(pool.late, state.gates, state.angles, state.curvatures, occupied, slopes_of)
