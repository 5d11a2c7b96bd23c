"""What a step does to pairs of partners.

A *pair update* moves a sine's share between the coefficients of two partners. A *mixing* is a list of one step's pair
updates that have no monomial in common, and that share a sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import kernel
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT

PAIR_BYTES = 8  # two 32-bit positions or labels


class Mixing(NamedTuple):
    """Pairs `(a, b)` of one step: `b` gains `sign * sin * a`, and unless `one_way`, `a` loses `sign * sin * b`."""

    pairs: np.ndarray
    sign: int
    one_way: bool


class Matching(NamedTuple):
    """A mixing as it is found: branches, and where each leads."""

    matched: np.ndarray  # the branches whose partner was live already
    partners: np.ndarray  # the positions of those partners
    parents: np.ndarray  # the branches whose partner is new
    first_child: int  # the position from which the new partners follow each other
    sign: int = 1
    one_way: bool = False

    def mixing(self, step_sign: int, labels: np.ndarray) -> Mixing:
        """Its pairs hold labels; or positions, if `labels` is empty."""
        pairs = _oriented_pairs(self.matched, self.partners, self.parents, self.first_child, labels)
        return Mixing(pairs, step_sign * self.sign, self.one_way)


@kernel
def _oriented_pairs(
    matched: np.ndarray, partners: np.ndarray, parents: np.ndarray, first_child: int, labels: np.ndarray
) -> np.ndarray:
    """Rows `(a, b)` with `iGa = +b`, for the matched branches and then for the parents."""
    pairs = np.empty((len(matched) + len(parents), 2), np.uint32)
    for i in range(len(pairs)):
        child = i - len(matched)
        if child < 0:
            branch = matched[i]
            partner = partners[i]
        else:
            branch = parents[child]
            partner = np.uint32(first_child + child)
        source = np.uint32(branch >> POSITION_SHIFT)
        if len(labels):
            source, partner = labels[source], labels[partner]
        side = branch & NEGATIVE  # if `iGa = −b`, then `iGb = +a`
        pairs[i, side] = source
        pairs[i, side ^ 1] = partner
    return pairs
