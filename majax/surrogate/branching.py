"""Pass 2's kernels: which live monomials a generator mixes.

Monomials are held twice. `rows[p]` is the monomial at position `p`. `columns[k]` is a bit set over positions: those
that hold Majorana operator `k`. Three more bit sets follow the operators' columns: see `ALIVE`, `ODD` and `FULL`.

A *turn* is `2 * position + negative`, where `negative` is 1 if `iGM` is minus the monomial `M ^ G`.
Partners anticommute with the same generator, so they are found by joining one step's turns; no table of all the
monomials exists.
"""

import numpy as np

from majax.native.bits import ONE, bit, lowest_bit, mix_into, pattern, popcount
from majax.native.jit import inline, kernel, subroutine
from majax.native.memory import address_of, prefetch
from majax.surrogate.limits import Limits, admits

ALIVE, ODD, FULL = -1, -2, -3  # FULL: two more operators would pass the length limit
EXTRA_COLUMNS = 3
_LOOKAHEAD = 16


@kernel
def index_rows(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, max_length: int) -> None:
    """Enter the rows from `start` to `stop` in the columns, which must be clear there."""
    for p in range(start, stop):
        word, flag, length = np.uint64(p >> 6), bit(p), 0
        for k in range(rows.shape[1]):
            operators = rows[p, k]
            length += popcount(operators)
            while operators:
                columns[np.uint64(64 * k + lowest_bit(operators)), word] |= flag
                operators &= operators - ONE
        columns[ALIVE, word] |= flag
        columns[ODD, word] |= flag * np.uint64(length & 1)
        columns[FULL, word] |= flag * np.uint64(length + 2 > max_length)


@kernel
def members(bit_set: np.ndarray) -> np.ndarray:
    """The positions in a bit set, in order."""
    count = 0
    for word in bit_set:
        count += popcount(word)
    positions, count = np.empty(count, np.uint32), 0
    for w in range(len(bit_set)):
        word = bit_set[w]
        while word:
            positions[np.uint64(count)] = 64 * w + lowest_bit(word)
            word &= word - ONE
            count += 1
    return positions


@kernel
def discard(bit_set: np.ndarray, positions: np.ndarray) -> None:
    for p in positions:
        bit_set[p >> 6] &= ~bit(p)


