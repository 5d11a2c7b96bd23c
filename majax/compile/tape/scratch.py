"""Builds a tape in a scratch folder. Its files have no names, so the system reclaims them however the process ends."""

import os
import pickle
import tempfile
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from majax.compile.tape.instructions import Segment, SegmentShape, Tape
from majax.compile.tape.local import LocalPlace
from majax.compile.tape.passes import build_tape
from majax.compile.tape.protocol import ChunkRecorder, Layout, RecorderFactory, Scheduled
from majax.native.memory import CACHE_LINE_BYTES
from majax.support.array_files import aligned_bytes, map_file, view_array
from majax.support.errors import InputError
from majax.support.files import StrPath, explained
from majax.support.memory import Size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem


def tape_on_disk(new_recorder: RecorderFactory, problem: Problem, max_memory: Size | None, scratch: StrPath) -> Tape:
    """Return a tape whose segments are mapped from a file in the folder `scratch`. It has no backward half."""
    if not isinstance(scratch, str | os.PathLike):
        raise InputError(f"scratch must be the path of a folder, not {scratch!r}")
    limit = Budget(max_memory).limit
    with explained("write to the scratch folder", scratch):
        os.makedirs(scratch, exist_ok=True)
        with tempfile.TemporaryFile(dir=scratch) as chunk_file, tempfile.TemporaryFile(dir=scratch) as segment_file:
            place = ScratchPlace(new_recorder(problem, limit), chunk_file, segment_file)
            return build_tape(place).fetched()


class ScratchPlace(LocalPlace):
    """Pickles the chunks into one file, and writes the segments' arrays to another."""

    has_many_chunks = True
    layout = Layout.IN_PLACE

    def __init__(self, recorder: ChunkRecorder, chunk_file: IO[bytes], segment_file: IO[bytes]) -> None:
        super().__init__(recorder)
        self._chunk_file = chunk_file
        self._chunk_starts: list[int] = []
        self._segment_file = _SegmentFile(segment_file)

    def _keep(self, chunk: object) -> None:
        self._chunk_starts.append(self._chunk_file.tell())
        pickle.dump(chunk, self._chunk_file, pickle.HIGHEST_PROTOCOL)

    def _chunk(self, index: int) -> object:
        self._chunk_file.seek(self._chunk_starts[index])
        return pickle.load(self._chunk_file)

    def schedule(self, index: int, graph: object, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        scheduled = super().schedule(index, graph, layout, input_order)
        written = tuple(self._segment_file.append(handle.fetch()) for handle in scheduled.forward)
        return scheduled._replace(forward=written)


class _SegmentFile:
    """The file of the segments' arrays.

    It is mapped once, after the last `append`, because each mapping takes a descriptor.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def append(self, segment: Segment) -> "_WrittenSegment":
        arrays = segment.arrays()
        starts = {}
        for name, spec in segment.shape.arrays().items():
            starts[name] = self._file.tell()
            self._file.writelines(aligned_bytes(arrays[name], spec, CACHE_LINE_BYTES))
        return _WrittenSegment(segment.shape, starts, self)

    @cached_property
    def content(self) -> np.ndarray:
        self._file.write(bytes(CACHE_LINE_BYTES))  # an empty file cannot be mapped
        self._file.flush()
        os.fsync(self._file.fileno())  # some file systems report a full disk only now
        return map_file(self._file)


@dataclass(frozen=True, eq=False)
class _WrittenSegment:
    """A `SegmentHandle` for a segment in the scratch file."""

    shape: SegmentShape
    starts: dict[str, int]  # of each array, in bytes
    file: _SegmentFile

    def fetch(self) -> Segment:
        specs = self.shape.arrays()
        arrays = {name: view_array(self.file.content, start, specs[name]) for name, start in self.starts.items()}
        return self.shape.with_arrays(arrays)
