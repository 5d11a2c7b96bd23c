"""One step of the walk on one shard, and on the shard that holds its partners. Arrays are pointers here.

It touches nothing outside those two. If they lack room for the new partners it changes no live monomial, and is taken
again once there is room.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit, word_of, words_for
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, copy, offset, pointer, stack_words
from majax.surrogate.monomials.branching import NEGATIVE, POSITION_SHIFT, Generator, branch_at, keep_admitted
from majax.surrogate.monomials.join import Candidates, Pairs, join
from majax.surrogate.monomials.pair_updates import Rotation, start_partners, update_pairs
from majax.surrogate.monomials.scratch_lists import Scratch, WordLists
from majax.surrogate.monomials.selection import Marks, find_busy_words, list_words, mark_candidates, pivot_of
from majax.surrogate.monomials.shards import Monomials
from majax.surrogate.problem.limits import Limits
from majax.surrogate.walks.coefficients import (
    CoefficientFields,
    add_sums,
    prefetch_values,
    scale,
    small,
    with_small_branch,
)
from majax.surrogate.walks.columns import Columns, append_members, at_least, enter_rows
from majax.surrogate.walks.pattern_table import Table, key_part, look_up

ANY_SINES = -2  # as `Step.sines`

# A shard's tally. Of two shards, the lower one has their `LACKING`, and the stops of their *streams* in `found`: the
# matched pairs from each of the two, then the pairs with a new partner from each.
NEXT_STEP, LIVE, USED, _BUSY_WORDS, _CANDIDATE_WORDS, LACKING, OPERATIONS, STREAM_STOPS = range(8)
NUM_STREAMS = 4
NUM_TALLIES = 16  # whole cache lines
_LOOKAHEAD = 6  # busy words


class Shards(NamedTuple):
    """All that steps act on."""

    monomials: Monomials
    fields: CoefficientFields
    columns: Columns
    limits: Limits
    reach: Table  # it has no cells until it has arrived
    marks: Marks
    found: np.ndarray  # if recording: pairs (branch by label, partner), from the lower shard's first position on
    tallies: np.ndarray
    dropped: np.ndarray  # if counted: for each shard, the sums of the magnitudes and of the squares


class Step(NamedTuple):
    generator: Generator
    number: int
    rotation: Rotation
    has_branches: bool
    is_clifford: bool  # it has no cosine branch: each monomial is replaced by a new partner
    sines: int  # unless `ANY_SINES`, only monomials with so many branch, one way, and those with one more are updated
    looks_up: bool  # the reach has just arrived, so the monomials' last useful steps are not known yet
    expires: bool  # the useless ones are dropped first


class _Shard(NamedTuple):
    start: int
    stop: int  # of the positions that it used before the step
    tally: np.ndarray
    words: WordLists


@inline
def take_step(shards: Shards, step: Step, scratch: Scratch, low: int, high: int) -> None:
    """Take the step on two shards, which may be the same, and tally it."""
    first = _shard(shards, low, scratch.low_words)
    second = _shard(shards, high, scratch.high_words if high != low else scratch.low_words)
    sides = range(1 if low == high else 2)
    tally = first.tally
    for side in sides:
        shard = second if side else first
        if step.expires:
            _expire(shards, step, scratch, shard)
        _select(shards, step, shard)
        tally[OPERATIONS] += words_for(shard.stop - shard.start)

    num_matched = 0
    stream_stops = pointer(stack_words(NUM_STREAMS), np.int64)
    for side in sides:
        shard, other = (second, first) if side else (first, second)
        pairs = _pairs_after(scratch.pairs, num_matched)
        num_matched += _match(shards, step, scratch, shard, other, pairs)
        stream_stops[side] = stream_stops[1] = num_matched
    num_pairs = num_matched
    for side in sides:
        shard, other = (second, first) if side else (first, second)
        pairs = _pairs_after(scratch.pairs, num_pairs)
        count = _choose_parents(shards, step, scratch, shard, pairs.branches)
        other.tally[USED] = other.stop - other.start + count
        if other.tally[USED] > shards.monomials.room:
            tally[LACKING] = count
            return
        _write_partners(shards, step, scratch, other.stop, pairs, count)
        num_pairs += count
        stream_stops[2 + side] = stream_stops[3] = num_pairs

    copy(offset(tally, STREAM_STOPS), stream_stops, NUM_STREAMS)
    tally[OPERATIONS] += num_pairs
    if address_of(shards.found):
        _record(shards.monomials.labels, scratch.pairs, num_matched, num_pairs, offset(shards.found, 2 * first.start))
    if shards.fields.observables:
        if address_of(shards.dropped):
            _take_out(shards.marks.giving, offset(scratch.pairs.branches, num_matched), num_pairs - num_matched)
        update_pairs(shards.fields, scratch.pairs, num_matched, step.rotation, step.sines == ANY_SINES)
    for side in sides:
        _finish(shards, step, second if side else first, high if side else low)


@inline
def _shard(shards: Shards, number: int, words: WordLists) -> _Shard:
    start = number * shards.monomials.room
    return _Shard(start, start + shards.monomials.counts[number], offset(shards.tallies, NUM_TALLIES * number), words)


@inline
def _pairs_after(pairs: Pairs, count: int) -> Pairs:
    return Pairs(offset(pairs.branches, count), offset(pairs.partners, count))


@inline
def _expire(shards: Shards, step: Step, scratch: Scratch, shard: _Shard) -> None:
    """Drop the monomials that can no longer reach the state."""
    alive, last_steps = shards.columns.alive, shards.monomials.last_steps
    words = range(word_of(shard.start), words_for(shard.stop))
    if step.looks_up:
        count = 0
        for w in words:
            count = append_members(alive[w], w, scratch.sources, count)
        _look_up(shards, step.generator, ZERO, scratch, scratch.sources, count)
        for i in range(count):
            keep_scalar()
            last_steps[scratch.sources[i]] = scratch.last_steps[i]
    for w in words:
        alive[w] &= at_least(offset(last_steps, WORD_BITS * w), WORD_BITS, step.number)


@inline
def _look_up(
    shards: Shards, generator: Generator, flip: np.uint64, scratch: Scratch, positions: np.ndarray, count: int
) -> None:
    """List the last useful steps of these monomials; or, with all the bits of `flip` set, of their partners."""
    rows, words = shards.monomials.rows, generator.words
    keys, key_words = scratch.pattern_keys, shards.reach.words
    clear(keys, key_words * count)
    for k in range(words):
        flipped = generator.row[k] & flip
        for i in range(count):
            keep_scalar()
            keys[key_words * i + (k >> 1)] |= key_part(rows[words * positions[i] + k] ^ flipped, k)
    look_up(shards.reach, keys, count, scratch.last_steps)


@inline
def _select(shards: Shards, step: Step, shard: _Shard) -> None:
    """Fill in a shard's lists of words, and the marks in those words."""
    columns, marks, generator = shards.columns, shards.marks, step.generator
    first, stop = word_of(shard.start), words_for(shard.stop)
    busy, with_candidates = shard.words
    num_busy = shard.tally[_BUSY_WORDS] = find_busy_words(columns, first, stop, generator, marks.taking, busy)
    shard.tally[_CANDIDATE_WORDS] = 0
    if not num_busy:
        return
    mark_candidates(columns, first, stop, generator, shards.limits, marks)
    copy(offset(marks.giving, first), offset(marks.taking, first), stop - first)
    clear(offset(marks.matched, first), stop - first)
    for i in range(0 if step.sines == ANY_SINES else num_busy):
        w = as_int(busy[i])
        marks.giving[w] &= _having_sines(shards.monomials.sines, w, step.sines)
        marks.taking[w] &= _having_sines(shards.monomials.sines, w, step.sines + 1)
        marks.sources[w] &= marks.giving[w] | marks.taking[w]
    if not step.has_branches:
        return

    shard.tally[_CANDIDATE_WORDS] = list_words(marks.sources, first, stop, with_candidates)
    target_side = pivot_of(columns, generator) if step.sines == ANY_SINES else marks.taking
    has_targets = ZERO if step.is_clifford else ~ZERO
    for i in range(shard.tally[_CANDIDATE_WORDS]):
        keep_scalar()
        w = as_int(with_candidates[i])
        targets = marks.targets[w] = marks.sources[w] & target_side[w] & has_targets
        marks.sources[w] ^= targets


