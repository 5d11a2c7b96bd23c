"""`majax converge`: a value at a series of length cutoffs."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from majax.cli import options
from majax.support.errors import FileFormatError, InputError
from majax.support.extras import require
from majax.support.files import atomic_write
from majax.surrogate.truncation import Truncation

SUMMARY = "show how a value converges with the length cutoff"
EXAMPLES = """\
A saved surrogate is studied at its saved angles, and keeps its other truncation rules. With --gates, FILE is an
FCIDUMP file, and its excitations are first optimised at length 6, as `majax optimize` does.

examples:
  majax converge n2.majax
  majax converge n2.majax --lengths 4 6 8 10 --plot convergence.png
  majax converge n2.fcidump --gates 60 --json
"""


def _lengths(text: str) -> list[int]:
    return [options.whole_number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fcidump", metavar="FILE", help="a surrogate saved with angles; with --gates, an FCIDUMP file")
    parser.set_defaults(occupied=None)
    parser.add_argument("--gates", type=options.whole_number, metavar="N", help="excitations to optimise first")
    parser.add_argument(
        "--lengths",
        type=_lengths,
        nargs="+",
        default=[[4, 6, 8]],
        metavar="W",
        help="the length cutoffs (default: 4 6 8)",
    )
    parser.add_argument("--max-unpaired", type=options.whole_number, metavar="U", help="the same at every length")
    parser.add_argument("--plot", metavar="FILE", help="draw the study into a .png, .pdf or .svg file")
    options.add_memory_option(parser)
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.analysis import convergence, plot_convergence

    options.check_output(arguments.plot, arguments.fcidump)
    figure, kind = (None, "") if arguments.plot is None else _figure_for(arguments.plot)
    energy, angles = _saved(arguments) if arguments.gates is None else _optimised(arguments)
    rules = replace(energy.truncation, max_length=None)
    if arguments.max_unpaired is not None:
        rules = replace(rules, max_unpaired=arguments.max_unpaired)
    problem = energy.observable, energy.circuit, energy.state, angles
    lengths = [length for group in arguments.lengths for length in group]
    study = convergence(*problem, lengths, truncation=rules, max_memory=arguments.max_memory)
    if arguments.json:
        options.print_json(asdict(study) | {"changes": study.changes, "truncation": asdict(rules)})
    else:
        print(study if rules == Truncation() else f"other rules: {rules}\n{study}")
    if figure is not None:
        plot_convergence(study, ax=figure.subplots())
        with atomic_write(arguments.plot) as file:
            figure.savefig(file, format=kind)


def _figure_for(path: str) -> tuple[Any, str]:
    """An empty figure that needs no display, and the format that the file's name asks for."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"cannot tell the format of {path}: its name must end in .png, .pdf or .svg")
    return require("matplotlib.figure", "plot").Figure(layout="constrained"), kind


def _saved(arguments: argparse.Namespace) -> tuple[Any, Any]:
    from majax.runtime.surrogate import load

    path = arguments.fcidump
    try:
        energy = load(path)
    except FileFormatError as error:
        raise FileFormatError(f"{error} (for an FCIDUMP file, add --gates N)") from error
    if energy.angles is None and energy.num_parameters:
        raise InputError(f"{path} was saved without angles; save it with energy.save(path, angles)")
    if isinstance(energy.observable, tuple):
        raise InputError(f"{path} holds a list of observables, and a convergence study takes one")
    return energy, energy.angles


def _optimised(arguments: argparse.Namespace) -> tuple[Any, Any]:
    import majax

    molecule = options.molecule_from(arguments)
    circuit = majax.promising_excitations(molecule, arguments.gates)
    truncation = Truncation(max_length=6, max_unpaired=arguments.max_unpaired)
    energy = majax.build(molecule.hamiltonian, circuit, molecule.reference, truncation, max_memory=arguments.max_memory)
    return energy, majax.minimize(energy).angles
