"""Runs a network on polynomials in the sines and cosines, in place of numbers.

A polynomial is a list of terms in order of their keys. A common factor keeps that order, so a node's polynomial is a
merge of its two sources'. Equal keys are added as they meet, which is what keeps shared angles cheap.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.network.atoms import fixed_parts
from majax.compile.network.nodes import ABSENT, SCALINGS, Network, Nodes
from majax.compile.paths.powers import Packing
from majax.native.jit import inline, kernel
from majax.support.progress import progress

ROUNDING = 8 * np.finfo(np.float64).eps  # a sum this small beside its parts has cancelled
_SMALLEST_STORE = 2**20  # words
_WORDS_BETWEEN_PAUSES = 2**26


class Store(NamedTuple):
    """The polynomial of node `v` is the `sizes[v]` terms from `starts[v]` on."""

    keys: np.ndarray
    coefficients: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray


def expand(network: Network, packing: Packing, most_held: int) -> Store | None:
    """The polynomials of the outlets; or None, as soon as more than `most_held` terms are needed at once."""
    size, words = network.size, packing.num_words
    constants = fixed_parts(network.angles, network.factors).prod(axis=1)
    bits = packing.bits_of(network.factors)
    weights, last_reads = np.zeros(size), _last_reads(network.nodes.sources)
    weights[network.seeds], last_reads[network.outlets[network.outlets != ABSENT]] = network.weights, size
    store = Store(np.empty((0, words), np.uint64), np.empty(0), np.zeros(size, np.int64), np.zeros(size, np.int64))
    live, node, top = np.empty(0, np.int64), 0, 0
    with progress("expanding", size, "node") as advance:
        while node < size:
            stop, top, needed = _expand_nodes(network.nodes, constants, bits, weights, store, node, top)
            live = np.concatenate([live, np.arange(node, stop)])
            live = live[last_reads[live] >= stop]
            advance(stop - node)
            node = stop
            if needed or node == size:
                held = int(store.sizes[live].sum())
                if held > most_held:
                    return None
                if needed:
                    capacity = max(min(3 * held, most_held + held // 2) + needed, _SMALLEST_STORE // words)
                    store, top = _compacted(store, live, capacity), held
    return store


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The numbers of each range, one range after another."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def _compacted(store: Store, live: np.ndarray, capacity: int) -> Store:
    sizes = store.sizes[live]
    kept = ranges(store.starts[live], sizes)
    keys, coefficients = np.empty((capacity, store.keys.shape[1]), np.uint64), np.empty(capacity)
    store.keys.take(kept, axis=0, out=keys[: len(kept)], mode="clip")
    store.coefficients.take(kept, out=coefficients[: len(kept)], mode="clip")
    store.starts[live] = np.cumsum(sizes) - sizes
    return store._replace(keys=keys, coefficients=coefficients)


@kernel
def _last_reads(sources: np.ndarray) -> np.ndarray:
    last = np.zeros(len(sources), np.int32)
    for node in range(len(sources)):
        for side in range(2):
            if sources[node, side] != ABSENT:
                last[sources[node, side]] = node
    return last


@inline
def _multiply(shifts: np.ndarray, side: int, bits: np.ndarray, factor: int) -> None:
    for k in range(bits.shape[1]):
        if bits[factor, k] >= 0:
            shifts[side, bits[factor, k] >> 6] += np.uint64(1) << np.uint64(bits[factor, k] & 63)


@inline
def _order(keys: np.ndarray, i: int, j: int, shifts: np.ndarray) -> int:
    for w in range(keys.shape[1]):
        left, right = keys[i, w] + shifts[0, w], keys[j, w] + shifts[1, w]
        if left != right:
            return -1 if left < right else 1
    return 0


@kernel
def _expand_nodes(
    nodes: Nodes, constants: np.ndarray, bits: np.ndarray, weights: np.ndarray, store: Store, first: int, top: int
) -> tuple[int, int, int]:
    """Write the polynomials of the nodes from `first` on, from term `top` on, until the store is full or time is up.

    Returns the next node, the next free term, and the terms that the next node needs if they did not fit.
    """
    keys, coefficients, starts, sizes = store
    shifts, scales, spans = np.empty((2, keys.shape[1]), np.uint64), np.empty(2), np.empty((2, 2), np.int64)
    pause = top + _WORDS_BETWEEN_PAUSES // keys.shape[1]
    for node in range(first, len(weights)):
        for side in range(2):
            source, factor = nodes.sources[node, side], nodes.mixings[node, side]
            spans[side, 0] = 0 if source == ABSENT else starts[source]
            spans[side, 1] = 0 if source == ABSENT else starts[source] + sizes[source]
            for w in range(keys.shape[1]):
                shifts[side, w] = 0
            scales[side] = weights[node] if weights[node] else constants[factor]
            _multiply(shifts, side, bits, factor)
            for k in range(SCALINGS):
                scales[side] *= constants[nodes.scalings[node, k]]
                _multiply(shifts, side, bits, nodes.scalings[node, k])
        i, stop_i, j, stop_j = spans[0, 0], spans[0, 1], spans[1, 0], spans[1, 1]
        needed = stop_i - i + stop_j - j + 1
        if top + needed > len(keys):
            return node, top, needed
        if top > pause:
            return node, top, 0

        starts[node] = top
        if weights[node]:  # a seed is the empty product times its scalings
            for w in range(keys.shape[1]):
                keys[top, w] = shifts[0, w]
            coefficients[top] = scales[0]
            top += 1
        while i < stop_i or j < stop_j:
            order = 1 if i == stop_i else -1 if j == stop_j else _order(keys, i, j, shifts)
            left = scales[0] * coefficients[i] if order <= 0 else 0.0
            right = scales[1] * coefficients[j] if order >= 0 else 0.0
            if abs(left + right) > ROUNDING * abs(left):
                term, side = (i, 0) if order <= 0 else (j, 1)
                for w in range(keys.shape[1]):
                    keys[top, w] = keys[term, w] + shifts[side, w]
                coefficients[top] = left + right
                top += 1
            i, j = i + (order <= 0), j + (order >= 0)
        sizes[node] = top - starts[node]
    return len(weights), top, 0
