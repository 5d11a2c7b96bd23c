"""What the commands print: JSON, or a summary in two columns."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from majax.support.memory import format_size

if TYPE_CHECKING:
    from majax.runtime.surrogate import Surrogate

_COLUMN_GAP = 2


def describe(energy: "Surrogate") -> dict[str, object]:
    """A surrogate's facts for `print_json`."""
    return {
        "num_modes": energy.num_modes,
        "num_parameters": energy.num_parameters,
        "num_monomials": energy.num_monomials,
        "num_rotations": energy.num_rotations,
        "nbytes": energy.nbytes,
        "num_gates": len(energy.circuit.gates),
        "truncation": asdict(energy.truncation),
    }


def summarise(energy: "Surrogate") -> dict[str, str]:
    """A surrogate's facts for `print_summary`."""
    num_gates = len(energy.circuit.gates)
    size = format_size(energy.nbytes)
    return {
        "circuit": f"{energy.num_modes} modes, {num_gates:,} gates, {energy.num_parameters:,} parameters",
        "truncation": str(energy.truncation),
        "surrogate": f"{energy.num_monomials:,} monomials, {energy.num_rotations:,} pair updates, {size}",
    }


def checked_energy(energy: float, uncertainty: float, method: str) -> str:
    """The energy to quote, as every command prints it."""
    return checked_value(energy, uncertainty, method, " Ha")


def checked_value(value: float, uncertainty: float, method: str, unit: str = "") -> str:
    if math.isinf(uncertainty):
        return f"{value:.9f}{unit}  (not checked)"
    return f"{value:.9f}{unit}  ± {uncertainty:.1e} (checked: {method})"


def print_json(content: Mapping[str, object]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(content)))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_summary(lines: Mapping[str, object]) -> None:
    """Labels and values in two columns. Lines whose value is None are left out."""
    width = max(map(len, lines)) + _COLUMN_GAP
    print("\n".join(f"{label:<{width}}{value}" for label, value in lines.items() if value is not None))
