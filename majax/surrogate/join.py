"""Matching the branches of one step with their partners.

Partners anticommute with the same generator, so a hash join of that step's branches finds them; no table of all the
monomials exists. The join's table is filled once and read once, which lets it be smaller and quicker than a `RowTable`.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import ONE, WORD_BITS, ZERO, mix_into
from majax.native.jit import inline, kernel
from majax.native.memory import address_of, prefetch
from majax.surrogate.branching import POSITION_SHIFT, sine_branches
from majax.surrogate.limits import Limits

_LOOKAHEAD = 16  # rows
_FEWEST_INDEX_BITS = 6
_CELLS_PER_TARGET = 3  # at least
_CELL_MASK = np.uint64(2**32 - 1)
_ENTRY_BYTES = 4  # of a cell, and of a branch


class _Table(NamedTuple):
    """Open addressing. A cell is zero, or holds a target's *number* (its index plus one) below part of its digest."""

    cells: np.ndarray
    shift: np.uint64  # takes a digest to its first cell
    index_mask: np.uint64  # wraps a cell's index, and picks the number out of a cell
    check_mask: np.uint64  # the rest of a cell


@kernel
def pair_up(
    rows: np.ndarray, one_side: np.ndarray, other_side: np.ndarray, generator: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`join` the branches of two sides, in one call: on a small step, calls cost as much as the work."""
    sources, source_rows = sine_branches(rows, one_side, generator, limits)
    targets, target_rows = sine_branches(rows, other_side, generator, limits)
    matched, partners, unmatched, _ = join(sources, source_rows, targets, target_rows, generator)
    return matched, partners, unmatched


@kernel
def join(
    sources: np.ndarray, source_rows: np.ndarray, targets: np.ndarray, target_rows: np.ndarray, generator: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Match each source branch with the target branch that is its partner.

    Returns:
        The matched sources, their targets' positions, the branches left unmatched (sources first), and how many of
        those are sources.
    """
    index_bits = _FEWEST_INDEX_BITS
    size = 1 << index_bits
    while size < _CELLS_PER_TARGET * len(targets):
        size *= 2
        index_bits += 1
    index_mask = np.uint64(size - 1)
    no_flip = np.zeros(len(generator), np.uint64)
    table = _Table(np.zeros(size, np.uint32), np.uint64(WORD_BITS - index_bits), index_mask, _CELL_MASK & ~index_mask)
    digests = np.empty(max(len(sources), len(targets)) + _LOOKAHEAD, np.uint64)
    for j in range(len(targets)):
        digests[j] = _digest(target_rows, j, no_flip)
    _enter_targets(table, digests, len(targets))

    # First find the cell that looks right, with no wait for the rows; then check the rows, fetched ahead.
    for i in range(len(sources)):
        digests[i] = _digest(source_rows, i, generator)
    likely = np.zeros(len(sources) + _LOOKAHEAD, np.uint32)
    _find_likely_targets(table, digests, len(sources), likely)

    matched = np.empty(len(sources), np.uint32)
    partners = np.empty(len(sources), np.uint32)
    unmatched = np.empty(len(sources) + len(targets) + 1, np.uint32)
    is_taken = np.zeros(len(targets), np.uint8)
    num_matched = 0
    num_unmatched = 0
    for i in range(len(sources)):
        prefetch(address_of(target_rows) + (np.int64(likely[i + _LOOKAHEAD]) - 1) * target_rows.strides[0])
        prefetch(address_of(targets) + _ENTRY_BYTES * np.int64(likely[i + _LOOKAHEAD]))
        number = np.uint64(likely[i])
        cell = digests[i] >> table.shift
        while number:  # if the likely target is not the partner, try every one from the first cell on
            difference = ZERO
            for k in range(len(generator)):
                difference |= source_rows[i, k] ^ target_rows[number - ONE, k] ^ generator[k]
            if not difference:
                break
            number = table.cells[cell] & index_mask
            cell = (cell + ONE) & index_mask
        if number:
            source, target = sources[i], targets[number - ONE]
            matched[np.uint64(num_matched)] = source
            partners[np.uint64(num_matched)] = target >> POSITION_SHIFT
            is_taken[number - ONE] = 1
            num_matched += 1
        else:
            unmatched[np.uint64(num_unmatched)] = sources[i]
            num_unmatched += 1
    num_unmatched_sources = num_unmatched
    for j in range(len(targets)):  # a taken target is overwritten by the next, which spares a jump
        unmatched[np.uint64(num_unmatched)] = targets[j]
        num_unmatched += 1 - is_taken[j]
    return matched[:num_matched], partners[:num_matched], unmatched[:num_unmatched], num_unmatched_sources


@inline
def _digest(rows: np.ndarray, i: int, flip: np.ndarray) -> np.uint64:
    """The hash of `rows[i] ^ flip`."""
    digest = mix_into(ZERO, rows[i, 0] ^ flip[0])
    for k in range(1, len(flip)):
        digest = mix_into(digest, rows[i, k] ^ flip[k])
    return digest


@inline
def _enter_targets(table: _Table, digests: np.ndarray, count: int) -> None:
    cells, shift, index_mask, check_mask = table
    for j in range(count):
        prefetch(address_of(cells) + _ENTRY_BYTES * np.int64(digests[j + _LOOKAHEAD] >> shift))
        cell = digests[j] >> shift
        while cells[cell]:
            cell = (cell + ONE) & index_mask
        cells[cell] = (digests[j] & check_mask) | np.uint64(j + 1)


@inline
def _find_likely_targets(table: _Table, digests: np.ndarray, count: int, likely: np.ndarray) -> None:
    """For each digest, the number of the first target whose cell agrees with it, or zero."""
    cells, shift, index_mask, check_mask = table
    for i in range(count):
        prefetch(address_of(cells) + _ENTRY_BYTES * np.int64(digests[i + _LOOKAHEAD] >> shift))
        cell = digests[i] >> shift
        while (cells[cell] != 0) & ((cells[cell] ^ digests[i]) & check_mask != 0):
            cell = (cell + ONE) & index_mask
        likely[i] = cells[cell] & index_mask
