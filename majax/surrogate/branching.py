"""The sine branches of one step: `M → iGM`, which is plus or minus the monomial `M ^ G`, the *partner* of `M`.

A *branch* is held as `2 * position + negative`: the position of `M`, and below it one bit for the minus sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import (
    HALF_WORD_BITS,
    LOG_WORD_BITS,
    ONE,
    WORD_BITS,
    WORD_BYTES,
    ZERO,
    lowest_bit,
    mix_into,
    pattern,
    popcount,
    without_lowest_bit,
)
from majax.native.jit import inline, subroutine
from majax.native.memory import address_of, prefetch
from majax.surrogate.limits import ANY_WEIGHT, Limits, admits, admits_weight
from majax.surrogate.pauli_weight import pauli_word

NEGATIVE = 1  # `branch & NEGATIVE` is its sign bit
POSITION_SHIFT = 1  # `branch >> POSITION_SHIFT` is its position

_LOOKAHEAD = 32  # rows


class Branches(NamedTuple):
    branches: np.ndarray
    digests: np.ndarray  # 32 bits of a hash, by which `join` finds partners


@subroutine
def sine_branches(
    rows: np.ndarray, positions: np.ndarray, generator: np.ndarray, limits: Limits, of_partners: bool | np.bool_
) -> Branches:
    """The branches from `positions`, which are overwritten, whose partner the limits admit.

    The digests are of their own rows, or with `of_partners` of their partners'.
    """
    if limits.pauli_weight != ANY_WEIGHT:
        positions = _with_light_partners(rows, positions, generator, limits)
    swaps = _swap_mask(generator)
    found = Branches(positions, np.empty(len(positions), np.uint32))
    flip = ~ZERO if of_partners else ZERO
    words = len(generator)
    if words == 1:  # a constant count of words removes the inner loops
        count = _fill_branches(np.int64(1), rows, generator, swaps, limits, flip, found)
    elif words == 2:
        count = _fill_branches(np.int64(2), rows, generator, swaps, limits, flip, found)
    elif words == 4:
        count = _fill_branches(np.int64(4), rows, generator, swaps, limits, flip, found)
    else:
        count = _fill_branches(words, rows, generator, swaps, limits, flip, found)
    return Branches(found.branches[:count], found.digests[:count])


@subroutine
def partner_rows(rows: np.ndarray, branches: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The monomials that the branches lead to."""
    partners = np.empty((len(branches), len(generator)), np.uint64)
    for k in range(len(generator)):
        for i in range(len(branches)):
            partners[i, k] = rows[np.uint64(branches[i] >> POSITION_SHIFT), k] ^ generator[k]
    return partners


@subroutine
def _with_light_partners(rows: np.ndarray, positions: np.ndarray, generator: np.ndarray, limits: Limits) -> np.ndarray:
    """The `positions`, which are overwritten, whose partner's Pauli weight the limits admit."""
    words = len(generator)
    count = 0
    for first in range(0, len(positions), WORD_BITS):
        kept = ZERO
        for i in range(first, min(first + WORD_BITS, len(positions))):
            ahead = np.uint64(min(i + _LOOKAHEAD, len(positions) - 1))
            prefetch(address_of(rows) + WORD_BYTES * words * np.int64(positions[ahead]))
            position = positions[np.uint64(i)]
            weight = unpaired = 0
            for k in range(words - 1, -1, -1):
                x, z = pauli_word(rows[position, np.uint64(k)] ^ generator[np.uint64(k)], unpaired)
                weight += popcount(x | z)
                unpaired += popcount(x)
            kept |= np.uint64(admits_weight(limits, weight, unpaired)) << np.uint64(i - first)
        while kept:
            positions[np.uint64(count)] = positions[np.uint64(first + lowest_bit(kept))]
            count += 1
            kept = without_lowest_bit(kept)
    return positions[:count]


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
    flip: np.uint64,
    found: Branches,
) -> int:
    """Overwrite the positions in `found` with the admissible branches, and count those.

    Verdicts are gathered 64 to a word before anything moves: a store whose place hangs on a verdict stalls later loads.
    """
    swap_mask, generator_length = swaps
    branches, digests = found
    for i in range(min(_LOOKAHEAD, len(branches))):
        prefetch(address_of(rows) + WORD_BYTES * words * np.int64(branches[i]))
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
            digest = ZERO
            for k in range(words):
                word = rows[position, k]
                digest = mix_into(digest, word ^ (generator[k] & flip))
                length += popcount(word)
                new_length += popcount(word ^ generator[k])
                unpaired += popcount(pattern(word ^ generator[k]))
                crossed ^= word & swap_mask[k]
            branches[place] = 2 * position + _is_negative(generator_length, length, new_length, popcount(crossed))
            digests[place] = digest >> HALF_WORD_BITS
            kept |= np.uint64(admits(limits, new_length, unpaired)) << np.uint64(i - first)
        if count == first and not ~kept:  # everything so far is kept, and so is in its place already
            count += WORD_BITS
            kept = ZERO
        while kept:
            source = np.uint64(first + lowest_bit(kept))
            place = np.uint64(count)
            branches[place] = branches[source]
            digests[place] = digests[source]
            count += 1
            kept = without_lowest_bit(kept)
    return count
