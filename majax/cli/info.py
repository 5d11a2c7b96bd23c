"""`majax info`: what a saved surrogate holds."""

import argparse

from majax.cli import options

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

    energy, metadata = load(arguments.file), read_metadata(arguments.file)
    version, writer = int(metadata["format_version"]), metadata.get("written_by")
    observables, terms = len(energy.problem.observables), len(energy.coefficients)
    if arguments.json:
        facts = {"format_version": version, "written_by": writer, "num_observables": observables, "num_terms": terms}
        options.print_json(facts | options.describe(energy) | {"angles": energy.angles})
        return
    options.print_summary(
        {
            "format": f"version {version}, written by majax {writer}",
            "observables": f"{observables:,}, with {terms:,} terms",
            **options.summarise(energy),
            "angles": "none saved" if energy.angles is None else "saved",
        }
    )
