"""The truncations that a search takes in turn, when the user has chosen none."""

from collections.abc import Sequence
from math import comb

import numpy as np

from majax.algebra.gates import Excitation, UnitaryGate
from majax.analysis.cutoff_schedule import DEFAULT_LENGTH, CutoffSchedule, count_admitted
from majax.surrogate.truncation import Truncation

_NORMAL_ORDER = CutoffSchedule(range(4, 9, 2), Truncation(normal_order=True))
_PLAIN = CutoffSchedule(range(DEFAULT_LENGTH, 13, 2), unpaired_margin=2)
TRIPLES_LEVEL = _NORMAL_ORDER.level(6)

_LARGE_ANGLE = 0.6  # radians of an excitation, at which a third of the reference has left

# The pair updates that the next level's surrogate may be expected to have
_UPDATES_PER_INTEGRAL = 150  # for each of the (number of modes)⁴
_UPDATE_LIMITS = (3e7, 1.5e8)
_UPDATES_PER_GATE = 6  # times (number of modes)², at the first level of normal order and with no symmetry
_MONOMIALS_PER_STRING = 8  # of one length: strings keep each spin's count, and one stands for its adjoint too


def first_level(has_only_excitations: bool) -> Truncation:
    """Other gates need not keep the state near the reference, nor be such that normal order can apply them."""
    return _NORMAL_ORDER.first if has_only_excitations else _PLAIN.first


def hides_triples(level: Truncation) -> bool:
    return level in (_NORMAL_ORDER.first, _PLAIN.first)


def plain_twin(level: Truncation) -> Truncation:
    """The plain cutoff that admits the same excitations as a level of normal order."""
    if not level.normal_order or level.max_length is None:
        return level
    assert _PLAIN.unpaired_margin is not None
    return _PLAIN.level(level.max_length + _PLAIN.unpaired_margin)


def levels_after(level: Truncation, at_large_angles: bool) -> list[Truncation]:
    """Those that may follow, the best first. Normal order is unbounded at large angles, and the plain cutoff is not."""
    if not level.normal_order:
        return [higher] if (higher := _PLAIN.after(level)) else []
    higher = _NORMAL_ORDER.after(level)
    if higher is None:
        return [plain_twin(level)] if level == _NORMAL_ORDER.level(_NORMAL_ORDER.lengths[-1]) else []
    return [plain_twin(higher), higher, plain_twin(level)] if at_large_angles else [higher]


def has_large_angles(gates: Sequence[UnitaryGate], angles: np.ndarray) -> bool:
    return bool((np.abs(angles[: len(gates)]) * rates(gates) > _LARGE_ANGLE).any())


def rates(gates: Sequence[UnitaryGate]) -> np.ndarray:
    """How fast each gate's parameter can rotate the state: 1 for an excitation."""
    speeds = [1.0 if isinstance(gate, Excitation) else np.abs(gate.expansion()[1]).sum() / 2 for gate in gates]
    return np.abs([gate.scale for gate in gates]) * speeds


def growth(level: Truncation, higher: Truncation, num_modes: int) -> float:
    """About how many times larger the surrogate becomes."""
    return _count_kept(higher, num_modes) / _count_kept(level, num_modes)


def most_pair_updates(num_modes: int) -> float:
    """So that the memory follows the problem's size."""
    return float(np.clip(_UPDATES_PER_INTEGRAL * float(num_modes) ** 4, *_UPDATE_LIMITS))


def dense_pair_updates(level: Truncation, num_modes: int, num_gates: int) -> float:
    """About those of a surrogate of doubles, if its observables have every one-body and two-body term."""
    return _UPDATES_PER_GATE * num_modes**2 * num_gates * growth(_NORMAL_ORDER.first, level, num_modes)


def _count_kept(level: Truncation, num_modes: int) -> float:
    if not level.normal_order:
        return count_admitted(level, num_modes)
    assert level.max_length is not None
    every_string = sum(comb(2 * num_modes, length) for length in range(0, level.max_length + 1, 2))
    return every_string / _MONOMIALS_PER_STRING
