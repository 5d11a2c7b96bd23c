"""Unfolds half a tape into nodes, by running it on the names of values in place of the values."""

from typing import NamedTuple

import numpy as np

from majax.compile.network.atoms import BYTE_VALUES
from majax.compile.network.factor_table import (
    COSINE_FACTOR,
    FACTORS_PER_ANGLE,
    NEGATED_SINE_FACTOR,
    SINE_FACTOR,
    Summands,
)
from majax.compile.network.graph import (
    ABSENT,
    FIRST_ANGLE_FACTOR,
    SCALINGS,
    UNIT_FACTOR,
    ZERO_FACTOR,
    Nodes,
    write_node,
)
from majax.compile.tape.instructions import (
    BLOCK_STOP,
    FIRST_MATRIX,
    FLUSH_FIRST,
    FLUSH_STOP,
    PULL,
    PUSH,
    ROTATE,
    RUN_KIND,
    RUN_STOP,
    UNDEFINED,
    Segment,
    SegmentHandle,
)
from majax.native.jit import inline, kernel
from majax.support.arguments import read_only
from majax.surrogate.walks.matrices import ARITY


class _Instructions(NamedTuple):
    """The arrays of a `Segment` that the kernel reads."""

    operands: np.ndarray
    pending: np.ndarray
    runs: np.ndarray
    blocks: np.ndarray
    flush: np.ndarray
    layout: np.ndarray


def most_nodes(half: tuple[SegmentHandle, ...], num_inputs: int) -> int:
    """Return a bound on the nodes that `unfold_half` writes."""
    scalings = sum(handle.shape.operands + handle.shape.flushes for handle in half)
    return num_inputs + sum(map(_most_results, half)) + scalings // (SCALINGS + 1)


def _most_results(handle: SegmentHandle) -> int:
    """Bound the nodes that a segment's updates write.

    A pair update writes two nodes. A matrix update writes a sum for each summand, and a copy for most of them.
    """
    if not handle.shape.matrices:
        return handle.shape.operands
    segment = handle.fetch()
    first_entries, arities = segment.layout.T
    num_summands = np.add.reduceat(np.count_nonzero(segment.entries, axis=1), first_entries)
    matrices = segment.runs[:, RUN_KIND] - FIRST_MATRIX
    num_updates = np.diff(segment.runs[:, RUN_STOP], prepend=0) // arities[matrices]
    return 2 * int(num_updates @ num_summands[matrices])


def unfold_half(
    half: tuple[SegmentHandle, ...],
    summands: list[Summands],
    num_inputs: int,
    nodes: Nodes,
    vanishes: np.ndarray,
    first_factor: int,
) -> tuple[int, np.ndarray]:
    """Fill `nodes`, the half's inputs first. Returns their number, and the node of each of the half's outputs.

    Args:
        summands: of each segment.
        vanishes: whether each factor is zero at all angles.
        first_factor: that of the half's first block.
    """
    nodes.sources[:num_inputs] = ABSENT
    nodes.link_factors[:num_inputs] = ZERO_FACTOR
    nodes.scalings[:num_inputs] = UNIT_FACTOR
    count = num_inputs
    vector = np.arange(num_inputs, dtype=np.int32)
    for handle, own_summands in zip(half, summands, strict=True):
        segment = handle.fetch()
        slots = np.full(segment.num_slots, ABSENT, np.int32)
        slots[: len(vector)] = vector
        count = _unfold_segment(_instructions(segment), own_summands, slots, nodes, count, vanishes, first_factor)
        first_factor += BYTE_VALUES * len(segment.blocks)
        vector = slots[segment.exits]
    return count, vector


def _instructions(segment: Segment) -> _Instructions:
    arrays = segment.operands, segment.pending, segment.runs, segment.blocks, segment.flush, segment.layout
    return _Instructions(*map(read_only, arrays))


@inline
def _scale(nodes: Nodes, count: int, slots: np.ndarray, slot: int, factor: int, vanishes: np.ndarray) -> int:
    """Multiply a slot by a factor: on its node if that has room, else through a new one. Returns the node count."""
    node = slots[slot]
    if node == ABSENT or vanishes[factor]:
        slots[slot] = ABSENT
        return count
    for k in range(SCALINGS):
        if nodes.scalings[node, k] == UNIT_FACTOR:
            nodes.scalings[node, k] = factor
            return count
    write_node(nodes, count, node, factor, ABSENT, ZERO_FACTOR)
    slots[slot] = count
    return count + 1


