import numpy as np
import pytest

from majax.surrogate.join import join


@pytest.mark.parametrize(("count", "words"), [(0, 1), (50, 3), (400_000, 1)])
def test_join_finds_exactly_the_partners(count, words):
    """So many rows leave few digest bits in a cell, so false matches occur and must be told apart."""
    rng = np.random.default_rng(count)
    targets = rng.integers(2**63, size=(count, words), dtype=np.uint64)
    generator = np.full(words, 5, np.uint64)
    order = rng.permutation(count)
    has_partner = rng.random(count) < 0.5
    sources = targets[order] ^ generator
    sources[~has_partner, -1] |= np.uint64(2**63)
    branches = 2 * np.arange(2 * count, dtype=np.uint32)
    matched, partners, unmatched, num_unmatched_sources = join(
        branches[:count], sources, branches[count:], targets, generator
    )
    assert np.array_equal(matched, branches[:count][has_partner])
    assert np.array_equal(partners, count + order[has_partner])
    assert np.array_equal(unmatched[:num_unmatched_sources], branches[:count][~has_partner])
    assert np.array_equal(unmatched[num_unmatched_sources:], np.sort(branches[count:][order[~has_partner]]))
