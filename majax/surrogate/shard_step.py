"""One step of the walk on one shard, and on the shard that holds its partners.

It touches nothing outside those two. If they lack room for the new partners it changes no coefficient, and is taken
again once there is room.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, popcount, word_of, words_for
from majax.native.jit import inline, subroutine
from majax.surrogate.branching import POSITION_SHIFT, partner_rows, sine_branches
from majax.surrogate.coefficients import (
    Rotation,
    large_branches,
    scale_and_drop,
    start_partners,
    sum_sine_branches,
    update_pairs,
)
from majax.surrogate.columns import ALIVE, expire, members, select
from majax.surrogate.join import join
from majax.surrogate.limits import Limits
from majax.surrogate.pauli_columns import Indexing, index_monomials, select_by_qubit
from majax.surrogate.reach import last_useful_steps
from majax.surrogate.shards import Monomials

ANY_SINES = -2  # as `Step.sines`

# The columns of `Step.tallies`, which has a row for each shard. From `LACKING` on, two shards use the lower one's.
NEXT_STEP, LIVE, USED, LACKING, PAIRS, NEW, OPERATIONS = range(7)
NUM_TALLIES = 8  # a cache line for each shard
_ANTICOMMUTING, _GIVING, _TAKING, _SOURCES, _TARGETS, _UNMIXED = range(6)  # bit sets over the two shards
_NUM_BIT_SETS = 6


class Step(NamedTuple):
    """A step, and all that it acts on."""

    monomials: Monomials
    columns: np.ndarray
    indexing: Indexing
    limits: Limits
    generator: np.ndarray
    number: int
    rotation: Rotation
    has_branches: bool
    is_clifford: bool  # it has no cosine branch: each monomial is replaced by a new partner
    sines: int  # unless `ANY_SINES`, only monomials with so many branch, one way, and those with one more are updated
    reach: np.ndarray  # its table; empty until it has arrived
    looks_up: bool  # the reach has just arrived, so the monomials' last useful steps are not known yet
    expires: bool  # the useless ones are dropped first
    pairs: np.ndarray  # if recording: rows (branch, partner's position), from the lower shard's first position on
    tallies: np.ndarray
    dropped: np.ndarray  # if counted: for each shard, the sums of the magnitudes and of the squares


@subroutine
def take_step(step: Step, low: int, high: int) -> None:
    """Take the step on two shards, which may be the same, and tally it."""
    monomials = step.monomials
    generator = step.generator
    shards = (low, high)
    num_shards = 1 if low == high else 2
    both_ways = step.sines == ANY_SINES
    words = words_for(max(monomials.counts[low], monomials.counts[high], 1))
    tally = step.tallies[low]

    bit_sets = np.zeros((_NUM_BIT_SETS, num_shards * words), np.uint64)
    for side in range(num_shards):
        _expire(step, shards[side])
        _select(step, shards[side], bit_sets, side * words)
        tally[OPERATIONS] += words_for(monomials.counts[shards[side]])
    starts = _Starts(low * monomials.room, high * monomials.room, WORD_BITS * words)
    sources = _positions(bit_sets[_SOURCES], starts)
    targets = _positions(bit_sets[_TARGETS], starts)
    tally[OPERATIONS] += len(sources) + len(targets)

    matched = partners = parents = children = sources[:0]
    if len(sources) + len(targets):
        source_branches = sine_branches(monomials.rows, sources, generator, step.limits, np.bool_(True))
        target_branches = sine_branches(monomials.rows, targets, generator, step.limits, np.bool_(False))
        matched, partners, unmatched = join(monomials.rows, source_branches, target_branches, generator, both_ways)
        parents, rows, last_steps = _admit_partners(step, unmatched)
        children = _place_partners(step, parents, low, high)
        if len(children) < len(parents):
            return
        _write_partners(step, parents, children, rows, last_steps)
    if len(step.pairs):
        _write_pairs(step.pairs[starts.low :], matched, partners)
        _write_pairs(step.pairs[starts.low + len(matched) :], parents, children)
    if len(monomials.values):
        _evolve(step, bit_sets, starts, matched, partners, parents, children)

    num_to_high = 0
    for child in children:
        num_to_high += child >= starts.high
    tally[PAIRS] = len(matched) + len(parents)
    tally[NEW] = len(parents)
    tally[OPERATIONS] += len(matched) + len(parents)
    for side in range(num_shards):
        num_new = num_to_high if shards[side] == high else len(children) - num_to_high
        _finish_shard(step, shards[side], bit_sets[_ANTICOMMUTING, side * words :], num_new)


class _Starts(NamedTuple):
    """The first positions of the two shards. In the bit sets, the high shard follows `width` bits of the low one."""

    low: int
    high: int
    width: int


@inline
def _index_in_bit_set(position: int, starts: _Starts) -> int:
    return position - (starts.low if position < starts.low + starts.width else starts.high - starts.width)


@subroutine
def _positions(bit_set: np.ndarray, starts: _Starts) -> np.ndarray:
    """The positions in one of a step's bit sets."""
    positions = members(bit_set)
    for i in range(len(positions)):
        positions[i] += starts.low if positions[i] < starts.width else starts.high - starts.width
    return positions


