"""The .majax file: a problem, its tape and optional angles. docs/file-format.md describes it."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import chain
from typing import NamedTuple, TypedDict

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.monomials import num_words
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import state_from_dict
from majax.compile.storage.container import read_container, read_metadata, write_container
from majax.compile.storage.migration import fits_version_1, from_version_1, to_version_1
from majax.compile.storage.verify import verify_tape
from majax.compile.tape.instructions import Segment, SegmentHandle, SegmentShape, Tape
from majax.compile.tape.pruning import Pruning
from majax.support.array_files import ArraySpec
from majax.support.errors import FileFormatError, InputError
from majax.support.files import StrPath
from majax.surrogate.problem.factors import AngleTable
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation
from majax.version import __version__

FORMAT = "majax"
FORMAT_VERSION = 3
CUMULANT_VERSION = 3  # the oldest that holds a cumulant surrogate
_TAPE_VERSION = 2  # and any tape
_MOST_VERSION_DIGITS = 9
_MAPPED_BYTES = 2**28

_FORWARD = "forward_half"
_BACKWARD = "backward_half"
_PRUNING_FIGURES = ("tolerance", "kept", "dropped", "value_error", "gradient_error")


class Contents(NamedTuple):
    problem: Problem
    tape: Tape
    angles: np.ndarray | None


class _Description(TypedDict):
    """The JSON under the metadata's key "description"."""

    truncation: dict
    is_vector: bool
    num_monomials: int
    forward_half: list[dict[str, int]]
    backward_half: list[dict[str, int]]
    pruning: dict[str, float] | None  # but for its angles


def write_surrogate(path: StrPath, contents: Contents) -> None:
    problem, tape, _ = contents
    description = _Description(
        truncation=asdict(problem.truncation),
        is_vector=problem.is_vector,
        num_monomials=int(tape.num_monomials),
        forward_half=_segment_counts(tape.forward_half),
        backward_half=_segment_counts(tape.backward_half),
        pruning=None if tape.pruning is None else {name: getattr(tape.pruning, name) for name in _PRUNING_FIGURES},
    )
    arrays = _arrays_before_segments(contents)
    specs: dict[str, ArraySpec] = {name: (array.dtype.type, array.shape) for name, array in arrays.items()}
    specs |= _segment_specs(_FORWARD, tape.forward_half)
    specs |= _segment_specs(_BACKWARD, tape.backward_half)
    # A generator, so that only one segment is fetched at a time.
    segment_arrays = (array for segment in tape.segments for array in segment.fetch().arrays().values())
    all_arrays: Iterable[np.ndarray] = chain(arrays.values(), segment_arrays)

    # The oldest version that can hold it, so that colleagues need not upgrade.
    version = _TAPE_VERSION
    written: Mapping[str, object] = description
    if fits_version_1(problem.truncation, tape):
        version = 1
        written, specs, all_arrays = to_version_1(description, specs, all_arrays)
    write_container(path, metadata_of(version, written), specs, all_arrays)


def metadata_of(version: int, description: Mapping[str, object]) -> dict[str, str]:
    return {
        "format": FORMAT,
        "format_version": str(version),
        "written_by": __version__,
        "description": json.dumps(description),
    }


def problem_arrays(problem: Problem) -> dict[str, np.ndarray]:
    return {
        "observable.rows": np.concatenate([observable.rows for observable in problem.observables]),
        "observable.coefficients": problem.coefficients,
        "observable.stops": problem.term_stops,
        "circuit": _as_text(problem.circuit.to_dict()),
        "state": _as_text(problem.state.to_dict()),
    }


def _arrays_before_segments(contents: Contents) -> dict[str, np.ndarray]:
    problem, tape, angles = contents
    arrays = problem_arrays(problem) | {
        "weights": tape.weights,
        "terms": tape.terms,
        "term_inputs": tape.term_inputs,
    }
    arrays |= {f"angle_table.{name}": array for name, array in tape.angles._asdict().items()}
    optional = {
        "angles": angles,
        "reference_angles": problem.reference_angles,
        "term_weights": tape.term_weights,
        "pruning.angles": None if tape.pruning is None else tape.pruning.angles,
    }
    return arrays | {name: array for name, array in optional.items() if array is not None}


def _as_text(description: object) -> np.ndarray:
    return np.frombuffer(json.dumps(description).encode(), np.uint8)


def _segment_counts(half: Iterable[SegmentHandle]) -> list[dict[str, int]]:
    return [dict(zip(SegmentShape._fields, map(int, segment.shape), strict=True)) for segment in half]


def _segment_specs(half_name: str, half: Iterable[SegmentHandle]) -> dict[str, ArraySpec]:
    return {
        f"{half_name}.{index}.{name}": spec
        for index, segment in enumerate(half)
        for name, spec in segment.shape.arrays().items()
    }


def read_surrogate(path: StrPath, mapped: bool | None = None) -> Contents:
    if holds_cumulants(path):
        raise FileFormatError(f"{os.fspath(path)} holds a cumulant surrogate, which only majax.load in Python opens")
    with reporting_damage(path):
        if mapped is None:
            mapped = os.path.getsize(path) >= _MAPPED_BYTES
        metadata, arrays = read_container(path, mapped)
        description = json.loads(metadata["description"])
        if int(metadata["format_version"]) == 1:
            description, arrays = from_version_1(description, arrays)
        problem = read_problem(arrays, description["is_vector"], Truncation(**description["truncation"]))
        tape = _read_tape(description, arrays, problem.circuit)
        verify_tape(tape, problem.circuit.num_parameters, len(arrays["observable.rows"]))
        angles = problem.circuit.angle_vector(arrays["angles"]) if "angles" in arrays else None
    return Contents(problem, tape, angles)


