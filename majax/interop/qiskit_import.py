"""Operators and circuits in from Qiskit."""

from typing import TYPE_CHECKING

from majax.algebra import Circuit, MajoranaOperator
from majax.interop.arguments import check_frame_option, complex_coefficients, wrong_type
from majax.interop.frame.fermionic_circuit import imported_circuit
from majax.interop.jordan_wigner import operator_from_paulis
from majax.interop.qubits.layouts import check_layout_option, transpiled_ends, undo_layout
from majax.interop.qubits.qiskit_circuits import as_paulis, qiskit_program
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp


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
            that a cutoff on length does not strike among them, unless that shortens little. False leaves every gate in
            its place, for `max_pauli_weight`.

    Returns:
        A `MajoranaOperator`; or a `Circuit` that starts from |0…0⟩, which is the state with no occupied modes, `()`.
        Its parameter k is `source.parameters[k]`.

    Raises:
        InputError: if an operator is not Hermitian, an instruction is neither a unitary gate nor an opening reset, an
            angle is not linear in the parameters, or the circuit passes a limit.
        MissingExtraError: without the `qiskit` extra.

    Warns:
        MajaxWarning: if long rotations remain, a layout moves the qubits and `apply_layout` is not given, or there is
            no layout to apply.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> import majax
        >>> majax.interop.from_qiskit(SparsePauliOp("IZ"))  # Z on qubit 0 is 1 − 2n
        MajoranaOperator(2, {(0, 1): -1.0})
    """
    info = require("qiskit.quantum_info", "qiskit")
    circuits = require("qiskit.circuit", "qiskit")
    check_layout_option(apply_layout)
    if isinstance(source, circuits.QuantumCircuit):
        check_frame_option(clifford_frame)
        ends = transpiled_ends(source, apply_layout)
        program = qiskit_program(source)
        if ends is not None:
            starts = source.layout.initial_index_layout()
            routing = source.layout.routing_permutation()
            undo_layout(program, starts, [routing[start] for start in starts])
            program.num_ancillas = program.num_qubits - len(ends)
        return imported_circuit(program, clifford_frame=clifford_frame)
    if not isinstance(source, info.SparsePauliOp | info.SparseObservable | info.Pauli):
        raise wrong_type("a Qiskit SparsePauliOp, SparseObservable, Pauli or QuantumCircuit", source)
    if apply_layout is not None:
        raise InputError("apply_layout belongs to a circuit, not to an operator")
    if clifford_frame is not True:
        raise InputError("clifford_frame belongs to a circuit, not to an operator")
    return qiskit_operator(source)


def qiskit_operator(source: "SparsePauliOp | SparseObservable | Pauli") -> MajoranaOperator:
    operator = as_paulis(source)
    return operator_from_paulis(operator.paulis.x, operator.paulis.z, complex_coefficients(operator.coeffs))
