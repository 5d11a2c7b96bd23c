"""Matching the sources of one step with their partners among its targets.

Partners anticommute with the same generator, so a hash join of that step's candidates finds them; no table of all the
monomials exists. A join covers one shard's sources, so its table stays in the cache. It goes by the digests, and reads
the rows only of those that agree. Arrays are pointers here.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, popcount, word_of
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, offset, prefetch
from majax.surrogate.monomials.branching import LOOKAHEAD, Generator, branch_of
from majax.surrogate.walks.columns import append_members

_CELLS_PER_TARGET = 8  # at least, where there is room: a collision costs a mispredicted jump
_KEY_BITS = 32
_MULTIPLIER = 0x9E3779B1  # odd, so it loses nothing; the product's high bits depend on all of a digest's


class Candidates(NamedTuple):
    """One side of a join. Its `keys` are room for an entry more than the `size` of its positions."""

    positions: np.ndarray
    keys: np.ndarray
    size: int


class JoinTable(NamedTuple):
    """Room for a table with chaining. A target's *number* is its index plus one, and zero ends a chain."""

    cells: np.ndarray  # each chain's first number
    most_cells: int
    following: np.ndarray  # by number
    numbers: np.ndarray  # for each source, the first target in its chain with the same key
    hits: np.ndarray  # the sources that have one


class Pairs(NamedTuple):
    branches: np.ndarray
    partners: np.ndarray  # their positions


@inline
def join(
    rows: np.ndarray,
    digests: np.ndarray,
    generator: Generator,
    sources: Candidates,
    targets: Candidates,
    table: JoinTable,
    pairs: Pairs,
    matched: np.ndarray,
) -> int:
    """List the sources whose partner is a target as `pairs`, and count them. Put both in the bit set `matched`."""
    _fill_keys(sources, digests, generator.digest)
    _fill_keys(targets, digests, 0)
    num_hits = _find_hits(sources, targets, table)
    branches, partners = pairs
    for h in range(num_hits):
        keep_scalar()
        branches[h] = sources.positions[table.hits[h]]
        partners[h] = targets.positions[table.numbers[table.hits[h]] - 1]

    words = generator.words
    count = 0
    for h in range(num_hits):
        prefetch(address_of(offset(rows, words * branches[h + LOOKAHEAD])))
        prefetch(address_of(offset(rows, words * partners[h + LOOKAHEAD])))
        source, target = as_int(branches[h]), as_int(partners[h])
        while True:
            length = 0
            crossed = difference = ZERO
            for k in range(words):
                keep_scalar()
                word = rows[words * source + k]
                length += popcount(word)
                crossed ^= word & generator.swap_mask[k]
                difference |= word ^ generator.row[k] ^ rows[words * target + k]
            if not difference:
                branches[count] = branch_of(source, length, crossed, generator)
                partners[count] = target
                matched[word_of(source)] |= bit(source)
                matched[word_of(target)] |= bit(target)
                count += 1
                break
            # The digests agreed by chance, so the rest of the chain is tried.
            number = table.numbers[table.hits[h]] = table.following[table.numbers[table.hits[h]]]
            if not number:
                break
            target = as_int(targets.positions[number - 1])
    return count


@inline
def _fill_keys(candidates: Candidates, digests: np.ndarray, flip: int) -> None:
    """Set key `i + 1` to a hash of digest `i`, XORed with `flip`."""
    for i in range(candidates.size):
        keep_scalar()
        candidates.keys[i + 1] = (digests[candidates.positions[i]] ^ flip) * _MULTIPLIER


@inline
def _find_hits(sources: Candidates, targets: Candidates, table: JoinTable) -> int:
    cells, most_cells, following, numbers, hits = table
    index_bits = 0
    while 1 << index_bits < _CELLS_PER_TARGET * targets.size and 2 << index_bits <= most_cells:
        index_bits += 1
    shift = _KEY_BITS - index_bits
    clear(cells, 1 << index_bits)
    for number in range(1, targets.size + 1):
        keep_scalar()
        cell = targets.keys[number] >> shift
        following[number] = cells[cell]
        cells[cell] = number
    for i in range(sources.size):
        keep_scalar()
        numbers[i] = cells[sources.keys[i + 1] >> shift]

    count = 0
    for first in range(0, sources.size, WORD_BITS):
        is_hit = ZERO
        for b in range(min(WORD_BITS, sources.size - first)):
            key, candidate = sources.keys[first + b + 1], numbers[first + b]
            while min(key ^ targets.keys[candidate], candidate):  # one jump for both ends, which is well predicted
                candidate = following[candidate]
            numbers[first + b] = candidate
            is_hit |= np.uint64(candidate != 0) << np.uint64(b)
        count = append_members(is_hit, word_of(first), hits, count)
    return count