def holds_cumulants(path: StrPath) -> bool:
    """Say which kind of surrogate a file has; refuse a file whose format is not known."""
    metadata = read_metadata(path)
    _require_known_format(os.fspath(path), metadata)
    return metadata.get("kind") == "cumulant"


@contextmanager
def reporting_damage(path: StrPath) -> Iterator[None]:
    """Report content that makes no sense as a `FileFormatError`."""
    try:
        yield
    except FileFormatError:
        raise
    except (
        InputError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileFormatError(f"{os.fspath(path)} is damaged: {fault}") from error


def _require_known_format(name: str, metadata: Mapping[str, str]) -> None:
    version = metadata.get("format_version", "")
    is_number = version.isascii() and version.isdecimal() and len(version) <= _MOST_VERSION_DIGITS
    if metadata.get("format") != FORMAT or not is_number:
        raise FileFormatError(f"{name} is damaged or not a majax file: it does not name the format and its version")
    if int(version) > FORMAT_VERSION:
        raise FileFormatError(
            f"{name} has format version {version}, which is newer than the version {FORMAT_VERSION} that "
            f"majax {__version__} reads; upgrade majax"
        )


def read_problem(arrays: Mapping[str, np.ndarray], is_vector: bool, truncation: Truncation | None) -> Problem:
    circuit = Circuit.from_dict(json.loads(_array(arrays, "circuit", np.uint8, None).tobytes()))
    observables = _read_observables(arrays, circuit.num_modes)
    return Problem.checked(
        observables if is_vector or len(observables) > 1 else observables[0],
        circuit,
        state_from_dict(json.loads(_array(arrays, "state", np.uint8, None).tobytes())),
        truncation,
        arrays.get("reference_angles"),
    )


def _read_observables(arrays: Mapping[str, np.ndarray], num_modes: int) -> list[MajoranaOperator]:
    rows = _array(arrays, "observable.rows", np.uint64, None, num_words(num_modes))
    coefficients = _array(arrays, "observable.coefficients", np.float64, len(rows))
    stops = _array(arrays, "observable.stops", np.int64, None)
    if not len(stops) or np.any(np.diff(stops, prepend=0) < 0) or stops[-1] != len(rows):
        raise ValueError("the observables' ends are out of range")
    parts = zip(np.split(rows, stops[:-1]), np.split(coefficients, stops[:-1]), strict=True)
    return [MajoranaOperator.from_rows(num_modes, *part, distinct=True) for part in parts]


def _read_tape(description: _Description, arrays: Mapping[str, np.ndarray], circuit: Circuit) -> Tape:
    return Tape(
        angles=AngleTable(
            parameters=_array(arrays, "angle_table.parameters", np.int64, None),
            scales=_array(arrays, "angle_table.scales", np.float64, None),
            offsets=_array(arrays, "angle_table.offsets", np.float64, None),
            fixed=_array(arrays, "angle_table.fixed", np.float64, None, 2),
        ),
        forward_half=_read_half(arrays, _FORWARD, description["forward_half"]),
        backward_half=_read_half(arrays, _BACKWARD, description["backward_half"]),
        weights=_array(arrays, "weights", np.float64, None),
        terms=_array(arrays, "terms", np.int64, None),
        term_inputs=_array(arrays, "term_inputs", np.int64, None),
        num_monomials=int(description["num_monomials"]),
        term_weights=_array(arrays, "term_weights", np.float64, None) if "term_weights" in arrays else None,
        pruning=_read_pruning(description["pruning"], arrays, circuit),
    )


def _read_pruning(
    figures: dict[str, float] | None, arrays: Mapping[str, np.ndarray], circuit: Circuit
) -> Pruning | None:
    if figures is None:
        return None
    tolerance, kept, dropped, value_error, gradient_error = (float(figures[name]) for name in _PRUNING_FIGURES)
    angles = circuit.angle_vector(arrays["pruning.angles"])
    return Pruning(angles, tolerance, int(kept), int(dropped), value_error, gradient_error)


def _read_half(
    arrays: Mapping[str, np.ndarray], half_name: str, segment_counts: Iterable[Mapping[str, int]]
) -> tuple[Segment, ...]:
    segments = []
    for index, counts in enumerate(segment_counts):
        shape = SegmentShape(*(int(counts[name]) for name in SegmentShape._fields))
        own_arrays = {
            name: _array(arrays, f"{half_name}.{index}.{name}", dtype, *sizes)
            for name, (dtype, sizes) in shape.arrays().items()
        }
        segments.append(shape.with_arrays(own_arrays))
    return tuple(segments)


def _array(arrays: Mapping[str, np.ndarray], name: str, dtype: type | np.dtype, *shape: int | None) -> np.ndarray:
    """Return the array of this name, if it has this type and shape. A size of None stands for any."""
    array = arrays[name]
    has_shape = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if array.dtype != dtype or not has_shape:
        raise ValueError(f"{name} has the wrong type or shape")
    return array
