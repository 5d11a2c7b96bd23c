"""A tape with its slots renamed so that each value is written once: the source of the XLA graph and the path table.

Values flow from the state's weights to the tape's inputs, so what arrives at an input is the expectation of its evolved
monomial. The observables' coefficients play no part.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.network import atoms
from majax.compile.tape.instructions import FACTORS, PULL, PUSH, ROTATE, UNDEFINED, Segment, SegmentHandle, Tape
from majax.native.jit import inline, kernel
from majax.support.errors import MemoryLimitError
from majax.support.memory import format_size
from majax.surrogate.budget import Budget
from majax.surrogate.factors import AngleTable

SCALINGS = 3  # factors on one node; a value that waits for more passes through further nodes
ABSENT = -1
UNIT, NOTHING, _FIRST_TURN = range(3)  # factors: 1, 0, then each angle's cosine, sine and negated sine
_PEAK_BYTES_PER_NODE = 120
_MAX_NODES = 2**30


class Nodes(NamedTuple):
    """Node `v` is `∏ F[scalings[v]] · (seed + Σ F[mixings[v]] · node[sources[v]])`, for the factors `F`.

    Sources come before their readers, and a node has two readers at most.
    """

    sources: np.ndarray
    mixings: np.ndarray
    scalings: np.ndarray


class Network(NamedTuple):
    """Every node lies on a path from a seed to an outlet."""

    angles: AngleTable
    factors: np.ndarray  # [factor, 8]: the atoms that each is the product of
    nodes: Nodes
    seeds: np.ndarray  # the nodes that start with `weights`
    weights: np.ndarray
    outlets: np.ndarray  # the node of each of the tape's inputs; ABSENT if no path leads there

    @property
    def size(self) -> int:
        return len(self.nodes.sources)


def network_of(tape: Tape, budget: Budget) -> Network:
    capacities = _capacity(tape.backward_half, len(tape.weights)), _capacity(tape.forward_half, tape.num_inputs)
    needed = _PEAK_BYTES_PER_NODE * sum(capacities)
    if sum(capacities) > _MAX_NODES or not budget.allows(needed):
        raise MemoryLimitError(
            f"a tape of {tape.num_pair_updates:,} rotations is too large to unfold: that needs up to "
            f"{format_size(needed)}, and {format_size(budget.limit)} is free. Use the native kernel, or truncate more."
        )
    factors = _all_factors(tape)
    vanishes = (atoms.fixed_parts(tape.angles, factors) == 0).any(axis=1)
    first_observable = _FIRST_TURN + 3 * tape.angles.size
    first_state = first_observable + 256 * sum(handle.shape.blocks for handle in tape.forward_half)
    nodes = _empty_nodes(sum(capacities))
    num_state, state_ends = _unfold_arm(tape.backward_half, len(tape.weights), nodes, vanishes, first_state)
    others = _empty_nodes(capacities[1])
    num_others, other_ends = _unfold_arm(tape.forward_half, tape.num_inputs, others, vanishes, first_observable)

    size = num_state + num_others
    nodes = Nodes(*(array[:size] for array in nodes))
    _append_reversed(Nodes(*(array[:num_others] for array in others)), nodes)
    del others
    meet = (state_ends != ABSENT) & (other_ends != ABSENT)
    nodes.sources[size - 1 - other_ends[meet], 0] = state_ends[meet]
    nodes.mixings[size - 1 - other_ends[meet], 0] = UNIT

    seeds, outlets = np.flatnonzero(tape.weights), size - 1 - np.arange(tape.num_inputs)
    is_used = np.arange(len(factors)) < _FIRST_TURN
    renamed, size = _prune(nodes, seeds, outlets, is_used)
    factor_numbers = (np.cumsum(is_used) - 1).astype(np.int32)
    nodes = Nodes(nodes.sources[:size], *(factor_numbers.take(array[:size]) for array in nodes[1:]))
    seeds = seeds[renamed[seeds] != ABSENT]
    return Network(tape.angles, factors[is_used], nodes, renamed[seeds], tape.weights[seeds], renamed[outlets])


def _capacity(arm: tuple[SegmentHandle, ...], num_inputs: int) -> int:
    rotations, flushes = (sum(getattr(handle.shape, name) for handle in arm) for name in ("pair_updates", "flushes"))
    return num_inputs + 2 * rotations + (2 * rotations + flushes) // (SCALINGS + 1)


def _empty_nodes(capacity: int) -> Nodes:
    return Nodes(*(np.empty((capacity, width), np.int32) for width in (2, 2, SCALINGS)))


def _all_factors(tape: Tape) -> np.ndarray:
    """The turns' factors, then 256 for each block of the tape."""
    turns = np.full((tape.angles.size, 3, FACTORS), atoms.ONE)
    turns[:, :, 0] = atoms.cosine_symbol(np.arange(tape.angles.size))[:, None] + [0, 1, 1]
    turns[:, 2, 1] = atoms.MINUS_ONE
    angles, powers = np.concatenate([handle.fetch().factors for handle in tape.segments]).transpose(2, 0, 1)
    doublings = np.log2(np.maximum(powers, 1)).astype(np.int64)
    bits = np.where(powers > 0, doublings * atoms.num_symbols(tape.angles) + atoms.cosine_symbol(angles), atoms.ONE)
    constants = np.repeat([[atoms.ONE], [atoms.ZERO]], FACTORS, axis=1)
    return np.concatenate([constants, turns.reshape(-1, FACTORS), atoms.byte_atoms(bits)])


