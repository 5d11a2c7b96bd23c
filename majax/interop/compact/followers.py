"""Modes that need no qubit yet, because their occupation follows from another's.

Modes that every block so far has flipped together, or left alone together, form a *family*. Its lowest mode, the
*leader*, stands for all of them, and the qubits of the others wait in their first state. So a pair excitation between
orbitals whose electrons are still paired is a rotation of two qubits. Modes that were never flipped have no leader.
"""

from collections import defaultdict

from majax.interop.compact.blocks import Block, Term
from majax.interop.compact.cz_graph import Graph, graph_of, toggle
from majax.interop.compact.masks import modes_of
from majax.interop.compact.writer import Writer


class Followers:
    """Turns gates on the modes into gates on the leaders' qubits."""

    def __init__(self, writer: Writer, num_modes: int, occupied: int) -> None:
        self._writer = writer
        self._occupied = occupied
        self._known = (1 << num_modes) - 1
        self._followers = 0
        self._leaders: dict[int, int] = {}  # by mode
        self._families: dict[int, int] = {}  # by leader

    def regroup(self, flipped: int) -> None:
        """Split each family of which a block flips only a part, and make one of the known modes that it flips."""
        for leader in sorted({self._leaders[mode] for mode in modes_of(flipped & ~self._known)}):
            family = self._families[leader]
            kept = family & (flipped if flipped >> leader & 1 else ~flipped)
            if kept != family:
                self._families[leader] = kept
                self._release(leader, self._start_family(family ^ kept))
        if flipped & self._known:
            self._start_family(flipped & self._known)
            self._known &= ~flipped

    def release_all(self) -> None:
        """Give every mode its own qubit, after the last block."""
        for mode in modes_of(self._followers):
            self._release(self._leaders[mode], mode)

    def block_on_leaders(self, block: Block) -> Block:
        """Return a block that flips whole families, as `regroup` makes them, without followers or known modes."""
        terms = []
        for phased, power, angle in block.terms:
            on_leaders, offset = self._parity_on_leaders(phased)
            terms.append(Term(on_leaders, power + 2 * offset, angle))
        return Block(block.flipped & ~self._followers, block.known, terms)

    def czs_on_leaders(self, czs: Graph) -> Graph:
        """Return the CZs between leaders that do the same, and write the one-qubit gates that go with them."""
        result: Graph = defaultdict(int)
        for mode, neighbours in czs.items():
            if not neighbours >> mode:
                continue
            own, own_offset = self._parity_on_leaders(1 << mode)
            others, others_offset = self._parity_on_leaders(neighbours >> mode << mode)
            # The sign's exponent is (own + offset)(others + offset), in which a bit times itself is that bit.
            for qubit in modes_of((own & others) ^ (own * others_offset) ^ (others * own_offset)):
                self._writer.cliffords(qubit, "s", "s")
            for leader in modes_of(own):
                toggle(result, graph_of((leader, qubit) for qubit in modes_of(others & ~own)))
        return result

    def _parity_on_leaders(self, modes: int) -> tuple[int, int]:
        """Return the leaders whose qubits add up to the parity of the modes, and the constant bit to add to them."""
        leaders = modes & ~(self._known | self._followers)
        for mode in modes_of(modes & self._followers):
            leaders ^= 1 << self._leaders[mode]
        return leaders, ((modes ^ leaders) & self._occupied).bit_count() % 2

    def _start_family(self, family: int) -> int:
        """Make these modes a family, and return its leader."""
        modes = modes_of(family)
        leader = modes[0]
        self._leaders.update(dict.fromkeys(modes, leader))
        self._families[leader] = family
        self._followers = (self._followers | family) ^ (1 << leader)
        return leader

    def _release(self, leader: int, mode: int) -> None:
        """Flip the mode's qubit if the leader's has left its first state."""
        self._writer.cliffords(mode, *["x"] * (self._occupied >> leader & 1))
        self._writer.cx(leader, mode)
