"""Converts between the formats of .majax files, copying no large array.

Version 1 had only pair updates, and counted those where version 2 counts operands.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from majax.compile.tape.instructions import NO_MATRICES, RUN_STOP, Tape
from majax.support.array_files import ArraySpec
from majax.surrogate.truncation import Truncation

_HALVES_OF_VERSION_1 = {"observable_arm": "forward_half", "state_arm": "backward_half"}
_RULES_OF_VERSION_1 = ("max_length", "keep_paired", "max_unpaired", "max_support", "max_sines", "min_coefficient")
_COUNTS_OF_BOTH = ("inputs", "slots", "outputs", "runs", "blocks", "flushes")


def from_version_1(
    description: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    description = description | {"pruning": None}
    migrated = dict(arrays)
    for old_name, new_name in _HALVES_OF_VERSION_1.items():
        description[new_name] = []
        for index, counts in enumerate(description[old_name]):
            new_counts = {"operands": 2 * int(counts["rotations"]), "matrices": 0, "entries": 0, "largest_arity": 0}
            description[new_name].append(counts | new_counts)
            old, new = (f"{name}.{index}." for name in (old_name, new_name))
            migrated |= {new + name: arrays[old + name] for name in ("blocks", "factors", "flush", "exits")}
            migrated |= {new + name: array for name, array in NO_MATRICES._asdict().items()}
            migrated[new + "operands"] = arrays[old + "pairs"].reshape(-1)
            migrated[new + "pending"] = arrays[old + "pending"].reshape(-1)
            migrated[new + "runs"] = arrays[old + "runs"].copy()
            migrated[new + "runs"][:, RUN_STOP] *= 2
    return description, migrated


def fits_version_1(truncation: Truncation, tape: Tape) -> bool:
    """Say whether a surrogate uses nothing that came after version 1."""
    old_rules = Truncation(**{name: getattr(truncation, name) for name in _RULES_OF_VERSION_1})
    return truncation == old_rules and tape.pruning is None and tape.term_weights is None


def to_version_1(
    description: Mapping[str, Any], specs: Mapping[str, ArraySpec], arrays: Iterable[np.ndarray]
) -> tuple[dict[str, Any], dict[str, ArraySpec], Iterator[np.ndarray]]:
    """Rewrite a surrogate that `fits_version_1` in that format.

    `arrays` follows the order of `specs`, and is only walked once.
    """
    old_description = {name: description[name] for name in ("is_vector", "num_monomials")}
    old_description["truncation"] = {name: description["truncation"][name] for name in _RULES_OF_VERSION_1}
    for old_name, new_name in _HALVES_OF_VERSION_1.items():
        old_description[old_name] = [
            {name: counts[name] for name in _COUNTS_OF_BOTH} | {"rotations": counts["operands"] // 2}
            for counts in description[new_name]
        ]

    old_specs = {}
    for name, (dtype, shape) in specs.items():
        if (old_name_of_array := _name_in_version_1(name)) is not None:
            is_paired = name.endswith((".operands", ".pending"))
            old_specs[old_name_of_array] = dtype, (shape[0] // 2, 2) if is_paired else shape

    def old_arrays() -> Iterator[np.ndarray]:
        for name, array in zip(specs, arrays, strict=True):
            if name.endswith(".runs"):
                array = array.copy()
                array[:, RUN_STOP] //= 2
            if _name_in_version_1(name) is not None:
                yield array

    return old_description, old_specs, old_arrays()


def _name_in_version_1(name: str) -> str | None:
    if name.endswith((".layout", ".entries")):
        return None
    for old_half, new_half in _HALVES_OF_VERSION_1.items():
        name = name.replace(new_half, old_half)
    return name.replace(".operands", ".pairs")
