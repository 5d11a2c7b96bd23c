"""Unfolds half a tape into nodes, by running it on the names of values in place of the values."""

from typing import NamedTuple

import numpy as np

from majax.compile.network.atoms import BYTE_VALUES
from majax.compile.network.factor_table import COSINE_FACTOR, FACTORS_PER_ANGLE, NEGATED_SINE_FACTOR, SINE_FACTOR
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
    FLUSH_FIRST,
    FLUSH_STOP,
    PULL,
    PUSH,
    ROTATE,
    UNDEFINED,
    Segment,
    SegmentHandle,
)
from majax.native.jit import inline, kernel


class _Instructions(NamedTuple):
    """The arrays of a `Segment` that the kernel reads."""

    pairs: np.ndarray
    pending: np.ndarray
    runs: np.ndarray
    blocks: np.ndarray
    flush: np.ndarray


def most_nodes(half: tuple[SegmentHandle, ...], num_inputs: int) -> int:
    """A bound on the nodes that `unfold_half` writes."""
    results = 2 * sum(handle.shape.pair_updates for handle in half)
    scalings = results + sum(handle.shape.flushes for handle in half)
    return num_inputs + results + scalings // (SCALINGS + 1)


def unfold_half(
    half: tuple[SegmentHandle, ...], num_inputs: int, nodes: Nodes, vanishes: np.ndarray, first_factor: int
) -> tuple[int, np.ndarray]:
    """Fill `nodes`, the half's inputs first. Returns their number, and the node of each of the half's outputs.

    Args:
        vanishes: whether each factor is zero at all angles.
        first_factor: that of the half's first block.
    """
    nodes.sources[:num_inputs] = ABSENT
    nodes.link_factors[:num_inputs] = ZERO_FACTOR
    nodes.scalings[:num_inputs] = UNIT_FACTOR
    count = num_inputs
    vector = np.arange(num_inputs, dtype=np.int32)
    for handle in half:
        segment = handle.fetch()
        slots = np.full(segment.num_slots, ABSENT, np.int32)
        slots[: len(vector)] = vector
        count = _unfold_segment(_instructions(segment), slots, nodes, count, vanishes, first_factor)
        first_factor += BYTE_VALUES * len(segment.blocks)
        vector = slots[segment.exits]
    return count, vector


def _instructions(segment: Segment) -> _Instructions:
    arrays = segment.pairs, segment.pending, segment.runs, segment.blocks, segment.flush
    return _Instructions(*map(_read_only, arrays))


def _read_only(array: np.ndarray) -> np.ndarray:
    """Mapped and fresh tapes then share one compiled kernel."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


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
    """The factors `(aa, ab, ba, bb)` with which a run maps each pair `(a, b)` to `(aa a + ab b, ba a + bb b)`."""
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


@kernel
def _unfold_segment(
    segment: _Instructions, slots: np.ndarray, nodes: Nodes, count: int, vanishes: np.ndarray, first_factor: int
) -> int:
    """Each slot holds the node of its value, or ABSENT for zero. Returns the new node count."""
    pairs, pending, runs, blocks, flush = segment
    first_run = 0
    first_update = 0
    flushed = 0
    for block in range(len(blocks)):
        products = first_factor + BYTE_VALUES * block  # plus a byte, the factor of its deferred cosines
        for run in range(first_run, blocks[block, BLOCK_STOP]):
            stop_update, angle, kind, sign = runs[run]
            factors = _run_factors(angle, kind, sign)
            for update in range(first_update, stop_update):
                for side in range(2):
                    slot = pairs[update, side]
                    deferred = pending[update, side]
                    if deferred == UNDEFINED:
                        slots[slot] = ABSENT
                    elif deferred:
                        count = _scale(nodes, count, slots, slot, products + deferred, vanishes)
                count = _update_pair(nodes, count, slots, pairs[update, 0], pairs[update, 1], factors, vanishes)
            first_update = stop_update
        first_run = blocks[block, BLOCK_STOP]
        for slot in range(blocks[block, FLUSH_FIRST], blocks[block, FLUSH_STOP]):
            if flush[flushed]:
                count = _scale(nodes, count, slots, slot, products + flush[flushed], vanishes)
            flushed += 1
    return count
