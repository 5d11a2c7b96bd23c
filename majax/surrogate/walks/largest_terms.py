"""The rule `max_terms`: which monomials make way for larger ones.

They are ranked by their size, as `coefficients` defines it. Of equal sizes, the monomial whose row is the lower binary
number stays, so the choice does not depend on where any is held.
"""

import numpy as np

from majax.native.bits import WORD_BITS, ZERO
from majax.native.jit import inline, kernel
from majax.surrogate.walks.coefficients import SizedFields
from majax.surrogate.walks.columns import members

_SEARCH_FACTORS = (1.05, 1.5, 8.0)  # how far above the last step's cut this one's is looked for, before anywhere


class LargestTerms:
    """Finds what is over the budget after each step. `highest_cut` is the largest size that it has given up."""

    def __init__(self, max_terms: int) -> None:
        self.max_terms = max_terms
        self.highest_cut = 0.0
        self._last_cut = 0.0

    def surplus_inputs(self, rows: np.ndarray, sizes: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the indices of the smallest of the `kept` rows, without which the rest are within the budget."""
        candidates = np.flatnonzero(kept)
        if len(candidates) <= self.max_terms:
            return candidates[:0]
        return self._smallest(rows, candidates, sizes[candidates], len(candidates) - self.max_terms)

    def surplus(self, rows: np.ndarray, fields: SizedFields, may_go: np.ndarray, count: int) -> np.ndarray:
        """Return the positions of the `count` smallest in the bit set `may_go`. The cut moves little in one step."""
        for ceiling in (*(factor * self._last_cut for factor in _SEARCH_FACTORS), np.inf):
            candidates = members(_not_above(fields.values, fields.bounds, may_go, ceiling))
            sizes = fields.sizes(candidates)
            if np.count_nonzero(sizes <= ceiling) >= count:
                break
        return self._smallest(rows, candidates, sizes, count)

    def _smallest(self, rows: np.ndarray, candidates: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
        cut = float(np.partition(sizes, count - 1)[count - 1])
        self._last_cut = cut
        self.highest_cut = max(self.highest_cut, cut)
        below = candidates[sizes < cut]
        tied = candidates[sizes == cut]
        descending = np.lexsort(rows.take(tied, axis=0).T)[::-1]
        return np.concatenate([below, tied[descending[: count - len(below)]]])


@kernel
def _not_above(values: np.ndarray, bounds: np.ndarray, alive: np.ndarray, ceiling: float) -> np.ndarray:
    """Return the bit set of the live monomials whose values and bound are at most `ceiling`.

    `values` fills whole words of `alive`.
    """
    small = np.zeros(len(alive), np.uint64)
    observables = values.shape[1]
    flat = values.reshape(-1)
    for w in range(len(small)):
        if not alive[w]:
            continue
        first = WORD_BITS * w
        large = ZERO
        if len(bounds):
            large = _above(bounds, first, np.int64(1), ceiling)
        if observables == 1:  # a constant stride lets the loop vectorise
            large |= _above(flat, first, np.int64(1), ceiling)
        else:
            for k in range(observables):
                large |= _above(flat, first * observables + k, observables, ceiling)
        small[w] = alive[w] & ~large
    return small


@inline
def _above(numbers: np.ndarray, first: int, stride: int | np.int64, ceiling: float) -> np.uint64:
    word = ZERO
    for b in range(WORD_BITS):
        word |= np.uint64(abs(numbers[np.uint64(first + stride * b)]) > ceiling) << np.uint64(b)
    return word
