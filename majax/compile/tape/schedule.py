"""Pass 4: turn a stretch of a path graph into a segment."""

from collections.abc import Callable

import numpy as np

from majax.compile.tape.blocks import WINDOW, plan_blocks
from majax.compile.tape.instructions import FACTORS, FLUSH_ALIGNMENT, PULL, PUSH, ROTATE, Segment
from majax.compile.tape.slots import PEAK, Slots, flush_bytes, open_window, schedule_runs
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph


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
    entries = graph.crossing(stop if transposed else start) if entries is None else entries
    exits = graph.crossing(start if transposed else stop) if exits is None else exits
    order = np.arange(start, stop)[:: -1 if transposed else 1]
    generators, node_ends = steps.generators[order], graph.definitions if transposed else graph.last_uses

    graph_runs = graph.runs[slice(*np.searchsorted(graph.runs[:, 0], (start, stop)))][:: -1 if transposed else 1]
    graph_steps, firsts, stops, signs, one_way = graph_runs.T
    run_steps = stop - 1 - graph_steps if transposed else graph_steps - start
    kinds = np.where(one_way, PULL if transposed else PUSH, ROTATE)
    run_stops = np.cumsum(stops - firsts)
    runs = np.stack([run_steps, graph_steps, firsts, stops - firsts, kinds, run_stops], axis=1)
    num_rotations = int(run_stops[-1]) if len(runs) else 0
    pairs, pending = np.empty((num_rotations, 2), np.uint32), np.empty((num_rotations, 2), np.uint8)

    slots = _initial_slots(graph, entries, node_ends, min(len(graph.rows), len(entries) + 2 * num_rotations))
    # Only before a PULL can a slot owe every cosine of a block, and that byte must not read as UNDEFINED.
    blocks = plan_blocks(steps.angles[order].tolist(), FACTORS - 1 if PULL in kinds else FACTORS)
    block_stops = np.searchsorted(run_steps, [block.stop for block in blocks]).tolist()
    block_rows, factors, flushes, first_run = [], [], [np.empty(0, np.uint8)], 0
    for block, stop_run in zip(blocks, block_stops, strict=True):
        if block.start == block.window:
            by_operator = open_window(slots, generators[block.window : block.window + WINDOW])
        layout = block.fields, block.start - block.window if len(block.fields) == block.stop - block.start else -1
        block_runs = runs[first_run:stop_run]
        schedule_runs(
            slots, graph.rows, node_ends, graph.pairs, block_runs, block.window, by_operator, *layout, pairs, pending
        )
        first_slot, flush = flush_bytes(slots, *layout)
        if len(flush) or len(block_runs):
            block_rows.append((stop_run, first_slot, first_slot + len(flush)))
            factors.append(block.factors)
            flushes.append(flush)
        first_run = stop_run
        advance(block.stop - block.start)

    return Segment(
        num_inputs=len(entries),
        num_slots=-(-int(slots.marks[PEAK]) // FLUSH_ALIGNMENT) * FLUSH_ALIGNMENT,
        pairs=pairs,
        pending=pending,
        runs=np.stack([run_stops, steps.angles[graph_steps], kinds, -signs if transposed else signs], axis=1),
        blocks=np.array(block_rows, np.int64).reshape(-1, 3),
        factors=np.array(factors, np.int64).reshape(-1, FACTORS, 2),
        flush=np.concatenate(flushes),
        exits=slots.of_node.take(exits) - np.uint32(1),
    )


def _initial_slots(graph: PathGraph, entries: np.ndarray, node_ends: np.ndarray, most_nodes: int) -> Slots:
    """Room for the worst case costs nothing: pages that are never written are never mapped."""
    count, capacity = len(entries), most_nodes + 128
    slots = Slots(
        of_node=np.zeros(len(graph.rows), np.uint32),
        rows=np.empty((capacity, graph.rows.shape[1]), np.uint64),
        owed=np.zeros(capacity, np.uint64),
        ends=np.empty(capacity, np.int32),
        busy=np.zeros(capacity // 64 + 1, np.uint64),
        marks=np.array([0, count, count, count]),
    )
    slots.of_node[entries] = np.arange(1, count + 1, dtype=np.uint32)
    graph.rows.take(entries, axis=0, out=slots.rows[:count], mode="clip")  # any other mode makes a copy
    slots.ends[:count] = node_ends.take(entries)
    slots.busy[: count // 64], slots.busy[count // 64] = 2**64 - 1, 2 ** (count % 64) - 1
    return slots
