"""Options that several commands share."""

import argparse
import math
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from majax.support.errors import InputError
from majax.support.memory import parse_size
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client

    from majax.chemistry import Molecule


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


def _modes(text: str) -> list[int]:
    return [whole_number(word) for word in text.replace(",", " ").split()]


def add_molecule_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fcidump", metavar="FILE", help="the molecule's integrals, in FCIDUMP format")
    parser.add_argument(
        "--occupied",
        type=_modes,
        nargs="+",
        metavar="MODES",
        help="the reference determinant's modes, from 0, alpha first: 0,1,6,7 (default: the lowest determinant)",
    )


def molecule_from(arguments: argparse.Namespace) -> "Molecule":
    from majax.chemistry import read_fcidump

    occupied = None
    if arguments.occupied is not None:
        occupied = [mode for modes in arguments.occupied for mode in modes]
    return read_fcidump(arguments.fcidump, occupied=occupied)


def add_truncation_options(parser: argparse.ArgumentParser, default: str = "6") -> None:
    parser.add_argument(
        "--max-length", type=whole_number, metavar="W", help=f"longest monomial kept (default: {default})"
    )
    parser.add_argument("--max-unpaired", type=whole_number, metavar="U", help="most unpaired modes in a monomial")


def truncation_from(arguments: argparse.Namespace) -> Truncation | None:
    """None if the user chose no limit."""
    if arguments.max_length is None and arguments.max_unpaired is None:
        return None
    return Truncation(max_length=arguments.max_length, max_unpaired=arguments.max_unpaired)


def add_memory_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-memory", type=_memory_size, metavar="SIZE", help="such as 4GB (default: most of what is free)"
    )


def add_scheduler_option(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help=f"{purpose} on the workers of this Dask scheduler")


def client_from(arguments: argparse.Namespace) -> AbstractContextManager["Client | None"]:
    if arguments.scheduler is None:
        return nullcontext()
    from majax.distributed import connect

    return connect(arguments.scheduler)


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
