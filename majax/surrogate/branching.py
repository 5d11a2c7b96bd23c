"""The sine branches of one step: `M → iGM`, which is plus or minus the monomial `M ^ G`, the *partner* of `M`.

A *branch* is held as `2 * position + negative`: the position of `M`, and below it one bit for the minus sign.
"""

import numpy as np

from majax.native.bits import (
    LOG_WORD_BITS,
    ONE,
    WORD_BITS,
    WORD_BYTES,
    ZERO,
    lowest_bit,
    pattern,
    popcount,
    without_lowest_bit,
)
from majax.native.jit import inline, kernel, subroutine
from majax.native.memory import address_of, prefetch
from majax.surrogate.columns import members
from majax.surrogate.limits import Limits, admits

NEGATIVE = 1  # `branch & NEGATIVE` is its sign bit
POSITION_SHIFT = 1  # `branch >> POSITION_SHIFT` is its position

_LOOKAHEAD = 16  # rows


@kernel
def sine_branches(
    rows: np.ndarray, chosen: np.ndarray, generator: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Among a bit set of positions, the branches whose partner is admissible; and their own rows."""
    branches = members(chosen)
    swaps = _swap_mask(generator)
    branch_rows = np.empty((len(branches), len(generator)), np.uint64)
    if len(generator) == 1:  # a constant count of words removes the inner loops
        count = _fill_branches(np.int64(1), rows, generator, swaps, limits, branches, branch_rows)
    else:
        count = _fill_branches(len(generator), rows, generator, swaps, limits, branches, branch_rows)
    return branches[:count], branch_rows[:count]


@kernel
def partner_rows(rows: np.ndarray, branches: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The monomials that the branches lead to."""
    partners = np.empty((len(branches), len(generator)), np.uint64)
    for i in range(len(branches)):
        for k in range(len(generator)):
            partners[i, k] = rows[branches[i] >> POSITION_SHIFT, k] ^ generator[k]
    return partners


@subroutine
def _swap_mask(generator: np.ndarray) -> tuple[np.ndarray, int]:
    """The operators that an odd number of the generator's must pass to sort `G M`; and the generator's length."""
    mask = np.empty(len(generator), np.uint64)
    num_above = 0
    for k in range(len(generator) - 1, -1, -1):
        # A prefix XOR from the top: each bit becomes the parity of the word's bits above it.
        parity = generator[k] >> ONE
        for doubling in range(LOG_WORD_BITS):
            parity ^= parity >> np.uint64(1 << doubling)
        mask[k] = ~parity if num_above & 1 else parity
        num_above += popcount(generator[k])
    return mask, num_above


@inline
def _phase_power(length: int) -> int:
    """1 if a monomial of this length carries a factor `i`: when the length is 2 or 3 modulo 4."""
    return (length >> 1) & 1


@inline
def _is_negative(generator_length: int, length: int, new_length: int, swaps: int) -> int:
    """1 if `iGM` is minus the partner. Its phase is an even power of `i`, so that is when the power is 2 modulo 4."""
    power_of_i = 1 + _phase_power(generator_length) + _phase_power(length) - _phase_power(new_length) + 2 * swaps
    return (power_of_i >> 1) & 1


@inline
def _fill_branches(
    words: int | np.int64,
    rows: np.ndarray,
    generator: np.ndarray,
    swaps: tuple[np.ndarray, int],
    limits: Limits,
    branches: np.ndarray,
    branch_rows: np.ndarray,
) -> int:
    """Overwrite the positions in `branches` with the admissible branches, and count those.

    Verdicts are gathered 64 to a word before anything moves: a store whose place hangs on a verdict stalls later loads.
    """
    swap_mask, generator_length = swaps
    count = 0
    for first in range(0, len(branches), WORD_BITS):
        kept = ZERO
        for i in range(first, min(first + WORD_BITS, len(branches))):
            ahead = np.uint64(min(i + _LOOKAHEAD, len(branches) - 1))
            prefetch(address_of(rows) + WORD_BYTES * words * np.int64(branches[ahead]))
            place = np.uint64(i)
            position = branches[place]
            length = 0
            new_length = 0
            unpaired = 0
            crossed = ZERO
            for k in range(words):
                word = rows[position, k]
                branch_rows[place, k] = word
                length += popcount(word)
                new_length += popcount(word ^ generator[k])
                unpaired += popcount(pattern(word ^ generator[k]))
                crossed ^= word & swap_mask[k]
            branches[place] = 2 * position + _is_negative(generator_length, length, new_length, popcount(crossed))
            kept |= np.uint64(admits(limits, new_length, unpaired)) << np.uint64(i - first)
        if count == first and not ~kept:  # everything so far is kept, and so is in its place already
            count += WORD_BITS
            kept = ZERO
        while kept:
            source = np.uint64(first + lowest_bit(kept))
            place = np.uint64(count)
            branches[place] = branches[source]
            for k in range(words):
                branch_rows[place, k] = branch_rows[source, k]
            count += 1
            kept = without_lowest_bit(kept)
    return count
