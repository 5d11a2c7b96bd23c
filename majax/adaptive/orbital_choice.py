"""The orbitals that a search starts in: the given ones, or a mean field's if a trial shows that those pay."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import islice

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
from majax.chemistry.two_level import two_level_angles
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
    if _deviation(target, state) <= _WEAK_CORRELATION or target.layout is None:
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
    *others, lowest = candidates
    # The lowest start goes first, since the time may run out.
    lowest_end = _end_of_trial(target, lowest, settings)
    # Further from the reference normal order fails, and its check can take minutes.
    ends = [_end_of_trial(target, each, settings) if _deviation(target, each) <= NEAR else math.inf for each in others]
    ends.append(lowest_end)
    return next(each for each, end in zip(candidates, ends, strict=True) if end <= min(ends) + settings.tolerance)


def _deviation(target: Target, state: SearchState) -> float:
    """Give the most that all excitations together, each at its own best angle, would move a mode's occupation."""
    objective = target.objective(state.layer)
    landscape = Landscape(objective.operator, target.reference)
    sizes = np.abs(landscape.couplings) * landscape.patterns.any(axis=1)
    is_coupled = sizes > SYMMETRY_TOLERANCE * objective.largest_coupling
    flips = landscape.patterns[is_coupled]
    angles = two_level_angles(sizes[is_coupled], landscape.gaps(flips))
    operators = unpack(flips)
    excitations, places = np.nonzero(operators >= 0)
    return float(np.bincount(operators[excitations, places] // 2, np.sin(angles[excitations]) ** 2).max(initial=0.0))


def _end_of_trial(target: Target, start: SearchState, settings: Settings) -> float:
    """Give the upper end of the energy after a few rounds of as many gates as there are modes."""
    brief = replace(settings, gates_per_round=start.num_modes, may_raise_cutoff=False)
    search = Search(target, replace(start, optimises_orbitals=False), brief)
    end = start.rounds[-1]
    with suppress(MemoryLimitError):
        for state in islice(search.rounds_at_this_level(), _TRIAL_ROUNDS):
            end = state.rounds[-1]
    return end.energy + end.uncertainty
