"""`majax converge`: a value at a series of length cutoffs."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from majax.cli import options, printing
from majax.support.errors import FileFormatError, InputError
from majax.support.figures import image_format, saved_plot
from majax.support.outputs import check_output
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from majax.runtime.surrogate import Surrogate

SUMMARY = "show how a value converges with the length cutoff"
EXAMPLES = """\
A saved surrogate is studied at its saved angles, and keeps its other truncation rules. With --gates, FILE is an
FCIDUMP file, and its excitations are first optimised at length 6, as `majax optimize` does.

examples:
  majax converge n2.majax
  majax converge n2.majax --lengths 4 6 8 10 --plot convergence.png
  majax converge n2.fcidump --gates 60 --json
"""

_OPTIMISED_AT_LENGTH = 6
_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def _lengths(text: str) -> list[int]:
    return [options.whole_number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser, "a surrogate saved with angles; with --gates, an FCIDUMP file")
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
    from majax.analysis.plots import plot_convergence
    from majax.analysis.study import length_convergence

    if arguments.gates is None and options.has_molecule_options(arguments):
        raise InputError("the options for reading an FCIDUMP file need --gates N; a saved surrogate takes none")
    if arguments.plot is not None:
        _check_plot(arguments.plot, arguments.fcidump)
    energy, angles = _saved(arguments.fcidump) if arguments.gates is None else _optimised(arguments)
    lengths = [length for group in arguments.lengths for length in group]
    study, other_rules = length_convergence(
        energy.problem, angles, lengths, arguments.max_unpaired, arguments.max_memory
    )

    if arguments.json:
        printing.print_json({**asdict(study), "changes": study.changes, "truncation": asdict(other_rules)})
    else:
        if other_rules != Truncation():
            print(f"other rules: {other_rules}")
        print(study)
    if arguments.plot is not None:
        with saved_plot(arguments.plot) as ax:
            plot_convergence(study, ax=ax)


def _check_plot(path: str, input_path: str) -> None:
    check_output(path, input_path)
    if Path(path).suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"cannot tell the format of {path}: its name must end in .png, .pdf or .svg")
    image_format(path)  # fails now if matplotlib is missing


def _saved(path: str) -> tuple[Surrogate, np.ndarray]:
    from majax.runtime.surrogate import load

    try:
        energy = load(path)
    except FileFormatError as error:
        raise FileFormatError(f"{error} (for an FCIDUMP file, add --gates N)") from error
    if energy.angles is None and energy.num_parameters:
        raise InputError(f"{path} was saved without angles; save it with energy.save(path, angles)")
    if isinstance(energy.observable, tuple):
        raise InputError(f"{path} holds a list of observables, and a convergence study takes one")
    return energy, np.empty(0) if energy.angles is None else energy.angles


def _optimised(arguments: argparse.Namespace) -> tuple[Surrogate, np.ndarray]:
    from majax.chemistry import promising_excitations
    from majax.optimize.minimizer import minimize
    from majax.pipeline import build

    molecule = options.molecule_from(arguments)
    circuit = promising_excitations(molecule, arguments.gates)
    truncation = Truncation(max_length=_OPTIMISED_AT_LENGTH, max_unpaired=arguments.max_unpaired)
    energy = build(molecule.hamiltonian, circuit, molecule.reference, truncation, max_memory=arguments.max_memory)
    return energy, minimize(energy).angles
