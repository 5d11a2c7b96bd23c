"""How a search begins: anew or from a checkpoint, at which level, and in which orbitals."""

from dataclasses import replace
from typing import NamedTuple

from majax.adaptive import levels
from majax.adaptive.checkpoint import Checkpoint
from majax.adaptive.orbital_choice import AUTO, CHOICES, ORBITALS, in_mean_field, in_orbitals_that_pay
from majax.adaptive.pools import Pool, as_pool, is_excitation
from majax.adaptive.round_check import RoundCheck
from majax.adaptive.search import Search
from majax.adaptive.settings import Settings
from majax.adaptive.start import Start
from majax.adaptive.state import GIVEN, SearchState
from majax.adaptive.target import Target
from majax.algebra.gates import UnitaryGate
from majax.support.errors import InputError
from majax.support.messages import MAX_MEMORY, Argument, Message
from majax.surrogate.truncation import Truncation


class Request(NamedTuple):
    """The arguments of `adapt` that say how to begin."""

    start: Start | None
    truncation: Truncation | None
    orbitals: str
    optimize_orbitals: bool


def begin(
    target: Target, settings: Settings, request: Request, file: Checkpoint | None, resume: bool
) -> tuple[Search, Truncation | None]:
    """The search; and the truncation of a first round that adds no gate, if it needs one."""
    start = request.start if request.start is not None and request.start.gates else None
    _check_request(request, start, settings)
    pool = as_pool(settings.pool, target.hamiltonian, target.reference, target.conserved)
    saved = file.resume(target.reference) if file is not None and resume else None
    if saved is not None and saved.has_begun:
        return _resumed(target, settings, request, saved, pool)

    gates = [] if start is None else start.gates
    level = request.truncation or _level_for(target, settings, pool, gates, None)
    _require_exact_if_asked(target, settings, pool, gates)
    optimises_orbitals = request.optimize_orbitals or (saved is not None and saved.optimises_orbitals)
    empty = SearchState(
        target.hamiltonian.num_modes, target.reference, level, optimises_orbitals=optimises_orbitals, spin=target.spin
    )
    state = RoundCheck(target, settings, is_exact=False).with_round(empty, None)
    if file is not None and saved is None:
        file.claim(state)
    if request.orbitals not in (AUTO, GIVEN):
        state = in_mean_field(target, state, settings, request.orbitals)
    elif request.orbitals == AUTO and start is None and not pool.listed:
        state = in_orbitals_that_pay(target, state, settings)
    return Search(target, state, settings, start), level if start is not None or optimises_orbitals else None


def _check_request(request: Request, start: Start | None, settings: Settings) -> None:
    if not isinstance(request.orbitals, str) or request.orbitals not in CHOICES:
        raise InputError(f"orbitals must be one of {', '.join(map(repr, CHOICES))}, not {request.orbitals!r}")
    if start is not None and request.orbitals not in (AUTO, GIVEN):
        reason = f" cannot be {request.orbitals!r} with a starting circuit, which belongs to the given orbitals"
        raise InputError(Message(ORBITALS, reason))
    if start is not None and len(start.gates) > settings.max_gates:
        cause = f"the starting circuit has {len(start.gates):,} gates, but "
        raise InputError(Message(cause, Argument.named("max_gates"), f" is {settings.max_gates:,}"))
    if settings.exact and request.truncation not in (None, levels.EXACT):
        raise InputError("exact=True drops nothing, so it takes no truncation")


def _resumed(
    target: Target, settings: Settings, request: Request, saved: SearchState, pool: Pool
) -> tuple[Search, Truncation | None]:
    """Go on from a saved state. Another level or spin, or orbitals that now move, need a round with no new gate."""
    if request.orbitals not in (AUTO, saved.orbital_choice):
        reason = f" cannot be {request.orbitals!r}: the checkpoint's search is in the {saved.orbital_choice} ones"
        raise InputError(Message(ORBITALS, reason))
    _require_exact_if_asked(target, settings, pool, saved.gates)
    state = replace(saved, optimises_orbitals=saved.optimises_orbitals or request.optimize_orbitals)
    settings = replace(settings, start_time=settings.start_time - saved.rounds[-1].seconds)
    if saved.spin != target.spin:
        state = replace(state.without_penalties(), spin=target.spin)
    level = request.truncation or _level_for(target, settings, pool, saved.gates, saved.truncation)
    is_same = (level, state.spin, state.optimises_orbitals) == (saved.truncation, saved.spin, saved.optimises_orbitals)
    return Search(target, state, settings), None if is_same else level


def _level_for(
    target: Target, settings: Settings, pool: Pool, gates: list[UnitaryGate], reached: Truncation | None
) -> Truncation:
    """Choose the level to go on at, given the one that a checkpoint has reached, if any."""
    wants_exact = settings.exact or (levels.has_small_sector(target) if reached is None else reached == levels.EXACT)
    if wants_exact and levels.affords_state_vector(target, settings, pool, gates):
        return levels.EXACT
    suits_normal_order = pool.suits_normal_order and all(is_excitation(gate) for gate in gates)
    if reached is None or reached == levels.EXACT:
        return levels.first_level(suits_normal_order)
    return reached if suits_normal_order else levels.plain_twin(reached)


def _require_exact_if_asked(target: Target, settings: Settings, pool: Pool, gates: list[UnitaryGate]) -> None:
    if not settings.exact or levels.affords_state_vector(target, settings, pool, gates):
        return
    needs = (
        "exact=True needs a one- and two-body Hamiltonian that conserves the number of particles, gates that are "
        "excitations and conserve what it does, and a state vector that fits in "
    )
    raise InputError(Message(needs, MAX_MEMORY))
