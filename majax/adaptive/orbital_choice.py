"""The orbitals that a search starts in: the given ones, or a mean field's if a trial shows that those pay."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.adaptive import levels
from majax.adaptive.landscape import Landscape
from majax.adaptive.orbitals import OrbitalLayer, on_modes
from majax.adaptive.pools import AUTO
from majax.adaptive.round_check import RoundCheck
from majax.adaptive.search import Search
from majax.adaptive.settings import Settings
from majax.adaptive.state import GIVEN, SearchState
from majax.adaptive.target import Target
from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.algebra.monomials import unpack
from majax.checks.excursion import NEAR
from majax.chemistry.orbitals.layout import why_no_layout
from majax.chemistry.orbitals.mean_field import natural_mean_field, occupied_first
from majax.chemistry.two_level import two_level_angles, two_level_gains
from majax.support.errors import InputError, MemoryLimitError
from majax.support.messages import Argument, Message

RESTRICTED = "restricted"
UNRESTRICTED = "unrestricted"
CHOICES = (AUTO, GIVEN, RESTRICTED, UNRESTRICTED)
ORBITALS = Argument.named("orbitals")

_WEAK_CORRELATION = 0.1  # a deviation that molecules at equilibrium reach; less would seek mean fields in vain
_TRIAL_ROUNDS = 3  # more would tell the slower starter that wins in the end, and cost as much for each candidate


def in_mean_field(target: Target, state: SearchState, settings: Settings, choice: str) -> SearchState:
    """The reference's state, with a round that takes it to the lowest mean field of this kind."""
    layout = target.layout
    if layout is None:
        reason = why_no_layout(target.hamiltonian, target.conserved)
        raise InputError(Message(ORBITALS, f" cannot be {choice!r} for this Hamiltonian: {reason}"))
    natural = natural_mean_field(layout.molecule, target.unit, choice == RESTRICTED).orbitals[[0, -1]]
    # The reference's own modes take the occupied orbitals, so that it stays the circuit's initial state.
    orders = occupied_first(layout.molecule)
    orbitals = np.array([own[:, np.argsort(order)] for own, order in zip(natural, orders, strict=True)])
    layer = OrbitalLayer.of(on_modes(orbitals, target.spins), target.spins, up_to_phases=True)
    return RoundCheck(target, settings, is_exact=False).with_round(
        replace(state, layer=layer, orbital_choice=choice), None
    )


def in_orbitals_that_pay(target: Target, state: SearchState, settings: Settings) -> SearchState:
    """The reference's state, in the orbitals from which a short search ends lowest. The given ones win a tie."""
    is_solved_anyway = state.truncation == levels.EXACT
    if is_solved_anyway or not settings.max_gates or not settings.has_time():
        return state
    if _Outlook.of(target, state).deviation <= _WEAK_CORRELATION or target.layout is None:
        return state
    molecule = target.layout.molecule
    candidates = [state]
    has_two_kinds = molecule.restricted and not molecule.spin_orbitals
    for choice in (RESTRICTED, UNRESTRICTED) if has_two_kinds else (UNRESTRICTED,):
        if settings.has_time():
            candidate = in_mean_field(target, state, settings, choice)
            if candidate.energy < candidates[-1].energy - settings.tolerance:
                candidates.append(candidate)
    if len(candidates) == 1:
        return state
    # The lowest start goes first, since the time may run out, and since its end rules others out.
    ends: list[float] = []
    for candidate in reversed(candidates):
        ends.insert(0, _end_of_trial(target, candidate, settings, to_beat=min(ends, default=math.inf)))
    return next(each for each, end in zip(candidates, ends, strict=True) if end <= min(ends) + settings.tolerance)


class _Outlook(NamedTuple):
    """What the excitations out of the reference would do, each at its own best angle and as if it were alone."""

    deviation: float  # the most that they would move a mode's occupation together
    gains: np.ndarray  # falling

    @classmethod
    def of(cls, target: Target, state: SearchState) -> "_Outlook":
        objective = target.objective(state.layer)
        landscape = Landscape(objective.operator, target.reference)
        sizes = np.abs(landscape.couplings) * landscape.patterns.any(axis=1)
        is_coupled = sizes > SYMMETRY_TOLERANCE * objective.largest_coupling
        flips = landscape.patterns[is_coupled]
        two_levels = sizes[is_coupled], landscape.gaps(flips)
        operators = unpack(flips)
        excitations, places = np.nonzero(operators >= 0)
        moved = np.bincount(
            operators[excitations, places] // 2, np.sin(two_level_angles(*two_levels)[excitations]) ** 2
        )
        return cls(float(moved.max(initial=0.0)), np.sort(two_level_gains(*two_levels))[::-1])


def _end_of_trial(target: Target, start: SearchState, settings: Settings, to_beat: float) -> float:
    """Give the upper end of the energy after a few rounds of as many gates as there are modes.

    It ends early if it cannot come down to `to_beat`, since a poor start has large angles and slow checks.
    """
    end = start.rounds[-1]
    if to_beat < end.energy:
        outlook = _Outlook.of(target, start)
        promise = outlook.gains[: _TRIAL_ROUNDS * start.num_modes].sum()
        if outlook.deviation > NEAR or end.energy - promise > to_beat + settings.tolerance:
            return end.energy
    brief = replace(settings, gates_per_round=start.num_modes, may_raise_cutoff=False)
    search = Search(target, replace(start, optimises_orbitals=False), brief)
    with suppress(MemoryLimitError):
        for rounds_left, state in zip(reversed(range(_TRIAL_ROUNDS)), search.rounds_at_this_level(), strict=False):
            before, end = state.rounds[-2:]
            if end.energy - rounds_left * (before.energy - end.energy) > to_beat + settings.tolerance:
                break
    return end.energy + end.uncertainty
