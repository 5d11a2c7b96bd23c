"""A circuit of Pauli rotations as it was written, which a cutoff on the Pauli weight suits."""

from collections.abc import Iterable

from majax.algebra import Circuit, Rotation
from majax.algebra.paulis import pauli_rotation
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford


def qubit_circuit(
    num_qubits: int, rotations: Iterable[PauliRotation], num_parameters: int, num_ancillas: int = 0
) -> Circuit:
    """The same unitary up to a phase. The last `num_ancillas` qubits are left out if no rotation acts on them."""
    gates = [gate for gate in map(_gate, rotations) if gate.indices]
    num_modes = num_qubits - num_ancillas
    if any(max(gate.indices) >= 2 * num_modes for gate in gates):
        num_modes = num_qubits
    return Circuit(num_modes, gates, num_parameters)


def _gate(rotation: PauliRotation) -> Rotation:
    string = tuple(zip(rotation.qubits, rotation.letters, strict=True))
    parameter, scale, offset = rotation.angle
    if parameter is not None:
        return pauli_rotation(string, parameter, scale)
    if is_clifford(offset):  # only an exact multiple does not branch
        offset = QUARTER_TURN * round(offset / QUARTER_TURN)
    return pauli_rotation(string, angle=offset)
