"""Gathering rotations into the fermionic gates that they came from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import isclose

from majax.algebra import Rotation, excitation, hopping, number_number_phase
from majax.algebra.angles import Angle
from majax.algebra.gates import UnitaryGate, composite
from majax.interop.frame.clifford_frame import LOOKBACK
from majax.interop.pauli_rotations import ROUNDING

# Excitations are recognised up to triples.
_MAX_UNPAIRED = 6
_NUMBER_NUMBER_STEPS = 3
_CACHED_GATES = 4096  # Trotter steps repeat their gates.


@dataclass
class _Group:
    """Commuting rotations by `angle` times a sign. `masks` has each one's monomial as the bits of an integer."""

    angle: Angle
    signs: dict[tuple[int, ...], int]
    masks: list[int]


def regrouped(rotations: Iterable[Rotation]) -> Iterator[UnitaryGate]:
    """Yield one gate for the rotations with one pattern and one angle, if they commute with each other and all between
    them.

    The rotations of a hop or an excitation conserve the particle number only together.
    """
    groups = _groups(rotations)
    position = 0
    while position < len(groups):
        phase = _number_number_phase(groups[position : position + _NUMBER_NUMBER_STEPS])
        yield phase or _gate(groups[position])
        position += _NUMBER_NUMBER_STEPS if phase else 1


def _groups(rotations: Iterable[Rotation]) -> list[_Group]:
    groups: list[_Group] = []
    latest: dict[object, int] = {}
    for rotation in rotations:
        angle = Angle(rotation.parameter, rotation.scale, rotation.offset)
        mask = sum(1 << index for index in rotation.indices)
        pattern = _pattern(rotation.indices)
        position = latest.get((pattern, angle.parameter))
        if pattern and position is not None and len(groups) - position <= LOOKBACK:
            group = groups[position]
            sign = _relative_sign(angle, group.angle)
            if sign and rotation.indices not in group.signs and _commutes(mask, groups[position:]):
                group.signs[rotation.indices] = sign
                group.masks.append(mask)
                continue
        latest[pattern, angle.parameter] = len(groups)
        groups.append(_Group(angle, {rotation.indices: 1}, [mask]))
    return groups


def _pattern(indices: tuple[int, ...]) -> tuple[int, ...]:
    present = set(indices)
    return tuple(index // 2 for index in indices if index ^ 1 not in present)


def _relative_sign(angle: Angle, other: Angle) -> int:
    """Return 1 for equal angles, −1 for opposite ones, and otherwise 0."""
    for sign in (1, -1):
        same_scale = isclose(angle.scale, sign * other.scale, rel_tol=ROUNDING)
        if angle.parameter == other.parameter and same_scale and abs(angle.offset - sign * other.offset) <= ROUNDING:
            return sign
    return 0


def _commutes(mask: int, groups: list[_Group]) -> bool:
    length = mask.bit_count()
    others = (other for group in groups for other in group.masks)
    return not any((length * other.bit_count() + (mask & other).bit_count()) % 2 for other in others)


def _gate(group: _Group) -> UnitaryGate:
    monomials = sorted(group.signs)
    if len(monomials) == 1:
        return Rotation(monomials[0], **group.angle._asdict())
    for candidate in _moves(_pattern(monomials[0])):
        if gate := _matched(candidate, group.signs, group.angle):
            return gate
    return composite("exponential", monomials, [group.signs[monomial] for monomial in monomials], group.angle)


@lru_cache(maxsize=_CACHED_GATES)
def _moves(modes: tuple[int, ...]) -> list[UnitaryGate]:
    """Return the gates that move particles among just these modes."""
    if len(modes) % 2 or len(modes) > _MAX_UNPAIRED:
        return []
    moves: list[UnitaryGate] = [hopping(modes, angle=1.0)] if len(modes) == 2 else []
    for others in combinations(modes[1:], len(modes) // 2 - 1):
        moves.append(excitation((modes[0], *others), [mode for mode in modes[1:] if mode not in others], angle=1.0))
    return moves


def _number_number_phase(groups: list[_Group]) -> UnitaryGate | None:
    angle = groups[0].angle
    signs = {
        monomial: sign * _relative_sign(group.angle, angle)
        for group in groups
        for monomial, sign in group.signs.items()
    }
    modes = {index // 2 for monomial in signs for index in monomial}
    if len(groups) < _NUMBER_NUMBER_STEPS or len(modes) != 2 or sum(len(group.masks) for group in groups) > len(groups):
        return None
    return _matched(number_number_phase(modes, angle=1.0), signs, angle)


def _matched(gate: UnitaryGate, signs: dict[tuple[int, ...], int], angle: Angle) -> UnitaryGate | None:
    """Return `gate` at the angle where it rotates about each monomial by its sign times `angle`, if there is one."""
    weights = _weights(gate)
    if weights.keys() != signs.keys():
        return None
    factors = {signs[monomial] / weight for monomial, weight in weights.items()}
    return gate.with_angle(angle.times(factors.pop())) if len(factors) == 1 else None


@lru_cache(maxsize=_CACHED_GATES)
def _weights(gate: UnitaryGate) -> dict[tuple[int, ...], float]:
    indices, weights = gate.expansion()
    monomials = [tuple(index for index in row if index >= 0) for row in indices.tolist()]
    return dict(zip(monomials, weights.tolist(), strict=True))
