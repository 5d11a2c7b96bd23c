"""`majax info`: what a saved surrogate holds."""

import argparse

from majax.cli import options, printing

SUMMARY = "check a saved surrogate and describe it"
EXAMPLES = """\
examples:
  majax info n2.majax
  majax info n2.majax --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a saved surrogate")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.compile.storage.container import read_metadata
    from majax.runtime.surrogate import load

    energy = load(arguments.file)
    metadata = read_metadata(arguments.file)
    version = int(metadata["format_version"])
    writer = metadata.get("written_by")
    num_observables = len(energy.problem.observables)
    num_terms = len(energy.coefficients)
    if arguments.json:
        printing.print_json(
            {
                "format_version": version,
                "written_by": writer,
                "num_observables": num_observables,
                "num_terms": num_terms,
                **printing.describe(energy),
                "angles": energy.angles,
            }
        )
    else:
        printing.print_summary(
            {
                "format": f"version {version}, written by majax {writer}",
                "observables": f"{num_observables:,}, with {num_terms:,} terms",
                **printing.summarise(energy),
                "angles": "none saved" if energy.angles is None else "saved",
            }
        )
