"""Runs a network on polynomials in the sines and cosines, in place of numbers.

A polynomial is a list of terms in order of their keys. A common factor keeps that order, so a node's polynomial is a
merge of its two sources'. Equal keys are added as they meet, which is what keeps shared angles cheap.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.network.atoms import fixed_parts
from majax.compile.network.graph import ABSENT, LINKS, SCALINGS, Network, Nodes
from majax.compile.paths.powers import NO_BIT, WORD_BITS, Packing
from majax.native.jit import inline, kernel
from majax.support.progress import progress
from majax.support.ranges import ranges

ROUNDING = 8 * np.finfo(np.float64).eps  # a sum this small beside its parts has cancelled
_SMALLEST_STORE = 2**20  # words
_STORE_GROWTH = 3  # room for each live term, so that compacting is rare
_WORDS_BETWEEN_PAUSES = 2**26  # the kernel then returns, for the progress bar and Ctrl-C


class Store(NamedTuple):
    """The polynomial of node `v` is the `sizes[v]` terms from `starts[v]` on."""

    keys: np.ndarray
    coefficients: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray


class _Factors(NamedTuple):
    """Each factor of the network as one term: a constant, times the atoms of up to eight bits of a key."""

    constants: np.ndarray
    bits: np.ndarray


class _Multipliers(NamedTuple):
    """For each link of the node at hand, the one term that multiplies its source's polynomial."""

    keys: np.ndarray
    coefficients: np.ndarray


