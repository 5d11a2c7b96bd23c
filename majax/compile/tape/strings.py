"""The normal-order engine, for a build in one chunk or in many. Its chunks keep their rows, so it needs no boundary."""

import math
from dataclasses import dataclass

import numpy as np

from majax.compile.tape.assemble import assemble
from majax.compile.tape.chunking import CHUNK_SLACK, chunk_cost, chunk_length, schedule_chunk
from majax.compile.tape.protocol import Ending, Feed, Flags, Layout, Liveness, Scheduled
from majax.surrogate.normal_order.elimination import find_uses, kept_operands, path_graph
from majax.surrogate.normal_order.recording import StringRecorder, StringRecording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import AngleTable, HeisenbergSteps
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.graph import PathGraph
from majax.surrogate.walks.matrices import Matrices


class WholeStringRecorder:
    """A `ChunkRecorder` that gives all the steps as one chunk."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self._recorder = StringRecorder(problem, budget)
        self.num_live = self._recorder.num_live
        self.ending: Ending | None = None

    def record(self) -> StringRecording:
        return self._record(math.inf)

    def feed(self, inputs: Flags) -> tuple[Feed, None]:
        return Feed(*self._recorder.feeding(inputs.unpacked())), None

    def _record(self, max_operands: float) -> StringRecording:
        recording = self._recorder.record(max_operands)
        self.num_live = len(recording.survivors)
        if self._recorder.is_done:
            expectations, matrices, acts = self._recorder.finish()
            self.ending = Ending.of(StringCompiler(self._recorder.steps, matrices, acts, self._budget), expectations)
        return recording


class ChunkedStringRecorder(WholeStringRecorder):
    """A `ChunkRecorder` whose chunks are sized to the live strings and to the `limit` in bytes."""

    def __init__(self, problem: Problem, limit: int) -> None:
        super().__init__(problem, Budget(limit, CHUNK_SLACK, truncation=problem.truncation))
        self._tape_length = self.num_live

    def record(self) -> StringRecording:
        recording = self._record(2 * chunk_length(self.num_live, self._tape_length, self._budget.limit))
        self._budget.held = 0  # the chunk is about to leave memory
        self._tape_length += len(recording.operands) // 2
        return recording


@dataclass(frozen=True, eq=False)
class StringCompiler:
    """The `ChunkCompiler` of normal order."""

    steps: HeisenbergSteps
    matrices: Matrices
    acts: np.ndarray
    budget: Budget

    @property
    def angles(self) -> AngleTable:
        return self.steps.table

    def liveness(self, chunk: StringRecording, outputs: Flags) -> Liveness:
        uses = find_uses(chunk, outputs.unpacked(), self.matrices, self.acts)
        inputs = Flags.of(uses.is_read[: chunk.num_inputs])
        pair_updates = int(kept_operands(chunk, uses, self.matrices)[-1]) // 2
        cost = chunk_cost(self.steps.angles[chunk.first_step : chunk.stop_step], pair_updates, inputs, outputs)
        return Liveness(inputs, outputs, int(np.count_nonzero(uses.is_read)) - inputs.num_set, cost)

    def eliminate(self, chunk: StringRecording, outputs: Flags, boundary: None) -> PathGraph:
        uses = find_uses(chunk, outputs.unpacked(), self.matrices, self.acts)
        return path_graph(chunk, uses, self.matrices, self.steps.signs, self.budget)

    def schedule(self, graph: PathGraph, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        if layout is Layout.HALVES:
            return assemble(graph, self.steps, self.budget)
        return schedule_chunk(graph, self.steps, layout, input_order)

    def boundary_after(self, graph: PathGraph) -> None:
        return None
