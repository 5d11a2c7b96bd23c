"""Pass 4: make a segment from consecutive steps of a path graph."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from majax.compile.tape.allocation import SPARE_SLOTS, first_slots_busy, slots_needed
from majax.compile.tape.blocks import START, STOP, WINDOW, plan_blocks
from majax.compile.tape.instructions import (
    FACTORS,
    FIRST_MATRIX,
    FLUSH_ALIGNMENT,
    NO_MATRICES,
    PULL,
    PUSH,
    ROTATE,
    SIGN_BIT,
    Segment,
    acting_blocks,
)
from majax.compile.tape.lifetimes import Lifetimes, NodesByStep
from majax.compile.tape.slots import (
    FIRST_SLOT,
    FLUSH_COLUMNS,
    NANOSECONDS_PER_OPERAND,
    NANOSECONDS_PER_ROW,
    NEGATED_BIT,
    STOP_BYTE,
    STOP_SLOT,
    Course,
    Scheduling,
    Slots,
    Written,
    serve_scheduling,
)
from majax.native.bits import WORD_BITS
from majax.native.tasks import Tasks, drive_together
from majax.support.ranges import running_total
from majax.surrogate.problem.factors import AngleTable, HeisenbergSteps
from majax.surrogate.walks.graph import RUN_COLUMNS, PathGraph
from majax.surrogate.walks.matrices import Matrices


class Span(NamedTuple):
    """The steps between two cuts. If `begin` is past `end`, the segment is transposed and runs them backwards."""

    begin: int
    end: int
    entries: np.ndarray  # the nodes that it is handed
    exits: np.ndarray  # and hands on

    @property
    def is_transposed(self) -> bool:
        return self.begin > self.end

    @property
    def steps(self) -> np.ndarray:
        """List the steps in the order that the segment runs them."""
        return np.arange(self.begin - 1, self.end - 1, -1) if self.is_transposed else np.arange(self.begin, self.end)


def schedule(
    graph: PathGraph, steps: HeisenbergSteps, begin: int, end: int, entries: np.ndarray | None = None
) -> Segment:
    """Return the segment of one `Span`. By default its entries are in the graph's own order, as its exits are."""
    span = Span(begin, end, graph.crossing(begin) if entries is None else entries, graph.crossing(end))
    (segment,) = schedule_together(graph, Lifetimes.of(graph), steps, [span], lambda count: None)
    return segment


def schedule_together(
    graph: PathGraph,
    lifetimes: Lifetimes,
    steps: HeisenbergSteps,
    spans: Sequence[Span],
    advance: Callable[[int], None],
) -> list[Segment]:
    """Return the segments of several spans, made at the same time. `advance` is told of each count of steps done."""
    drafts = [_Draft(graph, lifetimes, steps, span) for span in spans]
    dearest_first = drafts[::-1]  # a transposed span comes last, and meets its nodes out of order
    drive_together([draft.tasks for draft in dearest_first], [draft.costs for draft in dearest_first], advance)
    return [draft.segment() for draft in drafts]


def compile_scheduler() -> None:
    """Schedule one step that meets no monomial, so that the servers see the types of a real graph."""
    zero = np.zeros(1, np.int64)
    table = AngleTable(parameters=zero, scales=np.ones(1), offsets=np.zeros(1), fixed=np.zeros((0, 2)))
    steps = HeisenbergSteps(np.zeros((1, 1), np.uint64), zero, zero, zero != 0, zero, zero, table)
    no_steps = np.zeros(0, np.int32)
    runs = np.zeros((0, RUN_COLUMNS), np.int64)
    schedule(PathGraph(0, 1, steps.generators[:0], no_steps, no_steps, np.zeros(0, np.uint32), runs), steps, 0, 1)


class _Runs(NamedTuple):
    """A graph's runs in the order that a segment takes them."""

    steps: np.ndarray  # counted from the segment's beginning
    sources: np.ndarray  # each one's first among the graph's operands
    kinds: np.ndarray
    bounds: np.ndarray  # each one's first among the segment's operands, and last their count
    signs: np.ndarray

    @classmethod
    def of(cls, graph: PathGraph, span: Span) -> "_Runs":
        first_run, stop_run = np.searchsorted(graph.runs[:, 0], sorted((span.begin, span.end)))
        chosen = graph.runs[first_run:stop_run]
        if span.is_transposed:  # the matrix updates of one step do not depend on each other
            chosen = chosen[::-1] if graph.matrices is None else chosen[np.argsort(-chosen[:, 0], kind="stable")]
        graph_steps, firsts, stops, signs, variants = chosen.T
        steps = span.begin - 1 - graph_steps if span.is_transposed else graph_steps - span.begin
        if graph.matrices is not None:
            kinds = FIRST_MATRIX + variants
        elif span.is_transposed:
            kinds = np.where(variants, PULL, ROTATE)
            signs = -signs
        else:
            kinds = np.where(variants, PUSH, ROTATE)
        return cls(steps, firsts, kinds, running_total(stops - firsts), signs)

    def for_course(self) -> np.ndarray:
        """Return the runs for a `Course`. A step's runs of matrix updates become one, which threads can divide."""
        firsts = np.flatnonzero((self.kinds < FIRST_MATRIX) | (np.diff(self.steps, prepend=-1) != 0))
        bounds = np.append(self.bounds[firsts], self.bounds[-1])
        columns = self.steps[firsts], self.sources[firsts], bounds[1:] - bounds[:-1], self.kinds[firsts], bounds[1:]
        return np.stack(columns, axis=1)


