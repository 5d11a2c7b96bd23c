"""The Majorana engine for a build in pieces, none of which holds more than the live monomials and one chunk.

A chunk does not keep its monomials' rows. They are its boundary, from which pruning derives the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from majax.compile.tape.chunking import CHUNK_SLACK, chunk_cost, chunk_length, schedule_chunk
from majax.compile.tape.protocol import Ending, Feed, Flags, Layout, Liveness, Scheduled
from majax.native.jit import kernel
from majax.surrogate.budget import Budget
from majax.surrogate.factors import AngleTable, HeisenbergSteps
from majax.surrogate.graph import PathGraph, prune
from majax.surrogate.mixing import Mixing, RecordedStep
from majax.surrogate.problem import Problem
from majax.surrogate.recording import Recorder, Recording

_RUN_STEP, _RUN_FIRST, _RUN_STOP = range(3)  # the first columns of a graph's runs


class PackedChunk(NamedTuple):
    """A `Recording` without its rows, in a few flat arrays."""

    first_step: int
    num_inputs: int
    first_new_labels: np.ndarray  # by step
    runs: np.ndarray  # rows (step within the chunk, stop pair, sign, one way)
    pairs: np.ndarray
    survives: Flags  # by label

    @classmethod
    def of(cls, recording: Recording) -> "PackedChunk":
        first_new_labels = []
        runs = []
        all_pairs = [np.empty((0, 2), np.uint32)]
        stop = 0
        for step, (first_new_label, step_runs) in enumerate(recording.steps):
            first_new_labels.append(first_new_label)
            for pairs, sign, one_way in step_runs:
                stop += len(pairs)
                runs.append((step, stop, sign, one_way))
                all_pairs.append(pairs)
        survives = np.zeros(recording.num_labels, bool)
        survives[recording.survivors] = True
        return cls(
            first_step=recording.first_step,
            num_inputs=len(recording.input_rows),
            first_new_labels=np.array(first_new_labels, np.int64),
            runs=np.array(runs, np.int64),
            pairs=np.concatenate(all_pairs),
            survives=Flags.of(survives),
        )

    def unpacked(self) -> Recording:
        """A recording with rows of no width. Its pairs are copies, since pruning overwrites them."""
        steps = [RecordedStep(label, []) for label in self.first_new_labels.tolist()]
        start = 0
        for step, stop, sign, one_way in self.runs.tolist():
            _, step_runs = steps[step]
            step_runs.append(Mixing(self.pairs[start:stop].copy(), sign, bool(one_way)))
            start = stop
        survivors = np.flatnonzero(self.survives.unpacked())
        return Recording(self.first_step, _empty_rows(self.num_inputs), steps, self.survives.size, survivors)


class PackedRecorder:
    """A `ChunkRecorder` whose chunks are sized to the live monomials and to the `limit` in bytes."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self._problem = problem
        self._budget = Budget(limit, CHUNK_SLACK)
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
            compiler = PackedCompiler(self._recorder.steps, self._budget.limit)
            self.ending = Ending.of(compiler, self._recorder.finish())
        chunk = PackedChunk.of(recording)
        self._tape_length += len(chunk.pairs)
        return chunk

    def feed(self, inputs: Flags) -> tuple[Feed, np.ndarray]:
        terms, term_inputs = self._recorder.feeding(inputs.unpacked())
        rows, term_rows = self._problem.distinct_rows()
        _, first_of_each_input = np.unique(term_inputs, return_index=True)
        chosen = terms[first_of_each_input]
        return Feed(terms, term_inputs), rows[chosen if term_rows is None else term_rows[chosen]]


@dataclass(frozen=True, eq=False)
class PackedCompiler:
    """A `ChunkCompiler` for the layouts of one segment. It prunes each chunk twice, so as to keep no graph."""

    steps: HeisenbergSteps
    limit: int

    @property
    def angles(self) -> AngleTable:
        return self.steps.table

    def liveness(self, chunk: PackedChunk, outputs: Flags) -> Liveness:
        graph, is_read = self._prune_without_rows(chunk, outputs)
        inputs = Flags.of(is_read)
        cost = chunk_cost(
            self.steps.angles[graph.first_step : graph.stop_step], graph.num_pair_updates, inputs, outputs
        )
        return Liveness(inputs, outputs, len(graph.rows) - inputs.num_set, cost)

    def prune(self, chunk: PackedChunk, outputs: Flags, boundary: np.ndarray) -> PathGraph:
        graph = self._prune_without_rows(chunk, outputs)[0]
        rows = np.empty((len(graph.rows), boundary.shape[1]), np.uint64)
        rows[: len(boundary)] = boundary
        _derive_rows(rows, graph.definitions, graph.operands.reshape(-1, 2), graph.runs, self.steps.generators)
        return graph._replace(rows=rows)

    def schedule(self, pruned: PathGraph, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        return schedule_chunk(pruned, self.steps, layout, input_order)

    def boundary_after(self, pruned: PathGraph) -> np.ndarray:
        return pruned.rows.take(pruned.crossing(pruned.stop_step), axis=0)

    def _prune_without_rows(self, chunk: PackedChunk, outputs: Flags) -> tuple[PathGraph, np.ndarray]:
        recording = chunk.unpacked()
        budget = Budget(self.limit)
        budget.held = recording.nbytes
        return prune(recording, outputs.unpacked(), _empty_rows(self.steps.size), budget)


def _empty_rows(count: int) -> np.ndarray:
    return np.empty((count, 0), np.uint64)


@kernel
def _derive_rows(
    rows: np.ndarray, definitions: np.ndarray, pairs: np.ndarray, runs: np.ndarray, generators: np.ndarray
) -> None:
    """The rows of a pair differ by the step's generator, and the later node of the two is the one that may be new."""
    for run in range(len(runs)):
        step = runs[run, _RUN_STEP]
        for pair in range(runs[run, _RUN_FIRST] // 2, runs[run, _RUN_STOP] // 2):
            parent = min(pairs[pair, 0], pairs[pair, 1])
            child = max(pairs[pair, 0], pairs[pair, 1])
            if definitions[child] == step:
                for word in range(rows.shape[1]):
                    rows[child, word] = rows[parent, word] ^ generators[step, word]