def _unfold_arm(
    arm: tuple[SegmentHandle, ...], num_inputs: int, nodes: Nodes, vanishes: np.ndarray, first_factor: int
) -> tuple[int, np.ndarray]:
    """Fill `nodes`, the arm's inputs first. Returns their number, and the node of each of the arm's outputs."""
    for array, blank in zip(nodes, (ABSENT, NOTHING, UNIT), strict=True):
        array[:num_inputs] = blank
    count, handed = num_inputs, np.arange(num_inputs, dtype=np.int32)
    for handle in arm:
        segment: Segment = handle.fetch()
        slots = np.full(segment.num_slots, ABSENT, np.int32)
        slots[: len(handed)] = handed
        arrays = segment.pairs, segment.pending, segment.runs, segment.blocks, segment.flush
        count = _unfold_segment(*map(_read_only, arrays), slots, nodes, count, vanishes, first_factor)
        first_factor += 256 * len(segment.blocks)
        handed = slots[segment.exits]
    return count, handed


def _read_only(array: np.ndarray) -> np.ndarray:
    """Mapped and fresh tapes then share one compiled kernel."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@inline
def _write_node(nodes: Nodes, node: int, first: int, by_first: int, second: int, by_second: int) -> None:
    nodes.sources[node, 0], nodes.mixings[node, 0] = first, NOTHING if first == ABSENT else by_first
    nodes.sources[node, 1], nodes.mixings[node, 1] = second, NOTHING if second == ABSENT else by_second
    for k in range(SCALINGS):
        nodes.scalings[node, k] = UNIT


@inline
def _scale(nodes: Nodes, count: int, slots: np.ndarray, slot: int, factor: int, vanishes: np.ndarray) -> int:
    node = slots[slot]
    if node == ABSENT or vanishes[factor]:
        slots[slot] = ABSENT
        return count
    for k in range(SCALINGS):
        if nodes.scalings[node, k] == UNIT:
            nodes.scalings[node, k] = factor
            return count
    _write_node(nodes, count, node, factor, ABSENT, NOTHING)
    slots[slot] = count
    return count + 1


@kernel
def _unfold_segment(
    pairs: np.ndarray,
    pending: np.ndarray,
    runs: np.ndarray,
    blocks: np.ndarray,
    flush: np.ndarray,
    slots: np.ndarray,
    nodes: Nodes,
    count: int,
    vanishes: np.ndarray,
    first_factor: int,
) -> int:
    """Run a segment on the names of values: `slots` holds nodes, or ABSENT for zero. Returns the new node count."""
    first_run = first_rotation = flushed = 0
    for block in range(len(blocks)):
        table = first_factor + 256 * block
        for run in range(first_run, blocks[block, 0]):
            stop_rotation, angle, kind, sign = runs[run]
            cosine = _FIRST_TURN + 3 * angle
            for r in range(first_rotation, stop_rotation):
                for side in range(2):
                    if pending[r, side] == UNDEFINED:
                        slots[pairs[r, side]] = ABSENT
                    elif pending[r, side]:
                        count = _scale(nodes, count, slots, pairs[r, side], table + pending[r, side], vanishes)
                a, b = slots[pairs[r, 0]], slots[pairs[r, 1]]
                for side in range(2):
                    own, other = (b, a) if side else (a, b)
                    stay = UNIT if side == 0 and kind != ROTATE else cosine
                    turn = NOTHING if kind == (PULL if side else PUSH) else cosine + (1 if side == (sign > 0) else 2)
                    own, other = ABSENT if vanishes[stay] else own, ABSENT if vanishes[turn] else other
                    _write_node(nodes, count, own, stay, other, turn)
                    slots[pairs[r, side]] = count
                    count += 1
            first_rotation = stop_rotation
        first_run = blocks[block, 0]
        for slot in range(blocks[block, 1], blocks[block, 2]):
            if flush[flushed]:
                count = _scale(nodes, count, slots, slot, table + flush[flushed], vanishes)
            flushed += 1
    return count


@kernel
def _append_reversed(arm: Nodes, nodes: Nodes) -> None:
    """Write the transpose of `arm` at the end of `nodes`, its first node last."""
    last = len(nodes.sources) - 1
    for node in range(len(arm.sources)):
        _write_node(nodes, last - node, ABSENT, NOTHING, ABSENT, NOTHING)
        for k in range(SCALINGS):
            nodes.scalings[last - node, k] = arm.scalings[node, k]
        for side in range(2):
            if arm.sources[node, side] != ABSENT:
                reader = last - arm.sources[node, side]
                free = int(nodes.sources[reader, 0] != ABSENT)
                nodes.sources[reader, free], nodes.mixings[reader, free] = last - node, arm.mixings[node, side]


@kernel
def _prune(nodes: Nodes, seeds: np.ndarray, outlets: np.ndarray, is_used: np.ndarray) -> tuple[np.ndarray, int]:
    """Move the nodes that link a seed to an outlet to the front, and mark their factors as used.

    Returns each node's new number, and how many stay.
    """
    sources, mixings, scalings = nodes
    is_fed, is_read = np.zeros(len(sources), np.bool_), np.zeros(len(sources), np.bool_)
    for node in seeds:
        is_fed[node] = True
    for node in outlets:
        is_read[node] = True
    for node in range(len(sources) - 1, -1, -1):
        for side in range(2):
            if is_read[node] and sources[node, side] != ABSENT:
                is_read[sources[node, side]] = True
    renamed, count = np.full(len(sources), ABSENT, np.int32), 0
    for node in range(len(sources)):
        a = ABSENT if sources[node, 0] == ABSENT else renamed[sources[node, 0]]
        b = ABSENT if sources[node, 1] == ABSENT else renamed[sources[node, 1]]
        if is_read[node] and (is_fed[node] or a != ABSENT or b != ABSENT):
            sources[count, 0], mixings[count, 0] = a, NOTHING if a == ABSENT else mixings[node, 0]
            sources[count, 1], mixings[count, 1] = b, NOTHING if b == ABSENT else mixings[node, 1]
            is_used[mixings[count, 0]] = is_used[mixings[count, 1]] = True
            for k in range(SCALINGS):
                scalings[count, k] = scalings[node, k]
                is_used[scalings[count, k]] = True
            renamed[node] = count
            count += 1
    return renamed, count
