"""`majax export`: a saved surrogate in a form that needs no majax."""

import argparse
import os

from majax.cli import options, printing
from majax.support.memory import format_size
from majax.support.outputs import check_output

SUMMARY = "write a saved surrogate as a JAX artifact, or its path table as JSON"
EXAMPLES = """\
examples:
  majax export n2.majax --output n2.jax
  majax export n2.majax --output n2.json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a saved surrogate")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the file to write")
    parser.add_argument(
        "--format",
        choices=("jax", "json"),
        help="write jax, the value and gradient for jax.export.deserialize; or json, the sine and cosine products "
        "(default: json if OUT ends in .json, else jax)",
    )
    parser.add_argument(
        "--max-terms",
        type=options.whole_number,
        metavar="N",
        help="refuse a JSON table with more terms than this (default: 2,000,000)",
    )


def run(arguments: argparse.Namespace) -> None:
    from majax.compile.paths.expansion import MAX_TERMS
    from majax.runtime.surrogate import load

    check_output(arguments.output, arguments.file)
    energy = load(arguments.file)
    if _chosen_format(arguments) == "json":
        table = energy.paths(max_terms=MAX_TERMS if arguments.max_terms is None else arguments.max_terms)
        table.to_json(arguments.output)
        content = f"path table, {len(table):,} terms"
    else:
        energy.export(arguments.output)
        content = f"value and gradient of float64[batch, {energy.num_parameters}]"
    if os.path.isfile(arguments.output):  # a pipe may be the standard output itself
        size = format_size(os.path.getsize(arguments.output))
        printing.print_summary({"wrote": f"{arguments.output} ({size})", "content": content})


def _chosen_format(arguments: argparse.Namespace) -> str:
    if arguments.format is not None:
        return arguments.format
    return "json" if arguments.output.lower().endswith(".json") else "jax"
