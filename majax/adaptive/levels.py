"""The truncations that a search takes in turn when the user has chosen none, and what each may cost."""

from dataclasses import replace
from math import comb

import numpy as np

from majax.surrogate.problem.levels import next_level
from majax.surrogate.rules import PARITY_STEP, Sizes
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, DEFAULT_PLAIN, Truncation

_FIRST_PLAIN = replace(DEFAULT_PLAIN, max_unpaired=DEFAULT_NORMAL_ORDER.max_length)


def _ladder(first: Truncation, count: int) -> list[Truncation]:
    levels = [first]
    while len(levels) < count:
        levels.append(next_level(levels[-1], Sizes()))
    return levels


# No problem that is too large for a state vector affords a level past these.
_NORMAL_ORDER = _ladder(DEFAULT_NORMAL_ORDER, 3)
_PLAIN = _ladder(_FIRST_PLAIN, 4)
TRIPLES_LEVEL = _NORMAL_ORDER[1]

# The pair updates that the next level's surrogate may be expected to have. More would trade memory for accuracy.
_UPDATES_PER_INTEGRAL = 150  # for each of the (number of modes)⁴
_UPDATE_LIMITS = (3e7, 1.5e8)

# Measured sizes
_UPDATES_PER_GATE = 6  # times (number of modes)², at the first level of normal order and with no symmetry
_MONOMIALS_PER_STRING = 8  # of one length: strings keep each spin's count, and one stands for its adjoint too


def first_level(has_only_excitations: bool) -> Truncation:
    """The level to start at. Other gates than excitations need not suit normal order, nor stay near the reference."""
    return _NORMAL_ORDER[0] if has_only_excitations else _PLAIN[0]


def hides_triples(level: Truncation) -> bool:
    return level in (_NORMAL_ORDER[0], _PLAIN[0])


def plain_twin(level: Truncation) -> Truncation:
    """The plain cutoff that admits the same excitations as a level of normal order."""
    if not level.normal_order or level.max_length is None:
        return level
    return Truncation(max_length=level.max_length + PARITY_STEP, max_unpaired=level.max_length)


def levels_after(level: Truncation, at_large_angles: bool) -> list[Truncation]:
    """Those that may follow, the best first. Normal order is unbounded at large angles, and the plain cutoff is not."""
    if level == _NORMAL_ORDER[-1]:
        return [plain_twin(level)]
    if level not in (*_NORMAL_ORDER, *_PLAIN[:-1]):
        return []
    higher = next_level(level, Sizes())
    return [plain_twin(higher), higher, plain_twin(level)] if level.normal_order and at_large_angles else [higher]


def growth(level: Truncation, higher: Truncation, num_modes: int) -> float:
    """About how many times larger the surrogate becomes."""
    return _count_kept(higher, num_modes) / _count_kept(level, num_modes)


def most_pair_updates(num_modes: int) -> float:
    """The size of the largest surrogate that a higher level may need, so that memory follows the problem's size."""
    return float(np.clip(_UPDATES_PER_INTEGRAL * float(num_modes) ** 4, *_UPDATE_LIMITS))


def dense_pair_updates(level: Truncation, num_modes: int, num_gates: int) -> float:
    """About those of a surrogate of doubles, if its observables have every one-body and two-body term."""
    return _UPDATES_PER_GATE * num_modes**2 * num_gates * growth(_NORMAL_ORDER[0], level, num_modes)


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
