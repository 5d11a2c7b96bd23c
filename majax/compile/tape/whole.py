"""The Majorana engine for a build in memory: all the steps as one chunk, whose dead updates are found only once."""

from dataclasses import dataclass

import numpy as np

from majax.compile.tape.assemble import assemble
from majax.compile.tape.instructions import work
from majax.compile.tape.protocol import Ending, Feed, Flags, Layout, Liveness, Scheduled
from majax.surrogate.monomials.elimination import find_uses, path_graph
from majax.surrogate.monomials.recording import Recorder, Recording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import AngleTable, HeisenbergSteps
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.graph import PathGraph


@dataclass(eq=False)
class WholeChunk:
    """All the steps as one chunk. Finding its liveness uses the recording up, and leaves the graph."""

    recording: Recording
    graph: PathGraph | None = None


class WholeRecorder:
    """A `ChunkRecorder`. Its chunk keeps its own rows, so it needs no boundary."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self._recorder = Recorder(problem, budget)
        self.num_live = len(problem.coefficients)
        self.ending: Ending | None = None

    def record(self) -> WholeChunk:
        recording = self._recorder.record()
        self.num_live = len(recording.survivors)
        compiler = WholeCompiler(self._recorder.steps, self._budget)
        self.ending = Ending.of(compiler, self._recorder.finish())
        return WholeChunk(recording)

    def feed(self, inputs: Flags) -> tuple[Feed, None]:
        return Feed(*self._recorder.feeding(inputs.unpacked())), None


@dataclass(frozen=True, eq=False)
class WholeCompiler:
    """A `ChunkCompiler` for the layout HALVES."""

    steps: HeisenbergSteps
    budget: Budget

    @property
    def angles(self) -> AngleTable:
        return self.steps.table

    def liveness(self, chunk: WholeChunk, outputs: Flags) -> Liveness:
        recording = chunk.recording
        uses = find_uses(recording, outputs.unpacked(), self.budget)
        is_read = uses.is_read[: len(recording.input_rows)]
        input_rows = recording.input_rows.compress(is_read, axis=0)
        graph = chunk.graph = path_graph(recording, uses, input_rows, self.steps.generators, self.budget)
        self.budget.held -= recording.nbytes
        recording.stretches.clear()
        inputs = Flags.of(is_read)
        cost = work(graph.num_pair_updates, flushes=0)  # enough, since no other chunk is weighed against it
        return Liveness(inputs, outputs, len(graph.rows) - inputs.num_set, cost)

    def eliminate(self, chunk: WholeChunk, outputs: Flags, boundary: None) -> PathGraph:
        assert chunk.graph is not None
        return chunk.graph

    def schedule(self, graph: PathGraph, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        assert layout is Layout.HALVES
        return assemble(graph, self.steps, self.budget)

    def boundary_after(self, graph: PathGraph) -> None:
        return None
