"""A build in pieces, none of which holds more than the live monomials and one stretch of steps.

1. First to last, `Walker` records the stretches.
2. Last to first, `survey` finds what each must hand on.
3. First to last, `Survey.graph` prunes each for scheduling. Rows are handed along, since a stretch does not keep them.

Every piece is a deterministic function of the problem and the memory limit, so a lost one can be made again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from majax.compile.assemble import TWO_ARM_WORK
from majax.compile.blocks import block_bounds
from majax.compile.schedule import schedule
from majax.compile.tape import Segment, SegmentHandle, Tape, work
from majax.surrogate.budget import Budget
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph, prune
from majax.surrogate.problem import Problem
from majax.surrogate.recording import RecordedStep, Recorder, Recording
from majax.surrogate.walk import Mixing

_BYTES_PER_ROTATION = 128  # of the memory limit; covers pruning and scheduling
_ROTATIONS_PER_MONOMIAL = 4  # so that handing the live monomials on costs less than the stretch itself
_FEWEST_ROTATIONS = 2**20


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

    def pruned(
        self, rows: np.ndarray, is_read: Flags, generators: np.ndarray, limit: int
    ) -> tuple[PathGraph, np.ndarray]:
        """`prune`, on a copy: it uses its recording up."""
        steps, start = [RecordedStep(label, []) for label in self.first_born.tolist()], 0
        for k, stop, sign, one_way in self.mixings.tolist():
            steps[k].mixings.append(Mixing(self.pairs[start:stop].copy(), sign, bool(one_way)))
            start = stop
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
        self._problem, self._budget = problem, Budget(limit)
        self._recorder = Recorder(problem, self._budget)
        self.num_live = len(problem.coefficients)
        self.ending: Ending | None = None

    def record(self) -> Stretch:
        wanted = max(_FEWEST_ROTATIONS, _ROTATIONS_PER_MONOMIAL * self.num_live)
        recording = self._recorder.record(min(wanted, self._budget.limit // _BYTES_PER_ROTATION + 1))
        self._budget.held, self.num_live = 0, len(recording.survivors)
        if self._recorder.is_done:
            weights = self._recorder.finish()
            self.ending = Ending(self._recorder.steps, Flags.of(weights != 0), weights[weights != 0])
        return Stretch.of(recording)

    def feeding(self, is_read: Flags) -> tuple[np.ndarray, np.ndarray]:
        return self._recorder.feeding(is_read.unpacked())


@dataclass(frozen=True)
class Survey:
    """What pruning leaves of a stretch. Its methods take `rows`, the monomials of the inputs that are read."""

    inputs: Flags
    outputs: Flags
    num_born: int
    cost: float
    limit: int

    def graph(self, stretch: Stretch, steps: HeisenbergSteps, rows: np.ndarray) -> PathGraph:
        all_rows = np.zeros((stretch.num_inputs, rows.shape[1]), np.uint64)
        all_rows[self.inputs.unpacked()] = rows
        return stretch.pruned(all_rows, self.outputs, steps.generators, self.limit)[0]


def survey(stretch: Stretch, steps: HeisenbergSteps, outputs: Flags, limit: int) -> Survey:
    """Prune with rows of no width, given which of the stretch's survivors are read."""
    no_rows, no_generators = np.empty((stretch.num_inputs, 0), np.uint64), np.empty((steps.size, 0), np.uint64)
    graph, inputs = stretch.pruned(no_rows, outputs, no_generators, limit)
    num_inputs, num_outputs = np.count_nonzero(inputs), np.count_nonzero(outputs.unpacked())
    num_blocks = len(list(block_bounds(steps.angles[graph.first_step : graph.stop_step].tolist())))
    cost = work(len(graph.pairs), num_blocks * (num_inputs + num_outputs) / 2, int(num_inputs + num_outputs))
    return Survey(Flags.of(inputs), outputs, len(graph.rows) - int(num_inputs), float(cost), limit)


def first_rows(problem: Problem, terms: np.ndarray, term_inputs: np.ndarray) -> np.ndarray:
    """The monomials of the tape's inputs."""
    rows, term_rows = problem.distinct_rows()
    chosen = terms[np.unique(term_inputs, return_index=True)[1]]
    return rows[chosen if term_rows is None else term_rows[chosen]]


def last_rows(graph: PathGraph) -> np.ndarray:
    """The monomials that the next stretch reads."""
    return graph.rows.take(graph.crossing(graph.stop_step), axis=0)


def segment_of(graph: PathGraph, steps: HeisenbergSteps, transposed: bool) -> Segment:
    return schedule(graph, steps, graph.first_step, graph.stop_step, transposed=transposed)


def shares(surveys: Sequence[Survey], count: int) -> np.ndarray:
    """For each stretch, which of `count` consecutive parts of about equal cost it falls in."""
    costs = np.array([each.cost + 1.0 for each in surveys])
    return ((np.cumsum(costs) - costs / 2) * count / costs.sum()).astype(np.int64)


def arm_length(surveys: Sequence[Survey]) -> int:
    """How many of the stretches go to the observable arm."""
    if sum(each.cost for each in surveys) < TWO_ARM_WORK:
        return len(surveys)
    return max(1, int(np.count_nonzero(shares(surveys, 2) == 0)))


def joined(
    segments: Sequence[SegmentHandle], surveys: Sequence[Survey], ending: Ending, feeding: tuple[np.ndarray, np.ndarray]
) -> Tape:
    """The tape of the stretches' segments, given first to last."""
    middle = arm_length(surveys)
    arms = tuple(segments[:middle]), tuple(segments[middle:][::-1])
    num_monomials = segments[0].shape.inputs + sum(each.num_born for each in surveys)
    return Tape(ending.steps.table, *arms, ending.weights, *feeding, num_monomials)
