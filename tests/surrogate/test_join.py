import numpy as np
import pytest

from majax.surrogate.branching import Branches
from majax.surrogate.join import join


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize(("count", "words"), [(0, 1), (500, 1), (500, 2), (500, 3), (500, 4)])
def test_join_finds_exactly_the_partners(count, words, both_ways):
    """The digests take only a few values, so false matches occur and must be told apart."""
    rng = np.random.default_rng(count)
    targets = rng.integers(2**63, size=(count, words), dtype=np.uint64)
    generator = np.full(words, 5, np.uint64)
    order = rng.permutation(count)
    has_partner = rng.random(count) < 0.5
    sources = targets[order] ^ generator
    sources[~has_partner, -1] |= np.uint64(2**63)
    branches = 2 * np.arange(2 * count, dtype=np.uint32)
    digests = rng.integers(16, size=count, dtype=np.uint32) << 28
    matched, partners, unmatched = join(
        np.concatenate([sources, targets]),
        Branches(branches[:count], digests[order]),
        Branches(branches[count:], digests),
        generator,
        both_ways,
    )
    assert np.array_equal(matched, branches[:count][has_partner])
    assert np.array_equal(partners, count + order[has_partner])
    lone_targets = np.sort(branches[count:][order[~has_partner]]) if both_ways else []
    assert unmatched.tolist() == [*branches[:count][~has_partner], *lone_targets]