@inline
def _leave_out(bit_set: np.ndarray, entries: np.ndarray, shift: int, starts: _Starts) -> None:
    """Take the positions `entries >> shift` out of one of a step's bit sets."""
    for i in range(len(entries)):
        index = _index_in_bit_set(np.int64(entries[i]) >> shift, starts)
        bit_set[np.uint64(word_of(index))] &= ~bit(index)


@subroutine
def _expire(step: Step, shard: int) -> None:
    """Drop the monomials that can no longer reach the state."""
    if not step.expires:
        return
    monomials = step.monomials
    start = shard * monomials.room
    stop = start + monomials.counts[shard]
    if step.looks_up:
        last_steps = last_useful_steps(step.reach, monomials.rows[start:stop])
        for i in range(len(last_steps)):
            monomials.last_steps[start + i] = last_steps[i]
    expire(step.columns[ALIVE][word_of(start) :], monomials.last_steps[start:stop], step.number)


@subroutine
def _select(step: Step, shard: int, bit_sets: np.ndarray, first: int) -> None:
    """Fill in a shard's part of the step's bit sets, from word `first` on.

    The *giving* have their sine branch in this step, and the *taking* their cosine. Partners of sources are targets.
    """
    monomials = step.monomials
    start = shard * monomials.room
    count = monomials.counts[shard]
    if step.indexing.by_qubit:
        selection = select_by_qubit(step.columns, count, step.generator, step.limits, word_of(start))
    else:
        selection = select(step.columns, count, step.generator, word_of(start))
    anticommuting, one_side, other_side = selection
    for w in range(len(anticommuting)):
        giving = taking = anticommuting[w]
        sources, targets = one_side[w], other_side[w]
        if step.is_clifford:
            sources, targets = sources | targets, ZERO
        elif step.sines != ANY_SINES and giving:
            giving &= _having_sines(monomials.sines, start + WORD_BITS * w, step.sines)
            taking &= _having_sines(monomials.sines, start + WORD_BITS * w, step.sines + 1)
            sources, targets = (sources | targets) & giving, (sources | targets) & taking
        place = np.uint64(first + w)
        bit_sets[_ANTICOMMUTING, place] = anticommuting[w]
        bit_sets[_GIVING, place] = giving
        bit_sets[_TAKING, place] = taking
        bit_sets[_UNMIXED, place] = taking
        if step.has_branches:
            bit_sets[_SOURCES, place] = sources
            bit_sets[_TARGETS, place] = targets


@inline
def _having_sines(sines: np.ndarray, first: int, count: int) -> np.uint64:
    word = ZERO
    for b in range(WORD_BITS):
        word |= np.uint64(sines[np.uint64(first + b)] == count) << np.uint64(b)
    return word


