"""Rotations about Pauli strings, into which the import takes qubit gates apart."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from math import pi, remainder
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation as BlochRotation

from majax.algebra.angles import Angle

QUARTER_TURN = pi / 2
# An angle this near to a multiple of π/2 is that multiple, with a transpiler's rounding errors.
ROUNDING = 1e-11
_AXES = "XYZ"
# Euler angles are ill defined where an entry of the matrix that fixes the middle one is beyond this.
_GIMBAL_LOCK = 1 - 1e-12


class PauliRotation(NamedTuple):
    """exp(−i angle P / 2), where P has `letters` on `qubits`. An angle with a parameter has no offset.

    A rotation is `shared` if it is one of several in a gate on several qubits. Those of one gate have the same
    number `gate`.
    """

    letters: str
    qubits: Sequence[int]
    angle: Angle
    shared: bool = False
    gate: int = 0


def is_clifford(angle: float) -> bool:
    return abs(remainder(angle, QUARTER_TURN)) <= ROUNDING


class _Run(NamedTuple):
    """Fixed one-qubit rotations that follow each other on their qubit, and its axes in the rotations around them."""

    positions: list[int]
    axis_before: str = "Z"
    axis_after: str = "Z"


def unfused(rotations: Iterable[PauliRotation]) -> Iterator[PauliRotation]:
    """Yield the same circuit, with each run of fixed one-qubit gates in the Euler angles that show its true rotations.

    A transpiler writes every run about the same three axes, which mixes the angles of rotations about other axes.
    """
    listed = list(rotations)
    replacements: dict[int, list[PauliRotation]] = {}
    for run in _runs(listed):
        if rewritten := _rewritten(run, listed):
            replacements |= {position: [] for position in run.positions} | {run.positions[0]: rewritten}
    for position, rotation in enumerate(listed):
        yield from replacements.get(position, [rotation])


def _runs(rotations: list[PauliRotation]) -> Iterator[_Run]:
    runs: dict[int, _Run] = {}
    for position, rotation in enumerate(rotations):
        for letter, qubit in zip(rotation.letters, rotation.qubits, strict=True):
            run = runs.get(qubit) or runs.setdefault(qubit, _Run([]))
            if len(rotation.qubits) == 1 and not rotation.shared and rotation.angle.parameter is None:
                run.positions.append(position)
                continue
            if run.positions:
                yield run._replace(axis_after=letter)
            runs[qubit] = _Run([], letter)
    yield from runs.values()


def _rewritten(run: _Run, rotations: list[PauliRotation]) -> list[PauliRotation]:
    if len(run.positions) < 2:
        return []
    members = [rotations[position] for position in run.positions]
    euler = _euler_form(tuple((each.letters, each.angle.offset) for each in members), run.axis_before, run.axis_after)
    return [PauliRotation(axis, members[0].qubits, Angle.fixed(angle)) for axis, angle in euler]


@lru_cache(maxsize=1024)
def _euler_form(turns: tuple[tuple[str, float], ...], axis_before: str, axis_after: str) -> list[tuple[str, float]]:
    """Return three axes with their angles for a run's; none if it is best left as it is."""
    if sum(not is_clifford(angle) for _, angle in turns) < 2:
        return []
    matrix = np.eye(3)
    for letter, angle in turns:
        matrix = BlochRotation.from_rotvec(angle * np.eye(3)[_AXES.index(letter)]).as_matrix() @ matrix
    # The entry [last, first] is the sine or cosine of the middle Euler angle. Where it is zero, that angle is Clifford.
    last, first = divmod(int(np.abs(matrix).argmin()), len(_AXES))
    if abs(matrix[last, first]) > ROUNDING:
        # Three rotations are needed. The outer ones then commute with their neighbours, and can cancel beyond them.
        first = _AXES.index(axis_before)
        last = _AXES.index(axis_after)
    if abs(matrix[last, first]) > _GIMBAL_LOCK:
        return []
    middle = min({0, 1, 2} - {first, last})
    axes = _AXES[first] + _AXES[middle] + _AXES[last]
    angles = BlochRotation.from_matrix(matrix).as_euler(axes.lower()).tolist()
    return list(zip(axes, angles, strict=True))
