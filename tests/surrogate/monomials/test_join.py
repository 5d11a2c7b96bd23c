import numpy as np
import pytest

from majax.native.jit import kernel
from majax.native.memory import address_of, pointer
from majax.surrogate.monomials.branching import POSITION_SHIFT, generator_of
from majax.surrogate.monomials.join import Candidates, join
from majax.surrogate.monomials.scratch_lists import empty_scratch, scratch_at


@kernel
def join_halves(rows, digests, generator_row, room, matched):
    """The first half of the rows are the sources. The generator's digest is zero."""
    count, words = len(rows) // 2, rows.shape[1]
    scratch = scratch_at(pointer(address_of(room), np.uint32), count, words, np.int64(0))
    for i in range(count):
        scratch.sources[i], scratch.targets[i] = i, count + i
    row = pointer(address_of(generator_row), np.uint64)
    num_pairs = join(
        pointer(address_of(rows), np.uint64),
        pointer(address_of(digests), np.uint32),
        generator_of(row, row, words, np.int64(0), scratch.columns, scratch.swap_mask, np.bool_(True)),
        Candidates(scratch.sources, scratch.source_keys, count),
        Candidates(scratch.targets, scratch.target_keys, count),
        scratch.table,
        scratch.pairs,
        pointer(address_of(matched), np.uint64),
    )
    pairs = np.empty((2, num_pairs), np.int64)
    for i in range(num_pairs):
        pairs[0, i], pairs[1, i] = scratch.pairs.branches[i] >> POSITION_SHIFT, scratch.pairs.partners[i]
    return pairs


@pytest.mark.parametrize("num_digests", [16, 2**32])
@pytest.mark.parametrize(("count", "words"), [(0, 1), (500, 1), (500, 2), (500, 3), (500, 4)])
def test_join_finds_exactly_the_partners(count, words, num_digests):
    """If the digests take only a few values, false matches occur and must be told apart."""
    rng = np.random.default_rng(count)
    targets = rng.integers(2**63, size=(count, words), dtype=np.uint64)
    generator = np.full(words, 5, np.uint64)
    order = rng.permutation(count)
    has_partner = rng.random(count) < 0.5
    sources = targets[order] ^ generator
    sources[~has_partner, -1] |= np.uint64(2**63)
    digests = rng.integers(num_digests, size=count, dtype=np.uint32)
    matched = np.zeros(count // 32 + 1, np.uint64)
    rows, room = np.concatenate([sources, targets]), empty_scratch(1, count, words, 0)
    found, partners = join_halves(rows, np.concatenate([digests[order], digests]), generator, room, matched)
    assert np.array_equal(found, np.flatnonzero(has_partner))
    assert np.array_equal(partners, count + order[has_partner])
    is_matched = np.unpackbits(matched.view(np.uint8), bitorder="little")
    assert np.flatnonzero(is_matched).tolist() == sorted([*found, *partners])