@inline
def _having_sines(sines: np.ndarray, w: int, count: int) -> np.uint64:
    word = ZERO
    for b in range(WORD_BITS):
        word |= np.uint64(sines[WORD_BITS * w + b] == count) << np.uint64(b)
    return word


@inline
def _match(shards: Shards, step: Step, scratch: Scratch, shard: _Shard, other: _Shard, pairs: Pairs) -> int:
    """Join one shard's sources with the other's targets."""
    marks, monomials = shards.marks, shards.monomials
    targets = Candidates(scratch.targets, scratch.target_keys, _list_members(marks.targets, other, scratch.targets))
    if not targets.size:
        return 0
    sources = Candidates(scratch.sources, scratch.source_keys, _list_members(marks.sources, shard, scratch.sources))
    shard.tally[OPERATIONS] += sources.size + targets.size
    return join(
        monomials.rows, monomials.digests, step.generator, sources, targets, scratch.table, pairs, marks.matched
    )


@inline
def _list_members(bit_set: np.ndarray, shard: _Shard, positions: np.ndarray) -> int:
    count = 0
    for i in range(shard.tally[_CANDIDATE_WORDS]):
        w = as_int(shard.words.with_candidates[i])
        count = append_members(bit_set[w], w, positions, count)
    return count


@inline
def _choose_parents(shards: Shards, step: Step, scratch: Scratch, shard: _Shard, parents: np.ndarray) -> int:
    """List the unmatched candidates whose partner passes the threshold, the limits and the reach; and count them."""
    marks, fields, rotation = shards.marks, shards.fields, step.rotation
    count = 0
    words, num_words = shard.words.with_candidates, shard.tally[_CANDIDATE_WORDS]
    for i in range(num_words):
        w = as_int(words[i])
        lone = (marks.sources[w] | marks.targets[w]) & marks.giving[w] & ~marks.matched[w]
        if rotation.threshold:
            later = as_int(words[min(i + _LOOKAHEAD, num_words - 1)])
            prefetch_values(fields, later, marks.sources[later] | marks.targets[later])
            lone &= ~with_small_branch(fields, w, lone, rotation.sin, rotation.threshold)
        count = append_members(lone, w, parents, count)
    shard.tally[OPERATIONS] += count
    count = keep_admitted(shards.monomials.rows, parents, count, step.generator, shards.limits)
    if not address_of(shards.reach.cells):
        return count

    _look_up(shards, step.generator, ~ZERO, scratch, parents, count)
    last_steps = scratch.last_steps
    num_useful = 0
    for first in range(0, count, WORD_BITS):
        useful = at_least(offset(last_steps, first), min(WORD_BITS, count - first), step.number + 1)
        while useful:
            parents[num_useful] = parents[first + lowest_bit(useful)]
            last_steps[num_useful] = last_steps[first + lowest_bit(useful)]
            num_useful += 1
            useful = without_lowest_bit(useful)
    return num_useful


