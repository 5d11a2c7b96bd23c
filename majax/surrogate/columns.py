"""Monomials as bit columns, in which 64 of them are tested against a generator at a time.

Monomials are held twice. `rows[p]` is the monomial at position `p`. `columns[k]` is a bit set over positions: those
that hold Majorana operator `k`. Three more bit sets follow the operators' columns: `ALIVE`, `ODD` and `FULL`.
"""

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit, word_of, words_for
from majax.native.jit import kernel

ALIVE = -1
ODD = -2  # the length is odd
FULL = -3  # two more operators would pass the length limit
EXTRA_COLUMNS = 3

_GROWING_LENGTH = 4  # from this length on, a generator adds two or more to a monomial that shares one operator with it


@kernel
def index_rows(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, max_length: int) -> None:
    """Enter the rows from `start` to `stop` in the columns, which must be clear there."""
    for p in range(start, stop):
        word = np.uint64(word_of(p))
        flag = bit(p)
        length = 0
        for k in range(rows.shape[1]):
            operators = rows[p, k]
            length += popcount(operators)
            while operators:
                columns[np.uint64(WORD_BITS * k + lowest_bit(operators)), word] |= flag
                operators = without_lowest_bit(operators)
        columns[ALIVE, word] |= flag
        columns[ODD, word] |= flag * np.uint64(length & 1)
        columns[FULL, word] |= flag * np.uint64(length + 2 > max_length)


@kernel
def members(bit_set: np.ndarray) -> np.ndarray:
    """The positions in a bit set, in order."""
    count = 0
    for word in bit_set:
        count += popcount(word)
    positions = np.empty(count, np.uint32)
    count = 0
    for w in range(len(bit_set)):
        word = bit_set[w]
        while word:
            positions[np.uint64(count)] = WORD_BITS * w + lowest_bit(word)
            word = without_lowest_bit(word)
            count += 1
    return positions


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
def select(columns: np.ndarray, count: int, generator: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Find the live monomials that anticommute with a generator, and the *candidates* among them.

    The candidates include all those whose partner is admissible. They are split in two sides by one of the generator's
    operators, so partners are on opposite sides.

    Returns:
        The bit sets of the anticommuting monomials and of the two sides, and the number of candidates.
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
            column = columns[index]
            sibling = columns[sibling_index]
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
    alive = columns[ALIVE]
    is_odd = columns[ODD]
    is_full = columns[FULL]
    pivot = columns[index]
    # The results overwrite the arrays above, word by word.
    anticommuting = shares_odd
    one_side = shares_several
    other_side = has_pattern
    num_candidates = 0
    for w in range(size):
        anticommuting[w] = (shares_odd[w] ^ (is_odd[w] & generator_is_odd)) & alive[w]
        # A full monomial that grows has an admissible partner only if that is paired, so the patterns must agree.
        candidates = anticommuting[w] & (shares_several[w] | has_pattern[w] | ~(is_full[w] & generator_grows))
        one_side[w], other_side[w] = candidates & ~pivot[w], candidates & pivot[w]
        num_candidates += popcount(candidates)
    return anticommuting, one_side, other_side, num_candidates
