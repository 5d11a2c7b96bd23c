"""Circuits as OpenQASM 3."""

from majax.algebra import Circuit
from majax.algebra.angles import ThetaLike
from majax.algebra.states import StateLike
from majax.algebra.steps import NO_PARAMETER
from majax.interop.export import compact_order, qubit_gates
from majax.interop.qubit_gates import QubitGate, StepAngle


def to_qasm(
    circuit: Circuit,
    occupied: StateLike = (),
    angles: ThetaLike | None = None,
    *,
    padded_names: bool = False,
    compact: bool = False,
) -> str:
    """The circuit as an OpenQASM 3 program, through Jordan-Wigner: qubit j is mode j, and |1⟩ is occupied.

    Args:
        circuit: a circuit without noise.
        occupied: the modes that X gates fill first.
        angles: the parameters' values, in radians. By default, the program has the inputs theta_0, theta_1, ...
        padded_names: give all the inputs' numbers as many digits: theta_00, theta_01, ... Qiskit binds a list of
            values in alphabetical order, in which theta_10 comes before theta_2.
        compact: prepare the same state from |0…0⟩ with fewer CNOTs. The modes are then in the order that
            `compact_order` gives and a comment records, and on other input states the program is not the circuit.

    Returns:
        The program's text, in the gates x, h, s, sdg, rz and cx. It is the circuit up to a global phase.

    Raises:
        InputError: if a gate is not unitary, `occupied` is not a Fock state of its modes, or the angles do not fit.

    Example:
        >>> import majax
        >>> print(majax.interop.to_qasm(majax.Circuit(1, [majax.rotation((0, 1), parameter=0)]), [0]), end="")
        OPENQASM 3.0;
        include "stdgates.inc";
        input float[64] theta_0;
        qubit[1] q;
        x q[0];
        rz(-1.0*theta_0) q[0];
    """
    gates = list(qubit_gates(circuit, occupied, angles, compact))
    width = len(str(circuit.num_parameters - 1)) if padded_names else 1
    body = [_statement(gate, width) for gate in gates]
    header = ["OPENQASM 3.0;", 'include "stdgates.inc";']
    if compact:
        header.append(f"// Modes on the qubits, in Jordan-Wigner order: {list(compact_order(circuit))}")
    if angles is None:
        header += [f"input float[64] theta_{index:0{width}};" for index in range(circuit.num_parameters)]
    header.append(f"qubit[{circuit.num_modes}] q;")
    return "\n".join(header + body) + "\n"


def _statement(gate: QubitGate, width: int) -> str:
    argument = "" if gate.angle is None else f"({_expression(gate.angle, width)})"
    qubits = ", ".join(f"q[{qubit}]" for qubit in gate.qubits)
    return f"{gate.name}{argument} {qubits};"


def _expression(angle: StepAngle, width: int) -> str:
    if angle.parameter == NO_PARAMETER:
        return f"{angle.offset}"
    offset = f"{angle.offset:+}" if angle.offset else ""
    return f"{angle.scale}*theta_{angle.parameter:0{width}}{offset}"
