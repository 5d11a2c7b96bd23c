"""Kernels that find a gate's matrix updates: the live strings with one outside, whose variables are one component."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import ONE, WORD_BITS, ZERO, bit, lowest_bit, pattern, popcount, word_of, words_for
from majax.native.jit import inline, kernel
from majax.surrogate.columns import ALIVE, FULL
from majax.surrogate.limits import Limits
from majax.surrogate.matrices import ARITY, FIRST_ENTRY, INDEX_SHIFT, NEGATIVE, NO_INDEX, NO_OPERAND
from majax.surrogate.normal_order.catalogue import (
    DEFAULT,
    FIRST_MEMBER,
    KEY_SETTING,
    KEY_VARIABLE,
    MATRIX,
    CatalogueArrays,
    setting,
)
from majax.surrogate.normal_order.strings import conjugate, is_imaginary, reversal_parity
from majax.surrogate.row_table import find_row

DONE, UNKNOWN_KEY, OUT_OF_ROOM = range(3)  # why `find_updates` returns
NUM_COUNTS = 3
UPDATES, OPERANDS, NEW_ROWS = range(NUM_COUNTS)
RUN_COLUMNS = 2
RUN_MATRIX, RUN_STOP = range(RUN_COLUMNS)

_LETTER = np.uint64(3)  # a mode's two bits


class Found(NamedTuple):
    """Buffers that `find_updates` fills up to its `counts`.

    A string that is not live yet is listed in `new_rows`, and its operand has the position that appending those would
    give it.
    """

    matrices: np.ndarray  # by update
    operands: np.ndarray  # the updates' positions and signs, one update after another
    new_rows: np.ndarray
    counts: np.ndarray
    key: np.ndarray  # [1, KEY_WORDS]: the last one looked up


@kernel
def select(
    columns: np.ndarray, count: int, mask: np.ndarray, cosine_mask: np.ndarray, mixing_mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two bit sets of live strings: those whose default is a cosine, and the *candidates*, which may need a matrix.

    The masks are rows: of the gate's modes, and of the two kinds of its `SingleLetters`.
    """
    size = words_for(count)
    takes_cosine = np.zeros(size, np.uint64)
    touches = np.zeros(size, np.uint64)
    mixes = np.zeros(size, np.uint64)  # in several bits, or on a mixing mode
    for k in range(len(mask)):
        bits = mask[k]
        while bits:
            index = lowest_bit(bits)
            column = columns[WORD_BITS * k + index]
            is_cosine = ~ZERO if cosine_mask[k] & bit(index) else ZERO
            is_mixing = ~ZERO if mixing_mask[k] & bit(index) else ZERO
            for w in range(size):
                takes_cosine[w] ^= column[w] & is_cosine
                mixes[w] |= column[w] & (touches[w] | is_mixing)
                touches[w] |= column[w]
            bits ^= bit(index)
    alive = columns[ALIVE]
    is_full = columns[FULL]
    for w in range(size):
        takes_cosine[w] &= alive[w]
        mixes[w] = (mixes[w] | (touches[w] & ~is_full[w])) & alive[w]
    return takes_cosine, mixes


