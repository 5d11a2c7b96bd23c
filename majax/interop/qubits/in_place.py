"""A circuit of Pauli rotations as it was written, which a cutoff on the Pauli weight suits."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from majax.algebra import Circuit, Rotation
from majax.algebra.angles import Angle
from majax.algebra.gates import CompositeGate, UnitaryGate
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford
from majax.interop.qubits.strings import String, monomials_of, shared_index_tuples
from majax.surrogate.monomials.whole_gates import whole_gate_name

# A rotation as the number of its string among the distinct ones, and its angle.
_Step = tuple[int, Angle]


def in_place_circuit(
    num_qubits: int, rotations: Sequence[PauliRotation], num_parameters: int, num_ancillas: int = 0
) -> Circuit:
    """Return the rotations as they were written, without the last `num_ancillas` qubits if none acts on those."""
    numbers: dict[tuple[str, tuple[int, ...]], int] = {}
    places = [numbers.setdefault((each.letters, tuple(each.qubits)), len(numbers)) for each in rotations]
    rows, signs = monomials_of([String.of(*string) for string in numbers], num_qubits)
    monomials = shared_index_tuples(rows)

    def made(steps: tuple[_Step, ...], name: str | None) -> list[UnitaryGate]:
        if name is None:
            return [
                Rotation(monomials[string], **_exact(angle).times(signs[string])._asdict()) for string, angle in steps
            ]
        return list(_composites(name, steps, monomials, signs))

    known: dict[object, list[UnitaryGate]] = {}  # A `Circuit` expands each gate object once.
    gates: list[UnitaryGate] = []
    num_whole = 0
    for _, group in groupby(zip(rotations, places, strict=True), key=lambda pair: pair[0].gate):
        members = list(group)
        is_whole = _could_be_cut_inside([rotation for rotation, _ in members])
        num_whole += is_whole
        name = whole_gate_name(num_whole % 2) if is_whole else None  # Neighbours only have to differ.
        steps = tuple((place, rotation.angle) for rotation, place in members)
        if (steps, name) not in known:
            known[steps, name] = made(steps, name)
        gates += known[steps, name]
    num_modes = num_qubits - num_ancillas
    if any(max(qubits) >= num_modes for _, qubits in numbers):
        num_modes = num_qubits
    return Circuit(num_modes, gates, num_parameters)


def _could_be_cut_inside(gate: list[PauliRotation]) -> bool:
    """Say whether two rotations can change a string's weight, or whether it is paired. One about a Z does neither."""
    return sum(rotation.letters != "Z" for rotation in gate) > 1


def _exact(angle: Angle) -> Angle:
    """Round what is nearly a multiple of π/2, since only an exact multiple does not branch."""
    if angle.parameter is None and is_clifford(angle.offset):
        return Angle.fixed(QUARTER_TURN * round(angle.offset / QUARTER_TURN))
    return angle


def _composites(
    name: str, steps: Sequence[_Step], monomials: list[tuple[int, ...]], signs: np.ndarray
) -> Iterator[CompositeGate]:
    """Yield a gate for each run of rotations that are fixed, or follow one parameter."""
    for parameter, group in groupby(steps, key=lambda step: step[1].parameter):
        run = [(monomials[string], _exact(angle).times(signs[string])) for string, angle in group]
        weights = tuple(angle.offset if parameter is None else angle.scale for _, angle in run)
        unit = Angle.fixed(1.0) if parameter is None else Angle(parameter, 1.0, 0.0)
        yield CompositeGate(name, tuple(monomial for monomial, _ in run), weights, **unit._asdict())
