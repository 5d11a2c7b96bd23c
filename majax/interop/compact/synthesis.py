"""The gates of one block.

CNOTs from a pivot *fold* the flipped qubits, until only the *wires* are flipped. Each wire then gathers the parity of
one term's Z's after another, and turns by its angle. An excitation's terms come in pairs, XX with YY, and one CNOT puts
each half on a wire of its own. So a single takes 2 CNOTs, and a double 12.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from majax.interop.compact.blocks import Block, Term
from majax.interop.compact.cz_graph import Graph, graph_of, toggle, write_czs
from majax.interop.compact.masks import mask_of, modes_of
from majax.interop.compact.writer import Writer
from majax.interop.qubit_gates import StepAngle

# By the other qubits with a Z, and then by wire: the angles of the rotations.
_Turns = dict[int, dict[int, list[StepAngle]]]

# This keeps X, and takes Y to Z.
_ROOT_OF_X = ("h", "s", "h")
_INVERSE_ROOT_OF_X = ("h", "sdg", "h")


def write_block(writer: Writer, block: Block, czs: Graph) -> None:
    """Write the CZs, and then the block."""
    if not block.flipped:
        write_czs(writer, czs)
        _write_phases(writer, block.terms)
        return
    wires = _wires(block, czs)
    pivot = wires[0]
    folded = block.flipped & ~mask_of(wires)
    joined = czs[pivot] & folded
    toggle(czs, graph_of((pivot, qubit) for qubit in modes_of(joined)))
    write_czs(writer, czs)

    is_odd = bool((block.string() & block.flipped).bit_count() % 2)
    turns = _turns(block.terms, wires, folded, is_odd)
    path = _gray_path(turns)
    for qubit in modes_of(folded):
        _fold(writer, pivot, qubit, cz_before=joined, cz_after=path[0])
    for qubit in modes_of(path[0] & ~folded):
        writer.cz(pivot, qubit)
    _enter(writer, wires, is_odd)
    _walk(writer, wires, turns, path)
    _leave(writer, wires, is_odd)
    for qubit in modes_of(path[-1] & ~folded):
        writer.cz(pivot, qubit)
    for qubit in modes_of(folded):
        _fold(writer, pivot, qubit, cz_before=path[-1], cz_after=0)


def _wires(block: Block, czs: Graph) -> tuple[int, ...]:
    """Return the pivot, and a second wire if the terms pair up on the two.

    A known pivot folds the others for nothing. Otherwise the best is the one whose folds most of the CZs can join.
    """
    flipped = modes_of(block.flipped)
    pivot = max(flipped, key=lambda qubit: (block.known >> qubit & 1, (czs[qubit] & block.flipped).bit_count()))
    phased = {term.phased for term in block.terms}
    for partner in sorted(flipped, key=lambda qubit: czs[pivot] >> qubit & 1):
        both = mask_of({pivot, partner})
        if partner != pivot and all(each ^ both in phased for each in phased):
            return pivot, partner
    return (pivot,)


def _turns(terms: list[Term], wires: tuple[int, ...], folded: int, is_odd: bool) -> _Turns:
    """Return the terms as they are after the folds and `_enter`: each a Z on one wire, and on some other qubits."""
    turns: _Turns = defaultdict(lambda: defaultdict(list))
    on_wires = mask_of(wires)
    for phased, power, angle in terms:
        pivot_has_y = (phased & (folded | 1 << wires[0])).bit_count() % 2
        partner_has_y = (phased & on_wires & ~(1 << wires[0])).bit_count()
        # Each XZ is −iY, and the S with which two wires enter takes the partner's Y to −X.
        power += 2 * (is_odd and partner_has_y) - pivot_has_y - partner_has_y
        wire = wires[-1] if pivot_has_y else wires[0]
        turns[phased & ~on_wires][wire].append(angle.times(-1 if power % 4 else 1))
    return turns


def _gray_path(masks: Iterable[int]) -> list[int]:
    """Sort the masks along a Gray code that starts at the shortest."""
    masks = list(masks)
    start = min(masks, key=int.bit_count)

    def place(mask: int) -> int:
        code = mask ^ start
        for doubling in range(code.bit_length().bit_length()):
            code ^= code >> (1 << doubling)
        return code

    return sorted(masks, key=place)


def _fold(writer: Writer, pivot: int, qubit: int, cz_before: int, cz_after: int) -> None:
    """Write a CNOT, with a CZ before it and one after it if these masks hold the qubit. All that is one CNOT."""
    before = cz_before >> qubit & 1
    after = cz_after >> qubit & 1
    # ZX = iY, XZ = −iY and ZXZ = −X.
    if before == after:
        writer.cx(pivot, qubit)
        writer.cliffords(pivot, *["s", "s"] * before)
    else:
        writer.cliffords(qubit, "sdg")
        writer.cx(pivot, qubit)
        writer.cliffords(qubit, "s")
        writer.cliffords(pivot, "s" if after else "sdg")


def _enter(writer: Writer, wires: tuple[int, ...], is_odd: bool) -> None:
    """Take each term's part on the wires to Z on one of them, and the pivot's Z to X on all of them."""
    writer.cliffords(wires[-1], *["s" if len(wires) == 2 else "sdg"] * is_odd)
    if len(wires) == 1:
        writer.cliffords(wires[0], "h")
        return
    for wire in wires:
        writer.cliffords(wire, *_ROOT_OF_X)
    writer.cx(*wires)
    writer.cliffords(wires[0], "h", "sdg")


def _leave(writer: Writer, wires: tuple[int, ...], is_odd: bool) -> None:
    """Undo `_enter`."""
    if len(wires) == 1:
        writer.cliffords(wires[0], "h")
    else:
        writer.cliffords(wires[0], "s", "h")
        writer.cx(*wires)
        for wire in wires:
            writer.cliffords(wire, *_INVERSE_ROOT_OF_X)
    writer.cliffords(wires[-1], *["sdg" if len(wires) == 2 else "s"] * is_odd)


def _walk(writer: Writer, wires: tuple[int, ...], turns: _Turns, path: Sequence[int]) -> None:
    """Turn the wires at each parity of the path. They hold the first at the start, and the last at the end."""
    for gathered, wanted in zip([path[0], *path], path, strict=False):
        for wire in wires:
            for qubit in modes_of(gathered ^ wanted):
                writer.cx(qubit, wire)
            for angle in _added_up(turns[wanted][wire]):
                writer.rz(wire, angle)


def _added_up(angles: list[StepAngle]) -> list[StepAngle]:
    """Return one angle for each parameter."""
    sums: dict[int, StepAngle] = {}
    for parameter, scale, offset in angles:
        _, scales, offsets = sums.get(parameter, (parameter, 0.0, 0.0))
        sums[parameter] = StepAngle(parameter, scales + scale, offsets + offset)
    return list(sums.values())


def _write_phases(writer: Writer, terms: list[Term]) -> None:
    """Write rotations about Z's alone. The last qubit of each is its wire."""
    by_wire: dict[int, _Turns] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for phased, power, angle in terms:
        if phased:
            wire = phased.bit_length() - 1
            by_wire[wire][phased ^ 1 << wire][wire].append(angle.times(-1 if power % 4 else 1))
    for wire, turns in by_wire.items():
        path = _gray_path({0, *turns})
        _walk(writer, (wire,), turns, path)
        for qubit in modes_of(path[-1]):
            writer.cx(qubit, wire)