@kernel
def find_updates(
    rows: np.ndarray,
    cells: np.ndarray,
    alive: np.ndarray,
    candidates: np.ndarray,
    updated: np.ndarray,
    generator: int,
    modes: np.ndarray,
    limits: Limits,
    catalogue: CatalogueArrays,
    found: Found,
) -> int:
    """Move candidates into the bit set `updated`, an update at a time. Call it again until it returns DONE.

    Args:
        rows, cells: the hash table of all the strings, by position.
    """
    outside = np.empty((1, rows.shape[1]), np.uint64)
    cells_of_keys, keys, places, layout, acts = catalogue
    matrices, operands, new_rows, counts, key = found
    for w in range(len(candidates)):
        while candidates[w]:
            position = WORD_BITS * w + lowest_bit(candidates[w])
            is_complex = _split(rows, position, generator, modes, limits, outside, key)
            place = find_row(cells_of_keys, keys, key, 0)
            if place < 0:
                return UNKNOWN_KEY
            matrix = places[place, MATRIX]
            if matrix == DEFAULT:
                candidates[w] &= ~bit(position)
                continue
            arity = layout[matrix, ARITY]
            first = counts[OPERANDS]
            if first + arity > len(operands) or counts[NEW_ROWS] + arity > len(new_rows):
                return OUT_OF_ROOM

            crossings = _crossings(outside, modes)
            is_complete = True
            for member in range(arity):
                row = counts[NEW_ROWS] + member
                member_place = places[place, FIRST_MEMBER] + member
                variable = keys[member_place, KEY_VARIABLE]
                negative = _join(outside, variable, modes, crossings, is_complex, new_rows, row)
                index = position if member_place == place else find_row(cells, rows, new_rows, row)
                if index >= 0 and alive[word_of(index)] & bit(index):
                    candidates[word_of(index)] &= ~bit(index)
                    updated[word_of(index)] |= bit(index)
                else:
                    index = NO_INDEX
                    is_complete = False
                operands[first + member] = index << INDEX_SHIFT | negative
            if not is_complete:
                _list_new_rows(operands, first, arity, acts, layout[matrix, FIRST_ENTRY], len(rows), new_rows, counts)
            matrices[counts[UPDATES]] = matrix
            counts[UPDATES] += 1
            counts[OPERANDS] += arity
    return DONE


@inline
def _split(
    rows: np.ndarray,
    position: int,
    generator: int,
    modes: np.ndarray,
    limits: Limits,
    outside: np.ndarray,
    key: np.ndarray,
) -> bool:
    """Write a string's outside and its key. Returns whether its local coefficient is complex.

    A string and its conjugate hold one complex coefficient between them; it is taken as that of the one whose outside
    starts with `a†`.
    """
    for k in range(rows.shape[1]):
        outside[0, k] = rows[position, k]
    local = ZERO
    for place in range(len(modes)):
        word = word_of(2 * modes[place])
        shift = np.uint64(2 * modes[place] & (WORD_BITS - 1))
        local |= (outside[0, word] >> shift & _LETTER) << np.uint64(2 * place)
        outside[0, word] &= ~(_LETTER << shift)
    length = 0
    unpaired = 0
    for k in range(rows.shape[1]):
        length += popcount(outside[0, k])
        unpaired += popcount(pattern(outside[0, k]))
    if is_imaginary(outside, 0):
        local = conjugate(local)
        for k in range(rows.shape[1]):
            outside[0, k] = conjugate(outside[0, k])
    is_complex = unpaired > 0
    length_room = min(limits.length - length, 2 * len(modes))
    unpaired_room = min(limits.unpaired - unpaired, len(modes), length_room)
    key[0, KEY_VARIABLE] = local << ONE | np.uint64(is_complex & is_imaginary(rows, position))
    key[0, KEY_SETTING] = setting(generator, length_room, unpaired_room, is_complex)
    return is_complex


@inline
def _crossings(outside: np.ndarray, modes: np.ndarray) -> np.uint64:
    """The even bit of each of the gate's modes that has an odd number of the outside's `a†` and `a` below it."""
    crossings = ZERO
    for place in range(len(modes)):
        word = word_of(2 * modes[place])
        below = popcount(pattern(outside[0, word]) & (bit(2 * modes[place]) - ONE))
        for k in range(word):
            below += popcount(pattern(outside[0, k]))
        crossings |= np.uint64(below & 1) << np.uint64(2 * place)
    return crossings


