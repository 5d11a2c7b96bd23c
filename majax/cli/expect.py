"""`majax expect`: expectation values at the end of an OpenQASM program, each with its uncertainty."""

import argparse
from dataclasses import asdict
from pathlib import Path

from majax.cli import options, printing
from majax.support.errors import InputError, warn
from majax.support.progress import progress

SUMMARY = "compute expectation values of an OpenQASM circuit"
EXAMPLES = """\
The circuit starts from |0...0>. Each value is printed with its uncertainty.

examples:
  majax expect circuit.qasm --observable Z59
  majax expect circuit.qasm --observable "X0 X1" --observable Z3 --json
  majax expect circuit.qasm --observable Z --tolerance 1e-3
"""

_APPLY_LAYOUT = {None: None, "measured": True, "declared": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a program in OpenQASM 2 or 3")
    parser.add_argument(
        "--observable",
        action="append",
        required=True,
        metavar="STRING",
        help="a Pauli string such as Z59 or 'X0 X1', or a letter alone for that of every qubit; may be repeated",
    )
    parser.add_argument(
        "--tolerance",
        type=options.positive_number,
        default=1e-4,
        metavar="ERROR",
        help="work until each uncertainty is at most this (default: %(default)s)",
    )
    parser.add_argument(
        "--qubits",
        choices=("measured", "declared"),
        help="number the qubits by the bits that they are measured into, or as they are declared "
        "(default: by the bits if one register reads every qubit in use)",
    )
    parser.add_argument(
        "--max-work",
        type=options.positive_number,
        metavar="WORK",
        help="give up on a propagation after so many live monomials, summed over its rotations (default: 5e9)",
    )
    options.add_memory_option(parser)
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.algebra.paulis import pauli_operator
    from majax.checks.effort import Effort
    from majax.checks.result import is_trusted
    from majax.checks.thresholds import settled_value
    from majax.interop.qubits.relabelling import relabelled_problem
    from majax.interop.qubits_import import program_with_ends
    from majax.surrogate.problem.statement import Problem

    program, ends = program_with_ends(Path(arguments.file), _APPLY_LAYOUT[arguments.qubits])
    if program.num_parameters:
        raise InputError(f"{arguments.file} has inputs, which have no values; declare them as constants")
    strings = [string for text in arguments.observable for string in _strings(text, len(ends))]
    operators = [pauli_operator(len(ends), {string: 1.0}) for string in strings]
    observables, circuit, state = relabelled_problem(program, operators, ends, warns=False)
    assert isinstance(observables, list)

    results = []
    with progress("observables", len(strings), "observable") as advance:
        for observable in observables:
            problem = Problem.at_angles(observable, circuit, state, (), None)
            results.append(
                settled_value(problem, arguments.tolerance, Effort(arguments.max_work), arguments.max_memory)
            )
            advance()
    estimates = [result.estimate for result in results]
    trusted = [is_trusted(estimate, arguments.tolerance) for estimate in estimates]
    if not all(trusted):
        warn(
            f"{trusted.count(False):,} of the values did not reach the tolerance {arguments.tolerance:g}; "
            "raise --max-work or --max-memory"
        )
    if arguments.json:
        printing.print_json(
            {
                "observables": strings,
                "values": [estimate.value for estimate in estimates],
                "uncertainties": [estimate.uncertainty for estimate in estimates],
                "methods": [estimate.method for estimate in estimates],
                "trusted": trusted,
                "truncations": [asdict(result.truncation) for result in results],
                "tolerance": arguments.tolerance,
                "num_qubits": len(ends),
            }
        )
    else:
        lines = zip(strings, estimates, strict=True)
        printing.print_summary({string: printing.checked_value(*estimate) for string, estimate in lines})


def _strings(text: str, num_qubits: int) -> list[str]:
    """The Pauli strings that one `--observable` stands for."""
    string = " ".join(text.upper().replace(",", " ").replace("*", " ").split())
    if not string:
        raise InputError("an observable is empty; give a Pauli string such as Z0")
    return [f"{string}{qubit}" for qubit in range(num_qubits)] if string in ("X", "Y", "Z") else [string]
