"""Cuts a whole path graph into halves and segments, and schedules them.

A *cut* is a step before which one segment ends and another begins. Each half lists its cuts in the order that it runs.
"""

import math
from itertools import pairwise

import numpy as np

from majax.compile.tape.blocks import START, STOP, plan_blocks
from majax.compile.tape.instructions import TWO_HALVES_WORK, Segment, work
from majax.compile.tape.lifetimes import Lifetimes
from majax.compile.tape.protocol import Scheduled
from majax.compile.tape.schedule import Span, schedule_together
from majax.support.progress import progress
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import HeisenbergSteps
from majax.surrogate.walks.graph import PathGraph

SEGMENT_PAIR_UPDATES = 2**25  # the most pair updates in a segment, roughly
_SEGMENTS_AT_ONCE = 2

# What scheduling needs, in bytes.
_BYTES_PER_NODE = 12
_BYTES_PER_SLOT = 32
_BYTES_PER_PAIR_UPDATE = 10 + 8  # on the tape; and in the recording, whose memory the allocator often keeps

# A gradient saves 16 bytes for each pair update of one segment in each half. That may be a quarter of the limit.
_LIMIT_PER_PAIR_UPDATE = 16 * 2 * 4


def assemble(graph: PathGraph, steps: HeisenbergSteps, budget: Budget) -> Scheduled:
    """Return the segments of a graph that covers all the steps."""
    lifetimes = Lifetimes.of(graph)
    forward_cuts, backward_cuts = _plan_cuts(graph, lifetimes.live_counts[1:], steps, budget)
    nodes = {cut: graph.crossing(cut) for cut in {*forward_cuts, *backward_cuts}}

    # Entries that are used up first get the lowest slots, so the range that must be flushed shrinks as they go.
    orders = {cut: np.argsort(graph.last_uses[nodes[cut]], kind="stable") for cut in forward_cuts[:-1]}
    orders |= {cut: np.arange(len(nodes[cut]))[::-1] for cut in backward_cuts[:-1]}
    nodes |= {cut: nodes[cut][order] for cut, order in orders.items()}

    forward, backward = (
        [Span(begin, end, nodes[begin], nodes[end]) for begin, end in pairwise(cuts)]
        for cuts in (forward_cuts, backward_cuts)
    )
    spans = forward + backward
    segments: list[Segment] = []
    with progress("scheduling", steps.size, "rotation") as advance:
        for first in range(0, len(spans), _SEGMENTS_AT_ONCE):
            segments += schedule_together(graph, lifetimes, steps, spans[first : first + _SEGMENTS_AT_ONCE], advance)
    return Scheduled(
        forward=tuple(segments[: len(forward)]),
        backward=tuple(segments[len(forward) :]),
        input_order=orders[0],
        output_order=orders.get(steps.size),
    )


def _plan_cuts(
    graph: PathGraph, live: np.ndarray, steps: HeisenbergSteps, budget: Budget
) -> tuple[list[int], list[int]]:
    """Return the cuts of both halves, if the budget allows scheduling at all.

    `live` counts the nodes after each step.
    """
    run_steps, firsts, stops, _, _ = graph.runs.T
    pair_updates = np.bincount(run_steps, stops - firsts, steps.size) / 2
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


def _flush_counts(steps: HeisenbergSteps, live: np.ndarray) -> np.ndarray:
    """Return each step's part of the slots that its block flushes."""
    bounds = plan_blocks(steps.angles).bounds
    sizes = bounds[:, STOP] - bounds[:, START]
    return np.repeat(live[bounds[:, STOP] - 1] / sizes, sizes)


def _scheduling_bytes(graph: PathGraph, live: np.ndarray, flushes: np.ndarray) -> int:
    num_slots = _SEGMENTS_AT_ONCE * int(live.max(initial=0))
    return (
        graph.nbytes
        + _BYTES_PER_NODE * len(graph.rows)
        + _BYTES_PER_SLOT * num_slots
        + _BYTES_PER_PAIR_UPDATE * graph.num_pair_updates
        + int(flushes.sum())
    )


def _middle(work_by_step: np.ndarray) -> int:
    """Return the cut that divides the work evenly between the halves; or the end, if one half is better."""
    num_steps = len(work_by_step)
    total = np.cumsum(work_by_step)
    if num_steps < 2 or total[-1] < TWO_HALVES_WORK:
        return num_steps
    return int(np.argmin(np.abs(total[:-1] - total[-1] / 2))) + 1


def _even_cuts(pair_updates: np.ndarray, start: int, stop: int, segment_length: int) -> list[int]:
    """Return cuts from `start` to `stop` with about `segment_length` pair updates, or fewer, between neighbours."""
    total = np.cumsum(pair_updates[start:stop])
    count = math.ceil(total[-1] / segment_length) if len(total) else 1
    inner = {start + int(np.searchsorted(total, total[-1] * k / count)) for k in range(1, count)}
    return [start, *sorted(inner - {start}), stop]
