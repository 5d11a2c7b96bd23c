"""The sine branches of one step: `M → iGM`, which is plus or minus the monomial `M ^ G`, the *partner* of `M`.

A *branch* is held as `2 * position + negative`: the position of `M`, and below it one bit for the minus sign. Rows and
lists are pointers here.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import LOG_WORD_BITS, ONE, WORD_BITS, ZERO, lowest_bit, pattern, popcount, without_lowest_bit
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, offset, prefetch
from majax.surrogate.problem.limits import ANY_WEIGHT, Limits, admits, admits_weight
from majax.surrogate.problem.pauli_weight import pauli_word
from majax.surrogate.walks.columns import append_members

NEGATIVE = 1  # `branch & NEGATIVE` is its sign bit
POSITION_SHIFT = 1  # `branch >> POSITION_SHIFT` is its position
LOOKAHEAD = 24  # rows. A list is read so far past its end, only to prefetch

_PHASE_PERIOD = 4  # a monomial's phase follows from its length modulo this


class Generator(NamedTuple):
    """A step's generator `G`."""

    row: np.ndarray
    words: int
    digest: int
    length: int
    reading: np.ndarray  # see `Indexing.readings`
    columns: np.ndarray  # its members
    num_columns: int
    swap_mask: np.ndarray  # the operators that an odd number of its own must pass to sort `G M`
    negative_lengths: int  # bit `l` says whether `iGM` is minus the partner, for length `l` modulo 4 and even swaps


@inline
def generator_of(
    row: np.ndarray,
    reading: np.ndarray,
    words: int,
    digest: int,
    columns: np.ndarray,
    swap_mask: np.ndarray,
    anticommute: bool,
) -> Generator:
    """Describe a step's generator.

    `columns` and `swap_mask` are room to fill in. Unless the monomials `anticommute`, signs are those of `GM`.
    """
    length = num_columns = 0
    for k in range(words - 1, -1, -1):
        # A prefix XOR from the top: each bit becomes the parity of the word's bits above it.
        parity = row[k] >> ONE
        for doubling in range(LOG_WORD_BITS):
            parity ^= parity >> np.uint64(1 << doubling)
        swap_mask[k] = ~parity if length & 1 else parity
        length += popcount(row[k])
        num_columns = append_members(reading[k], k, columns, num_columns)

    negative_lengths = 0
    for own_length in range(_PHASE_PERIOD):
        num_shared = anticommute + own_length * length  # modulo 2
        new_length = own_length + length - 2 * num_shared
        # A monomial carries a factor `i` if its length is 2 or 3 modulo 4. A minus is `i` squared.
        power_of_i = 1 + (length >> 1 & 1) + (own_length >> 1 & 1) - (new_length >> 1 & 1)
        negative_lengths |= (power_of_i >> 1 & 1) << own_length
    return Generator(row, words, digest, length, reading, columns, num_columns, swap_mask, negative_lengths)


@inline
def branch_of(position: int, length: int, crossed: np.uint64, generator: Generator) -> int:
    """Return the branch of a monomial.

    `crossed` is the XOR of its words, each masked by the generator's `swap_mask`.
    """
    is_negative = (generator.negative_lengths >> (length & (_PHASE_PERIOD - 1))) ^ popcount(crossed)
    return position << POSITION_SHIFT | is_negative & NEGATIVE


@inline
def branch_at(rows: np.ndarray, position: int, generator: Generator) -> int:
    length = 0
    crossed = ZERO
    for k in range(generator.words):
        keep_scalar()
        word = rows[generator.words * position + k]
        length += popcount(word)
        crossed ^= word & generator.swap_mask[k]
    return branch_of(position, length, crossed, generator)


@inline
def keep_admitted(rows: np.ndarray, positions: np.ndarray, count: int, generator: Generator, limits: Limits) -> int:
    """Keep those of `count` positions whose partner the limits admit, and return how many they are.

    Verdicts are gathered 64 to a word before anything moves: a store whose place hangs on a verdict stalls later loads.
    """
    words = generator.words
    num_kept = 0
    for first in range(0, count, WORD_BITS):
        kept = ZERO
        for b in range(min(WORD_BITS, count - first)):
            prefetch(address_of(offset(rows, words * positions[first + b + LOOKAHEAD])))
            row = offset(rows, words * positions[first + b])
            length = unpaired = 0
            for k in range(words):
                keep_scalar()
                partner = row[k] ^ generator.row[k]
                length += popcount(partner)
                unpaired += popcount(pattern(partner))
            is_admitted = admits(limits, length, unpaired)
            if limits.pauli_weight != ANY_WEIGHT:
                is_admitted &= admits_weight(limits, _partner_weight(row, generator), unpaired)
            kept |= np.uint64(is_admitted) << np.uint64(b)
        while kept:
            positions[num_kept] = positions[first + lowest_bit(kept)]
            num_kept += 1
            kept = without_lowest_bit(kept)
    return num_kept


@inline
def _partner_weight(row: np.ndarray, generator: Generator) -> int:
    """Return the Pauli weight of a monomial's partner."""
    weight = unpaired = 0
    for k in range(generator.words - 1, -1, -1):
        keep_scalar()
        x, z = pauli_word(row[k] ^ generator.row[k], unpaired)
        weight += popcount(x | z)
        unpaired += popcount(x)
    return weight
