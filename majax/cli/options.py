"""Options that several commands share."""

import argparse
import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Final

from majax.support.errors import InputError
from majax.support.memory import parse_size
from majax.surrogate.rules import RULES
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, Truncation

if TYPE_CHECKING:
    from distributed import Client

    from majax.chemistry.molecule import Molecule, Occupied

_OPEN_SHELL: Final = "open-shell"
_RULES_WITH_FLAGS = [rule for rule in RULES if rule.flag is not None]


def flags_of(arguments: argparse.Namespace) -> list[str]:
    """Those of the command that is running."""
    return [flag for action in arguments.command._actions for flag in action.option_strings]


def whole_number(text: str) -> int:
    if not text.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def positive_number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def _memory_size(text: str) -> int:
    try:
        return parse_size(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _modes(text: str) -> list[int] | str:
    if text == _OPEN_SHELL:
        return text
    return [whole_number(word) for word in text.replace(",", " ").split()]


def add_molecule_options(
    parser: argparse.ArgumentParser, file_help: str = "the molecule's integrals, in FCIDUMP format"
) -> None:
    parser.add_argument("fcidump", metavar="FILE", help=file_help)
    group = parser.add_argument_group("reading an FCIDUMP file")
    group.add_argument(
        "--occupied",
        type=_modes,
        nargs="+",
        metavar="MODES",
        help=f"the reference determinant's modes, from 0, alpha first: 0,1,6,7; or {_OPEN_SHELL} for the lowest "
        "determinant of all (default: the lowest, but a closed shell if the file is restricted with MS2=0)",
    )
    group.add_argument(
        "--symmetry",
        type=int,
        choices=(4, 8),
        help="8 if (ij|kl) stands for (ji|kl) too, as for real orbitals, else 4 (default: the file decides)",
    )
    indices = group.add_mutually_exclusive_group()
    indices.add_argument(
        "--spin-orbitals",
        action="store_const",
        const=True,
        help="the indices count spin orbitals (default: the integrals decide)",
    )
    indices.add_argument(
        "--spatial-orbitals",
        dest="spin_orbitals",
        action="store_const",
        const=False,
        help="the indices count spatial orbitals",
    )


def has_molecule_options(arguments: argparse.Namespace) -> bool:
    return any(value is not None for value in (arguments.occupied, arguments.symmetry, arguments.spin_orbitals))


def molecule_from(arguments: argparse.Namespace) -> "Molecule":
    from majax.chemistry import read_fcidump

    return read_fcidump(
        arguments.fcidump,
        occupied=_occupied_from(arguments),
        symmetry=arguments.symmetry,
        spin_orbitals=arguments.spin_orbitals,
    )


def _occupied_from(arguments: argparse.Namespace) -> "Occupied":
    if arguments.occupied is None:
        return None
    if arguments.occupied == [_OPEN_SHELL]:
        return _OPEN_SHELL
    if _OPEN_SHELL in arguments.occupied:
        raise InputError(f"--occupied takes either modes or {_OPEN_SHELL}, not both")
    return [mode for modes in arguments.occupied for mode in modes]


def add_truncation_options(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("truncation", f"Without any of these, the cutoff is {default}.")

    for rule in reversed(_RULES_WITH_FLAGS):
        assert rule.flag is not None
        meaning = f"{rule.flag.meaning} (default: no limit)"
        kind = positive_number if rule.lowest is None else whole_number
        group.add_argument(rule.argument.options[0], type=kind, metavar=rule.flag.metavar, help=meaning)
    group.add_argument(
        "--normal-order",
        action="store_true",
        help="truncate in normal order about the reference "
        f"(at length {DEFAULT_NORMAL_ORDER.max_length}, unless one is given)",
    )


def truncation_from(arguments: argparse.Namespace) -> Truncation | None:
    """None if the user chose no limit."""
    cutoffs = {rule.name: getattr(arguments, rule.name) for rule in _RULES_WITH_FLAGS}
    base = DEFAULT_NORMAL_ORDER if arguments.normal_order else Truncation()
    truncation = replace(base, **{name: cutoff for name, cutoff in cutoffs.items() if cutoff is not None})
    return None if truncation == Truncation() else truncation


def add_memory_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-memory",
        type=_memory_size,
        metavar="SIZE",
        help="use at most this much memory, such as 4GB (default: 80%% of what is free)",
    )


def add_scheduler_option(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help=f"{purpose} on the workers of this Dask scheduler, such as tcp://127.0.0.1:8786 (default: no cluster)",
    )


def client_from(arguments: argparse.Namespace) -> AbstractContextManager["Client | None"]:
    if arguments.scheduler is None:
        return nullcontext()
    from majax.distributed import connect

    return connect(arguments.scheduler)


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
