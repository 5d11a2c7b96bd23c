"""The order of the qubits in which Jordan-Wigner makes the shortest monomials of a circuit's strings."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, laplacian, reverse_cuthill_mckee

from majax.interop.qubits.strings import String, bits

# The search holds a table of the distinct strings' letters, and takes the eigenvectors of a dense matrix.
_MAX_LETTERS = 2**26
_MAX_SPECTRAL_QUBITS = 1024
_MAX_PASSES = 8


def shortest_order(strings: Iterable[String], num_qubits: int) -> np.ndarray:
    """Return the qubit of each mode. It is the written order unless another has a smaller total length.

    Products of Z are as long in any order. The other strings tie their qubits together: chains of ties are laid out
    end to end, and then neighbours trade places while that helps.
    """
    written = np.arange(num_qubits)
    counts = Counter((string.x, string.z) for string in strings if string.x)
    if not 0 < len(counts) * num_qubits <= _MAX_LETTERS:
        return written
    x = bits([x for x, _ in counts], num_qubits).T.copy()
    z = bits([z for _, z in counts], num_qubits).T.copy()
    weights = np.array(list(counts.values()), np.int64)

    def excess(order: np.ndarray) -> int:
        return int(_pairs(x[order], z[order]).sum(axis=0) @ weights)

    if not excess(written):
        return written
    best = min([written, *_layouts(x | z, weights)], key=excess)
    return _polished(best, x, z, weights)


def _pairs(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Mark `[mode, string]` where the monomial has both operators. Its other operators are there in any order."""
    return ~x & (z ^ np.logical_xor.accumulate(x[::-1], axis=0)[::-1])


def _layouts(supports: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Yield orders that keep tied qubits close: by a search in breadth, and by the Laplacian's slowest mode."""
    members = csr_array(supports).astype(float)
    strengths = weights / np.square(supports.sum(axis=0))  # A heavy string says little about any two qubits.
    ties = csr_array(members @ diags_array(strengths) @ members.T)
    ties = csr_array(ties - diags_array(ties.diagonal()))
    yield reverse_cuthill_mckee(ties, symmetric_mode=True).astype(np.int64)
    _, labels = connected_components(ties, directed=False)
    chains = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    yield np.concatenate([_spectral(chain, ties) for chain in chains])


def _spectral(qubits: np.ndarray, ties: csr_array) -> np.ndarray:
    if not 2 < len(qubits) <= _MAX_SPECTRAL_QUBITS:
        return qubits
    _, vectors = scipy.linalg.eigh(laplacian(ties[qubits][:, qubits].toarray()), subset_by_index=(1, 1))
    ordered = qubits[np.argsort(vectors[:, 0], kind="stable")]
    return ordered if ordered[0] < ordered[-1] else ordered[::-1]


def _polished(order: np.ndarray, x: np.ndarray, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Exchange neighbours wherever that shortens the strings. A qubit that passes an X or Y gains or loses its pair."""
    order = order.copy()
    pairs = _pairs(x[order], z[order])
    for _ in range(_MAX_PASSES):
        has_moved = False
        for mode in range(len(order) - 1):
            lower, upper = order[mode : mode + 2]
            new_lower = pairs[mode + 1] ^ (x[lower] & ~x[upper])
            new_upper = pairs[mode] ^ (x[upper] & ~x[lower])
            if weights @ new_lower + weights @ new_upper < weights @ pairs[mode] + weights @ pairs[mode + 1]:
                pairs[mode : mode + 2] = new_lower, new_upper
                order[mode : mode + 2] = upper, lower
                has_moved = True
        if not has_moved:
            break
    return order
