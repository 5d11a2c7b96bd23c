"""What both engines do alike in a build in pieces: size a chunk, weigh it, and schedule it as one segment."""

import math
from dataclasses import replace

import numpy as np

from majax.compile.tape.blocks import plan_blocks
from majax.compile.tape.instructions import work
from majax.compile.tape.protocol import Flags, Layout, Scheduled
from majax.compile.tape.schedule import schedule
from majax.surrogate.problem.factors import HeisenbergSteps
from majax.surrogate.walks.graph import PathGraph

CHUNK_SLACK = 1.125  # see `Budget`
_BYTES_PER_PAIR_UPDATE = 128  # of the memory limit; covers elimination and scheduling
_FEWEST_PAIR_UPDATES = 2**19


def chunk_length(num_live: int, tape_length: int, limit: int) -> int:
    """Return the pair updates of the next chunk, given the terms and pair updates so far and the limit in bytes.

    A gradient holds one segment's pair updates, and the live monomials once per segment. This evens the two.
    """
    balanced = math.isqrt(num_live * tape_length // 2)
    affordable = limit // _BYTES_PER_PAIR_UPDATE + 1
    return min(max(balanced, _FEWEST_PAIR_UPDATES), affordable)


def chunk_cost(angles: np.ndarray, pair_updates: int, inputs: Flags, outputs: Flags) -> float:
    """Return the `work` of a chunk's graph, if its steps have these angles."""
    handovers = inputs.num_set + outputs.num_set
    num_blocks = len(plan_blocks(angles).bounds)
    mean_live = handovers / 2
    return work(pair_updates, num_blocks * mean_live, handovers)


def schedule_chunk(
    graph: PathGraph, steps: HeisenbergSteps, layout: Layout, input_order: np.ndarray | None
) -> Scheduled:
    """Do `ChunkCompiler.schedule` for the layouts of one segment."""
    assert layout is not Layout.HALVES
    if layout is Layout.BACKWARD:
        segment = schedule(graph, steps, graph.stop_step, graph.first_step)
        return Scheduled(backward=(segment,))
    # A graph's first nodes are its inputs, so their order is also a list of nodes.
    segment = schedule(graph, steps, graph.first_step, graph.stop_step, entries=input_order)
    output_order = None
    if layout is Layout.IN_PLACE:
        output_order = np.argsort(segment.exits)
        segment = replace(segment, exits=segment.exits[output_order])
    return Scheduled(forward=(segment,), input_order=input_order, output_order=output_order)
