"""A circuit as x, h, s, sdg, rz and cx gates, for qubits that are all connected."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from majax.algebra import Circuit, FockState, LinearMap
from majax.algebra.states import as_state
from majax.interop.checks import wrong_type
from majax.interop.jordan_wigner import to_paulis
from majax.support.errors import InputError

_LOOKAHEAD = 16


class Angle(NamedTuple):
    """scale · θ[parameter] + offset. A fixed angle has the parameter -1."""

    parameter: int
    scale: float
    offset: float


class QubitGate(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: Angle | None = None


class _Frame(NamedTuple):
    """The Clifford gates that turn a rotation into one about Z's: those of equal frame commute and share them."""

    pivot: int
    flipped: tuple[int, ...]
    axis: str


def cnot_count(circuit: Circuit) -> int:
    """The number of CNOT gates that `to_qasm` and `to_qiskit` write for `circuit`, at any angles.

    >>> import majax
    >>> cnot_count(majax.Circuit(4, [majax.excitation((0, 1), (2, 3), parameter=0)]))
    14
    """
    return sum(gate.name == "cx" for gate in qubit_gates(circuit, (), None))


def qubit_gates(circuit: Circuit, occupied: Any, angles: Any) -> Iterator[QubitGate]:
    """Prepare the occupied modes from |0…0⟩ and apply the circuit, up to a global phase."""
    if not isinstance(circuit, Circuit):
        raise wrong_type("a majax Circuit", circuit)
    steps = circuit.steps
    channels = steps.gates[~np.isnan(steps.damping)].tolist()
    channels += [number for number, gate in enumerate(circuit.gates) if isinstance(gate, LinearMap)]
    if channels:
        raise InputError(f"gate {min(channels)} is not unitary, so it has no qubit circuit; export without noise")
    state = as_state(occupied, circuit.num_modes)
    if not isinstance(state, FockState):
        raise InputError(f"only occupied modes can be prepared, not a {type(state).__name__}")
    yield from (QubitGate("x", (mode,)) for mode in state.occupied)
    for frame, group in itertools.groupby(_rotations(circuit, angles), key=lambda rotation: rotation[0]):
        yield from _in_frame(frame, [rotation[1:] for rotation in group])


def _rotations(circuit: Circuit, angles: Any) -> Iterator[tuple[_Frame, frozenset[int], Angle]]:
    """Each rotation as its frame, the qubits other than the pivot that hold a Z in that frame, and its angle.

    CNOTs from the pivot to the other flipped qubits leave X or Y on the pivot alone, times (−1)^⌊number of Y / 2⌋.
    """
    steps = circuit.steps
    parameters, scales, offsets = steps.parameters, steps.scales, steps.offsets
    if angles is not None:
        offsets = offsets + scales * np.append(circuit.angle_vector(angles), 0.0)[parameters]
        parameters, scales = np.full_like(parameters, -1), np.zeros_like(scales)
    strings = to_paulis(steps.generators, circuit.num_modes)
    for x, z, sign, parameter, scale, offset in zip(*strings, parameters, scales, offsets, strict=True):
        flipped, phased, num_y = np.flatnonzero(x).tolist(), np.flatnonzero(z).tolist(), int(np.sum(x & z))
        if flipped or phased:
            pivot = (flipped or phased)[-1]
            frame = _Frame(pivot, tuple(flipped[:-1]), "XY"[num_y % 2] if flipped else "Z")
            factor = sign * (-1) ** (num_y // 2)
            yield (
                frame,
                frozenset(phased) - {pivot},
                Angle(int(parameter), float(factor * scale), float(factor * offset)),
            )


def _in_frame(frame: _Frame, rotations: list[tuple[frozenset[int], Angle]]) -> Iterator[QubitGate]:
    """The pivot gathers the parity of each rotation's Z's. Only the difference from the last one costs CNOTs."""
    pivot = frame.pivot
    fan_out = [QubitGate("cx", (pivot, qubit)) for qubit in frame.flipped]
    into, back = {"X": (["h"], ["h"]), "Y": (["sdg", "h"], ["h", "s"]), "Z": ([], [])}[frame.axis]
    yield from fan_out
    yield from (QubitGate(name, (pivot,)) for name in into)
    gathered: frozenset[int] = frozenset()
    waiting = rotations[::-1]
    while waiting:
        # Nearest first, and the lowest qubit among equals: for an excitation that is a Gray code.
        changes = [sorted(qubits ^ gathered) for qubits, _ in waiting[: -_LOOKAHEAD - 1 : -1]]
        change = min(changes, key=lambda qubits: (len(qubits), qubits))
        gathered, angle = waiting.pop(-1 - changes.index(change))
        yield from (QubitGate("cx", (qubit, pivot)) for qubit in change)
        yield QubitGate("rz", (pivot,), angle)
    yield from (QubitGate("cx", (qubit, pivot)) for qubit in sorted(gathered))
    yield from (QubitGate(name, (pivot,)) for name in back)
    yield from fan_out
