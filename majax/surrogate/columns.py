"""Monomials as bit columns, in which 64 of them are tested against a generator at a time.

Monomials are held twice. `rows[p]` is the monomial at position `p`. `columns[k]` is a bit set over positions: those
that hold Majorana operator `k`. Three more bit sets follow the operators' columns: `ALIVE`, `ODD` and `FULL`.
"""

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit, word_of, words_for
from majax.native.groups import transpose_group
from majax.native.jit import inline, kernel
from majax.native.memory import pointer, stack_words

ALIVE = -1
ODD = -2  # the length is odd
FULL = -3  # two more operators would pass the length limit
EXTRA_COLUMNS = 3

_MEMBERS_AT_ONCE = 4
_GROWING_LENGTH = 4  # from this length on, a generator adds two or more to a monomial that shares one operator with it


@kernel
def index_rows(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, max_length: int) -> None:
    """Enter the rows from `start` to `stop` in the columns, which must be clear there."""
    address = stack_words(WORD_BITS)
    group = pointer(address, np.uint64)
    lengths = pointer(stack_words(WORD_BITS), np.int64)
    for w in range(word_of(start), words_for(stop)):
        first = max(start - WORD_BITS * w, 0)
        last = min(stop - WORD_BITS * w, WORD_BITS)
        for b in range(WORD_BITS):
            lengths[b] = 0
        for k in range(rows.shape[1]):
            for b in range(WORD_BITS):
                group[b] = ZERO
            present = ZERO
            for b in range(first, last):
                operators = rows[np.uint64(WORD_BITS * w + b), k]
                group[b] = operators
                lengths[b] += popcount(operators)
                present |= operators
            enter_group(address, present, columns, k, w)
        alive = odd = full = ZERO
        for b in range(first, last):
            alive |= bit(b)
            odd |= np.uint64(lengths[b] & 1) << np.uint64(b)
            full |= np.uint64(lengths[b] + 2 > max_length) << np.uint64(b)
        columns[ALIVE, w] |= alive
        columns[ODD, w] |= odd
        columns[FULL, w] |= full


@inline
def enter_group(address: int, present: np.uint64, columns: np.ndarray, k: int, w: int) -> None:
    """Enter word `k` of 64 rows, which are at `address` and whose union is `present`, in word `w` of the columns."""
    group = pointer(address, np.uint64)
    if present:
        transpose_group(address)
    while present:
        b = lowest_bit(present)
        columns[np.uint64(WORD_BITS * k + b), np.uint64(w)] |= group[b]
        present = without_lowest_bit(present)


@kernel
def paired_in(columns: np.ndarray, count: int, modes: np.ndarray) -> np.ndarray:
    """The bit set of the live monomials that have both operators or neither in each of the modes."""
    paired = columns[ALIVE, : words_for(count)].copy()
    for mode in modes:
        first, second = columns[2 * mode], columns[2 * mode + 1]
        for w in range(len(paired)):
            paired[w] &= ~(first[w] ^ second[w])
    return paired


@kernel
def members(bit_set: np.ndarray) -> np.ndarray:
    """The positions in a bit set, in order."""
    count = 0
    for word in bit_set:
        count += popcount(word)
    positions = np.empty(count + _MEMBERS_AT_ONCE, np.uint32)
    stop = 0
    for w in range(len(bit_set)):
        word = bit_set[w]
        place = stop
        stop += popcount(word)
        while True:  # entries past the word's last are overwritten later, which spares unpredictable jumps
            for i in range(_MEMBERS_AT_ONCE):
                positions[np.uint64(place + i)] = WORD_BITS * w + lowest_bit(word)
                word = without_lowest_bit(word)
            place += _MEMBERS_AT_ONCE
            if place >= stop:
                break
    return positions[:count]


@kernel
def include(bit_set: np.ndarray, positions: np.ndarray) -> None:
    """Put the positions into a bit set."""
    for p in positions:
        bit_set[word_of(p)] |= bit(p)


@kernel
def discard(bit_set: np.ndarray, positions: np.ndarray) -> None:
    """Take the positions out of a bit set."""
    for p in positions:
        bit_set[word_of(p)] &= ~bit(p)


@kernel
def expire(alive: np.ndarray, last_steps: np.ndarray, step: int) -> int:
    """Clear the monomials whose last useful step is before `step`, and count the rest."""
    count = 0
    for w in range(words_for(len(last_steps))):
        useful = ZERO
        group = last_steps[WORD_BITS * w : WORD_BITS * w + WORD_BITS]
        for b in range(len(group)):
            useful |= np.uint64(group[b] >= step) << np.uint64(b)
        alive[w] &= useful
        count += popcount(alive[w])
    return count


@kernel
def select(
    columns: np.ndarray, count: int, generator: np.ndarray, first_word: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the live monomials that anticommute with a generator, and the *candidates* among them.

    The candidates include all those whose partner is admissible. They are split in two sides by one of the generator's
    operators, so partners are on opposite sides.

    Returns:
        The bit sets of the anticommuting monomials and of the two sides, over `count` positions from `first_word` on.
    """
    size = words_for(count)
    shares_odd = np.zeros(size, np.uint64)  # an odd number of operators with the generator
    shares_several = np.zeros(size, np.uint64)
    has_pattern = np.empty(size, np.uint64)  # its pattern includes the generator's
    for w in range(size):
        has_pattern[w] = ~ZERO
    length = 0
    index = 0
    for k in range(len(generator)):
        operators = generator[k]
        while operators:
            index = WORD_BITS * k + lowest_bit(operators)
            sibling_index = index ^ 1  # the mode's other operator
            column = columns[index][first_word:]
            sibling = columns[sibling_index][first_word:]
            for w in range(size):
                shares_several[w] |= shares_odd[w] & column[w]
                shares_odd[w] ^= column[w]
            if not generator[k] & bit(sibling_index):
                for w in range(size):
                    has_pattern[w] &= column[w] ^ sibling[w]
            operators = without_lowest_bit(operators)
            length += 1

    # Negating 0 or 1 gives a word of that bit.
    generator_is_odd = np.uint64(-(length & 1))
    generator_grows = np.uint64(-np.int64(length >= _GROWING_LENGTH))
    alive = columns[ALIVE][first_word:]
    is_odd = columns[ODD][first_word:]
    is_full = columns[FULL][first_word:]
    pivot = columns[index][first_word:]
    # The results overwrite the arrays above, word by word.
    anticommuting = shares_odd
    one_side = shares_several
    other_side = has_pattern
    for w in range(size):
        anticommuting[w] = (shares_odd[w] ^ (is_odd[w] & generator_is_odd)) & alive[w]
        # A full monomial that grows has an admissible partner only if that is paired, so the patterns must agree.
        candidates = anticommuting[w] & (shares_several[w] | has_pattern[w] | ~(is_full[w] & generator_grows))
        one_side[w], other_side[w] = candidates & ~pivot[w], candidates & pivot[w]
    return anticommuting, one_side, other_side
