"""Operators and circuits in from Qiskit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra import Circuit, MajoranaOperator, Rotation
from majax.algebra.angles import Angle
from majax.algebra.paulis import pauli_rotation
from majax.interop.arguments import complex_coefficients, real_coefficients, wrong_type
from majax.interop.frame.fermionic_circuit import fermionic_circuit
from majax.interop.jordan_wigner import operator_from_paulis
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford
from majax.interop.qiskit_gates import STANDARD_GATES, Rotations
from majax.support.arguments import real_number
from majax.support.errors import InputError, warn
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

# Each projector in a term of a `SparseObservable` doubles its Pauli strings.
_MAX_PROJECTORS = 20


def from_qiskit(
    source: "SparsePauliOp | SparseObservable | Pauli | QuantumCircuit",
    *,
    apply_layout: bool | None = None,
    clifford_frame: bool = True,
) -> MajoranaOperator | Circuit:
    """A Qiskit operator or circuit as majax's. Mode j is qubit j, by Jordan-Wigner, and |1⟩ is occupied.

    Args:
        source: a `SparsePauliOp`, `SparseObservable`, `Pauli` or `QuantumCircuit`.
        apply_layout: for a transpiled circuit. If True, the modes are the qubits from before transpiling. If False,
            they are the device's qubits. The default is like False, but warns if the two differ.
        clifford_frame: for a circuit. By default, Clifford gates are moved out from between the other rotations, so
            that a cutoff on length does not strike among them. False leaves every gate in its place, for
            `max_pauli_weight`.

    Returns:
        A `MajoranaOperator`; or a `Circuit` that starts from |0…0⟩, which is the state with no occupied modes, `()`.
        Its parameter k is `source.parameters[k]`.

    Raises:
        InputError: if an operator is not Hermitian, an instruction is not a unitary gate, or an angle is not linear in
            the parameters.
        MissingExtraError: without the `qiskit` extra.

    Warns:
        MajaxWarning: if long rotations remain, or a layout moves the qubits and `apply_layout` is not given.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> import majax
        >>> majax.interop.from_qiskit(SparsePauliOp("IZ"))  # Z on qubit 0 is 1 − 2n
        MajoranaOperator(2, {(0, 1): -1.0})
    """
    info = require("qiskit.quantum_info", "qiskit")
    circuits = require("qiskit.circuit", "qiskit")
    if apply_layout is not None and not isinstance(apply_layout, bool | np.bool_):
        raise InputError(f"apply_layout must be True, False or None, not {apply_layout!r}")
    if isinstance(source, circuits.QuantumCircuit):
        if apply_layout is None:
            _warn_of_layout(source)
        names = [parameter.name for parameter in source.parameters]
        return imported_circuit(source, names, apply_layout=bool(apply_layout), clifford_frame=clifford_frame)
    if not isinstance(source, info.SparsePauliOp | info.SparseObservable | info.Pauli):
        raise wrong_type("a Qiskit SparsePauliOp, SparseObservable, Pauli or QuantumCircuit", source)
    if apply_layout is not None:
        raise InputError("apply_layout belongs to a circuit, not to an operator")
    if clifford_frame is not True:
        raise InputError("clifford_frame belongs to a circuit, not to an operator")
    operator = _as_paulis(source)
    return operator_from_paulis(operator.paulis.x, operator.paulis.z, complex_coefficients(operator.coeffs))


def imported_circuit(
    source: "QuantumCircuit", names: Sequence[str], *, apply_layout: bool = False, clifford_frame: bool = True
) -> Circuit:
    """Convert a Qiskit circuit, where `names` are the parameters in the order of θ."""
    if not isinstance(clifford_frame, bool | np.bool_):
        raise InputError(f"clifford_frame must be True or False, not {clifford_frame!r}")
    as_circuit = fermionic_circuit if clifford_frame else _qubit_circuit
    positions = {name: position for position, name in enumerate(names)}
    size = source.num_qubits
    if not apply_layout or source.layout is None:
        return as_circuit(size, _pauli_rotations(source, range(size), positions), len(names))
    wires = np.argsort(source.layout.initial_index_layout()).tolist()
    ends = source.layout.routing_permutation()
    pattern = [wires[ends[start]] for start in source.layout.initial_index_layout()]
    rotations = [*_pauli_rotations(source, wires, positions), *_permutation(pattern, range(size))]
    return as_circuit(size, rotations, len(names), size - len(source.layout.final_index_layout()))


def _warn_of_layout(source: "QuantumCircuit") -> None:
    if source.layout is None:
        return
    starts = source.layout.initial_index_layout(filter_ancillas=True)
    if not starts == source.layout.final_index_layout() == list(range(len(starts))):
        warn(
            "the circuit's layout moves its qubits, so observables of the original circuit do not fit it; pass "
            "apply_layout=True to get the original qubits back, or apply_layout=False to keep the device's"
        )


def _as_paulis(operator: "SparsePauliOp | SparseObservable | Pauli") -> "SparsePauliOp":
    info = require("qiskit.quantum_info", "qiskit")
    if not isinstance(operator, info.SparseObservable):
        return info.SparsePauliOp(operator)
    most = max((sum(letter not in "XYZ" for letter in term) for term, _, _ in operator.to_sparse_list()), default=0)
    if most > _MAX_PROJECTORS:
        raise InputError(f"a term has {most} projectors, so 2^{most} monomials; the limit is {_MAX_PROJECTORS}")
    return info.SparsePauliOp.from_sparse_observable(operator)


def _pauli_rotations(
    circuit: "QuantumCircuit", wires: Sequence[int], positions: Mapping[str, int], within: str = ""
) -> Iterator[PauliRotation]:
    """Yield the circuit as Pauli rotations.

    `wires` are the circuit's qubits in the outermost circuit. `within` names the enclosing gates, for errors.
    """
    qiskit = require("qiskit.circuit", "qiskit")
    library = require("qiskit.circuit.library", "qiskit")
    info = require("qiskit.quantum_info", "qiskit")
    for instruction in circuit.data:
        operation = instruction.operation
        name = instruction.name
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        inside = f" in {name!r}{within}"
        if instruction.is_standard_gate() and name in STANDARD_GATES:
            yield from _placed(STANDARD_GATES[name](*operation.params), qubits, positions, name)
        elif isinstance(operation, library.PauliEvolutionGate):
            yield from _placed(_evolution(operation), qubits, positions, name)
        elif isinstance(operation, library.PermutationGate):
            yield from _permutation(operation.pattern.tolist(), qubits)
        elif isinstance(operation, info.Clifford):
            yield from _pauli_rotations(operation.to_circuit(), qubits, positions, inside)
        elif isinstance(operation, qiskit.BoxOp):
            yield from _pauli_rotations(operation.blocks[0], qubits, positions, inside)
        elif getattr(operation, "definition", None) is not None:
            yield from _pauli_rotations(operation.definition, qubits, positions, inside)
        elif not isinstance(operation, qiskit.Barrier | qiskit.Delay):
            advice = "; call remove_final_measurements() first" if name == "measure" else ""
            raise InputError(f"{name!r}{within} on qubits {qubits} is not a supported unitary gate{advice}")


def _placed(
    rotations: Rotations, qubits: Sequence[int], positions: Mapping[str, int], name: str
) -> Iterator[PauliRotation]:
    """Yield one gate's rotations on its qubits. Each term of an angle gets a rotation of its own."""
    shared = len(qubits) > 1 and len(rotations) > 1
    for letters, angle in rotations:
        offset, scales = _linear_form(angle, name)
        if offset:
            yield PauliRotation(letters, qubits, Angle.fixed(real_number(offset, f"the angle of {name!r}")), shared)
        for position, scale in sorted((positions[parameter.name], scale) for parameter, scale in scales.items()):
            yield PauliRotation(letters, qubits, Angle(position, scale, 0.0), shared)


