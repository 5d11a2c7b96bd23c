"""The choices of a compact export, and the gates that they give.

While the gates run, the qubits hold the Jordan-Wigner state in majax's order with some CZs *pending* on it. Another
order of the modes is such a set of CZs too. So the modes keep their names, and get their qubits only at the end.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from majax.interop.compact.blocks import Block, Term
from majax.interop.compact.carrying import carried_czs
from majax.interop.compact.cz_graph import Graph, graph_of, inversions, toggle, write_czs
from majax.interop.compact.followers import Followers
from majax.interop.compact.masks import mask_of, masks_of_rows, modes_of, table_of
from majax.interop.compact.order import Strings, annealed_order
from majax.interop.compact.symmetries import conserved_parities
from majax.interop.compact.synthesis import write_block
from majax.interop.compact.writer import Writer
from majax.interop.qubit_gates import QubitGate

# What it costs to bring one pair of modes back into order, in Z's of a string.
_INVERSION_COST = 0.5
# A sweep of the search takes time as the square of the modes that are flipped. More than these keep their order.
_MOST_MODES = 1000


class Plan(NamedTuple):
    """It depends only on the blocks' Pauli strings: on no angle, and not on which modes are occupied.

    Attributes:
        first_order: the order of the modes for the first `len(parities)` blocks.
        order: that for the other blocks, and of the result.
        parities: for each of those first blocks, the conserved parity that its terms take on.
        czs: by block, the pairs of modes whose CZ comes before it.
    """

    first_order: tuple[int, ...]
    order: tuple[int, ...]
    parities: list[int]
    czs: dict[int, list[tuple[int, int]]]


def candidate_plans(blocks: list[Block], num_modes: int) -> Iterator[Plan]:
    """Yield a plan with one order throughout, and one that returns to majax's order for an ending that suits it."""
    yield _annealed_plan(blocks, num_modes, 0.0)
    all_modes = (1 << num_modes) - 1
    ending = len(blocks)
    while ending and not _has_string(blocks[ending - 1], all_modes):
        ending -= 1
    # An orbital rotation is such an ending. One block without a string is mere chance.
    if ending and sum(bool(block.flipped) for block in blocks[ending:]) > 1:
        yield _annealed_plan(blocks[:ending], num_modes, _INVERSION_COST)._replace(order=tuple(range(num_modes)))


def planned_gates(blocks: list[Block], plan: Plan, occupied: int) -> list[QubitGate]:
    """Return the gates that prepare the blocks' state from |0…0⟩, with mode `plan.order[k]` on qubit `k`."""
    writer = Writer(len(plan.order), occupied)
    followers = Followers(writer, len(plan.order), occupied)
    # On a Fock state, these CZs are a global phase.
    pending = inversions(plan.first_order)
    for number, block in enumerate(blocks):
        if number == len(plan.parities):
            _reorder(writer, followers, pending, plan.order)
        edges = graph_of(plan.czs.get(number, ()))
        toggle(pending, edges)
        czs = followers.czs_on_leaders(edges)
        followers.regroup(block.flipped)
        parity = plan.parities[number] if number < len(plan.parities) else 0
        write_block(writer, followers.block_on_leaders(_as_seen(block, pending, parity, occupied)), czs)
    _reorder(writer, followers, pending, plan.order)
    followers.release_all()
    qubit_of = np.argsort(plan.order).tolist()
    return [QubitGate(name, tuple(qubit_of[mode] for mode in modes), angle) for name, modes, angle in writer.finished()]


def _has_string(block: Block, all_modes: int) -> bool:
    return bool(block.flipped and block.string() & block.costly(all_modes))


def _flipped_modes(blocks: list[Block]) -> int:
    flipped = 0
    for block in blocks:
        flipped |= block.flipped
    return flipped


def _annealed_plan(blocks: list[Block], num_modes: int, inversion_cost: float) -> Plan:
    """Choose the order, and then the CZs. Modes that no block flips cost nothing, and keep their places."""
    order = np.arange(num_modes)
    parities = [0] * len(blocks)
    active = _flipped_modes(blocks)
    if active.bit_count() > _MOST_MODES or not any(_has_string(block, active) for block in blocks):
        return Plan(tuple(order.tolist()), tuple(order.tolist()), parities, {})
    modes = np.array(modes_of(active))
    numbers = [number for number, block in enumerate(blocks) if block.flipped]
    moving = [blocks[number] for number in numbers]
    flips = [block.flipped for block in moving]
    flipped = table_of(flips, modes.tolist())
    phased = table_of([block.string() for block in moving], modes.tolist())
    costly = table_of([block.costly(active) for block in moving], modes.tolist())
    conserved = table_of(conserved_parities(flips, active), modes.tolist())
    ordering = annealed_order(Strings(flipped, phased, costly), conserved, inversion_cost)

    order[modes] = modes[ordering.order]
    for number, taken in zip(numbers, masks_of_rows(ordering.parities), strict=True):
        parities[number] = mask_of(modes[modes_of(taken)].tolist())
    czs = defaultdict(list)
    for block, first, second in carried_czs(Strings(flipped, ordering.phased, costly)).tolist():
        czs[numbers[block]].append((int(modes[first]), int(modes[second])))
    return Plan(tuple(order.tolist()), tuple(order.tolist()), parities, dict(czs))


def _as_seen(block: Block, pending: Graph, parity: int, occupied: int) -> Block:
    """Return the block as it acts under the pending CZs, times the Z's of a conserved parity and times their value."""
    added = parity
    power = 2 * (parity & occupied).bit_count()
    for mode in modes_of(block.flipped):
        added ^= pending[mode]
        # Each CZ within the flipped modes gives a minus sign: an i at each of its ends.
        power += (pending[mode] & block.flipped).bit_count()
    return block._replace(terms=[Term(term.phased ^ added, term.power + power, term.angle) for term in block.terms])


def _reorder(writer: Writer, followers: Followers, pending: Graph, order: tuple[int, ...]) -> None:
    """Write the CZs that leave only those of `order` pending."""
    difference = inversions(order)
    toggle(difference, pending)
    write_czs(writer, followers.czs_on_leaders(difference))
    toggle(pending, difference)
