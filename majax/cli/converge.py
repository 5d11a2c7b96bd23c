"""`majax converge`: a value at a series of length cutoffs of both kinds, and the cheapest that is accurate."""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.cli import options, printing
from majax.support.errors import FileFormatError, InputError, MemoryLimitError
from majax.support.figures import image_format, saved_plot
from majax.support.messages import Message
from majax.support.outputs import check_output
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, DEFAULT_PLAIN, Truncation

if TYPE_CHECKING:
    from majax.analysis.study import ConvergenceStudy
    from majax.runtime.surrogate import Surrogate
    from majax.support.memory import Size
    from majax.surrogate.problem.statement import Problem

SUMMARY = "show how a value converges with the length cutoff"
EXAMPLES = """\
A saved surrogate is studied at its saved angles, and keeps its other truncation rules. With --gates, FILE is an
FCIDUMP file, and its excitations are first optimised at length 6; with --normal-order, in normal order at length 4.

The other kind of truncation follows where it applies, at the lengths that are quick. The last line names the cheapest
truncation whose estimated error meets the tolerance.

examples:
  majax converge n2.majax
  majax converge n2.majax --lengths 4 6 8 10 --plot convergence.png
  majax converge n2.fcidump --gates 60 --json
  majax converge n2.fcidump --gates 60 --normal-order --lengths 4 6 --tolerance 1e-3
"""

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class _Study(NamedTuple):
    """The study of one kind of truncation. `rules` are those that held at every length."""

    rules: Truncation
    rows: ConvergenceStudy

    def as_json(self) -> dict[str, object]:
        return {**asdict(self.rows), "changes": self.rows.changes, "truncation": asdict(self.rules)}


class _Verdict(NamedTuple):
    tolerance: float
    cheapest: Truncation | None
    why_none: str = ""


def _lengths(text: str) -> list[int]:
    return [options.whole_number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser, "a surrogate saved with angles; with --gates, an FCIDUMP file")
    parser.add_argument(
        "--gates",
        type=options.whole_number,
        metavar="N",
        help="read FILE as integrals, and first optimise this many excitations (default: FILE is a surrogate)",
    )
    parser.add_argument(
        "--lengths",
        type=_lengths,
        nargs="+",
        default=[[4, 6, 8]],
        metavar="W",
        help="compute the value at each of these length cutoffs (default: 4 6 8)",
    )
    parser.add_argument(
        "--max-unpaired",
        type=options.whole_number,
        metavar="U",
        help="keep up to this many unpaired modes, at every length (default: the surrogate's own limit, if any)",
    )
    parser.add_argument(
        "--normal-order", action="store_true", help="study normal order alone, and not the plain cutoff too"
    )
    parser.add_argument(
        "--tolerance",
        type=options.positive_number,
        metavar="ERROR",
        help="find the cheapest truncation with at most this estimated error (default: 0.0016, if that is quick)",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the study into a .png, .pdf or .svg file (default: no plot)"
    )
    options.add_memory_option(parser)
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.analysis.study import study_of

    if arguments.gates is None and options.has_molecule_options(arguments):
        raise InputError("the options for reading an FCIDUMP file need --gates N; a saved surrogate takes none")
    if arguments.plot is not None:
        _check_plot(arguments.plot, arguments.fcidump)
    energy, angles = _saved(arguments.fcidump) if arguments.gates is None else _optimised(arguments)
    lengths = [length for group in arguments.lengths for length in group]
    rules = replace(energy.truncation, max_length=None)
    if arguments.max_unpaired is not None:
        rules = replace(rules, max_unpaired=arguments.max_unpaired)
    if arguments.normal_order:
        rules = replace(rules, normal_order=True)
    problem = replace(energy.problem, truncation=rules, reference_angles=angles)

    study = _Study(rules, study_of(problem, "max_length", lengths, arguments.max_memory))
    other = None if arguments.normal_order else _of_other_kind(problem, lengths, arguments.max_memory)
    either_kind = replace(problem, truncation=replace(rules, normal_order=arguments.normal_order))
    verdict = _verdict(either_kind, arguments)

    show = _print_json if arguments.json else _print_tables
    show(study, other, verdict)
    if arguments.plot is not None:
        _plot([study] if other is None else [study, other], arguments.plot)


def _of_other_kind(problem: Problem, lengths: list[int], max_memory: Size | None) -> _Study | None:
    """Study the other kind of truncation; give None if it does not apply, or does not fit."""
    from majax.analysis.choice import MODEST_WORK, allows_normal_order
    from majax.analysis.study import study_of
    from majax.checks.excursion import takes_normal_order

    if not (allows_normal_order(problem.truncation) and takes_normal_order(problem)):
        return None
    rules = replace(problem.truncation, normal_order=not problem.truncation.normal_order)
    try:
        return _Study(
            rules, study_of(replace(problem, truncation=rules), "max_length", lengths, max_memory, MODEST_WORK)
        )
    except MemoryLimitError:
        return None


def _verdict(problem: Problem, arguments: argparse.Namespace) -> _Verdict:
    """Find the cheapest accurate truncation, or the reason why there is none: the tables are worth printing anyway."""
    from majax.algebra.energy_scale import CHEMICAL_ACCURACY
    from majax.analysis.choice import cheapest_truncation, modest_choice

    tolerance = arguments.tolerance
    max_memory = arguments.max_memory
    if tolerance is None:
        truncation, is_met = modest_choice(problem, CHEMICAL_ACCURACY, max_memory)
        return _Verdict(CHEMICAL_ACCURACY, truncation if is_met else None, "none is quick; --tolerance searches on")
    try:
        return _Verdict(tolerance, cheapest_truncation(problem, tolerance, max_memory))
    except (InputError, MemoryLimitError) as error:
        return _Verdict(tolerance, None, Message(error).for_command(options.flags_of(arguments)))


def _print_json(study: _Study, other: _Study | None, verdict: _Verdict) -> None:
    printing.print_json(
        {
            **study.as_json(),
            "other_kind": None if other is None else other.as_json(),
            "tolerance": verdict.tolerance,
            "cheapest": None if verdict.cheapest is None else asdict(verdict.cheapest),
        }
    )


def _print_tables(study: _Study, other: _Study | None, verdict: _Verdict) -> None:
    if study.rules != Truncation():
        print(f"other rules: {study.rules}")
    print(study.rows)
    if other is not None:
        print(f"\n{_kind(other.rules)}:\n{other.rows}")
    answer = verdict.why_none if verdict.cheapest is None else f"{_kind(verdict.cheapest)}, {verdict.cheapest}"
    print(f"\ncheapest within {verdict.tolerance:g}: {answer}")


def _kind(truncation: Truncation) -> str:
    return "normal order" if truncation.normal_order else "plain cutoff"


def _plot(studies: list[_Study], path: str) -> None:
    from majax.analysis.plots import plot_convergence

    with saved_plot(path) as ax:
        for study in reversed(studies):  # the last one drawn sets the axes
            plot_convergence(study.rows, ax=ax, label=f"{_kind(study.rules)}, against {study.rows.cutoffs[-1]:g}")
        if len(studies) > 1:
            ax.set_ylabel("distance to the value at the last cutoff")
            ax.legend()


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
    default = DEFAULT_NORMAL_ORDER if arguments.normal_order else DEFAULT_PLAIN
    truncation = replace(default, max_unpaired=arguments.max_unpaired)
    energy = build(molecule.hamiltonian, circuit, molecule.reference, truncation, max_memory=arguments.max_memory)
    return energy, minimize(energy, max_memory=arguments.max_memory).angles
