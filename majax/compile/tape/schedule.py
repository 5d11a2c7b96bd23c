"""Pass 4: make a segment from consecutive steps of a path graph."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from majax.compile.tape.allocation import slots_needed
from majax.compile.tape.blocks import UNUSED_FACTOR, WINDOW, Block, plan_blocks
from majax.compile.tape.instructions import (
    BLOCK_COLUMNS,
    FACTOR_COLUMNS,
    FACTORS,
    FIRST_MATRIX,
    NO_MATRICES,
    PULL,
    PUSH,
    ROTATE,
    SIGN_BIT,
    Segment,
)
from majax.compile.tape.matrix_slots import schedule_matrix_runs
from majax.compile.tape.slots import flush_bytes, initial_slots, open_window, schedule_runs
from majax.surrogate.factors import AngleTable, HeisenbergSteps
from majax.surrogate.graph import PathGraph
from majax.surrogate.matrices import Matrices

_GRAPH_RUN_COLUMNS = 5


class _Runs(NamedTuple):
    """A graph's runs in the order that a segment takes them."""

    steps: np.ndarray  # counted from the segment's beginning
    graph_steps: np.ndarray
    firsts: np.ndarray  # among the graph's operands
    counts: np.ndarray
    kinds: np.ndarray
    stops: np.ndarray  # among the segment's operands
    signs: np.ndarray

    def for_kernel(self) -> np.ndarray:
        """The rows that `schedule_runs` takes."""
        return np.stack([self.steps, self.graph_steps, self.firsts, self.counts, self.kinds, self.stops], axis=1)

    def for_segment(self, step_angles: np.ndarray) -> np.ndarray:
        return np.stack([self.stops, step_angles[self.graph_steps], self.kinds, self.signs], axis=1)


def schedule(
    graph: PathGraph,
    steps: HeisenbergSteps,
    start: int,
    stop: int,
    *,
    transposed: bool = False,
    entries: np.ndarray | None = None,
    exits: np.ndarray | None = None,
    advance: Callable[[int], None] = lambda count: None,
) -> Segment:
    """The segment for the steps from `start` to `stop`; if `transposed`, the one that runs from `stop` to `start`.

    Args:
        entries, exits: the nodes that it is handed and hands on, if not in the graph's own order.
        advance: told of each count of steps done.
    """
    if entries is None:
        entries = graph.crossing(stop if transposed else start)
    if exits is None:
        exits = graph.crossing(start if transposed else stop)
    order = np.arange(start, stop)
    last_uses = graph.last_uses
    if transposed:
        order = order[::-1]
        last_uses = graph.definitions
    generators = steps.generators[order]

    runs = _runs(graph, start, stop, transposed)
    kernel_runs = runs.for_kernel()
    operands = np.empty(int(runs.counts.sum()), np.uint32)
    pending = np.empty(len(operands), np.uint8)
    slots = initial_slots(graph.rows, last_uses, entries, _most_slots(graph, runs, len(entries)))
    schedule_block: Callable[..., None] = schedule_runs
    sign_angle = None
    results = [operands, pending]
    if graph.matrices is not None:
        negated = np.zeros(len(slots.deferred), np.uint8)
        results.append(negated)
        schedule_block = schedule_matrix_runs
        sign_angle = steps.table.size - 1

    blocks = _BlockList(sign_angle)
    first_run = 0
    for block, stop_run in _blocks(steps.angles[order], runs, sign_angle is not None):
        if block.start == block.window:
            by_operator = open_window(slots, generators[block.window : block.window + WINDOW])
        shift = block.shift
        schedule_block(
            slots,
            graph.rows,
            last_uses,
            graph.operands,
            kernel_runs[first_run:stop_run],
            block.window,
            by_operator,
            block.fields,
            shift,
            *results,
        )
        blocks.append(stop_run, *flush_bytes(slots, block.fields, shift), block.factors)
        first_run = stop_run
        advance(block.stop - block.start)

    num_slots = slots_needed(slots.marks)
    matrices = NO_MATRICES
    if graph.matrices is not None:
        if negated[:num_slots].any():
            blocks.append(first_run, 0, negated[:num_slots] << SIGN_BIT, [UNUSED_FACTOR] * FACTORS)
        runs, matrices = _with_own_matrices(runs, graph.matrices, transposed)
    return Segment(
        num_inputs=len(entries),
        num_slots=num_slots,
        operands=operands,
        pending=pending,
        runs=runs.for_segment(steps.angles),
        blocks=np.array(blocks.rows, np.int64).reshape(-1, BLOCK_COLUMNS),
        factors=np.array(blocks.factors, np.int64).reshape(-1, FACTORS, FACTOR_COLUMNS),
        flush=np.concatenate(blocks.flushes),
        exits=slots.of_node.take(exits) - np.uint32(1),
        layout=matrices.layout,
        entries=matrices.entries,
    )


