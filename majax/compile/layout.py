"""Lays a network out in chunks of equal size, so that one loop body serves every gate."""

from typing import NamedTuple

import numpy as np

from majax.compile.network import ABSENT, NOTHING, SCALINGS, UNIT, Network, Nodes
from majax.native.jit import kernel

_CHUNK_SIZES = 2 ** np.arange(2, 15)
_ITERATION_COST = 200  # of going round the loop, in nodes
_SLAB_NODES = 2**16
_MAX_SLABS = 32


class Links(NamedTuple):
    """Two neighbours of each position, and the factor on each link: `[slab, chunk, 2, position]`."""

    ends: np.ndarray
    mixings: np.ndarray


class Layout(NamedTuple):
    """A network whose nodes have *positions*. A node's sources lie in earlier chunks, and its readers in later ones.

    Missing links have the factor zero. A slab is a group of chunks, for work that needs no order.
    """

    sources: Links
    readers: Links
    scalings: np.ndarray  # [slab, chunk, factor, position]
    factors: np.ndarray  # [8, factor]
    weights: np.ndarray  # of the seeds, which have the first positions
    seed_scalings: np.ndarray  # [factor, seed]
    outlets: np.ndarray


def lay_out(network: Network) -> Layout:
    levels = _levels(network.nodes.sources)
    counts = np.bincount(levels, minlength=1)
    costs = [np.sum(-(-counts // size)) * (size + _ITERATION_COST) for size in _CHUNK_SIZES]
    chunk = int(_CHUNK_SIZES[np.argmin(costs)])
    starts = chunk * np.cumsum(np.concatenate([[0], -(-counts // chunk)]))
    spare = int(starts[-1])  # a position that stays zero
    slabs = min(_MAX_SLABS, spare // _SLAB_NODES + 1)
    shape = slabs, -(-(spare // chunk + 1) // slabs)
    dtype = np.uint16 if len(network.factors) <= 2**16 else np.uint32

    def filled(width: int, value: int, dtype: type) -> np.ndarray:
        return np.full((shape[0] * shape[1], width, chunk), value, dtype)

    def stacked(array: np.ndarray) -> np.ndarray:
        return array.reshape(*shape, *array.shape[1:])

    sources, readers = (Links(filled(2, 0, np.uint32), filled(2, NOTHING, dtype)) for _ in range(2))
    scalings = filled(SCALINGS, UNIT, dtype)
    positions = _place(network.nodes, levels, starts, chunk.bit_length() - 1, sources, readers, scalings)
    return Layout(
        sources=Links(*map(stacked, sources)),
        readers=Links(*map(stacked, readers)),
        scalings=stacked(scalings),
        factors=np.ascontiguousarray(network.factors.T, np.uint32),
        weights=network.weights,
        seed_scalings=np.ascontiguousarray(network.nodes.scalings[network.seeds].T, dtype),
        outlets=np.append(positions, np.int32(spare))[network.outlets].astype(np.uint32),
    )


@kernel
def _levels(sources: np.ndarray) -> np.ndarray:
    """The longest way to each node. The seeds, in order, are level 0."""
    levels = np.zeros(len(sources), np.int32)
    for node in range(len(sources)):
        for side in range(2):
            if sources[node, side] != ABSENT:
                levels[node] = max(levels[node], levels[sources[node, side]] + 1)
    return levels


@kernel
def _place(
    nodes: Nodes,
    levels: np.ndarray,
    cursors: np.ndarray,
    shift: int,
    sources: Links,
    readers: Links,
    scalings: np.ndarray,
) -> np.ndarray:
    """Give each node the next position of its level, and enter it there. A chunk has `2**shift` positions."""
    positions, mask = np.empty(len(levels), np.int32), (1 << shift) - 1
    for node in range(len(levels)):
        here = cursors[levels[node]]
        positions[node], cursors[levels[node]] = here, here + 1
        for k in range(SCALINGS):
            scalings[here >> shift, k, here & mask] = nodes.scalings[node, k]
        for side in range(2):
            if nodes.sources[node, side] != ABSENT:
                there, mixing = positions[nodes.sources[node, side]], nodes.mixings[node, side]
                link = here >> shift, side, here & mask
                sources.ends[link], sources.mixings[link] = there, mixing
                link = there >> shift, int(readers.mixings[there >> shift, 0, there & mask] != NOTHING), there & mask
                readers.ends[link], readers.mixings[link] = here, mixing
    return positions