@kernel
def select(columns: np.ndarray, count: int, generator: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Bit sets: the live monomials that anticommute; then, in two sides and with their count, a superset of those
    whose partner is admissible. Partners are on opposite sides.
    """
    size = (count + 63) >> 6
    odd, twice, same_pattern = np.zeros(size, np.uint64), np.zeros(size, np.uint64), np.empty(size, np.uint64)
    for w in range(size):
        same_pattern[w] = ~np.uint64(0)
    length = index = 0
    for k in range(len(generator)):
        operators = generator[k]
        while operators:
            index = 64 * k + lowest_bit(operators)
            column, sibling = columns[index], columns[index ^ 1]
            for w in range(size):
                twice[w] |= odd[w] & column[w]
                odd[w] ^= column[w]
            if not generator[k] & bit(index ^ 1):
                for w in range(size):
                    same_pattern[w] &= column[w] ^ sibling[w]
            operators &= operators - ONE
            length += 1
    # With one operator in common, a generator of four or more adds at least two. Then the partner of a full monomial
    # is admissible only if it is paired, for which the patterns must agree.
    flips, grows = np.uint64(-(length & 1)), np.uint64(-np.int64(length >= 4))
    alive, is_odd, full, pivot = columns[ALIVE], columns[ODD], columns[FULL], columns[index]
    one_side, other_side, total = twice, same_pattern, 0
    for w in range(size):
        odd[w] = (odd[w] ^ (is_odd[w] & flips)) & alive[w]
        candidates = odd[w] & (twice[w] | same_pattern[w] | ~(full[w] & grows))
        one_side[w], other_side[w] = candidates & ~pivot[w], candidates & pivot[w]
        total += popcount(candidates)
    return odd, one_side, other_side, total


@subroutine
def _swap_mask(generator: np.ndarray) -> tuple[np.ndarray, int]:
    """The operators that an odd number of the generator's must pass to sort `G M`; and the generator's length."""
    mask, above = np.empty(len(generator), np.uint64), 0
    for k in range(len(generator) - 1, -1, -1):
        parity = generator[k] >> ONE
        for doubling in range(6):
            parity ^= parity >> np.uint64(1 << doubling)
        mask[k] = ~parity if above & 1 else parity
        above += popcount(generator[k])
    return mask, above


@inline
def _is_negative(generator_length: int, length: int, new_length: int, swaps: int) -> int:
    """The sign of `iGM`. A monomial carries a factor `i` when bit 1 of its length is set."""
    quarter_turns = 1 + ((generator_length >> 1) & 1) + ((length >> 1) & 1) - ((new_length >> 1) & 1) + 2 * swaps
    return (quarter_turns >> 1) & 1


@inline
def _fill_turns(
    words: int,
    rows: np.ndarray,
    generator: np.ndarray,
    swaps: tuple[np.ndarray, int],
    limits: Limits,
    turns: np.ndarray,
    turn_rows: np.ndarray,
) -> int:
    """Turn the positions in `turns` into the admissible turns, and count those.

    Verdicts are gathered 64 to a word before anything moves: a store whose place hangs on a verdict stalls later loads.
    """
    (swap_mask, generator_length), count = swaps, 0
    for first in range(0, len(turns), 64):
        kept = np.uint64(0)
        for i in range(first, min(first + 64, len(turns))):
            prefetch(address_of(rows) + 8 * words * np.int64(turns[np.uint64(min(i + _LOOKAHEAD, len(turns) - 1))]))
            place = np.uint64(i)
            p, length, new_length, unpaired, crossed = turns[place], 0, 0, 0, np.uint64(0)
            for k in range(words):
                word = turn_rows[place, k] = rows[p, k]
                length += popcount(word)
                new_length += popcount(word ^ generator[k])
                unpaired += popcount(pattern(word ^ generator[k]))
                crossed ^= word & swap_mask[k]
            turns[place] = 2 * p + _is_negative(generator_length, length, new_length, popcount(crossed))
            kept |= np.uint64(admits(limits, new_length, unpaired)) << np.uint64(i - first)
        if count == first and not ~kept:
            count, kept = count + 64, np.uint64(0)
        while kept:
            source, place = np.uint64(first + lowest_bit(kept)), np.uint64(count)
            turns[place] = turns[source]
            for k in range(words):
                turn_rows[place, k] = turn_rows[source, k]
            count, kept = count + 1, kept & (kept - ONE)
    return count


@kernel
def turns_of(
    rows: np.ndarray, chosen: np.ndarray, generator: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Among a bit set of positions, the turns whose result is admissible; and their rows."""
    turns, swaps = members(chosen), _swap_mask(generator)
    turn_rows = np.empty((len(turns), len(generator)), np.uint64)
    if len(generator) == 1:  # a constant count of words removes the inner loops
        count = _fill_turns(np.int64(1), rows, generator, swaps, limits, turns, turn_rows)
    else:
        count = _fill_turns(len(generator), rows, generator, swaps, limits, turns, turn_rows)
    return turns[:count], turn_rows[:count]


@kernel
def partner_rows(rows: np.ndarray, turns: np.ndarray, generator: np.ndarray) -> np.ndarray:
    partners = np.empty((len(turns), len(generator)), np.uint64)
    for i in range(len(turns)):
        for k in range(len(generator)):
            partners[i, k] = rows[turns[i] >> 1, k] ^ generator[k]
    return partners


@inline
def _digest(keys: np.ndarray, i: int, flip: np.ndarray) -> np.uint64:
    digest = mix_into(np.uint64(0), keys[i, 0] ^ flip[0])
    for k in range(1, len(flip)):
        digest = mix_into(digest, keys[i, k] ^ flip[k])
    return digest


@kernel
def join(
    sources: np.ndarray, source_rows: np.ndarray, targets: np.ndarray, target_rows: np.ndarray, generator: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Match each source turn with the target turn that is its partner.

    Returns the matched sources, their targets' positions, the turns left over (sources first), and how many of those
    are sources.
    """
    # A cell holds one more than an index into `targets`, and in its spare high bits part of the digest.
    size, index_bits = 64, 6
    while size < 3 * len(targets):
        size, index_bits = 2 * size, index_bits + 1
    shift, last, no_flip = np.uint64(64 - index_bits), np.uint64(size - 1), np.zeros(len(generator), np.uint64)
    table, check_bits = np.zeros(size, np.uint32), np.uint64(0xFFFFFFFF) & ~last
    digests = np.empty(max(len(sources), len(targets)) + _LOOKAHEAD, np.uint64)
    for j in range(len(targets)):
        digests[j] = _digest(target_rows, j, no_flip)
    for j in range(len(targets)):
        prefetch(address_of(table) + 4 * np.int64(digests[j + _LOOKAHEAD] >> shift))
        cell = digests[j] >> shift
        while table[cell]:
            cell = (cell + ONE) & last
        table[cell] = (digests[j] & check_bits) | np.uint64(j + 1)

    # First find the cell that looks right, with no wait for the rows; then check the rows, fetched ahead.
    for i in range(len(sources)):
        digests[i] = _digest(source_rows, i, generator)
    likely = np.zeros(len(sources) + _LOOKAHEAD, np.uint32)
    for i in range(len(sources)):
        prefetch(address_of(table) + 4 * np.int64(digests[i + _LOOKAHEAD] >> shift))
        cell = digests[i] >> shift
        while (table[cell] != 0) & ((table[cell] ^ digests[i]) & check_bits != 0):
            cell = (cell + ONE) & last
        likely[i] = table[cell] & last
    matched, partners = np.empty(len(sources), np.uint32), np.empty(len(sources), np.uint32)
    lonely, taken = np.empty(len(sources) + len(targets) + 1, np.uint32), np.zeros(len(targets), np.uint8)
    count = lonely_count = 0
    for i in range(len(sources)):
        prefetch(address_of(target_rows) + (np.int64(likely[i + _LOOKAHEAD]) - 1) * target_rows.strides[0])
        prefetch(address_of(targets) + 4 * np.int64(likely[i + _LOOKAHEAD]))
        found, cell = np.uint64(likely[i]), digests[i] >> shift
        while found:
            difference = np.uint64(0)
            for k in range(len(generator)):
                difference |= source_rows[i, k] ^ target_rows[found - ONE, k] ^ generator[k]
            if not difference:
                break
            found, cell = table[cell] & last, (cell + ONE) & last
        if found:
            matched[np.uint64(count)], partners[np.uint64(count)] = sources[i], targets[found - ONE] >> 1
            taken[found - ONE] = 1
            count += 1
        else:
            lonely[np.uint64(lonely_count)] = sources[i]
            lonely_count += 1
    lonely_sources = lonely_count
    for j in range(len(targets)):
        lonely[np.uint64(lonely_count)] = targets[j]
        lonely_count += 1 - taken[j]
    return matched[:count], partners[:count], lonely[:lonely_count], lonely_sources


@kernel
def pair_up(
    rows: np.ndarray, one_side: np.ndarray, other_side: np.ndarray, generator: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`join` the turns of two sides, in one call: on a small step, calls cost as much as the work."""
    sources, source_rows = turns_of(rows, one_side, generator, limits)
    targets, target_rows = turns_of(rows, other_side, generator, limits)
    return join(sources, source_rows, targets, target_rows, generator)[:3]


@kernel
def oriented_pairs(
    matched: np.ndarray, partners: np.ndarray, parents: np.ndarray, first_child: int, labels: np.ndarray
) -> np.ndarray:
    """Rows `(a, b)` with `iGa = +b`, for the matched turns and then for `parents`, whose partners lie in a row.

    With `labels`, positions are replaced by their labels.
    """
    pairs = np.empty((len(matched) + len(parents), 2), np.uint32)
    for i in range(len(pairs)):
        child = i - len(matched)
        turn, b = (matched[i], partners[i]) if child < 0 else (parents[child], np.uint32(first_child + child))
        a = np.uint32(turn >> 1)
        if len(labels):
            a, b = labels[a], labels[b]
        pairs[i, turn & 1], pairs[i, (turn & 1) ^ 1] = a, b
    return pairs


@kernel
def expire(alive: np.ndarray, last_steps: np.ndarray, step: int) -> int:
    """Clear the monomials whose last useful step is before `step`, and count the rest."""
    count = 0
    for w in range((len(last_steps) + 63) >> 6):
        useful, some = np.uint64(0), last_steps[64 * w : 64 * w + 64]
        for b in range(len(some)):
            useful |= np.uint64(some[b] >= step) << np.uint64(b)
        alive[w] &= useful
        count += popcount(alive[w])
    return count


@inline
def _include(union: np.ndarray, rows: np.ndarray, i: int) -> bool:
    """Add a row's operators to `union`, and say whether the row is odd."""
    length = 0
    for k in range(len(union)):
        union[k] |= rows[i, k]
        length += popcount(rows[i, k])
    return length & 1 == 1


@kernel
def light_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """For each generator in turn, whether it might anticommute with anything that `rows` have become by then."""
    cone, touched = np.zeros(rows.shape[1], np.uint64), np.zeros(rows.shape[1], np.uint64)
    has_odd = False
    for t in range(len(generators)):
        _include(touched, generators, t)
    for i in range(len(rows)):
        has_odd |= _include(cone, rows, i)
        outside = np.uint64(0)
        for k in range(len(cone)):
            outside |= touched[k] & ~cone[k]
        if not outside:
            break
    inside = np.zeros(len(generators), np.bool_)
    for t in range(len(generators)):
        shared = length = 0
        for k in range(len(cone)):
            length += popcount(generators[t, k])
            shared += popcount(generators[t, k] & cone[k])
        if shared or (has_odd and length & 1):
            inside[t] = True
            has_odd |= _include(cone, generators, t)
    return inside
