"""Cuts a whole path graph into arms and segments, and schedules them."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from majax.compile.tape.blocks import block_bounds
from majax.compile.tape.instructions import TWO_HALVES_WORK, Segment, Tape, work
from majax.compile.tape.schedule import schedule
from majax.support.progress import progress
from majax.support.threads import get_num_threads
from majax.surrogate.budget import Budget
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph, count_by_step

SEGMENT_ROTATIONS = 2**25
_PARALLEL_ROTATIONS = 100_000


def assemble(
    graph: PathGraph,
    steps: HeisenbergSteps,
    weights: np.ndarray,
    terms: np.ndarray,
    term_inputs: np.ndarray,
    budget: Budget,
) -> Tape:
    """The tape of a graph that covers all the steps. `weights` and `term_inputs` follow the graph's order."""
    rotations = np.bincount(graph.runs[:, 0], graph.runs[:, 2] - graph.runs[:, 1], steps.size)
    live = _live_counts(graph)
    middle, num_flushes = _middle(steps, rotations, live)
    slot_bytes = 2 * int(live.max(initial=0)) * (graph.rows.strides[0] + 32)
    # The allocator often keeps what the recording occupied, so each rotation is counted once more.
    size = graph.nbytes + 8 * len(graph.rows) + slot_bytes + (10 + 8) * len(graph.pairs) + 2 * num_flushes
    budget.require(size, 0, len(graph.rows))
    # A gradient keeps 16 bytes for each rotation of one segment per arm.
    segment_rotations = (
        SEGMENT_ROTATIONS if budget.allows(128 * len(graph.pairs)) else min(SEGMENT_ROTATIONS, budget.limit // 128 + 1)
    )
    forward = _cuts(rotations, 0, middle, segment_rotations)
    backward = _cuts(rotations, middle, steps.size, segment_rotations)[::-1] if middle < steps.size else []

    # Entries that end first get the lowest slots, so the range that must be flushed shrinks as they go.
    crossings = {cut: graph.crossing(cut) for cut in {*forward, *backward}}
    orders = {cut: np.argsort(graph.last_uses[crossings[cut]], kind="stable") for cut in forward[:-1]}
    orders |= {cut: np.arange(len(crossings[cut]))[::-1] for cut in backward[:-1]}
    nodes = crossings | {cut: crossings[cut][order] for cut, order in orders.items()}

    stretches = [*pairwise(forward), *pairwise(backward)]
    segments = _schedule_all(graph, steps, stretches, nodes)
    inputs = np.empty(len(orders[0]), np.int64)
    inputs[orders[0]] = np.arange(len(inputs))
    return Tape(
        angles=steps.table,
        forward_half=tuple(segments[: len(forward) - 1]),
        backward_half=tuple(segments[len(forward) - 1 :]),
        weights=weights[orders[steps.size]] if steps.size in orders else weights,
        terms=terms,
        term_inputs=inputs[term_inputs],
        num_monomials=len(graph.rows),
    )


def _live_counts(graph: PathGraph) -> np.ndarray:
    """The nodes that carry a value out of each step."""
    born = np.searchsorted(graph.definitions, np.arange(graph.stop_step, dtype=np.int32), side="right")
    return born - np.cumsum(count_by_step(graph.last_uses, graph.stop_step + 1))[:-1]


def _middle(steps: HeisenbergSteps, rotations: np.ndarray, live: np.ndarray) -> tuple[int, int]:
    """The step that parts the work evenly between the arms, or the last if one arm is better; and the flushes."""
    flushes = np.zeros(steps.size)
    for start, stop in block_bounds(steps.angles.tolist()):
        flushes[start:stop] = live[stop - 1] / (stop - start)
    total = np.cumsum(work(rotations, flushes))
    if steps.size < 2 or total[-1] < TWO_HALVES_WORK:
        return steps.size, int(flushes.sum())
    return int(np.argmin(np.abs(total[:-1] - total[-1] / 2))) + 1, int(flushes.sum())


def _cuts(rotations: np.ndarray, start: int, stop: int, most: int) -> list[int]:
    """Step boundaries from `start` to `stop` with about `most` rotations, or fewer, between neighbours."""
    total = np.cumsum(rotations[start:stop])
    count = -(-int(total[-1]) // most) if len(total) else 1
    inner = {start + int(np.searchsorted(total, total[-1] * k / count)) for k in range(1, count)}
    return [start, *sorted(inner - {start}), stop]


def _schedule_all(
    graph: PathGraph, steps: HeisenbergSteps, stretches: list[tuple[int, int]], nodes: dict[int, np.ndarray]
) -> list[Segment]:
    abandoned = threading.Event()
    with progress("scheduling", steps.size, "rotation") as show:

        def advance(count: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            show(count)

        def one(stretch: tuple[int, int]) -> Segment:
            begin, end = stretch
            ends = {"entries": nodes[begin], "exits": nodes[end]}
            return schedule(graph, steps, min(stretch), max(stretch), transposed=begin > end, advance=advance, **ends)

        if len(graph.pairs) < _PARALLEL_ROTATIONS:
            return [one(stretch) for stretch in stretches]
        with ThreadPoolExecutor(min(2, get_num_threads())) as pool:
            try:
                return list(pool.map(one, stretches))
            finally:
                abandoned.set()