class _Draft:
    """A segment in the making. Once its `tasks` have been driven through the steps, it has all its arrays."""

    def __init__(self, graph: PathGraph, lifetimes: Lifetimes, steps: HeisenbergSteps, span: Span) -> None:
        self._span = span
        self._matrices = graph.matrices
        self._sign_angle = steps.table.size - 1
        order = span.steps
        self._angles = steps.angles[order]
        runs = self._runs = _Runs.of(graph, span)
        # Only before a PULL can every cosine of a block be deferred in one slot, and that must not read as UNDEFINED.
        has_spare_bit = graph.matrices is not None or PULL in runs.kinds
        blocks = self._blocks = plan_blocks(self._angles, FACTORS - has_spare_bit)
        self._first_runs = np.searchsorted(runs.steps, np.arange(len(order) + 1))

        born, dying = lifetimes[::-1] if span.is_transposed else lifetimes
        born_bounds, dying_bounds = (_bounds(each, order - graph.first_step) for each in (born, dying))
        block_numbers = np.repeat(np.arange(len(blocks.bounds)), blocks.bounds[:, STOP] - blocks.bounds[:, START])
        course_runs = runs.for_course()
        first_runs = np.searchsorted(course_runs[:, 0], np.arange(len(order) + 1))
        step_columns = block_numbers, first_runs[:-1], first_runs[1:], *born_bounds, *dying_bounds
        course = Course(
            steps=np.stack(step_columns, axis=1),
            runs=course_runs,
            blocks=blocks,
            generators=steps.generators.take(order, axis=0),
            num_steps=len(order),
            words=graph.rows.shape[1],
            rows=graph.rows,
            operands=graph.operands,
            born=born.nodes,
            dying=dying.nodes,
        )

        num_born = born_bounds[1] - born_bounds[0]
        live = len(span.entries) + running_total(num_born - dying_bounds[1] + dying_bounds[0])[:-1] + num_born
        widths = np.maximum.accumulate(live)  # between the marks, at most
        self._slots = _initial_slots(graph, span.entries, int(widths.max(initial=0)))
        self._written = Written(
            operands=np.empty(runs.bounds[-1], np.uint32),
            pending=np.empty(runs.bounds[-1], np.uint8),
            flush=np.empty((widths[blocks.bounds[:, STOP] - 1] + 2 * FLUSH_ALIGNMENT).sum(), np.uint8),
            ranges=np.zeros((len(blocks.bounds) + 1, FLUSH_COLUMNS), np.int64),
        )
        self.tasks = Tasks(serve_scheduling, Scheduling(course, self._slots, self._written))
        rows_read = running_total(num_born + live // WINDOW)
        self.costs = NANOSECONDS_PER_OPERAND * runs.bounds[self._first_runs] + NANOSECONDS_PER_ROW * rows_read

    def segment(self) -> Segment:
        operands, pending, flush, ranges = self._written
        runs = self._runs
        num_slots = slots_needed(self._slots.marks)
        flush.resize(ranges[-1, STOP_BYTE], refcheck=False)  # gives the rest back, without a copy
        stop_runs = self._first_runs[self._blocks.bounds[:, STOP]]
        blocks = np.stack([stop_runs, ranges[1:, FIRST_SLOT], ranges[1:, STOP_SLOT]], axis=1)
        factors = self._blocks.factors
        kinds, matrices = runs.kinds, NO_MATRICES
        if self._matrices is not None:
            kinds, matrices = _own_matrices(kinds, self._matrices, self._span.is_transposed)
            is_negated = self._slots.deferred >> np.uint64(NEGATED_BIT) & np.uint64(1) != 0
            if is_negated.any():  # one more block mends them
                blocks = np.append(blocks, [[len(kinds), 0, num_slots]], axis=0)
                factors = np.append(factors, np.zeros_like(factors[:1]), axis=0)
                flush.resize(len(flush) + num_slots, refcheck=False)  # with zeros
                flush[len(flush) - num_slots + np.flatnonzero(is_negated)] = 1 << SIGN_BIT
            factors[:, SIGN_BIT] = self._sign_angle, 1
        acts = acting_blocks(blocks)
        return Segment(
            num_inputs=len(self._span.entries),
            num_slots=num_slots,
            operands=operands,
            pending=pending,
            runs=np.stack([runs.bounds[1:], self._angles[runs.steps], kinds, runs.signs], axis=1),
            blocks=blocks[acts],
            factors=factors[acts],
            flush=flush,
            exits=self._slots.of_node.take(self._span.exits),
            layout=matrices.layout,
            entries=matrices.entries,
        )


def _bounds(by_step: NodesByStep, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return by_step.starts[steps], by_step.starts[steps + 1]


def _initial_slots(graph: PathGraph, entries: np.ndarray, most_more: int) -> Slots:
    """Put the nodes `entries` in the first slots. Room for the worst case is free: unwritten pages are never mapped."""
    count = len(entries)
    capacity = count + most_more + SPARE_SLOTS
    slots = Slots(
        of_node=np.empty(len(graph.rows), np.uint32),
        nodes=np.empty(capacity, np.uint32),
        deferred=np.zeros(capacity, np.uint64),
        busy=first_slots_busy(count, capacity),
        marks=np.array([0, count, count, count]),
        by_operator=np.empty(WORD_BITS * graph.rows.shape[1], np.uint64),
    )
    slots.of_node[entries] = np.arange(count, dtype=np.uint32)
    slots.nodes[:count] = entries
    return slots


def _own_matrices(kinds: np.ndarray, matrices: Matrices, transposed: bool) -> tuple[np.ndarray, Matrices]:
    """Return the matrices that runs of these kinds use, and the kinds that name them."""
    used, numbers = np.unique(kinds, return_inverse=True)
    own = [matrices.matrix(kind - FIRST_MATRIX) for kind in used]
    if transposed:
        own = [matrix.swapaxes(0, 1) for matrix in own]
    return FIRST_MATRIX + numbers, Matrices.of(own)
