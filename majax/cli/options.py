"""Options and output that several commands share."""

import argparse
import json
import math
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from majax.support.errors import FileAccessError, InputError
from majax.support.memory import format_size, parse_size
from majax.surrogate.truncation import Truncation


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


def molecule_from(arguments: argparse.Namespace) -> Any:
    from majax.chemistry import read_fcidump

    occupied = arguments.occupied and [mode for modes in arguments.occupied for mode in modes]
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


def client_from(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    if arguments.scheduler is None:
        return nullcontext()
    from majax.distributed import connect

    return connect(arguments.scheduler)


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def check_output(output: str | None, *inputs: str | None) -> None:
    """Refuse, before any long work, an output that cannot be written or that would replace an input."""
    if output is None:
        return
    target = Path(os.path.realpath(output))
    if target.is_dir():
        raise FileAccessError(f"cannot write {output}: it is a folder")
    if not target.parent.is_dir():
        raise FileAccessError(f"cannot write {output}: its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise FileAccessError(f"cannot write {output}: permission denied")
    if target.exists() and any(name and os.path.exists(name) and target.samefile(name) for name in inputs):
        raise InputError(f"{output} is an input too; choose another name for the output")


def describe(energy: Any) -> dict[str, Any]:
    """A surrogate's facts for JSON."""
    counts = ("num_modes", "num_parameters", "num_monomials", "num_rotations", "nbytes")
    facts = {"num_gates": len(energy.circuit.gates), "truncation": asdict(energy.truncation)}
    return {name: getattr(energy, name) for name in counts} | facts


def summarise(energy: Any) -> dict[str, str]:
    """A surrogate's facts for `print_summary`."""
    gates, size = len(energy.circuit.gates), format_size(energy.nbytes)
    return {
        "circuit": f"{energy.num_modes} modes, {gates:,} gates, {energy.num_parameters:,} parameters",
        "truncation": str(energy.truncation),
        "surrogate": f"{energy.num_monomials:,} monomials, {energy.num_rotations:,} rotations, {size}",
    }


def print_json(content: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return plain(value.tolist())
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(content)))


def print_summary(lines: Mapping[str, object]) -> None:
    """Labels and values in two columns. Lines whose value is None are left out."""
    width = max(map(len, lines)) + 2
    print("\n".join(f"{label:<{width}}{value}" for label, value in lines.items() if value is not None))
