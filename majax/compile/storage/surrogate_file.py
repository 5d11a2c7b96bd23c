"""The .majax file: a problem, its tape and optional angles. docs/file-format.md describes it."""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.monomials import num_words
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import state_from_dict
from majax.compile.storage.container import ArraySpec, read_container, read_metadata, write_container
from majax.compile.storage.verify import verify_tape
from majax.compile.tape.instructions import Segment, SegmentShape, Tape
from majax.support.errors import FileFormatError, InputError
from majax.support.files import StrPath
from majax.surrogate.factors import AngleTable
from majax.surrogate.problem import Problem
from majax.surrogate.truncation import Truncation
from majax.version import __version__

FORMAT = "majax"
FORMAT_VERSION = 1
_MAPPED_BYTES = 2**28
# The names in the file, where they differ from those in the code.
_HALVES = {"observable_arm": "forward_half", "state_arm": "backward_half"}
_COUNTS = ("inputs", "slots", "outputs", "rotations", "runs", "blocks", "flushes")


class Contents(NamedTuple):
    problem: Problem
    tape: Tape
    angles: np.ndarray | None


def write_surrogate(path: StrPath, contents: Contents) -> None:
    problem, tape, angles = contents
    arrays = {
        "observable.rows": np.concatenate([observable.rows for observable in problem.observables]),
        "observable.coefficients": problem.coefficients,
        "observable.stops": problem.term_stops,
        "circuit": _as_text(problem.circuit.to_dict()),
        "state": _as_text(problem.state.to_dict()),
        "weights": tape.weights,
        "terms": tape.terms,
        "term_inputs": tape.term_inputs,
    }
    arrays |= {f"angle_table.{name}": array for name, array in tape.angles._asdict().items()}
    optional = {"angles": angles, "reference_angles": problem.reference_angles}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    specs: dict[str, ArraySpec] = {name: (array.dtype.type, array.shape) for name, array in arrays.items()}
    description = {
        "truncation": asdict(problem.truncation),
        "is_vector": problem.is_vector,
        "num_monomials": int(tape.num_monomials),
    }
    for arm, half in _HALVES.items():
        shapes = [segment.shape for segment in getattr(tape, half)]
        description[arm] = [dict(zip(_COUNTS, map(int, shape), strict=True)) for shape in shapes]
        specs |= {f"{arm}.{k}.{name}": spec for k, shape in enumerate(shapes) for name, spec in shape.arrays().items()}
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "written_by": __version__,
        "description": json.dumps(description),
    }
    segment_arrays = (array for segment in tape.segments for array in segment.fetch().arrays().values())
    write_container(path, metadata, specs, chain(arrays.values(), segment_arrays))


def read_surrogate(path: StrPath, mapped: bool | None = None) -> Contents:
    name, metadata = os.fspath(path), read_metadata(path)
    version = metadata.get("format_version", "")
    if metadata.get("format") != FORMAT or not (version.isascii() and version.isdecimal() and len(version) < 10):
        raise FileFormatError(f"{name} is damaged or not a majax file: it does not name the format and its version")
    if int(version) > FORMAT_VERSION:
        raise FileFormatError(
            f"{name} has format version {version}, which is newer than the version {FORMAT_VERSION} that "
            f"majax {__version__} reads; upgrade majax"
        )
    try:
        metadata, arrays = read_container(path, os.path.getsize(path) >= _MAPPED_BYTES if mapped is None else mapped)
        return _contents(json.loads(metadata["description"]), arrays)
    except FileFormatError:
        raise
    except (InputError, ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileFormatError(f"{name} is damaged: {fault}") from error


def _as_text(description: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(description).encode(), np.uint8)


def _contents(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    def array(name: str, dtype: type, *shape: int | None) -> np.ndarray:
        found = arrays[name]
        fits = found.ndim == len(shape) and all(
            want in (None, size) for want, size in zip(shape, found.shape, strict=True)
        )
        if found.dtype != dtype or not fits:
            raise ValueError(f"{name} has the wrong type or shape")
        return found

    def segments(arm: str) -> Iterator[Segment]:
        for k, counts in enumerate(description[arm]):
            shape = SegmentShape(*(int(counts[name]) for name in _COUNTS))
            parts = {name: array(f"{arm}.{k}.{name}", dtype, *sizes) for name, (dtype, sizes) in shape.arrays().items()}
            yield Segment(shape.inputs, shape.slots, **parts)

    circuit = Circuit.from_dict(json.loads(array("circuit", np.uint8, None).tobytes()))
    rows = array("observable.rows", np.uint64, None, num_words(circuit.num_modes))
    coefficients, stops = (
        array("observable.coefficients", np.float64, len(rows)),
        array("observable.stops", np.int64, None),
    )
    if not len(stops) or np.any(np.diff(stops, prepend=0) < 0) or stops[-1] != len(rows):
        raise ValueError("the observables' ends are out of range")
    observables = [
        MajoranaOperator.from_rows(circuit.num_modes, *parts, distinct=True)
        for parts in zip(np.split(rows, stops[:-1]), np.split(coefficients, stops[:-1]), strict=True)
    ]
    problem = Problem.checked(
        observables if description["is_vector"] or len(observables) > 1 else observables[0],
        circuit,
        state_from_dict(json.loads(array("state", np.uint8, None).tobytes())),
        Truncation(**description["truncation"]),
        arrays.get("reference_angles"),
    )
    tape = Tape(
        angles=AngleTable(
            array("angle_table.parameters", np.int64, None),
            array("angle_table.scales", np.float64, None),
            array("angle_table.offsets", np.float64, None),
            array("angle_table.fixed", np.float64, None, 2),
        ),
        forward_half=tuple(segments("observable_arm")),
        backward_half=tuple(segments("state_arm")),
        weights=array("weights", np.float64, None),
        terms=array("terms", np.int64, None),
        term_inputs=array("term_inputs", np.int64, None),
        num_monomials=int(description["num_monomials"]),
    )
    verify_tape(tape, circuit.num_parameters, len(rows))
    return Contents(problem, tape, circuit.angle_vector(arrays["angles"]) if "angles" in arrays else None)
