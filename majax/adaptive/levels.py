"""The truncations that a search takes in turn when the user has chosen none, and what each may cost."""

from dataclasses import replace
from math import comb

import numpy as np

from majax.adaptive.pools import Pool, keeps_species
from majax.adaptive.settings import Settings
from majax.adaptive.target import Target
from majax.algebra.gates import UnitaryGate
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.levels import next_level
from majax.surrogate.rules import PARITY_STEP, Sizes
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, DEFAULT_PLAIN, Truncation

_FIRST_PLAIN = replace(DEFAULT_PLAIN, max_unpaired=DEFAULT_NORMAL_ORDER.max_length)
TRIPLES_LEVEL = next_level(DEFAULT_NORMAL_ORDER, Sizes())
EXACT = Truncation()  # that of a search on the state vector

_SMALL_SECTOR = 1e6  # emptied amplitudes, whose gradient takes some milliseconds: less than any round's build

# The pair updates that the next level's surrogate may be expected to have. More would trade memory for accuracy.
_UPDATES_PER_INTEGRAL = 150  # for each of the (number of modes)⁴
_UPDATE_LIMITS = (3e7, 1.5e8)

# Measured sizes
_UPDATES_PER_GATE = 6  # times (number of modes)², at the first level of normal order and with no symmetry
_MONOMIALS_PER_STRING = 8  # of one length: strings keep each spin's count, and one stands for its adjoint too


def first_level(suits_normal_order: bool) -> Truncation:
    """The level to start at. Other gates than excitations need not suit normal order, nor stay near the reference."""
    return DEFAULT_NORMAL_ORDER if suits_normal_order else _FIRST_PLAIN


def hides_triples(level: Truncation) -> bool:
    return level in (DEFAULT_NORMAL_ORDER, _FIRST_PLAIN)


def plain_twin(level: Truncation) -> Truncation:
    """The plain cutoff that admits the same excitations as a level of normal order."""
    if not level.normal_order or level.max_length is None:
        return level
    return Truncation(max_length=level.max_length + PARITY_STEP, max_unpaired=level.max_length)


def level_after(level: Truncation) -> Truncation | None:
    """The next level of the same kind; None after a truncation that the search did not choose."""
    length = level.max_length or 0
    is_normal_order = level == replace(DEFAULT_NORMAL_ORDER, max_length=length)
    is_plain = length >= PARITY_STEP and level == Truncation(max_length=length, max_unpaired=length - PARITY_STEP)
    return next_level(level, Sizes()) if is_normal_order or is_plain else None


def affords_state_vector(target: Target, settings: Settings, pool: Pool, gates: list[UnitaryGate]) -> bool:
    """Whether the search may work on its sector's state vector, which costs no more than a higher level may."""
    size = target.sector_size
    if settings.exact is False or size is None or not pool.keeps_sector:
        return False
    if not all(keeps_species(gate, target.conserved) for gate in gates):
        return False
    is_cheap = settings.exact or size.num_emptied <= settings.max_pair_updates
    return is_cheap and Budget(settings.max_memory).allows(size.nbytes)


def has_small_sector(target: Target) -> bool:
    """Whether the state vector is cheaper than even the first level."""
    return target.sector_size is not None and target.sector_size.num_emptied <= _SMALL_SECTOR


def growth(level: Truncation, higher: Truncation, num_modes: int) -> float:
    """About how many times larger the surrogate becomes."""
    return _count_kept(higher, num_modes) / _count_kept(level, num_modes)


def most_pair_updates(num_modes: int) -> float:
    """The size of the largest surrogate that a higher level may need, so that memory follows the problem's size."""
    return float(np.clip(_UPDATES_PER_INTEGRAL * float(num_modes) ** 4, *_UPDATE_LIMITS))


def dense_pair_updates(level: Truncation, num_modes: int, num_gates: int) -> float:
    """About those of a surrogate of doubles, if its observables have every one-body and two-body term."""
    return _UPDATES_PER_GATE * num_modes**2 * num_gates * growth(DEFAULT_NORMAL_ORDER, level, num_modes)


def _count_kept(level: Truncation, num_modes: int) -> float:
    """Count the even monomials that a level admits, or the strings."""
    assert level.max_length is not None
    if level.normal_order:
        lengths = range(0, level.max_length + 1, PARITY_STEP)
        return sum(comb(2 * num_modes, length) for length in lengths) / _MONOMIALS_PER_STRING
    assert level.max_unpaired is not None
    return sum(
        comb(num_modes, unpaired) * 2**unpaired * comb(num_modes - unpaired, paired)
        for unpaired in range(0, min(level.max_unpaired, num_modes) + 1, PARITY_STEP)
        for paired in range((level.max_length - unpaired) // 2 + 1)
    )
