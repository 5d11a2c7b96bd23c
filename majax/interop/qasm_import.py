"""Circuits in from OpenQASM 2 and 3, through Qiskit's parsers."""

import os
import re
from typing import TYPE_CHECKING

from majax.algebra import Circuit
from majax.interop.arguments import wrong_type
from majax.interop.qiskit_import import imported_circuit
from majax.support.errors import FileFormatError, InputError
from majax.support.extras import require
from majax.support.text import line_blocks, open_bytes

if TYPE_CHECKING:
    from openqasm3.ast import QuantumGateDefinition
    from qiskit.circuit import QuantumCircuit

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+([0-9]+)")
_DEFINITION = re.compile(r"\b(?:gate|opaque)\s+(\w+)")


def from_qasm(source: str | os.PathLike[str], *, clifford_frame: bool = True) -> Circuit:
    """An OpenQASM 2 or 3 program as a `Circuit`, made as `from_qiskit` makes it.

    Parameter k is the k-th `input` that the program declares. Measurements at the end are left out.

    Args:
        source: the program, or the path of its file. Text with neither a semicolon nor a line break is a path.
        clifford_frame: by default Clifford gates are moved, as in `from_qiskit`. False leaves every gate in its place.

    Returns:
        The circuit, which starts from the empty state `()`. Mode j is qubit j, counted through the registers in order.

    Raises:
        FileAccessError: if the file cannot be read.
        FileFormatError: if the program cannot be parsed, or includes a file other than the standard gates.
        InputError: if it is not unitary, or an angle is not linear in the inputs.
        MissingExtraError: without the `qiskit` extra.

    Example:
        >>> import majax
        >>> header = 'OPENQASM 3.0; include "stdgates.inc"; input float a; qubit[2] q;'
        >>> majax.interop.from_qasm(header + "h q[1]; rx(a) q[1]; h q[1];").gates
        (rotation((2, 3), parameter=0, scale=-1.0),)
    """
    if not isinstance(source, str | os.PathLike):
        raise wrong_type("an OpenQASM program or its path", source)
    if isinstance(source, str) and re.search("[;\n]", source):
        name = "the program"
        text = source.removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
    else:
        name = os.fspath(source)
        with open_bytes(source) as stream:
            text = "\n".join(line for _, lines in line_blocks(stream, source) for line in lines)
    circuit, inputs = _parsed(text + "\n", name)
    if not circuit.num_qubits:
        raise FileFormatError(f"{name} declares no qubits")
    if "measure" in circuit.count_ops():
        circuit.remove_final_measurements()
        if "measure" in circuit.count_ops():
            raise InputError(f"{name} has a 'measure' before its end, so it is not unitary")
    return imported_circuit(circuit, inputs, clifford_frame=clifford_frame)


def _parsed(text: str, name: str) -> tuple["QuantumCircuit", list[str]]:
    """Return the circuit, and the names of its inputs in the order of their declarations."""
    code = _COMMENT.sub(" ", text)
    if not code.strip():
        raise FileFormatError(f"{name} is empty")
    header = _VERSION.match(code)
    version = header[1] if header else "2" if "qelib1.inc" in code else "3"
    if version not in ("2", "3"):
        raise FileFormatError(f"{name} is OpenQASM {version}, not 2 or 3")
    try:
        return (_version_2(text, code), []) if version == "2" else _version_3(text)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # The parsers share no base class, and let errors of arithmetic through.
        raise FileFormatError(f"{name} cannot be read as OpenQASM {version}: {_cause(error)}") from error


def _cause(error: BaseException) -> str:
    """Say why parsing failed. OpenQASM 3's syntax errors have no text, but their cause holds the token."""
    for detail in getattr(error.__cause__, "args", ()):
        if token := getattr(detail, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}"
    return str(error) or type(error).__name__


def _version_2(text: str, code: str) -> "QuantumCircuit":
    """Parse OpenQASM 2.

    Qiskit writes gates such as `sx` without defining them. A program's own definition comes first.
    """
    qasm2 = require("qiskit.qasm2", "qiskit")
    defined = set(_DEFINITION.findall(code))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(text, include_path=(), custom_instructions=known, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL)


def _version_3(text: str) -> tuple["QuantumCircuit", list[str]]:
    importer = require("qiskit_qasm3_import", "qiskit")
    openqasm3 = require("openqasm3", "qiskit")
    program = openqasm3.parse(text)
    inputs = []
    for number, statement in enumerate(program.statements):
        if isinstance(statement, openqasm3.ast.QuantumGateDefinition):
            _number_arguments(statement, f"_gate{number}_")
        elif isinstance(statement, openqasm3.ast.IODeclaration):
            inputs.append(statement.identifier.name)
    if len(set(inputs)) < len(inputs):
        raise InputError("an input is declared twice")
    return importer.convert(program), inputs


def _number_arguments(definition: "QuantumGateDefinition", prefix: str) -> None:
    """Rename a gate's arguments so that they are in alphabetical order, in which the importer binds them."""
    ast = require("openqasm3.ast", "qiskit")
    width = len(str(len(definition.arguments)))
    names = {old.name: f"{prefix}{position:0{width}}" for position, old in enumerate(definition.arguments)}
    waiting: list[object] = [definition.arguments, definition.body]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Identifier):
            node.name = names.get(node.name, node.name)
        elif isinstance(node, list):
            waiting += node
        elif isinstance(node, ast.QASMNode):
            # The `name` of a gate or function that is called is no argument, even if it is spelled like one.
            waiting += [child for field, child in vars(node).items() if field != "name"]
