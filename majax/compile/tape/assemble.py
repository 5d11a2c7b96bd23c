"""Cuts a whole path graph into halves and segments, and schedules them.

A *cut* is a step before which one segment ends and another begins. Each half lists its cuts in the order that it runs.
"""

import math
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from majax.compile.tape.blocks import block_bounds
from majax.compile.tape.instructions import TWO_HALVES_WORK, Segment, work
from majax.compile.tape.protocol import Scheduled
from majax.compile.tape.schedule import schedule
from majax.support.progress import progress
from majax.support.threads import get_num_threads
from majax.surrogate.budget import Budget
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph, count_by_step

SEGMENT_PAIR_UPDATES = 2**25  # the most pair updates in a segment, roughly
_PARALLEL_PAIR_UPDATES = 100_000  # fewer do not repay starting threads
_MOST_THREADS = 2

# What scheduling needs, in bytes.
_BYTES_PER_NODE = 8
_BYTES_PER_SLOT = 32  # beside its row
_BYTES_PER_FLUSH = 2
_BYTES_PER_PAIR_UPDATE = 10 + 8  # on the tape; and in the recording, whose memory the allocator often keeps

# A gradient saves 16 bytes for each pair update of one segment in each half. That may be a quarter of the limit.
_LIMIT_PER_PAIR_UPDATE = 16 * 2 * 4


def assemble(graph: PathGraph, steps: HeisenbergSteps, budget: Budget) -> Scheduled:
    """The segments of a graph that covers all the steps."""
    forward_cuts, backward_cuts = _plan_cuts(graph, steps, budget)
    nodes = {cut: graph.crossing(cut) for cut in {*forward_cuts, *backward_cuts}}

    # Entries that are used up first get the lowest slots, so the range that must be flushed shrinks as they go.
    orders = {cut: np.argsort(graph.last_uses[nodes[cut]], kind="stable") for cut in forward_cuts[:-1]}
    orders |= {cut: np.arange(len(nodes[cut]))[::-1] for cut in backward_cuts[:-1]}
    nodes |= {cut: nodes[cut][order] for cut, order in orders.items()}

    forward_spans = list(pairwise(forward_cuts))
    backward_spans = list(pairwise(backward_cuts))
    segments = _schedule_all(graph, steps, forward_spans + backward_spans, nodes)
    return Scheduled(
        forward=tuple(segments[: len(forward_spans)]),
        backward=tuple(segments[len(forward_spans) :]),
        input_order=orders[0],
        output_order=orders.get(steps.size),
    )


def _plan_cuts(graph: PathGraph, steps: HeisenbergSteps, budget: Budget) -> tuple[list[int], list[int]]:
    """The cuts of the forward half and of the backward half, if the budget allows scheduling at all."""
    run_steps, firsts, stops, _, _ = graph.runs.T
    pair_updates = np.bincount(run_steps, stops - firsts, steps.size) / 2
    live = _live_counts(graph)
    flushes = _flush_counts(steps, live)
    budget.require(_scheduling_bytes(graph, live, flushes), 0, len(graph.rows))

    segment_length = SEGMENT_PAIR_UPDATES
    if not budget.allows(_LIMIT_PER_PAIR_UPDATE * graph.num_pair_updates):
        segment_length = min(segment_length, budget.limit // _LIMIT_PER_PAIR_UPDATE + 1)
    middle = _middle(work(pair_updates, flushes))
    forward_cuts = _even_cuts(pair_updates, 0, middle, segment_length)
    if middle == steps.size:
        return forward_cuts, []
    return forward_cuts, _even_cuts(pair_updates, middle, steps.size, segment_length)[::-1]


def _live_counts(graph: PathGraph) -> np.ndarray:
    """The nodes that carry a value out of each step."""
    defined = np.searchsorted(graph.definitions, np.arange(graph.stop_step, dtype=np.int32), side="right")
    used_up = np.cumsum(count_by_step(graph.last_uses, graph.stop_step + 1))[:-1]
    return defined - used_up


def _flush_counts(steps: HeisenbergSteps, live: np.ndarray) -> np.ndarray:
    """Each step's share of the slots that its block flushes."""
    flushes = np.zeros(steps.size)
    for start, stop in block_bounds(steps.angles.tolist()):
        flushes[start:stop] = live[stop - 1] / (stop - start)
    return flushes


def _scheduling_bytes(graph: PathGraph, live: np.ndarray, flushes: np.ndarray) -> int:
    num_slots = _MOST_THREADS * int(live.max(initial=0))
    row_bytes = graph.rows.strides[0]
    return (
        graph.nbytes
        + _BYTES_PER_NODE * len(graph.rows)
        + (row_bytes + _BYTES_PER_SLOT) * num_slots
        + _BYTES_PER_PAIR_UPDATE * graph.num_pair_updates
        + _BYTES_PER_FLUSH * int(flushes.sum())
    )


def _middle(work_by_step: np.ndarray) -> int:
    """The cut that divides the work evenly between the halves; or the end, if one half is better."""
    num_steps = len(work_by_step)
    total = np.cumsum(work_by_step)
    if num_steps < 2 or total[-1] < TWO_HALVES_WORK:
        return num_steps
    return int(np.argmin(np.abs(total[:-1] - total[-1] / 2))) + 1


def _even_cuts(pair_updates: np.ndarray, start: int, stop: int, segment_length: int) -> list[int]:
    """Cuts from `start` to `stop` with about `segment_length` pair updates, or fewer, between neighbours."""
    total = np.cumsum(pair_updates[start:stop])
    count = math.ceil(total[-1] / segment_length) if len(total) else 1
    inner = {start + int(np.searchsorted(total, total[-1] * k / count)) for k in range(1, count)}
    return [start, *sorted(inner - {start}), stop]


def _schedule_all(
    graph: PathGraph, steps: HeisenbergSteps, spans: list[tuple[int, int]], nodes: dict[int, np.ndarray]
) -> list[Segment]:
    """A segment for each span from one cut to another. `nodes` are those handed over at each cut."""
    abandoned = threading.Event()  # so that an error or Ctrl-C also stops the other thread
    with progress("scheduling", steps.size, "rotation") as show:

        def advance(count: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            show(count)

        def schedule_span(span: tuple[int, int]) -> Segment:
            begin, end = span
            start, stop = sorted(span)
            return schedule(
                graph,
                steps,
                start,
                stop,
                transposed=begin > end,
                entries=nodes[begin],
                exits=nodes[end],
                advance=advance,
            )

        if graph.num_pair_updates < _PARALLEL_PAIR_UPDATES:
            return [schedule_span(span) for span in spans]
        with ThreadPoolExecutor(min(_MOST_THREADS, get_num_threads())) as pool:
            try:
                return list(pool.map(schedule_span, spans))
            finally:
                abandoned.set()
