"""`majax evaluate`: a saved surrogate at its own angles, or at a file of them."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING

import numpy as np

from majax.cli import options, printing
from majax.support.errors import InputError
from majax.support.progress import progress

if TYPE_CHECKING:
    from distributed import Client

    from majax.compile.storage.surrogate_file import Contents
    from majax.runtime.function import TapeFunction

SUMMARY = "evaluate a saved surrogate"
EXAMPLES = """\
Prints a line for each row of angles: the value, then with --gradient its derivatives.

examples:
  majax evaluate n2.majax
  majax evaluate n2.majax angles.csv --gradient
  majax evaluate n2.majax angles.npy --json
"""

_ROWS_AT_ONCE = 256  # between updates of the progress bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a saved surrogate")
    parser.add_argument(
        "angles",
        nargs="?",
        metavar="ANGLES",
        help="a .npy or text file of rows of angles, in radians (default: the saved angles)",
    )
    parser.add_argument("--gradient", action="store_true", help="give the derivatives by the angles too")
    options.add_scheduler_option(parser, "split the rows")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.compile.storage.surrogate_file import read_surrogate

    contents = read_surrogate(arguments.file)
    rows = _angle_rows(arguments, contents)
    results = []
    with options.client_from(arguments) as client, progress("evaluating", len(rows), "row") as advance:
        energy = _function(contents, client)
        num_batches = math.ceil(len(rows) / _ROWS_AT_ONCE) if client is None else 1
        for batch in np.array_split(rows, num_batches):
            results.append(energy.value_and_grad(batch) if arguments.gradient else (energy(batch),))
            advance(len(batch))

    columns = [np.concatenate(column) for column in zip(*results, strict=True)]
    if arguments.json:
        printing.print_json(dict(zip(("values", "gradients"), columns, strict=False)))
    else:
        for line in np.hstack([column.reshape(len(rows), -1) for column in columns]).tolist():
            print(*line)


def _angle_rows(arguments: argparse.Namespace, contents: Contents) -> np.ndarray:
    """Those of the file ANGLES, or else the saved angles as one row."""
    from majax.cli.angle_files import read_angle_rows

    circuit = contents.problem.circuit
    if arguments.angles is not None:
        return read_angle_rows(arguments.angles, circuit.num_parameters, circuit.parameter_names)
    if contents.angles is not None:
        return contents.angles[None]
    if circuit.num_parameters == 0:
        return np.empty((1, 0))
    raise InputError(f"{arguments.file} was saved without angles; name a file of {circuit.num_parameters} angles a row")


def _function(contents: Contents, client: Client | None) -> TapeFunction:
    """Only a cluster needs a whole `Surrogate`, and with it JAX."""
    if client is None:
        from majax.runtime.function import native_function

        return native_function(contents.problem, contents.tape)

    from majax.distributed import replicate
    from majax.runtime.surrogate import new_surrogate

    return replicate(new_surrogate(*contents), client)