def compile_scheduler(has_matrices: bool) -> None:
    """Schedule one step that meets no monomial, so that the kernels see the types of a real graph."""
    zero = np.zeros(1, np.int64)
    table = AngleTable(parameters=zero, scales=np.ones(1), offsets=np.zeros(1), fixed=np.zeros((0, 2)))
    steps = HeisenbergSteps(np.zeros((1, 1), np.uint64), zero, zero, zero != 0, zero, zero, table)
    graph = PathGraph(
        first_step=0,
        stop_step=1,
        rows=np.zeros((0, 1), np.uint64),
        definitions=np.zeros(0, np.int32),
        last_uses=np.zeros(0, np.int32),
        operands=np.zeros(0, np.uint32),
        runs=np.zeros((0, _GRAPH_RUN_COLUMNS), np.int64),
        matrices=NO_MATRICES if has_matrices else None,
    )
    schedule(graph, steps, 0, 1)


class _BlockList:
    """A segment's blocks so far, without those that do nothing. `sign_angle`, if any, takes each one's SIGN_BIT."""

    def __init__(self, sign_angle: int | None) -> None:
        self.rows: list[tuple[int, int, int]] = []
        self.factors: list[list[tuple[int, int]]] = []
        self.flushes = [np.empty(0, np.uint8)]
        self._sign_angle = sign_angle
        self._stop_run = 0

    def append(self, stop_run: int, first_slot: int, flush: np.ndarray, factors: list[tuple[int, int]]) -> None:
        if len(flush) or stop_run > self._stop_run:
            self.rows.append((stop_run, first_slot, first_slot + len(flush)))
            self.factors.append(factors if self._sign_angle is None else [*factors[:SIGN_BIT], (self._sign_angle, 1)])
            self.flushes.append(flush)
        self._stop_run = stop_run


def _most_slots(graph: PathGraph, runs: _Runs, num_entries: int) -> int:
    borrowed = 0 if graph.matrices is None else int(np.bincount(runs.steps, runs.counts).max(initial=0))
    return min(len(graph.rows) + borrowed, num_entries + int(runs.counts.sum()))


def _with_own_matrices(runs: _Runs, matrices: Matrices, transposed: bool) -> tuple[_Runs, Matrices]:
    """The matrices that these runs use, and the runs with kinds that name them."""
    used, numbers = np.unique(runs.kinds, return_inverse=True)
    own = [matrices.matrix(kind - FIRST_MATRIX) for kind in used]
    if transposed:
        own = [matrix.swapaxes(0, 1) for matrix in own]
    return runs._replace(kinds=FIRST_MATRIX + numbers), Matrices.of(own)


def _runs(graph: PathGraph, start: int, stop: int, transposed: bool) -> _Runs:
    all_steps, *_ = graph.runs.T
    first_run, stop_run = np.searchsorted(all_steps, (start, stop))
    chosen = graph.runs[first_run:stop_run]
    graph_steps, firsts, stops, signs, variants = (chosen[::-1] if transposed else chosen).T
    steps = stop - 1 - graph_steps if transposed else graph_steps - start
    if graph.matrices is not None:
        kinds = FIRST_MATRIX + variants
    elif transposed:
        kinds = np.where(variants, PULL, ROTATE)
        signs = -signs
    else:
        kinds = np.where(variants, PUSH, ROTATE)
    counts = stops - firsts
    return _Runs(steps, graph_steps, firsts, counts, kinds, np.cumsum(counts), signs)


def _blocks(angles: np.ndarray, runs: _Runs, has_sign_bit: bool) -> list[tuple[Block, int]]:
    """Each block of steps with these angles, and where its runs stop."""
    # Only before a PULL can every cosine of a block be deferred in one slot, and that byte must not read as UNDEFINED.
    capacity = FACTORS - 1 if has_sign_bit or PULL in runs.kinds else FACTORS
    blocks = plan_blocks(angles.tolist(), capacity)
    stop_runs = np.searchsorted(runs.steps, [block.stop for block in blocks]).tolist()
    return list(zip(blocks, stop_runs, strict=True))
