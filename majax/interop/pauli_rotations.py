"""Rotations about Pauli strings, into which the import takes qubit gates apart."""

from collections.abc import Iterable, Iterator, Sequence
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

    A rotation is `shared` if it is one of several in a gate on several qubits.
    """

    letters: str
    qubits: Sequence[int]
    angle: Angle
    shared: bool = False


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
            if letter == "I":
                continue
            run = runs.setdefault(qubit, _Run([]))
            if len(rotation.qubits) == 1 and rotation.angle.parameter is None:
                run.positions.append(position)
                continue
            if run.positions:
                yield run._replace(axis_after=letter)
            runs[qubit] = _Run([], letter)
    yield from runs.values()


def _rewritten(run: _Run, rotations: list[PauliRotation]) -> list[PauliRotation] | None:
    members = [rotations[position] for position in run.positions]
    count = sum(not is_clifford(rotation.angle.offset) for rotation in members)
    if count < 2:
        return None
    matrix = np.eye(3)
    for rotation in members:
        axis = np.eye(3)[_AXES.index(rotation.letters)]
        matrix = BlochRotation.from_rotvec(rotation.angle.offset * axis).as_matrix() @ matrix
    # The entry [last, first] is the sine or cosine of the middle Euler angle. Where it is zero, that angle is Clifford.
    last, first = divmod(int(np.abs(matrix).argmin()), len(_AXES))
    if abs(matrix[last, first]) > ROUNDING:
        # Three rotations are needed. The outer ones then commute with their neighbours, and can cancel beyond them.
        first = _AXES.index(run.axis_before)
        last = _AXES.index(run.axis_after)
    if abs(matrix[last, first]) > _GIMBAL_LOCK:
        return None
    middle = min({0, 1, 2} - {first, last})
    axes = _AXES[first] + _AXES[middle] + _AXES[last]
    angles = BlochRotation.from_matrix(matrix).as_euler(axes.lower()).tolist()
    qubits = members[0].qubits
    return [PauliRotation(axis, qubits, Angle.fixed(angle)) for axis, angle in zip(axes, angles, strict=True)]