@inline
def _write_partners(shards: Shards, step: Step, scratch: Scratch, start: int, pairs: Pairs, count: int) -> None:
    """Put new partners at the positions from `start` on, not yet live. Their parents' positions become branches."""
    monomials, generator = shards.monomials, step.generator
    rows, words = monomials.rows, generator.words
    for i in range(count):
        parent, child = as_int(pairs.branches[i]), start + i
        pairs.branches[i] = branch_at(rows, parent, generator)
        for k in range(words):
            keep_scalar()
            rows[words * child + k] = rows[words * parent + k] ^ generator.row[k]
        pairs.partners[i] = child
        monomials.digests[child] = monomials.digests[parent] ^ generator.digest
        if address_of(shards.reach.cells):
            monomials.last_steps[child] = scratch.last_steps[i]
        if address_of(monomials.sines):
            monomials.sines[child] = monomials.sines[parent] + (not step.is_clifford)
    if shards.fields.observables:
        start_partners(shards.fields, pairs, count, step.rotation)


@inline
def _record(labels: np.ndarray, pairs: Pairs, num_matched: int, num_pairs: int, found: np.ndarray) -> None:
    """Copy the pairs, with labels in place of positions. The new partners come last, and have no label yet."""
    for i in range(num_pairs):
        keep_scalar()
        branch, partner = pairs.branches[i], pairs.partners[i]
        found[2 * i] = labels[branch >> POSITION_SHIFT] << POSITION_SHIFT | branch & NEGATIVE
        found[2 * i + 1] = labels[partner] if i < num_matched else partner


