"""Pass 4: make a segment from consecutive steps of a path graph."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from majax.compile.tape.blocks import WINDOW, Block, plan_blocks
from majax.compile.tape.instructions import (
    BLOCK_COLUMNS,
    FACTOR_COLUMNS,
    FACTORS,
    FLUSH_ALIGNMENT,
    PULL,
    PUSH,
    ROTATE,
    Segment,
)
from majax.compile.tape.slots import PEAK, flush_bytes, initial_slots, open_window, schedule_runs
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph


class _Runs(NamedTuple):
    """A graph's runs in the order that a segment takes them."""

    steps: np.ndarray  # counted from the segment's beginning
    graph_steps: np.ndarray
    firsts: np.ndarray  # among the graph's pairs
    counts: np.ndarray
    kinds: np.ndarray
    stops: np.ndarray  # among the segment's pairs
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
    num_pair_updates = int(runs.counts.sum())
    pairs = np.empty((num_pair_updates, 2), np.uint32)
    pending = np.empty((num_pair_updates, 2), np.uint8)
    slots = initial_slots(graph.rows, last_uses, entries, num_pair_updates)

    block_rows = []
    factors = []
    flushes = [np.empty(0, np.uint8)]
    first_run = 0
    for block, stop_run in _blocks(steps.angles[order], runs):
        if block.start == block.window:
            by_operator = open_window(slots, generators[block.window : block.window + WINDOW])
        shift = block.shift
        schedule_runs(
            slots,
            graph.rows,
            last_uses,
            graph.pairs,
            kernel_runs[first_run:stop_run],
            block.window,
            by_operator,
            block.fields,
            shift,
            pairs,
            pending,
        )
        first_slot, flush = flush_bytes(slots, block.fields, shift)
        if len(flush) or stop_run > first_run:
            block_rows.append((stop_run, first_slot, first_slot + len(flush)))
            factors.append(block.factors)
            flushes.append(flush)
        first_run = stop_run
        advance(block.stop - block.start)

    peak = int(slots.marks[PEAK])
    return Segment(
        num_inputs=len(entries),
        num_slots=peak + -peak % FLUSH_ALIGNMENT,
        pairs=pairs,
        pending=pending,
        runs=runs.for_segment(steps.angles),
        blocks=np.array(block_rows, np.int64).reshape(-1, BLOCK_COLUMNS),
        factors=np.array(factors, np.int64).reshape(-1, FACTORS, FACTOR_COLUMNS),
        flush=np.concatenate(flushes),
        exits=slots.of_node.take(exits) - np.uint32(1),
    )


def _runs(graph: PathGraph, start: int, stop: int, transposed: bool) -> _Runs:
    all_steps, *_ = graph.runs.T
    first_run, stop_run = np.searchsorted(all_steps, (start, stop))
    chosen = graph.runs[first_run:stop_run]
    if transposed:
        graph_steps, firsts, stops, signs, one_way = chosen[::-1].T
        steps = stop - 1 - graph_steps
        kinds = np.where(one_way, PULL, ROTATE)
        signs = -signs
    else:
        graph_steps, firsts, stops, signs, one_way = chosen.T
        steps = graph_steps - start
        kinds = np.where(one_way, PUSH, ROTATE)
    counts = stops - firsts
    return _Runs(steps, graph_steps, firsts, counts, kinds, np.cumsum(counts), signs)


def _blocks(angles: np.ndarray, runs: _Runs) -> list[tuple[Block, int]]:
    """Each block of steps with these angles, and where its runs stop."""
    # Only before a PULL can every cosine of a block be deferred in one slot, and that byte must not read as UNDEFINED.
    capacity = FACTORS - 1 if PULL in runs.kinds else FACTORS
    blocks = plan_blocks(angles.tolist(), capacity)
    stop_runs = np.searchsorted(runs.steps, [block.stop for block in blocks]).tolist()
    return list(zip(blocks, stop_runs, strict=True))
