"""Circuits in from OpenQASM 2 and 3."""

import os
import re

from majax.algebra import Circuit
from majax.interop.arguments import check_frame_option, wrong_type
from majax.interop.frame.fermionic_circuit import imported_circuit
from majax.interop.openqasm.reader import read_program
from majax.interop.qubits.layouts import check_layout_option, completed, measured_ends, traced_starts, undo_layout
from majax.interop.qubits.program import Program
from majax.support.text import line_blocks, open_bytes


def from_qasm(
    source: str | os.PathLike[str], *, clifford_frame: bool = True, apply_layout: bool | None = None
) -> Circuit:
    """An OpenQASM 2 or 3 program as a `Circuit`, made as `from_qiskit` makes it.

    Parameter k is the k-th `input` that the program declares. Measurements at the end are left out.

    Args:
        source: the program, or the path of its file. Text with neither a semicolon nor a line break is a path.
        clifford_frame: by default Clifford gates are moved, as in `from_qiskit`. False leaves every gate in its place.
        apply_layout: final measurements record where a transpiler left the qubits. If True, mode k is the qubit that
            the k-th bit reads, and other qubits are left out if they stay empty. If False, the qubits keep their
            numbers. The default warns if the two differ, and follows the bits if one register reads every qubit in use.

    Returns:
        The circuit, which starts from the empty state `()`. Qubits are counted through the registers in order.

    Raises:
        FileAccessError: if the file cannot be read.
        FileFormatError: if the program cannot be parsed, includes a file other than the standard gates, is not unitary,
            has an angle that is not linear in the inputs, or passes a limit.
        MissingExtraError: without the `qiskit` extra, for over 8 controls or some fractional powers.

    Warns:
        MajaxWarning: if long rotations remain, the measurements reorder the qubits, or a quotient of whole numbers in
            an angle is rounded down, as OpenQASM 3 demands.

    Example:
        >>> import majax
        >>> header = 'OPENQASM 3.0; include "stdgates.inc"; input float a; qubit[2] q;'
        >>> majax.interop.from_qasm(header + "h q[1]; rx(a) q[1]; h q[1];").gates
        (rotation((2, 3), parameter=0, scale=-1.0),)
    """
    check_frame_option(clifford_frame)
    check_layout_option(apply_layout)
    if not isinstance(source, str | os.PathLike):
        raise wrong_type("an OpenQASM program or its path", source)
    program, name = qasm_program(source)
    measured = measured_ends(program, apply_layout, name)
    if measured is not None:
        ends = completed(measured, program.num_qubits)
        undo_layout(program, traced_starts(program, ends) if clifford_frame else ends, ends)
        program.num_ancillas = program.num_qubits - len(measured) if apply_layout else 0
    return imported_circuit(program, clifford_frame=clifford_frame)


def qasm_program(source: str | os.PathLike[str]) -> tuple[Program, str]:
    """Read a program or its file, and give the name that messages call it by."""
    if isinstance(source, str) and re.search("[;\n]", source):
        name = "the program"
        text = re.sub(r"\r\n?", "\n", source.removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}"))
    else:
        name = os.fspath(source)
        with open_bytes(source) as stream:
            text = "\n".join(line for _, lines in line_blocks(stream, source) for line in lines)
    return read_program(text, name), name