@inline
def _join(
    outside: np.ndarray,
    variable: np.uint64,
    modes: np.ndarray,
    crossings: np.uint64,
    is_complex: bool,
    rows: np.ndarray,
    row: int,
) -> int:
    """Write the row that holds a variable of this outside. Returns 1 if it holds minus the variable."""
    local = variable >> ONE
    for k in range(rows.shape[1]):
        rows[row, k] = outside[0, k]
    for place in range(len(modes)):
        letter = local >> np.uint64(2 * place) & _LETTER
        rows[row, word_of(2 * modes[place])] |= letter << np.uint64(2 * modes[place] & (WORD_BITS - 1))
    negative = popcount(pattern(local) & crossings) & 1
    wants_imaginary = np.int64(variable & ONE)
    if is_complex and is_imaginary(rows, row) != wants_imaginary:
        unpaired = 0
        for k in range(rows.shape[1]):
            unpaired += popcount(pattern(rows[row, k]))
            rows[row, k] = conjugate(rows[row, k])
        negative ^= reversal_parity(unpaired) ^ wants_imaginary
    return negative


@inline
def _list_new_rows(
    operands: np.ndarray,
    first: int,
    arity: int,
    acts: np.ndarray,
    first_entry: int,
    num_rows: int,
    new_rows: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Of an update's missing strings, whose rows follow those listed, list the ones that a live string adds to."""
    first_row = counts[NEW_ROWS]
    for target in range(arity):
        if operands[first + target] >> INDEX_SHIFT != NO_INDEX:
            continue
        is_reached = False
        for source in range(arity):
            is_reached |= acts[first_entry + arity * target + source] & (
                operands[first + source] >> INDEX_SHIFT < num_rows
            )
        if is_reached:
            for k in range(new_rows.shape[1]):
                new_rows[counts[NEW_ROWS], k] = new_rows[first_row + target, k]
            operands[first + target] = (num_rows + counts[NEW_ROWS]) << INDEX_SHIFT | operands[
                first + target
            ] & NEGATIVE
            counts[NEW_ROWS] += 1


@kernel
def sort_into_runs(matrices: np.ndarray, operands: np.ndarray, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The operands with those of one matrix together, and rows (matrix, stop operand) for these *runs*."""
    runs = np.empty((len(matrices), RUN_COLUMNS), np.int64)
    run_of_update = np.empty(len(matrices), np.int64)
    run_of_matrix = np.empty(len(layout), np.int64)  # valid only where its run names the matrix back
    num_runs = 0
    for update in range(len(matrices)):
        matrix = matrices[update]
        run = run_of_matrix[matrix]
        if not 0 <= run < num_runs or runs[run, RUN_MATRIX] != matrix:
            run = num_runs
            run_of_matrix[matrix] = run
            runs[run, RUN_MATRIX] = matrix
            runs[run, RUN_STOP] = 0
            num_runs += 1
        run_of_update[update] = run
        runs[run, RUN_STOP] += layout[matrix, ARITY]

    # Each run's size becomes its start, which then moves on to its stop.
    start = 0
    for run in range(num_runs):
        size = runs[run, RUN_STOP]
        runs[run, RUN_STOP] = start
        start += size
    ordered = np.empty(len(operands), np.uint32)
    taken = 0
    for update in range(len(matrices)):
        run = run_of_update[update]
        arity = layout[matrices[update], ARITY]
        for member in range(arity):
            ordered[np.uint64(runs[run, RUN_STOP] + member)] = operands[np.uint64(taken + member)]
        runs[run, RUN_STOP] += arity
        taken += arity
    return ordered, runs[:num_runs].copy()


@kernel
def rename_to_labels(operands: np.ndarray, labels: np.ndarray, new_labels: np.ndarray) -> None:
    """Positions past `labels` are those of the new rows, each of which has a label or NO_INDEX."""
    for i in range(len(operands)):
        position = operands[i] >> INDEX_SHIFT
        if position == NO_INDEX:
            operands[i] = NO_OPERAND
        else:
            label = labels[position] if position < len(labels) else new_labels[position - len(labels)]
            operands[i] = label << INDEX_SHIFT | operands[i] & NEGATIVE