def expand(network: Network, packing: Packing, most_held: int) -> Store | None:
    """Return the polynomials of the outlets; or None, as soon as more than `most_held` terms are needed at once."""
    size = network.size
    factors = _Factors(fixed_parts(network.angles, network.factors).prod(axis=1), packing.bits_of(network.factors))
    weights = np.zeros(size)
    weights[network.inlets] = network.weights
    last_uses = _last_uses(network.nodes.sources)
    last_uses[network.outlets[network.outlets != ABSENT]] = size

    store = _empty_store(size, packing.num_words)
    live = np.empty(0, np.int64)  # the nodes whose polynomials are still to be read
    node = 0
    top = 0
    with progress("expanding", size, "node") as advance:
        while node < size:
            stop, top, needed = _expand_nodes(network.nodes, factors, weights, store, node, top)
            live = np.concatenate([live, np.arange(node, stop)])
            live = live[last_uses[live] >= stop]
            advance(stop - node)
            node = stop
            if needed or node == size:
                held = int(store.sizes[live].sum())
                if held > most_held:
                    return None
                if needed:
                    capacity = min(_STORE_GROWTH * held, most_held + held // 2) + needed
                    store = _compacted(store, live, max(capacity, _SMALLEST_STORE // packing.num_words))
                    top = held
    return store


def _empty_store(num_nodes: int, num_words: int) -> Store:
    return Store(
        keys=np.empty((0, num_words), np.uint64),
        coefficients=np.empty(0),
        starts=np.zeros(num_nodes, np.int64),
        sizes=np.zeros(num_nodes, np.int64),
    )


def _compacted(store: Store, live: np.ndarray, capacity: int) -> Store:
    """Return a store of `capacity` terms that starts with the polynomials of the `live` nodes."""
    sizes = store.sizes[live]
    kept = ranges(store.starts[live], sizes)
    keys = np.empty((capacity, store.keys.shape[1]), np.uint64)
    coefficients = np.empty(capacity)
    # In its default mode, `take` would buffer a copy of the output.
    store.keys.take(kept, axis=0, out=keys[: len(kept)], mode="clip")
    store.coefficients.take(kept, out=coefficients[: len(kept)], mode="clip")
    store.starts[live] = np.cumsum(sizes) - sizes
    return store._replace(keys=keys, coefficients=coefficients)


@kernel
def _last_uses(sources: np.ndarray) -> np.ndarray:
    """Return the last node that reads each node."""
    last = np.zeros(len(sources), np.int32)
    for node in range(len(sources)):
        for link in range(LINKS):
            if sources[node, link] != ABSENT:
                last[sources[node, link]] = node
    return last


@inline
def _multiply_key(keys: np.ndarray, row: int, bits: np.ndarray, factor: int) -> None:
    """Multiply a key by a factor's atoms, which adds their bits to it."""
    for k in range(bits.shape[1]):
        if bits[factor, k] != NO_BIT:
            word, place = divmod(np.uint64(bits[factor, k]), np.uint64(WORD_BITS))
            keys[row, word] += np.uint64(1) << place


@inline
def _set_multipliers(multipliers: _Multipliers, nodes: Nodes, node: int, factors: _Factors, weight: float) -> None:
    """Set each link's multiplier to its factor times the node's scalings.

    An inlet has its weight in place of a factor.
    """
    for link in range(LINKS):
        factor = nodes.link_factors[node, link]
        coefficient = weight if weight else factors.constants[factor]
        for word in range(multipliers.keys.shape[1]):
            multipliers.keys[link, word] = 0
        _multiply_key(multipliers.keys, link, factors.bits, factor)
        for k in range(SCALINGS):
            coefficient *= factors.constants[nodes.scalings[node, k]]
            _multiply_key(multipliers.keys, link, factors.bits, nodes.scalings[node, k])
        multipliers.coefficients[link] = coefficient


@inline
def _span(store: Store, node: int) -> tuple[int, int]:
    """Return the first term of a node's polynomial, and the one after its last."""
    if node == ABSENT:
        return 0, 0
    return store.starts[node], store.starts[node] + store.sizes[node]


@inline
def _compare(keys: np.ndarray, i: int, j: int, multiplier_keys: np.ndarray) -> int:
    """Compare term `i` times the first multiplier with term `j` times the second: negative if it comes first, 0 if
    their keys agree.
    """
    for word in range(keys.shape[1]):
        left = keys[i, word] + multiplier_keys[0, word]
        right = keys[j, word] + multiplier_keys[1, word]
        if left != right:
            return -1 if left < right else 1
    return 0


@inline
def _merge(store: Store, multipliers: _Multipliers, first: int, second: int, top: int) -> int:
    """Write the sum of two nodes' polynomials, each times its multiplier, from term `top` on. Returns the new top."""
    keys = store.keys
    coefficients = store.coefficients
    i, stop_i = _span(store, first)
    j, stop_j = _span(store, second)
    while i < stop_i or j < stop_j:
        if i == stop_i:
            order = 1
        elif j == stop_j:
            order = -1
        else:
            order = _compare(keys, i, j, multipliers.keys)
        takes_left = order <= 0
        takes_right = order >= 0
        left = multipliers.coefficients[0] * coefficients[i] if takes_left else 0.0
        right = multipliers.coefficients[1] * coefficients[j] if takes_right else 0.0
        if abs(left + right) > ROUNDING * abs(left):
            term, link = (i, 0) if takes_left else (j, 1)
            for word in range(keys.shape[1]):
                keys[top, word] = keys[term, word] + multipliers.keys[link, word]
            coefficients[top] = left + right
            top += 1
        i += takes_left
        j += takes_right
    return top


@kernel
def _expand_nodes(
    nodes: Nodes, factors: _Factors, weights: np.ndarray, store: Store, first_node: int, top: int
) -> tuple[int, int, int]:
    """Write the polynomials from `first_node` on, from term `top` on, until the store is full or a pause is due.

    Returns the next node, the next free term, and the terms that the next node needs if they did not fit.
    """
    capacity, num_words = store.keys.shape
    multipliers = _Multipliers(np.empty((LINKS, num_words), np.uint64), np.empty(LINKS))
    pause = top + _WORDS_BETWEEN_PAUSES // num_words
    for node in range(first_node, len(weights)):
        needed = 1  # for an inlet's own term
        for link in range(LINKS):
            if nodes.sources[node, link] != ABSENT:
                needed += store.sizes[nodes.sources[node, link]]
        if top + needed > capacity:
            return node, top, needed
        if top > pause:
            return node, top, 0

        _set_multipliers(multipliers, nodes, node, factors, weights[node])
        store.starts[node] = top
        if weights[node]:  # an inlet's polynomial is its multiplier
            for word in range(num_words):
                store.keys[top, word] = multipliers.keys[0, word]
            store.coefficients[top] = multipliers.coefficients[0]
            top += 1
        top = _merge(store, multipliers, nodes.sources[node, 0], nodes.sources[node, 1], top)
        store.sizes[node] = top - store.starts[node]
    return len(weights), top, 0
