"""Operators and circuits out to Qiskit."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, overload

import numpy as np

from majax.algebra import Circuit, MajoranaOperator
from majax.algebra.angles import ThetaLike
from majax.algebra.arguments import distinct_indices
from majax.algebra.spin_order import relabelled_operator
from majax.algebra.states import StateLike
from majax.algebra.steps import NO_PARAMETER
from majax.interop.arguments import wrong_type
from majax.interop.export import compact_order, qubit_gates
from majax.interop.jordan_wigner import to_paulis
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp


@overload
def to_qiskit(source: MajoranaOperator, *, order: Iterable[int] | None = None) -> "SparsePauliOp": ...


@overload
def to_qiskit(
    source: Circuit, occupied: StateLike | None = None, angles: ThetaLike | None = None, *, compact: bool = False
) -> "QuantumCircuit": ...


def to_qiskit(
    source: MajoranaOperator | Circuit,
    occupied: StateLike | None = None,
    angles: ThetaLike | None = None,
    *,
    compact: bool = False,
    order: Iterable[int] | None = None,
) -> "SparsePauliOp | QuantumCircuit":
    """An operator or a circuit as Qiskit's. Qubit j is mode j, by Jordan-Wigner, and |1⟩ is occupied.

    Args:
        source: the operator, or a circuit without noise.
        occupied: for a circuit, the modes that X gates fill first; by default none.
        angles: for a circuit, the parameters' values, in radians. By default, it has the `ParameterVector` theta.
        compact: for a circuit, prepare the same state from |0…0⟩ with fewer CNOTs. The modes are then in the order of
            the result's `metadata["mode_order"]`, and on other input states the result is not the circuit.
        order: for an operator, the mode on each qubit, as `compact_order` gives it; by default mode j on qubit j.

    Returns:
        A `SparsePauliOp`; or a `QuantumCircuit` of x, h, s, sdg, rz and cx, which is right up to a global phase.

    Raises:
        InputError: if a gate is not unitary, or another argument does not fit the source.
        MissingExtraError: without the `qiskit` extra.

    Example:
        >>> import majax
        >>> majax.interop.to_qiskit(majax.number_operator(2, [0])).to_list()
        [('II', (0.5+0j)), ('IZ', (-0.5+0j))]
    """
    if isinstance(source, Circuit):
        if order is not None:
            raise InputError("order belongs to an operator; with compact=True, a circuit chooses its own")
        return _circuit(source, () if occupied is None else occupied, angles, compact)
    if not isinstance(source, MajoranaOperator):
        raise wrong_type("a majax MajoranaOperator or Circuit", source)
    if occupied is not None or angles is not None:
        raise InputError("occupied and angles belong to a circuit, not to an operator")
    if compact:
        raise InputError("compact belongs to a circuit; give its observables order=compact_order(circuit)")
    return _operator(source if order is None else _reordered(source, order))


def _reordered(operator: MajoranaOperator, order: Iterable[int]) -> MajoranaOperator:
    modes = distinct_indices(order, "the order", operator.num_modes)
    if len(modes) != operator.num_modes:
        raise InputError(f"the order must list all {operator.num_modes} modes of the operator, but has {len(modes)}")
    return relabelled_operator(operator, np.argsort(modes))


def _operator(operator: MajoranaOperator) -> "SparsePauliOp":
    info = require("qiskit.quantum_info", "qiskit")
    if not len(operator):
        return info.SparsePauliOp("I" * operator.num_modes, 0.0)
    x, z, signs = to_paulis(operator.rows, operator.num_modes)
    return info.SparsePauliOp(info.PauliList.from_symplectic(z, x), signs * operator.coefficients)


def _circuit(circuit: Circuit, occupied: StateLike, angles: ThetaLike | None, compact: bool) -> "QuantumCircuit":
    qiskit = require("qiskit.circuit", "qiskit")
    result = qiskit.QuantumCircuit(circuit.num_modes)
    theta = qiskit.ParameterVector("theta", circuit.num_parameters if angles is None else 0)
    for name, qubits, angle in qubit_gates(circuit, occupied, angles, compact):
        if angle is None:
            getattr(result, name)(*qubits)
        else:
            variable = 0 if angle.parameter == NO_PARAMETER else angle.scale * theta[angle.parameter]
            result.rz(angle.offset + variable, *qubits)
    # Qiskit binds by position among the parameters in use, so the unused ones go where they change nothing.
    result.global_phase = sum(set(theta) - set(result.parameters))
    if compact:
        result.metadata["mode_order"] = compact_order(circuit)
    return result