@subroutine
def _admit_partners(step: Step, branches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decide which new partners are made: the limits have passed these, and the threshold and the reach come here.

    Returns:
        The branches that are followed, their partners' rows and, once the reach has arrived, their last useful steps.
    """
    monomials = step.monomials
    if step.rotation.threshold:
        branches = large_branches(monomials.values, monomials.derivative_bounds, branches, step.rotation)
    rows = partner_rows(monomials.rows, branches, step.generator)
    if not len(step.reach):
        return branches, rows, monomials.last_steps[:0]
    last_steps = last_useful_steps(step.reach, rows)
    count = 0
    for i in range(len(branches)):  # a useless partner is overwritten by the next, which spares a jump
        place = np.uint64(count)
        count += last_steps[i] > step.number
        branches[place] = branches[i]
        last_steps[place] = last_steps[i]
    branches = branches[:count]
    return branches, partner_rows(monomials.rows, branches, step.generator), last_steps[:count]


@subroutine
def _place_partners(step: Step, parents: np.ndarray, low: int, high: int) -> np.ndarray:
    """The position for each parent's partner, at the end of the other shard; none if room is lacking."""
    room, counts = step.monomials.room, step.monomials.counts
    children = np.empty(len(parents), np.uint32)
    num_to_low = 0
    num_to_high = 0
    for i in range(len(parents)):
        if parents[i] >> POSITION_SHIFT < (low + 1) * room:
            children[i] = high * room + counts[high] + num_to_high
            num_to_high += 1
        else:
            children[i] = low * room + counts[low] + num_to_low
            num_to_low += 1
    if max(counts[low] + num_to_low, counts[high] + num_to_high) > room:
        step.tallies[low, LACKING] = max(num_to_low, num_to_high)
        return children[:0]
    return children


@subroutine
def _write_partners(
    step: Step, parents: np.ndarray, children: np.ndarray, rows: np.ndarray, last_steps: np.ndarray
) -> None:
    """Fill in all that is known of the new partners, but for their coefficients and labels."""
    monomials = step.monomials
    for k in range(rows.shape[1]):
        for i in range(len(children)):
            monomials.rows[children[i], k] = rows[i, k]
    for i in range(len(last_steps)):
        monomials.last_steps[children[i]] = last_steps[i]
    for i in range(len(children) if len(monomials.sines) else 0):
        monomials.sines[children[i]] = monomials.sines[parents[i] >> POSITION_SHIFT] + (not step.is_clifford)


@inline
def _write_pairs(pairs: np.ndarray, branches: np.ndarray, partners: np.ndarray) -> None:
    for i in range(len(branches)):
        pairs[i, 0] = branches[i]
        pairs[i, 1] = partners[i]


@subroutine
def _evolve(
    step: Step,
    bit_sets: np.ndarray,
    starts: _Starts,
    matched: np.ndarray,
    partners: np.ndarray,
    parents: np.ndarray,
    children: np.ndarray,
) -> None:
    """Apply the step to the coefficients, and drop the old monomials that it leaves below the threshold."""
    values, bounds = step.monomials.values, step.monomials.derivative_bounds
    rotation = step.rotation
    both_ways = step.sines == ANY_SINES
    magnitudes = squares = 0.0
    if len(step.dropped):
        cut_off = bit_sets[_GIVING]
        _leave_out(cut_off, matched, POSITION_SHIFT, starts)
        _leave_out(cut_off, parents, POSITION_SHIFT, starts)
        if both_ways:
            _leave_out(cut_off, partners, 0, starts)
        magnitudes, squares = sum_sine_branches(values, _positions(cut_off, starts), rotation.sin)

    start_partners(values, bounds, parents, children, rotation)
    update_pairs(values, bounds, matched, partners, rotation, both_ways)
    _leave_out(bit_sets[_UNMIXED], partners, 0, starts)
    if both_ways:
        _leave_out(bit_sets[_UNMIXED], matched, POSITION_SHIFT, starts)

    words = words_for(starts.width)
    for first in range(0, bit_sets.shape[1], words):
        start = starts.high if first else starts.low
        _, more_magnitudes, more_squares = scale_and_drop(
            values[start:],
            bounds[start:],
            bit_sets[_TAKING][first : first + words],
            bit_sets[_UNMIXED][first : first + words],
            rotation.cos,
            rotation.threshold,
            step.columns[ALIVE][word_of(start) :],
        )
        magnitudes += more_magnitudes
        squares += more_squares
    if len(step.dropped):
        step.dropped[starts.low // step.monomials.room, 0] += magnitudes
        step.dropped[starts.low // step.monomials.room, 1] += squares


@subroutine
def _finish_shard(step: Step, shard: int, anticommuting: np.ndarray, num_new: int) -> None:
    """Remove what a Clifford step has replaced, make the new partners live, and tally the shard."""
    monomials = step.monomials
    start = shard * monomials.room
    old_count = monomials.counts[shard]
    alive = step.columns[ALIVE][word_of(start) :]
    for w in range(words_for(old_count) if step.is_clifford else 0):
        alive[w] &= ~anticommuting[w]
    if num_new:
        index_monomials(monomials.rows, start + old_count, start + old_count + num_new, step.columns, step.indexing)
        monomials.counts[shard] += num_new
    num_live = 0
    for w in range(words_for(old_count + num_new)):
        num_live += popcount(alive[w])
    step.tallies[shard, LIVE] = num_live
    step.tallies[shard, USED] = old_count + num_new
    step.tallies[shard, NEXT_STEP] = step.number + 1
