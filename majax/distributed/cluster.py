"""Builds a tape on a Dask cluster, as tasks that Dask can run again when a worker is lost.

One worker propagates, and the others keep its chunks on their disks. In the end each has a consecutive part of the
segments, so that few vectors cross the network. A result goes when its future does, so each future is let go as soon
as its last use is submitted.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from majax.compile.tape.instructions import TWO_HALVES_WORK
from majax.compile.tape.passes import build_tape
from majax.compile.tape.protocol import (
    ChunkCompiler,
    ChunkRecorder,
    Ending,
    Feed,
    Flags,
    Layout,
    Liveness,
    RecorderFactory,
    Scheduled,
)
from majax.distributed.link import Link, RemoteSegment
from majax.distributed.remote import ClusterEngine
from majax.distributed.spilling import Spilled, spilled, unspilled
from majax.distributed.workers import Workers
from majax.runtime.program import Program
from majax.runtime.surrogate import Surrogate
from majax.support.memory import Size, parse_size
from majax.surrogate.problem.statement import Problem

if TYPE_CHECKING:
    from distributed import Client, Future

_USABLE_MEMORY = 0.85  # of what a worker has to spare; the rest is for the kernels and for Dask's transfers
_BYTES_PER_MONOMIAL = 100  # roughly; it only tells Dask that a recorder is dear to move


def build_on_cluster(
    new_recorder: RecorderFactory, problem: Problem, max_memory: Size | None, client: Client
) -> Surrogate:
    """Return a surrogate whose segments stay on the client's workers. `max_memory` is for each of them."""
    limit = None if max_memory is None else parse_size(max_memory)
    workers = Workers(client)
    if limit is None:
        limit = int(_USABLE_MEMORY * workers.memory())
    tape = build_tape(ClusterPlace(workers, partial(new_recorder, problem, limit)))
    engine = ClusterEngine(tape, problem.circuit.num_parameters, workers)
    return Surrogate(Program(problem, engine), problem.coefficients)


class ClusterPlace:
    """A `passes.Place` that holds futures. `start` makes the recorder, on a worker."""

    has_many_chunks = True

    def __init__(self, workers: Workers, start: Callable[[], ChunkRecorder]) -> None:
        self._workers = workers
        self._addresses = workers.addresses()
        self._home = self._addresses[0]  # where the recorder is
        self._start = workers.upload(start, self._home)
        self._latest: Future[_Recorded] | None = None
        self._chunks: dict[int, Future] = {}
        self._owners: list[str] = []  # the worker that is to have each chunk's segment

    def record(self) -> tuple[int, Ending | None]:
        workers = self._workers
        index = len(self._chunks)
        keepers = self._addresses[1:] or self._addresses
        self._latest = workers.submit(
            "propagate", partial(_record_next, index), self._start, self._latest, place=self._home
        )
        chunk = workers.submit("chunk", attrgetter("chunk"), self._latest, place=self._home)
        self._chunks[index] = workers.submit("keep", spilled, chunk, place=keepers[index % len(keepers)])
        del chunk
        status = workers.submit("status", attrgetter("num_live", "ending"), self._latest, place=self._home)
        num_live, ending = workers.result(status)
        workers.wait(self._chunks[index])
        if ending is not None:
            del self._start
            self._compiler = workers.upload(ending.compiler)
        return num_live, ending

    def liveness(self, index: int, outputs: Flags) -> Liveness:
        chunk = self._chunks[index]
        (keeper,) = self._workers.holders([chunk])
        task = self._workers.submit("liveness", partial(_liveness, outputs), self._compiler, chunk, place=keeper)
        return self._workers.result(task)

    def feed(self, inputs: Flags) -> tuple[Feed, Future]:
        """Return the feed and the first boundary.

        The boundary is uploaded anew, so that making a lost segment again does not need the later chunks.
        """
        feed, boundary = self._workers.result(self._workers.submit("feed", partial(_feed, inputs), self._latest))
        self._latest = None
        return feed, self._workers.upload(boundary, self._home)

    def plan(self, livenesses: Sequence[Liveness]) -> list[Layout]:
        costs = [liveness.cost for liveness in livenesses]
        self._owners = [self._addresses[part] for part in _parts(costs, len(self._addresses))]
        num_halves = 2 if sum(costs) >= TWO_HALVES_WORK else 1
        num_forward = max(1, _parts(costs, num_halves).count(0))
        return [Layout.FORWARD] * num_forward + [Layout.BACKWARD] * (len(costs) - num_forward)

    def eliminate(self, index: int, outputs: Flags, boundary: Future) -> Future:
        chunk = self._chunks.pop(index)
        owner = self._owners[index]
        return self._workers.submit(
            "eliminate", partial(_eliminate, outputs), self._compiler, chunk, boundary, place=owner
        )

    def schedule(self, index: int, graph: Future, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        workers = self._workers
        owner = self._owners[index]
        link = workers.submit("segment", partial(_schedule, layout), self._compiler, graph, place=owner)
        shape = workers.result(workers.submit("shape", attrgetter("segment.shape"), link, place=owner))
        segment = RemoteSegment(shape, link, workers)
        if layout is Layout.BACKWARD:
            return Scheduled(backward=(segment,))
        return Scheduled(forward=(segment,))

    def boundary_after(self, index: int, graph: Future) -> Future:
        return self._workers.submit("boundary", _boundary_after, self._compiler, graph, place=self._owners[index])


def _parts(costs: Sequence[float], count: int) -> list[int]:
    """For each chunk, which of `count` consecutive parts of about equal cost its middle falls in."""
    sizes = np.array(costs) + 1.0  # so that their sum is not zero
    middles = np.cumsum(sizes) - sizes / 2
    return (middles * count / sizes.sum()).astype(np.int64).tolist()


# What follows runs on the workers.


@dataclass(eq=False)
class _Recorded:
    """A chunk, and the recorder as it was after it. The next task takes the recorder over, to spare a copy."""

    chunk: object
    recorder: ChunkRecorder | None
    num_live: int
    ending: Ending | None

    def __sizeof__(self) -> int:
        return 0 if self.recorder is None else _BYTES_PER_MONOMIAL * self.num_live


def _record_next(index: int, start: Callable[[], ChunkRecorder], before: _Recorded | None) -> _Recorded:
    recorder = None
    if before is not None:
        recorder = before.recorder
        before.recorder = None
    if recorder is None:  # the first task, or one that Dask runs for a second time
        recorder = start()
        for _ in range(index):
            recorder.record()
    chunk = Spilled(recorder.record())
    return _Recorded(chunk, recorder, recorder.num_live, recorder.ending)


def _liveness(outputs: Flags, compiler: ChunkCompiler, chunk: object) -> Liveness:
    return compiler.liveness(unspilled(chunk), outputs)


def _feed(inputs: Flags, last: _Recorded) -> tuple[Feed, object]:
    assert last.recorder is not None
    return last.recorder.feed(inputs)


def _eliminate(outputs: Flags, compiler: ChunkCompiler, chunk: object, boundary: object) -> object:
    return compiler.eliminate(unspilled(chunk), outputs, boundary)


def _schedule(layout: Layout, compiler: ChunkCompiler, graph: object) -> Link:
    scheduled = compiler.schedule(graph, layout, None)
    (segment,) = scheduled.forward + scheduled.backward
    return Link(segment.fetch(), compiler.angles)


def _boundary_after(compiler: ChunkCompiler, graph: object) -> object:
    return compiler.boundary_after(graph)