@inline
def _run_factors(angle: int, kind: int, sign: int) -> tuple[int, int, int, int]:
    """Return the factors `(aa, ab, ba, bb)` with which a run maps `(a, b)` to `(aa a + ab b, ba a + bb b)`."""
    first = FIRST_ANGLE_FACTOR + FACTORS_PER_ANGLE * angle
    cosine = first + COSINE_FACTOR
    sine = first + (SINE_FACTOR if sign > 0 else NEGATED_SINE_FACTOR)
    minus_sine = first + (NEGATED_SINE_FACTOR if sign > 0 else SINE_FACTOR)
    aa = cosine if kind == ROTATE else UNIT_FACTOR
    ab = ZERO_FACTOR if kind == PUSH else minus_sine
    ba = ZERO_FACTOR if kind == PULL else sine
    return aa, ab, ba, cosine


@inline
def _update_pair(
    nodes: Nodes,
    count: int,
    slots: np.ndarray,
    slot_a: int,
    slot_b: int,
    factors: tuple[int, int, int, int],
    vanishes: np.ndarray,
) -> int:
    """Give both slots new nodes, each with its cosine branch first. Returns the node count."""
    aa, ab, ba, bb = factors
    a = slots[slot_a]
    b = slots[slot_b]
    write_node(nodes, count, ABSENT if vanishes[aa] else a, aa, ABSENT if vanishes[ab] else b, ab)
    write_node(nodes, count + 1, ABSENT if vanishes[bb] else b, bb, ABSENT if vanishes[ba] else a, ba)
    slots[slot_a] = count
    slots[slot_b] = count + 1
    return count + 2


@inline
def _update_by_matrix(
    nodes: Nodes,
    count: int,
    slots: np.ndarray,
    operands: np.ndarray,
    sums: np.ndarray,
    summands: Summands,
    run: int,
    vanishes: np.ndarray,
) -> int:
    """Add one summand after another to the `sums`, which then take the operands' slots. Returns the node count.

    A node has two readers at most, so a source with more goes on through copies.
    """
    stops, sources, targets, factors = summands
    for member in range(len(operands)):
        sums[member] = ABSENT
    for k in range(stops[run], stops[run + 1]):
        source = slots[operands[sources[k]]]
        if source == ABSENT or vanishes[factors[k]]:
            continue
        write_node(nodes, count, source, factors[k], sums[targets[k]], UNIT_FACTOR)
        sums[targets[k]] = count
        count += 1
        if k + 2 < stops[run + 1] and sources[k + 2] == sources[k]:
            write_node(nodes, count, source, UNIT_FACTOR, ABSENT, ZERO_FACTOR)
            slots[operands[sources[k]]] = count
            count += 1
    for member in range(len(operands)):
        slots[operands[member]] = sums[member]
    return count


@kernel
def _unfold_segment(
    segment: _Instructions,
    summands: Summands,
    slots: np.ndarray,
    nodes: Nodes,
    count: int,
    vanishes: np.ndarray,
    first_factor: int,
) -> int:
    """Write a segment's nodes, and return the new node count.

    Each slot holds the node of its value, or ABSENT for zero.
    """
    operands, pending, runs, blocks, flush, layout = segment
    first_run = 0
    start = 0
    flushed = 0
    for block in range(len(blocks)):
        products = first_factor + BYTE_VALUES * block  # plus a byte, the factor of its deferred cosines
        for run in range(first_run, blocks[block, BLOCK_STOP]):
            stop, angle, kind, sign = runs[run]
            for operand in range(start, stop):
                if pending[operand] == UNDEFINED:
                    slots[operands[operand]] = ABSENT
                elif pending[operand]:
                    count = _scale(nodes, count, slots, operands[operand], products + pending[operand], vanishes)
            if kind < FIRST_MATRIX:
                factors = _run_factors(angle, kind, sign)
                for first in range(start, stop, 2):
                    count = _update_pair(nodes, count, slots, operands[first], operands[first + 1], factors, vanishes)
            else:
                sums = np.empty(layout[kind - FIRST_MATRIX, ARITY], np.int32)
                for first in range(start, stop, len(sums)):
                    update = operands[first : first + len(sums)]
                    count = _update_by_matrix(nodes, count, slots, update, sums, summands, run, vanishes)
            start = stop
        first_run = blocks[block, BLOCK_STOP]
        for slot in range(blocks[block, FLUSH_FIRST], blocks[block, FLUSH_STOP]):
            if flush[flushed]:
                count = _scale(nodes, count, slots, slot, products + flush[flushed], vanishes)
            flushed += 1
    return count