def _permutation(pattern: Sequence[int], qubits: Sequence[int]) -> Iterator[PauliRotation]:
    """Yield swaps that take the state of `qubits[pattern[k]]` to `qubits[k]`."""
    held = list(range(len(pattern)))
    for place, wanted in enumerate(pattern):
        other = held.index(wanted)
        if other != place:
            held[place], held[other] = held[other], held[place]
            yield from _placed(STANDARD_GATES["swap"](), [qubits[place], qubits[other]], {}, "swap")


def _evolution(gate: "PauliEvolutionGate") -> Rotations:
    sparse = require("qiskit.quantum_info", "qiskit").SparsePauliOp
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    operator = sparse.sum([_as_paulis(part) for part in parts])
    if not all(operator.paulis.commutes(pauli).all() for pauli in operator.paulis):
        raise InputError(f"the terms of {gate.name!r} do not commute; call decompose() to choose a product formula")
    weights = real_coefficients(complex_coefficients(operator.coeffs)).tolist()
    strings = [label[::-1] for label in operator.paulis.to_labels()]  # Qiskit writes qubit 0 last.
    return [(letters, 2 * weight * gate.time) for letters, weight in zip(strings, weights, strict=True)]


def _linear_form(angle: "ParameterExpression", name: str) -> tuple[float, dict["Parameter", float]]:
    """Return the angle as an offset and each parameter's factor. A plain number has no parameters."""
    parameters = getattr(angle, "parameters", ())
    if not parameters:
        return float(angle), {}
    try:
        scales = {parameter: float(angle.gradient(parameter)) for parameter in parameters}
        return float(angle.bind(dict.fromkeys(parameters, 0.0))), scales
    except (TypeError, RuntimeError, ZeroDivisionError):
        raise InputError(f"the angle {angle} of {name!r} is not linear in its parameters") from None


def _qubit_circuit(
    num_qubits: int, rotations: Iterable[PauliRotation], num_parameters: int, num_ancillas: int = 0
) -> Circuit:
    """Return the rotations as they were written, without the last `num_ancillas` qubits if none acts on those."""
    gates = [gate for gate in map(_qubit_rotation, rotations) if gate.indices]
    num_modes = num_qubits - num_ancillas
    if any(max(gate.indices) >= 2 * num_modes for gate in gates):
        num_modes = num_qubits
    return Circuit(num_modes, gates, num_parameters)


def _qubit_rotation(rotation: PauliRotation) -> Rotation:
    string = tuple(zip(rotation.qubits, rotation.letters, strict=True))
    parameter, scale, offset = rotation.angle
    if parameter is not None:
        return pauli_rotation(string, parameter, scale)
    if is_clifford(offset):  # only an exact multiple does not branch
        offset = QUARTER_TURN * round(offset / QUARTER_TURN)
    return pauli_rotation(string, angle=offset)
