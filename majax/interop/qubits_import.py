"""A qubit circuit in, together with its observables."""

import os
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

from majax.algebra import MajoranaOperator
from majax.algebra.paulis import pauli_operator
from majax.interop.arguments import check_frame_option, wrong_type
from majax.interop.qasm_import import qasm_program
from majax.interop.qiskit_import import qiskit_operator
from majax.interop.qubits.layouts import check_layout_option, measured_ends, transpiled_ends
from majax.interop.qubits.program import Program
from majax.interop.qubits.qiskit_circuits import qiskit_program
from majax.interop.qubits.relabelling import ImportedProblem, relabelled_problem
from majax.support.errors import InputError

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

QubitObservable: TypeAlias = "str | Mapping[str, float] | MajoranaOperator | SparsePauliOp | SparseObservable | Pauli"


def from_qubits(
    source: "QuantumCircuit | str | os.PathLike[str]",
    observable: "QubitObservable | Iterable[QubitObservable]",
    *,
    apply_layout: bool | None = None,
    clifford_frame: bool = True,
) -> ImportedProblem:
    """A qubit circuit and its observables, in the form in which the rotations are shortest.

    Swaps and permutations only rename the qubits, the modes are put in the order that suits the rotations, and the
    observables follow. If all rotations are then short, the observables take over every Clifford gate.

    Args:
        source: a Qiskit circuit, an OpenQASM program or its path. It starts from |0…0⟩, and may end with measurements.
        observable: a Pauli string such as `"X0 Z3"`, a dict of coefficients by string, a Qiskit operator, or a
            `MajoranaOperator` whose mode j is qubit j; or a list of them.
        apply_layout: if True, the observables are on the qubits from before transpiling, which the circuit's layout or
            else its final measurements give. If False, they are on the device's. The default is that of `from_qiskit`
            for a layout, and that of `from_qasm` for measurements.
        clifford_frame: False only takes out the swaps, and leaves every other gate in place, for `max_pauli_weight`.

    Returns:
        The observable, the circuit and the state, for `majax.expectation(*problem)`. Parameters are numbered as by
        `from_qiskit` and `from_qasm`.

    Raises:
        InputError: if the circuit is not unitary or passes a limit, or an observable does not fit it.
        FileAccessError: if the file cannot be read.
        FileFormatError: if the program cannot be parsed.

    Warns:
        MajaxWarning: as `from_qiskit` and `from_qasm` do.

    Example:
        >>> import majax
        >>> program = "OPENQASM 3; qubit[3] q; swap q[1], q[2]; rxx(0.5) q[0], q[1];"
        >>> problem = majax.interop.from_qubits(program, ["Z1", "Z2"])
        >>> majax.expectation(*problem, truncation=majax.Truncation(max_length=2)).round(4).tolist()  # cos 0.5, and 1
        [0.8776, 1.0]
    """
    check_layout_option(apply_layout)
    check_frame_option(clifford_frame)
    program, ends = program_with_ends(source, apply_layout)
    is_single = isinstance(observable, str | Mapping | MajoranaOperator) or _is_qiskit_operator(observable)
    if not is_single and not isinstance(observable, Iterable):
        raise wrong_type("an observable or a list of them", observable)
    given = [observable] if is_single else list(observable)  # type: ignore[arg-type]
    if not given:
        raise InputError("the list of observables is empty")
    operators = [_operator(each, len(ends), program.num_qubits) for each in given]
    problem = relabelled_problem(program, operators, ends, clifford_frame=clifford_frame)
    assert isinstance(problem.observable, list)
    return problem._replace(observable=problem.observable[0]) if is_single else problem


def program_with_ends(source: object, apply_layout: bool | None) -> tuple[Program, list[int]]:
    """Read a circuit, and say on which of its qubits each of the user's ends."""
    circuits = sys.modules.get("qiskit.circuit")
    if isinstance(source, str | os.PathLike):
        program, name = qasm_program(source)
        ends = measured_ends(program, apply_layout, name)
    elif circuits is not None and isinstance(source, circuits.QuantumCircuit):
        program = qiskit_program(source, takes_measurements=True)
        if source.layout is None and program.measured:
            ends = measured_ends(program, apply_layout, "the circuit")
        else:
            ends = transpiled_ends(source, apply_layout)
    else:
        raise wrong_type("a Qiskit QuantumCircuit, an OpenQASM program or its path", source)
    return program, list(range(program.num_qubits)) if ends is None else ends


def _is_qiskit_operator(value: object) -> bool:
    info = sys.modules.get("qiskit.quantum_info")
    return info is not None and isinstance(value, info.SparsePauliOp | info.SparseObservable | info.Pauli)


def _operator(observable: object, num_qubits: int, num_device_qubits: int) -> MajoranaOperator:
    if isinstance(observable, str):
        observable = {observable: 1.0}
    if isinstance(observable, Mapping):
        return pauli_operator(num_qubits, observable)
    if _is_qiskit_operator(observable):
        observable = qiskit_operator(observable)
    if not isinstance(observable, MajoranaOperator):
        raise wrong_type("a Pauli string, a dict of them, a Qiskit operator or a MajoranaOperator", observable)
    if observable.num_modes != num_qubits:
        cause = f"an observable is on {observable.num_modes} qubits, but the circuit is on {num_qubits}"
        advice = "; for an observable on the device's qubits, pass apply_layout=False"
        raise InputError(cause + (advice if observable.num_modes == num_device_qubits else ""))
    return observable
