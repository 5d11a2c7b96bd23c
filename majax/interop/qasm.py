"""Circuits as OpenQASM 3."""

from typing import Any

from majax.algebra import Circuit
from majax.interop.qubit_gates import Angle, qubit_gates


def to_qasm(circuit: Circuit, occupied: Any = (), angles: Any = None) -> str:
    """The circuit as an OpenQASM 3 program, through Jordan-Wigner: qubit j is mode j, and |1⟩ is occupied.

    Args:
        circuit: A circuit without noise.
        occupied: The modes that X gates fill first.
        angles: The parameters' values. Without them, the program has the inputs theta_0, theta_1, ...

    >>> import majax
    >>> print(to_qasm(majax.Circuit(1, [majax.rotation((0, 1), parameter=0)]), [0]), end="")
    OPENQASM 3.0;
    include "stdgates.inc";
    input float[64] theta_0;
    qubit[1] q;
    x q[0];
    rz(-1.0*theta_0) q[0];
    """
    body = [
        f"{name}{_argument(angle)} {', '.join(f'q[{qubit}]' for qubit in qubits)};"
        for name, qubits, angle in qubit_gates(circuit, occupied, angles)
    ]
    inputs = [f"input float[64] theta_{index};" for index in range(circuit.num_parameters) if angles is None]
    return "\n".join(["OPENQASM 3.0;", 'include "stdgates.inc";', *inputs, f"qubit[{circuit.num_modes}] q;", *body, ""])


def _argument(angle: Angle | None) -> str:
    if angle is None:
        return ""
    if angle.parameter < 0:
        return f"({angle.offset})"
    return f"({angle.scale}*theta_{angle.parameter}{f'{angle.offset:+}' if angle.offset else ''})"
