"""A circuit as x, h, s, sdg, rz and cx gates, for qubits that are all connected."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, FockState, LinearMap
from majax.algebra.angles import ThetaLike
from majax.algebra.states import StateLike, as_state
from majax.algebra.steps import NO_PARAMETER
from majax.interop.arguments import wrong_type
from majax.interop.jordan_wigner import to_paulis
from majax.support.errors import InputError

# So many of the waiting rotations compete to be next.
_LOOKAHEAD = 16
# For each axis: the gates that map it to Z, and those that map it back.
_TO_Z = {"X": ["h"], "Y": ["sdg", "h"], "Z": []}
_FROM_Z = {"X": ["h"], "Y": ["h", "s"], "Z": []}


class StepAngle(NamedTuple):
    """scale · θ[parameter] + offset. A fixed angle has the parameter -1."""

    parameter: int
    scale: float
    offset: float

    def times(self, factor: float) -> "StepAngle":
        return StepAngle(self.parameter, factor * self.scale, factor * self.offset)


class PauliSteps(NamedTuple):
    """Rotations about Pauli strings. By step and qubit, `x` says where a string has X or Y, and `z` where Y or Z."""

    x: np.ndarray
    z: np.ndarray
    angles: list[StepAngle]


class QubitGate(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: StepAngle | None = None


class _Frame(NamedTuple):
    """The Clifford gates that make a Pauli string a product of Z's. Rotations of one frame commute, and share them.

    CNOTs from the `pivot` to the string's other `flipped` qubits (those with X or Y) leave `axis` on the pivot.
    """

    pivot: int
    flipped: tuple[int, ...]
    axis: str


class _FramedRotation(NamedTuple):
    """In its frame, a rotation is about Z on the pivot and on `z_qubits`."""

    frame: _Frame
    z_qubits: frozenset[int]
    angle: StepAngle


def check_unitary(circuit: Circuit) -> None:
    if not isinstance(circuit, Circuit):
        raise wrong_type("a majax Circuit", circuit)
    steps = circuit.steps
    channels = steps.gates[~np.isnan(steps.damping)].tolist()
    channels += [number for number, gate in enumerate(circuit.gates) if isinstance(gate, LinearMap)]
    if channels:
        raise InputError(f"gate {min(channels)} is not unitary, so it has no qubit circuit; export without noise")


def occupied_modes(occupied: StateLike, num_modes: int) -> tuple[int, ...]:
    state = as_state(occupied, num_modes)
    if not isinstance(state, FockState):
        raise InputError(f"only occupied modes can be prepared, not a {type(state).__name__}")
    return state.occupied


def pauli_steps(circuit: Circuit, angles: ThetaLike | None) -> PauliSteps:
    """Return the steps of a unitary circuit, with fixed angles if `angles` are given."""
    steps = circuit.steps
    parameters = steps.parameters
    scales = steps.scales
    offsets = steps.offsets
    if angles is not None:
        theta = np.append(circuit.angle_vector(angles), 0.0)  # NO_PARAMETER picks the last.
        offsets = offsets + scales * theta[parameters]
        parameters = np.full_like(parameters, NO_PARAMETER)
        scales = np.zeros_like(scales)
    x, z, signs = to_paulis(steps.generators, circuit.num_modes)
    return PauliSteps(
        x, z, list(map(StepAngle, parameters.tolist(), (signs * scales).tolist(), (signs * offsets).tolist()))
    )


def plain_gates(steps: PauliSteps, occupied: tuple[int, ...]) -> Iterator[QubitGate]:
    """Fill the occupied modes, and apply the steps' unitary, with mode j on qubit j."""
    yield from (QubitGate("x", (mode,)) for mode in occupied)
    for frame, group in itertools.groupby(_framed_rotations(steps), key=lambda rotation: rotation.frame):
        yield from _in_frame(frame, list(group))


def _framed_rotations(steps: PauliSteps) -> Iterator[_FramedRotation]:
    """Yield each step in its frame. The identity gives no rotation."""
    for x, z, angle in zip(*steps, strict=True):
        flipped = np.flatnonzero(x).tolist()
        phased = np.flatnonzero(z).tolist()
        # The frame's CNOTs take each pair of Y's to a minus sign, and an odd one to the pivot.
        y_pairs, odd_y = divmod(int(np.sum(x & z)), 2)
        if flipped:
            frame = _Frame(flipped[-1], tuple(flipped[:-1]), "Y" if odd_y else "X")
        elif phased:
            frame = _Frame(phased[-1], (), "Z")
        else:
            continue
        yield _FramedRotation(frame, frozenset(phased) - {frame.pivot}, angle.times((-1) ** y_pairs))


def _in_frame(frame: _Frame, rotations: list[_FramedRotation]) -> Iterator[QubitGate]:
    """Enter the frame, rotate, and leave it."""
    fan_out = [QubitGate("cx", (frame.pivot, qubit)) for qubit in frame.flipped]
    yield from fan_out
    yield from (QubitGate(name, (frame.pivot,)) for name in _TO_Z[frame.axis])
    yield from _z_rotations(frame.pivot, rotations)
    yield from (QubitGate(name, (frame.pivot,)) for name in _FROM_Z[frame.axis])
    yield from fan_out


def _z_rotations(pivot: int, rotations: list[_FramedRotation]) -> Iterator[QubitGate]:
    """Yield the pivot gathers the parity of each rotation's Z's. Only the difference from the last one costs CNOTs."""
    gathered: frozenset[int] = frozenset()
    waiting = rotations[::-1]  # a stack, with the earliest on top
    while waiting:
        # Nearest first, and the lowest qubit among equals: for an excitation that is a Gray code.
        changes = [sorted(rotation.z_qubits ^ gathered) for rotation in reversed(waiting[-_LOOKAHEAD:])]
        change = min(changes, key=lambda qubits: (len(qubits), qubits))
        nearest = waiting.pop(-1 - changes.index(change))
        yield from (QubitGate("cx", (qubit, pivot)) for qubit in change)
        yield QubitGate("rz", (pivot,), nearest.angle)
        gathered = nearest.z_qubits
    yield from (QubitGate("cx", (qubit, pivot)) for qubit in sorted(gathered))
