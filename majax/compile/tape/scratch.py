"""Builds a tape in a scratch folder. Its files have no names, so the system reclaims them however the process ends."""

import mmap
import os
import pickle
import tempfile
from dataclasses import replace
from typing import IO

import numpy as np

from majax.compile.tape.chunks import Stretch, Survey, Walker, first_rows, graph_of, last_rows, num_monomials, survey
from majax.compile.tape.instructions import Segment, SegmentShape, Tape
from majax.compile.tape.schedule import schedule
from majax.support.errors import InputError
from majax.support.files import StrPath, explained
from majax.support.memory import Size
from majax.support.progress import progress
from majax.surrogate.budget import Budget
from majax.surrogate.problem import Problem

_ALIGNMENT = 64


def tape_on_disk(problem: Problem, max_memory: Size | None, scratch: StrPath) -> Tape:
    """A tape whose segments are mapped from a file in the folder `scratch`.

    It has one arm and ascending exits, so that a value needs a single vector of slots and nothing more.
    """
    if not isinstance(scratch, str | os.PathLike):
        raise InputError(f"scratch must be the path of a folder, not {scratch!r}")
    limit = Budget(max_memory).limit
    with explained("write to the scratch folder", scratch):
        os.makedirs(scratch, exist_ok=True)
        with tempfile.TemporaryFile(dir=scratch) as stretches, tempfile.TemporaryFile(dir=scratch) as segments:
            return _compile(problem, limit, stretches, segments)


def _compile(problem: Problem, limit: int, stretches: IO[bytes], segments: IO[bytes]) -> Tape:
    walker, starts = Walker(problem, limit), []
    with progress("propagating", None, "segment") as advance:
        while walker.ending is None:
            starts.append(stretches.tell())
            pickle.dump(walker.record(), stretches, protocol=5)
            advance(1, f"{walker.num_live:,} monomials")

    def stretch(start: int) -> Stretch:
        stretches.seek(start)
        return pickle.load(stretches)

    steps, is_read, weights = walker.ending
    surveys: list[Survey] = []
    with progress("pruning", len(starts), "segment") as advance:
        for start in reversed(starts):
            surveys.insert(0, survey(is_read, limit, stretch(start), steps))
            is_read = surveys[0].inputs
            advance()

    (terms, term_inputs), shapes, entries = walker.feeding(is_read), [], None
    handed = [first_rows(problem, terms, term_inputs)]  # popped, so that the rows go before scheduling begins
    with progress("scheduling", len(starts), "segment") as advance:
        for start, found in zip(starts, surveys, strict=True):
            graph = graph_of(found.outputs, limit, stretch(start), steps, handed.pop())
            segment = schedule(graph, steps, graph.first_step, graph.stop_step, entries=entries)
            entries = np.argsort(segment.exits)
            shapes.append(_append(segments, replace(segment, exits=segment.exits[entries])))
            handed.append(last_rows(graph))
            del segment, graph
            advance()
    arm = tuple(_mapped(segments, shapes))
    return Tape(steps.table, arm, (), weights[entries], terms, term_inputs, num_monomials(surveys))


def _append(file: IO[bytes], segment: Segment) -> SegmentShape:
    for name, (dtype, _) in segment.shape.arrays().items():
        array: np.ndarray = np.ascontiguousarray(getattr(segment, name), dtype)
        file.write(array.reshape(-1).view(np.uint8).data)
        file.write(bytes(-array.nbytes % _ALIGNMENT))
    return segment.shape


def _mapped(file: IO[bytes], shapes: list[SegmentShape]) -> list[Segment]:
    file.write(bytes(_ALIGNMENT))  # an empty file cannot be mapped
    file.flush()
    os.fsync(file.fileno())  # some file systems report a full disk only now
    mapping, start, segments = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), 0, []
    for shape in shapes:
        arrays = {}
        for name, (dtype, sizes) in shape.arrays().items():
            array: np.ndarray = np.frombuffer(mapping, dtype, int(np.prod(sizes)), start)
            arrays[name], start = array.reshape(sizes), start + array.nbytes + -array.nbytes % _ALIGNMENT
        segments.append(Segment(shape.inputs, shape.slots, **arrays))
    return segments
