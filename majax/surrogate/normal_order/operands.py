"""The operands of a gate's matrix updates, and the strings that they make. Arrays are pointers here.

A *new* string is one that is not live, and that a live one adds to. Its operand has the position that appending the new
rows would give it.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.arguments import MAX_MODES
from majax.native.bits import ONE, WORD_BITS, bit, word_of
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import offset, pointer, stack_words
from majax.surrogate.normal_order.catalogue import (
    KEY_VARIABLE,
    KEY_WORDS,
    MATRIX,
    PLACE_COLUMNS,
    CatalogueArrays,
)
from majax.surrogate.normal_order.grouping import NO_UPDATE, Grouping
from majax.surrogate.normal_order.splitting import LocalGate, Split, join
from majax.surrogate.normal_order.strings import EMPTY
from majax.surrogate.walks.matrices import (
    ARITY,
    FIRST_ENTRY,
    INDEX_SHIFT,
    LAYOUT_COLUMNS,
    NEGATIVE,
    NO_INDEX,
    NO_OPERAND,
)
from majax.surrogate.walks.row_table import HashedRows, find_row

_MOST_WORDS = 2 * MAX_MODES // WORD_BITS
_NEW_OPERAND = NO_OPERAND | NEGATIVE  # until it has a position


class Filling(NamedTuple):
    """A step's operands, by position, and what they follow from."""

    strings: HashedRows  # all, live or dead, by position
    alive: np.ndarray
    catalogue: CatalogueArrays
    candidates: Split
    grouping: Grouping
    operands: np.ndarray
    new_stops: np.ndarray  # by update: its count of new strings, and later where they stop
    new_rows: np.ndarray


@inline
def place_candidates(filling: Filling, first: int, stop: int) -> None:
    candidates, grouping = filling.candidates, filling.grouping
    for i in range(first, stop):
        update = grouping.updates[i]
        if update != NO_UPDATE:
            place = grouping.first_operands[update] + candidates.places[i] - grouping.components[update]
            filling.operands[place] = candidates.positions[i] << INDEX_SHIFT | candidates.negative[i]


@inline
def find_other_members(filling: Filling, gate: LocalGate, update: int) -> None:
    """Look up the update's outside alone, which does not touch the gate; then mark and count its new strings."""
    operands, keys, layout, outside = _update_at(filling, gate, update)
    arity = layout[ARITY]
    row = pointer(stack_words(_MOST_WORDS), np.uint64)
    lacks_any = False
    for member in range(arity):
        variable = keys[KEY_WORDS * member + KEY_VARIABLE]
        if variable >> ONE == EMPTY:
            sign = join(outside, variable, gate, row)
            position = find_row(filling.strings, row)
            if position >= 0 and filling.alive[word_of(position)] & bit(position):
                operands[member] = position << INDEX_SHIFT | sign
        lacks_any |= operands[member] == NO_OPERAND

    filling.new_stops[update] = 0
    for member in range(arity if lacks_any else 0):
        acts = offset(filling.catalogue.acts, layout[FIRST_ENTRY] + arity * member)
        if operands[member] == NO_OPERAND and _is_reached(operands, acts, arity):
            operands[member] = _NEW_OPERAND
            filling.new_stops[update] += 1


@inline
def make_new_strings(filling: Filling, gate: LocalGate, update: int, num_strings: int) -> None:
    operands, keys, layout, outside = _update_at(filling, gate, update)
    new = as_int(filling.new_stops[update - 1])
    for member in range(layout[ARITY] if new < filling.new_stops[update] else 0):
        if operands[member] == _NEW_OPERAND:
            row = offset(filling.new_rows, gate.words * new)
            sign = join(outside, keys[KEY_WORDS * member + KEY_VARIABLE], gate, row)
            operands[member] = (num_strings + new) << INDEX_SHIFT | sign
            new += 1


@inline
def _update_at(filling: Filling, gate: LocalGate, update: int) -> tuple[np.ndarray, ...]:
    """Return pointers to an update's operands, its members' keys, its matrix's layout and its outside."""
    catalogue, grouping = filling.catalogue, filling.grouping
    component = grouping.components[update]
    return (
        offset(filling.operands, grouping.first_operands[update]),
        offset(catalogue.keys.rows, KEY_WORDS * component),
        offset(catalogue.layout, LAYOUT_COLUMNS * catalogue.places[PLACE_COLUMNS * component + MATRIX]),
        offset(filling.candidates.outsides, gate.words * grouping.leaders[update]),
    )


@inline
def _is_reached(operands: np.ndarray, acts: np.ndarray, arity: int) -> bool:
    """Say whether a live operand has an entry in this row of the matrix."""
    is_reached = False
    for source in range(arity):
        keep_scalar()
        is_reached |= (acts[source] != 0) & (operands[source] >> INDEX_SHIFT != NO_INDEX)
    return is_reached


@inline
def rename_to_labels(
    operands: np.ndarray, labels: np.ndarray, num_strings: int, new_labels: np.ndarray, first: int, stop: int
) -> None:
    """Put labels in place of the operands' positions. Each new string has a label or NO_INDEX."""
    for i in range(first, stop):
        keep_scalar()
        position = operands[i] >> INDEX_SHIFT
        if position != NO_INDEX:
            label = labels[position] if position < num_strings else new_labels[position - num_strings]
            operands[i] = label << INDEX_SHIFT | operands[i] & NEGATIVE
