"""Operators and circuits out to Qiskit."""

from typing import TYPE_CHECKING, overload

from majax.algebra import Circuit, MajoranaOperator
from majax.algebra.angles import ThetaLike
from majax.algebra.states import StateLike
from majax.algebra.steps import NO_PARAMETER
from majax.interop.arguments import wrong_type
from majax.interop.jordan_wigner import to_paulis
from majax.interop.qubit_gates import qubit_gates
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp


@overload
def to_qiskit(source: MajoranaOperator) -> "SparsePauliOp": ...


@overload
def to_qiskit(
    source: Circuit, occupied: StateLike | None = None, angles: ThetaLike | None = None
) -> "QuantumCircuit": ...


def to_qiskit(
    source: MajoranaOperator | Circuit, occupied: StateLike | None = None, angles: ThetaLike | None = None
) -> "SparsePauliOp | QuantumCircuit":
    """An operator or a circuit as Qiskit's. Qubit j is mode j, by Jordan-Wigner, and |1⟩ is occupied.

    Args:
        source: the operator, or a circuit without noise.
        occupied: for a circuit, the modes that X gates fill first; by default none.
        angles: for a circuit, the parameters' values, in radians. By default, it has the `ParameterVector` theta.

    Returns:
        A `SparsePauliOp`; or a `QuantumCircuit` of x, h, s, sdg, rz and cx, which is right up to a global phase.

    Raises:
        InputError: if a gate is not unitary, or `occupied` or `angles` does not fit the source.
        MissingExtraError: without the `qiskit` extra.

    Example:
        >>> import majax
        >>> majax.interop.to_qiskit(majax.number_operator(2, [0])).to_list()
        [('II', (0.5+0j)), ('IZ', (-0.5+0j))]
    """
    if isinstance(source, Circuit):
        return _circuit(source, () if occupied is None else occupied, angles)
    if not isinstance(source, MajoranaOperator):
        raise wrong_type("a majax MajoranaOperator or Circuit", source)
    if occupied is not None or angles is not None:
        raise InputError("occupied and angles belong to a circuit, not to an operator")
    return _operator(source)


def _operator(operator: MajoranaOperator) -> "SparsePauliOp":
    info = require("qiskit.quantum_info", "qiskit")
    if not len(operator):
        return info.SparsePauliOp("I" * operator.num_modes, 0.0)
    x, z, signs = to_paulis(operator.rows, operator.num_modes)
    return info.SparsePauliOp(info.PauliList.from_symplectic(z, x), signs * operator.coefficients)


def _circuit(circuit: Circuit, occupied: StateLike, angles: ThetaLike | None) -> "QuantumCircuit":
    qiskit = require("qiskit.circuit", "qiskit")
    result = qiskit.QuantumCircuit(circuit.num_modes)
    theta = qiskit.ParameterVector("theta", circuit.num_parameters if angles is None else 0)
    for name, qubits, angle in qubit_gates(circuit, occupied, angles):
        if angle is None:
            getattr(result, name)(*qubits)
        else:
            variable = 0 if angle.parameter == NO_PARAMETER else angle.scale * theta[angle.parameter]
            result.rz(angle.offset + variable, *qubits)
    # Qiskit binds by position among the parameters in use, so the unused ones go where they change nothing.
    result.global_phase = sum(set(theta) - set(result.parameters))
    return result
