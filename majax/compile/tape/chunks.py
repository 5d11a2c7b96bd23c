"""A build in pieces, none of which holds more than the live monomials and one stretch of steps.

1. First to last, `Walker` records the stretches.
2. Last to first, `survey` finds what each must hand on.
3. First to last, `graph_of` prunes each for scheduling. Rows are handed along, since a stretch does not keep them.

Every piece is a deterministic function of the problem and the memory limit, so a lost one can be made again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from majax.compile.tape.blocks import block_bounds
from majax.compile.tape.instructions import work
from majax.native.jit import kernel
from majax.surrogate.budget import Budget
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph, prune
from majax.surrogate.problem import Problem
from majax.surrogate.recording import RecordedStep, Recorder, Recording
from majax.surrogate.walk import Mixing

_BYTES_PER_ROTATION = 128  # of the memory limit; covers pruning and scheduling
_FEWEST_ROTATIONS = 2**19
_SLACK = 1.125


class Flags(NamedTuple):
    """Booleans at one bit each."""

    bits: np.ndarray
    size: int

    @classmethod
    def of(cls, flags: np.ndarray) -> "Flags":
        return cls(np.packbits(flags), len(flags))

    def unpacked(self) -> np.ndarray:
        return np.unpackbits(self.bits, count=self.size).view(bool)


class Stretch(NamedTuple):
    """A `Recording` without its rows, in a few flat arrays."""

    first_step: int
    num_inputs: int
    first_born: np.ndarray  # by step
    mixings: np.ndarray  # rows (step within the stretch, stop pair, sign, one way)
    pairs: np.ndarray
    survives: Flags  # by label

    @classmethod
    def of(cls, recording: Recording) -> "Stretch":
        listed = [(k, mixing) for k, step in enumerate(recording.steps) for mixing in step.mixings]
        mixings = np.array([(k, len(pairs), sign, one_way) for k, (pairs, sign, one_way) in listed], np.int64)
        mixings = mixings.reshape(-1, 4)
        mixings[:, 1] = np.cumsum(mixings[:, 1])
        pairs = np.concatenate([np.empty((0, 2), np.uint32), *(mixing.pairs for _, mixing in listed)])
        survives = np.zeros(recording.num_labels, bool)
        survives[recording.survivors] = True
        first_born = np.array([step.first_born for step in recording.steps], np.int64)
        return cls(recording.first_step, len(recording.input_rows), first_born, mixings, pairs, Flags.of(survives))

    def pruned(self, is_read: Flags, limit: int) -> tuple[PathGraph, np.ndarray]:
        """`prune` with rows of no width, and on a copy, since it uses its recording up."""
        steps, start = [RecordedStep(label, []) for label in self.first_born.tolist()], 0
        for k, stop, sign, one_way in self.mixings.tolist():
            steps[k].mixings.append(Mixing(self.pairs[start:stop].copy(), sign, bool(one_way)))
            start = stop
        rows, generators = (
            np.empty((count, 0), np.uint64) for count in (self.num_inputs, self.first_step + len(steps))
        )
        survivors = np.flatnonzero(self.survives.unpacked())
        recording, budget = Recording(self.first_step, rows, steps, self.survives.size, survivors), Budget(limit)
        budget.held = recording.nbytes
        return prune(recording, is_read.unpacked(), generators, budget)


class Ending(NamedTuple):
    """What is known once the last stretch is recorded."""

    steps: HeisenbergSteps
    is_read: Flags  # by survivor
    weights: np.ndarray  # of those that are read


class Walker:
    """Records one stretch after another, each sized to the live monomials and to the `limit` in bytes."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self._budget = Budget(limit, _SLACK)
        self._recorder = Recorder(problem, self._budget)
        self.num_live = self._rotations = len(problem.coefficients)
        self.ending: Ending | None = None

    def record(self) -> Stretch:
        # A gradient holds one segment's rotations, and the live monomials once for each segment. This evens the two.
        wanted = max(_FEWEST_ROTATIONS, math.isqrt(self.num_live * self._rotations // 2))
        recording = self._recorder.record(min(wanted, self._budget.limit // _BYTES_PER_ROTATION + 1), with_rows=False)
        self._budget.held, self.num_live = 0, len(recording.survivors)
        if self._recorder.is_done:
            weights = self._recorder.finish()
            self.ending = Ending(self._recorder.steps, Flags.of(weights != 0), weights[weights != 0])
        stretch = Stretch.of(recording)
        self._rotations += len(stretch.pairs)
        return stretch

    def feeding(self, is_read: Flags) -> tuple[np.ndarray, np.ndarray]:
        return self._recorder.feeding(is_read.unpacked())


class Survey(NamedTuple):
    """What pruning leaves of a stretch."""

    inputs: Flags
    outputs: Flags
    num_born: int
    cost: float


def survey(outputs: Flags, limit: int, stretch: Stretch, steps: HeisenbergSteps) -> Survey:
    """Given which of the stretch's survivors are read."""
    graph, inputs = stretch.pruned(outputs, limit)
    num_inputs, num_outputs = int(np.count_nonzero(inputs)), int(np.count_nonzero(outputs.unpacked()))
    num_blocks = len(list(block_bounds(steps.angles[graph.first_step : graph.stop_step].tolist())))
    cost = work(len(graph.pairs), num_blocks * (num_inputs + num_outputs) / 2, num_inputs + num_outputs)
    return Survey(Flags.of(inputs), outputs, len(graph.rows) - num_inputs, cost)


def first_rows(problem: Problem, terms: np.ndarray, term_inputs: np.ndarray) -> np.ndarray:
    """The monomials of the tape's inputs."""
    rows, term_rows = problem.distinct_rows()
    chosen = terms[np.unique(term_inputs, return_index=True)[1]]
    return rows[chosen if term_rows is None else term_rows[chosen]]


def last_rows(graph: PathGraph) -> np.ndarray:
    """The monomials that a graph hands to the next."""
    return graph.rows.take(graph.crossing(graph.stop_step), axis=0)


def graph_of(outputs: Flags, limit: int, stretch: Stretch, steps: HeisenbergSteps, handed: np.ndarray) -> PathGraph:
    """The pruned stretch, with rows that descend from those `handed` to it."""
    graph = stretch.pruned(outputs, limit)[0]
    rows = np.empty((len(graph.rows), handed.shape[1]), np.uint64)
    rows[: len(handed)] = handed
    _derive_rows(rows, graph.definitions, graph.pairs, graph.runs, steps.generators)
    return graph._replace(rows=rows)


@kernel
def _derive_rows(
    rows: np.ndarray, definitions: np.ndarray, pairs: np.ndarray, runs: np.ndarray, generators: np.ndarray
) -> None:
    """The rows of a pair differ by the step's generator, and the later node of the two is the one that may be new."""
    for run in range(len(runs)):
        step = runs[run, 0]
        for r in range(runs[run, 1], runs[run, 2]):
            parent, child = min(pairs[r, 0], pairs[r, 1]), max(pairs[r, 0], pairs[r, 1])
            if definitions[child] == step:
                for k in range(rows.shape[1]):
                    rows[child, k] = rows[parent, k] ^ generators[step, k]


def num_monomials(surveys: Sequence[Survey]) -> int:
    return int(np.count_nonzero(surveys[0].inputs.unpacked())) + sum(each.num_born for each in surveys)
