"""Options that several commands share."""

import argparse
import math
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Final

from majax.support.errors import InputError
from majax.support.memory import parse_size
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client

    from majax.chemistry.molecule import Molecule, Occupied

_OPEN_SHELL: Final = "open-shell"
_NORMAL_ORDER_LENGTH = 4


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

    def add_limit(flag: str, metavar: str, meaning: str) -> None:
        group.add_argument(flag, type=whole_number, metavar=metavar, help=f"{meaning} (default: no limit)")

    add_limit("--max-length", "W", "keep monomials of up to this many Majorana operators, and all paired ones")
    add_limit("--max-unpaired", "U", "keep monomials with up to this many unpaired modes")
    add_limit(
        "--max-pauli-weight", "Q", "keep monomials whose Pauli string has up to this many qubits, and all paired ones"
    )
    add_limit("--max-terms", "N", "keep this many monomials, those with the largest coefficients")
    group.add_argument(
        "--normal-order",
        action="store_true",
        help=f"truncate in normal order about the reference (at length {_NORMAL_ORDER_LENGTH}, unless one is given)",
    )


def truncation_from(arguments: argparse.Namespace) -> Truncation | None:
    """None if the user chose no limit."""
    length = arguments.max_length
    if arguments.normal_order and length is None:
        length = _NORMAL_ORDER_LENGTH
    truncation = Truncation(
        max_length=length,
        max_unpaired=arguments.max_unpaired,
        normal_order=arguments.normal_order,
        max_pauli_weight=arguments.max_pauli_weight,
        max_terms=arguments.max_terms,
    )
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
