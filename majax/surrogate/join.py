"""Matching the branches of one step with their partners.

Partners anticommute with the same generator, so a hash join of that step's branches finds them; no table of all the
monomials exists. A join covers two shards, so its table and its rows stay in the cache.
"""

import numpy as np

from majax.native.bits import ZERO
from majax.native.jit import inline, kernel
from majax.surrogate.branching import POSITION_SHIFT, Branches

_CELLS_PER_TARGET = 8  # at least: a collision costs a mispredicted jump
_DIGEST_BITS = 32


@kernel
def join(
    rows: np.ndarray, sources: Branches, targets: Branches, generator: np.ndarray, both_ways: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Match each source branch with the target branch that is its partner. Partners must have equal digests.

    Returns:
        The matched sources, their targets' positions, and the sources left unmatched. With `both_ways`, the targets
        left unmatched follow those.
    """
    num_sources = len(sources.branches)
    num_targets = len(targets.branches)
    index_bits = 1
    while 1 << index_bits < _CELLS_PER_TARGET * num_targets and index_bits < _DIGEST_BITS:
        index_bits += 1
    shift = np.uint64(_DIGEST_BITS - index_bits)

    # Chaining. A target's *number* is its index plus one, and zero ends a chain.
    cells = np.zeros(1 << index_bits, np.uint32)
    following = np.empty(num_targets + 1, np.uint32)
    positions = np.empty(num_targets + 1, np.uint32)
    positions[0] = 0
    for j in range(num_targets):
        cell = np.uint64(targets.digests[j]) >> shift
        following[j + 1] = cells[cell]
        positions[j + 1] = targets.branches[j] >> POSITION_SHIFT
        cells[cell] = j + 1
    numbers = np.empty(num_sources, np.uint32)
    for i in range(num_sources):
        numbers[i] = cells[np.uint64(sources.digests[i]) >> shift]
    words = len(generator)
    if words == 1:  # a constant count of words removes the inner loop
        _follow_chains(np.int64(1), rows, sources.branches, generator, following, positions, numbers)
    elif words == 2:
        _follow_chains(np.int64(2), rows, sources.branches, generator, following, positions, numbers)
    elif words == 4:
        _follow_chains(np.int64(4), rows, sources.branches, generator, following, positions, numbers)
    else:
        _follow_chains(words, rows, sources.branches, generator, following, positions, numbers)

    # An entry that does not belong in a list is overwritten by the next, which spares a jump.
    matched = np.empty(num_sources, np.uint32)
    partners = np.empty(num_sources, np.uint32)
    unmatched = np.empty(num_sources + num_targets, np.uint32)
    is_taken = np.zeros(num_targets + 1, np.uint8)
    num_matched = 0
    for i in range(num_sources):
        branch = sources.branches[i]
        number = numbers[i]
        position = positions[number]
        matched[np.uint64(num_matched)] = branch
        partners[np.uint64(num_matched)] = position
        unmatched[np.uint64(i - num_matched)] = branch
        is_taken[number] = 1
        num_matched += number != 0
    num_unmatched = num_sources - num_matched
    for j in range(num_targets if both_ways else 0):
        unmatched[np.uint64(num_unmatched)] = targets.branches[j]
        num_unmatched += 1 - is_taken[j + 1]
    return matched[:num_matched], partners[:num_matched], unmatched[:num_unmatched]


@inline
def _follow_chains(
    words: int | np.int64,
    rows: np.ndarray,
    sources: np.ndarray,
    generator: np.ndarray,
    following: np.ndarray,
    positions: np.ndarray,
    numbers: np.ndarray,
) -> None:
    """Advance each source's number along its chain, to its partner or to zero."""
    for i in range(len(sources)):
        source = np.uint64(sources[i] >> POSITION_SHIFT)
        number = numbers[i]
        while True:
            difference = ZERO
            for k in range(words):
                difference |= rows[source, k] ^ rows[positions[number], k] ^ generator[k]
            if not min(difference, np.uint64(number)):  # one jump for both ends, which is then well predicted
                break
            number = following[number]
        numbers[i] = number
