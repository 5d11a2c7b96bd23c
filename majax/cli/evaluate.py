"""`majax evaluate`: a saved surrogate at its own angles, or at a file of them."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from majax.cli import options
from majax.support.errors import InputError
from majax.support.progress import progress

SUMMARY = "evaluate a saved surrogate"
EXAMPLES = """\
Prints a line for each row of angles: the value, then with --gradient its derivatives.

examples:
  majax evaluate n2.majax
  majax evaluate n2.majax angles.csv --gradient
  majax evaluate n2.majax angles.npy --json
"""

_ROWS_AT_ONCE = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a saved surrogate")
    parser.add_argument(
        "angles", nargs="?", metavar="ANGLES", help="a .npy or text file of rows (default: the saved angles)"
    )
    parser.add_argument("--gradient", action="store_true", help="give the derivatives by the angles too")
    options.add_scheduler_option(parser, "split the rows")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.cli.angle_files import read_angle_rows
    from majax.compile.storage.surrogate_file import read_surrogate

    contents = read_surrogate(arguments.file)
    count, names = contents.problem.circuit.num_parameters, contents.problem.circuit.parameter_names
    if arguments.angles is not None:
        rows = read_angle_rows(arguments.angles, count, names)
    elif contents.angles is not None or not count:
        rows = np.empty((1, 0)) if contents.angles is None else contents.angles[None]
    else:
        raise InputError(f"{arguments.file} was saved without angles; name a file of {count} angles a row")

    parts = []
    with options.client_from(arguments) as client, progress("evaluating", len(rows), "row") as advance:
        value, value_and_grad = _functions(contents, client)
        for chunk in np.array_split(rows, 1 if client is not None else -(-len(rows) // _ROWS_AT_ONCE)):
            parts.append(value_and_grad(chunk) if arguments.gradient else (value(chunk),))
            advance(len(chunk))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    if arguments.json:
        options.print_json(dict(zip(("values", "gradients"), columns, strict=False)))
    else:
        for line in np.hstack([column.reshape(len(rows), -1) for column in columns]).tolist():
            print(*line)


def _functions(contents: Any, client: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The value, and the value with its gradient. Without a cluster they need no `Surrogate`, and so no JAX."""
    from majax.runtime.engine import NativeEngine
    from majax.runtime.program import Program

    if client is not None:
        from majax.distributed import replicate
        from majax.runtime.surrogate import new_surrogate

        energy = replicate(new_surrogate(*contents), client)
        return energy, energy.value_and_grad
    problem, tape, _ = contents
    program, used = (
        Program(problem, NativeEngine(tape, problem.circuit.num_parameters)),
        problem.coefficients[tape.terms],
    )
    return partial(program.value, used=used), partial(program.value_and_grad, used=used)
