"""From a tape to its network: unfold both halves, join them where they meet, and eliminate dead nodes."""

import numpy as np

from majax.compile.network.atoms import fixed_parts
from majax.compile.network.factor_table import Summands, factor_table, first_block_factors, formula_angles
from majax.compile.network.graph import ABSENT, UNIT_FACTOR, Network, Nodes, empty_nodes, first_nodes
from majax.compile.network.passes import eliminate_dead_nodes, write_transpose
from majax.compile.network.unfolding import most_nodes, unfold_half
from majax.compile.tape.instructions import Tape
from majax.support.errors import MemoryLimitError
from majax.support.memory import format_size
from majax.support.messages import (
    MAX_MEMORY,
    TRUNCATE_MORE,
    Message,
    Remedy,
)
from majax.surrogate.problem.budget import Budget

_PEAK_BYTES_PER_NODE = 120
_MAX_NODES = 2**30  # nodes have 32-bit numbers


def network_of(tape: Tape, budget: Budget) -> Network:
    """Return the tape's network, or raise a `MemoryLimitError` before any work if it might not fit."""
    forward_capacity = most_nodes(tape.forward_half, tape.num_inputs)
    capacity = forward_capacity + most_nodes(tape.backward_half, len(tape.weights))
    _require_room(tape, capacity, budget)

    angles = formula_angles(tape)
    factors, summands = factor_table(tape)
    vanishes = (fixed_parts(angles, factors) == 0).any(axis=1)
    nodes = _joined_halves(tape, summands, vanishes, capacity, forward_capacity)
    inlets = np.flatnonzero(tape.weights)
    outlets = len(nodes.sources) - 1 - np.arange(tape.num_inputs)
    return eliminate_dead_nodes(Network(angles, factors, nodes, inlets, tape.weights[inlets], outlets))


def _require_room(tape: Tape, capacity: int, budget: Budget) -> None:
    too_large = f"a tape of {tape.num_pair_updates:,} pair updates is too large to unfold"
    if capacity > _MAX_NODES:
        raise MemoryLimitError(
            f"{too_large}: that needs up to {capacity:,} nodes, and a network holds {_MAX_NODES:,} at most. "
            "Use the native kernel, or truncate more."
        )
    needed = _PEAK_BYTES_PER_NODE * capacity
    if not budget.allows(needed):
        need = f"{too_large}: that needs up to {format_size(needed)}, and "
        remedies = [Remedy("use the native kernel"), TRUNCATE_MORE, Remedy("build with a higher ", MAX_MEMORY)]
        raise MemoryLimitError(Message(need, MAX_MEMORY, f" is {format_size(budget.limit)}", remedies=remedies))


def _joined_halves(
    tape: Tape, summands: list[Summands], vanishes: np.ndarray, capacity: int, forward_capacity: int
) -> Nodes:
    """Join the backward half and the forward half's transpose, so that the weights come first and the tape's inputs
    last.
    """
    forward_factor, backward_factor = first_block_factors(tape)
    nodes = empty_nodes(capacity)
    middle = len(tape.forward_half)
    num_backward, backward_ends = unfold_half(
        tape.backward_half, summands[middle:], len(tape.weights), nodes, vanishes, backward_factor
    )
    forward = empty_nodes(forward_capacity)
    num_forward, forward_ends = unfold_half(
        tape.forward_half, summands[:middle], tape.num_inputs, forward, vanishes, forward_factor
    )

    size = num_backward + num_forward
    nodes = first_nodes(nodes, size)
    write_transpose(first_nodes(forward, num_forward), nodes)

    # Nothing in the forward half reads its ends, so their transposes have both links free.
    meet = (backward_ends != ABSENT) & (forward_ends != ABSENT)
    readers = size - 1 - forward_ends[meet]
    nodes.sources[readers, 0] = backward_ends[meet]
    nodes.link_factors[readers, 0] = UNIT_FACTOR
    return nodes