@inline
def _take_out(bit_set: np.ndarray, branches: np.ndarray, count: int) -> None:
    for i in range(count):
        keep_scalar()
        position = branches[i] >> POSITION_SHIFT
        bit_set[word_of(position)] &= ~bit(position)


@inline
def _finish(shards: Shards, step: Step, shard: _Shard, number: int) -> None:
    """Apply the cosine, remove what a Clifford step has replaced, make the new partners live, and tally the shard."""
    monomials, alive = shards.monomials, shards.columns.alive
    if shards.fields.observables:
        _apply_cosine(shards, step.rotation, shard, number)
    for i in range(shard.tally[_BUSY_WORDS] if step.is_clifford else 0):
        keep_scalar()
        alive[shard.words.busy[i]] &= ~shards.marks.taking[shard.words.busy[i]]
    stop = shard.start + shard.tally[USED]
    if stop > shard.stop:
        enter_rows(monomials.rows, monomials.words, shard.stop, stop, shards.columns)
        monomials.counts[number] = shard.tally[USED]
    num_live = 0
    for w in range(word_of(shard.start), words_for(stop)):
        num_live += popcount(alive[w])
    shard.tally[LIVE] = num_live
    shard.tally[NEXT_STEP] = step.number + 1


@inline
def _apply_cosine(shards: Shards, rotation: Rotation, shard: _Shard, number: int) -> None:
    """Scale the unmatched, and drop the old monomials that the step leaves below the threshold."""
    marks, fields = shards.marks, shards.fields
    is_counted = address_of(shards.dropped) != 0
    sums = (0.0, 0.0)
    num_busy = shard.tally[_BUSY_WORDS]
    for i in range(num_busy):
        w = as_int(shard.words.busy[i])
        later = as_int(shard.words.busy[min(i + _LOOKAHEAD, num_busy - 1)])
        prefetch_values(fields, later, marks.taking[later])
        if is_counted:  # the sine branches that led nowhere
            sums = add_sums(sums, fields, w, marks.giving[w] & ~marks.matched[w], rotation.sin.factor)
        scale(fields, w, marks.taking[w] & ~marks.matched[w], rotation.cos)
        if rotation.threshold:
            dropped = small(fields, w, marks.taking[w], rotation.threshold)
            shards.columns.alive[w] &= ~dropped
            if is_counted:
                sums = add_sums(sums, fields, w, dropped, 1.0)
    if is_counted:
        shards.dropped[2 * number] += sums[0]
        shards.dropped[2 * number + 1] += sums[1]
