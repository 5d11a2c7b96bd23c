"""Rotations about Pauli strings, into which the import takes qubit gates apart."""

from collections import defaultdict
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


def unfused(rotations: Iterable[PauliRotation]) -> Iterator[PauliRotation]:
    """The same circuit, with as few non-Clifford rotations as each run of fixed one-qubit gates can have.

    A transpiler writes such a run with three Euler angles. If it held two true rotations, all three may be generic.
    """
    listed = list(rotations)
    replacements: dict[int, list[PauliRotation]] = {}
    for run in _runs(listed):
        shorter = _fewer_rotations([listed[position] for position in run])
        if shorter:
            replacements |= {position: [] for position in run} | {run[0]: shorter}
    for position, rotation in enumerate(listed):
        yield from replacements.get(position, [rotation])


def _runs(rotations: list[PauliRotation]) -> Iterator[list[int]]:
    """The positions of fixed one-qubit rotations that follow each other on their qubit."""
    runs: dict[int, list[int]] = defaultdict(list)
    for position, rotation in enumerate(rotations):
        if len(rotation.qubits) == 1 and rotation.letters != "I" and rotation.angle.parameter is None:
            runs[rotation.qubits[0]].append(position)
        else:
            yield from (runs.pop(qubit) for qubit in rotation.qubits if qubit in runs)
    yield from runs.values()


def _fewer_rotations(run: list[PauliRotation]) -> list[PauliRotation] | None:
    count = sum(not is_clifford(rotation.angle.offset) for rotation in run)
    if count < 2:
        return None
    matrix = np.eye(3)
    for rotation in run:
        axis = np.eye(3)[_AXES.index(rotation.letters)]
        matrix = BlochRotation.from_rotvec(rotation.angle.offset * axis).as_matrix() @ matrix
    # The entry [last, first] is the sine or cosine of the middle Euler angle. Where it is zero, that angle is Clifford.
    last, first = divmod(int(np.abs(matrix).argmin()), 3)
    middle = min({0, 1, 2} - {first, last})
    axes = _AXES[first] + _AXES[middle] + _AXES[last]
    angles = BlochRotation.from_matrix(matrix).as_euler(axes.lower()).tolist()
    if sum(not is_clifford(angle) for angle in angles) >= count:
        return None
    return [PauliRotation(axis, run[0].qubits, Angle.fixed(angle)) for axis, angle in zip(axes, angles, strict=True)]
