"""Pfaffians of many principal submatrices of one antisymmetric matrix."""

from itertools import combinations

import numpy as np

# Up to this size the expansion in minors is quicker than elimination.
_LARGEST_EXPANDED = 8
# Submatrices are taken in batches of about this many entries.
_BATCH_ENTRIES = 1 << 19


def pfaffians(matrix: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return `Pf(matrix[row][:, row])` for each row of `indices`, whose width is even and not zero."""
    size = indices.shape[1]
    method = _by_minors if size <= _LARGEST_EXPANDED else _by_elimination
    stride = max(1, _BATCH_ENTRIES // size**2)
    return np.concatenate([method(matrix, indices[start : start + stride]) for start in range(0, len(indices), stride)])


def _by_minors(matrix: np.ndarray, indices: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(indices.T, np.int64)
    known: dict[tuple[int, ...], np.ndarray] = {
        (a, b): matrix.take(columns[a] * len(matrix) + columns[b]) for a, b in combinations(range(len(columns)), 2)
    }
    return _minor(tuple(range(len(columns))), known)


def _minor(positions: tuple[int, ...], known: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
    """Return the expansion along the first row, with alternating signs. `known` keeps each minor for reuse."""
    if positions not in known:
        first = positions[0]
        rest = positions[1:]
        terms = [known[first, other] * _minor(rest[:k] + rest[k + 1 :], known) for k, other in enumerate(rest)]
        added = sum(terms[2::2], start=terms[0])
        subtracted = sum(terms[1::2])
        known[positions] = added - subtracted
    return known[positions]


def _by_elimination(matrix: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Move the first row's largest entry next to the diagonal, then take the Schur complement of that pair."""
    blocks = matrix[indices[:, :, None], indices[:, None, :]]
    each, result = np.arange(len(blocks)), np.ones(len(blocks), matrix.dtype)
    while blocks.shape[1]:
        best = 1 + np.abs(blocks[:, 0, 1:]).argmax(axis=1)
        for view in (blocks, blocks.transpose(0, 2, 1)):
            view[each, 1], view[each, best] = view[each, best], view[each, 1]
        pivots = blocks[:, 0, 1]
        result *= np.where(best == 1, pivots, -pivots)
        ratios = blocks[:, 0, 2:] / np.where(pivots == 0, 1, pivots)[:, None]
        update = blocks[:, 1, 2:, None] * ratios[:, None, :]
        blocks = blocks[:, 2:, 2:] + update - update.transpose(0, 2, 1)
    return result
