"""The Majorana engine for a build in pieces, none of which holds more than the live monomials and one chunk.

A chunk does not keep its monomials' rows. They are its boundary, from which elimination derives the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from majax.compile.tape.chunking import CHUNK_SLACK, chunk_cost, chunk_length, schedule_chunk
from majax.compile.tape.protocol import Ending, Feed, Flags, Layout, Liveness, Scheduled
from majax.surrogate.monomials.elimination import find_uses, path_graph
from majax.surrogate.monomials.recording import Recorder, Recording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import AngleTable, HeisenbergSteps
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.graph import PathGraph


class PackedChunk(NamedTuple):
    """A `Recording` with rows of no width, and a bit for each label in place of the list of survivors."""

    recording: Recording
    survives: Flags

    @classmethod
    def of(cls, recording: Recording) -> "PackedChunk":
        survives = np.zeros(recording.num_labels, bool)
        survives[recording.survivors] = True
        return cls(recording._replace(survivors=np.empty(0, np.uint32)), Flags.of(survives))

    def unpacked(self) -> Recording:
        return self.recording._replace(survivors=np.flatnonzero(self.survives.unpacked()))


class PackedRecorder:
    """A `ChunkRecorder` whose chunks are sized to the live monomials and to the `limit` in bytes."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self._problem = problem
        self._budget = Budget(limit, CHUNK_SLACK, truncation=problem.truncation)
        self._recorder = Recorder(problem, self._budget)
        self._tape_length = len(problem.coefficients)  # the terms, and the pair updates so far
        self.num_live = len(problem.coefficients)
        self.ending: Ending | None = None

    def record(self) -> PackedChunk:
        recording = self._recorder.record(
            chunk_length(self.num_live, self._tape_length, self._budget.limit), with_rows=False
        )
        self._budget.held = 0  # the chunk is about to leave memory
        self.num_live = len(recording.survivors)
        if self._recorder.is_done:
            compiler = PackedCompiler(self._recorder.steps, self._budget.limit, self._problem.truncation)
            self.ending = Ending.of(compiler, self._recorder.finish())
        self._tape_length += recording.num_pair_updates
        return PackedChunk.of(recording)

    def feed(self, inputs: Flags) -> tuple[Feed, np.ndarray]:
        terms, term_inputs = self._recorder.feeding(inputs.unpacked())
        rows, term_rows = self._problem.distinct_rows()
        _, first_of_each_input = np.unique(term_inputs, return_index=True)
        chosen = terms[first_of_each_input]
        return Feed(terms, term_inputs), rows[chosen if term_rows is None else term_rows[chosen]]


@dataclass(frozen=True, eq=False)
class PackedCompiler:
    """A `ChunkCompiler` for the layouts of one segment. It finds each chunk's uses twice, so as to keep none."""

    steps: HeisenbergSteps
    limit: int
    truncation: Truncation

    @property
    def angles(self) -> AngleTable:
        return self.steps.table

    def liveness(self, chunk: PackedChunk, outputs: Flags) -> Liveness:
        recording = chunk.unpacked()
        uses = find_uses(recording, outputs.unpacked(), self._budget_beside(recording))
        inputs = Flags.of(uses.is_read[: len(recording.input_rows)])
        pair_updates = int(np.bitwise_count(uses.kept).sum())
        cost = chunk_cost(self.steps.angles[recording.first_step : recording.stop_step], pair_updates, inputs, outputs)
        return Liveness(inputs, outputs, int(np.count_nonzero(uses.is_read)) - inputs.num_set, cost)

    def eliminate(self, chunk: PackedChunk, outputs: Flags, boundary: np.ndarray) -> PathGraph:
        recording = chunk.unpacked()
        budget = self._budget_beside(recording)
        uses = find_uses(recording, outputs.unpacked(), budget)
        return path_graph(recording, uses, boundary, self.steps.generators, budget)

    def schedule(self, graph: PathGraph, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        return schedule_chunk(graph, self.steps, layout, input_order)

    def boundary_after(self, graph: PathGraph) -> np.ndarray:
        return graph.rows.take(graph.crossing(graph.stop_step), axis=0)

    def _budget_beside(self, recording: Recording) -> Budget:
        budget = Budget(self.limit, truncation=self.truncation)
        budget.held = recording.nbytes
        return budget
