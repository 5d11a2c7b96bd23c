"""Lays a network out in chunks of equal size, so that one loop body serves every gate."""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.network.nodes import ABSENT, NOTHING, SCALINGS, UNIT, Network, Nodes
from majax.native.jit import kernel

_CHUNK_SIZES = 2 ** np.arange(2, 14)
_ITERATION_COST = 400  # of going round the loop, in nodes
_SLAB_NODES = 2**16
_MAX_SLABS = 32
_COPIES = 8  # of the factors 1 and 0, whose derivatives would else be one long chain of dependent additions


class Links(NamedTuple):
    """The two neighbours of each position, and the factor on each of the two links."""

    ends: Any
    mixings: Any


class Layout(NamedTuple):
    """A network whose nodes have *positions*. A node's sources lie in earlier chunks, and its readers in later ones.

    Links and scalings are tuples of arrays `[slab, chunk, position]`; a slab groups chunks for work that needs no
    order. Missing links have the factor zero.
    """

    sources: Links
    readers: Links
    scalings: tuple[np.ndarray, ...]
    factors: np.ndarray  # [8, factor]
    weights: np.ndarray  # of the seeds, which have the first positions
    seed_scalings: np.ndarray  # [SCALINGS, seed]
    outlets: np.ndarray


def lay_out(network: Network) -> Layout:
    levels = _levels(network.nodes.sources)
    counts = np.bincount(levels, minlength=1)
    costs = [np.sum(-(-counts // size)) * (size + _ITERATION_COST) for size in _CHUNK_SIZES]
    chunk = int(_CHUNK_SIZES[np.argmin(costs)])
    starts = chunk * np.cumsum(np.concatenate([[0], -(-counts // chunk)]))
    spare = int(starts[-1])  # a position that stays zero
    slabs = min(_MAX_SLABS, spare // _SLAB_NODES + 1)
    shape = slabs, -(-(spare // chunk + 1) // slabs), chunk
    factors = np.concatenate([network.factors, np.repeat(network.factors[[UNIT, NOTHING]], _COPIES, axis=0)])
    dtype = np.uint16 if len(factors) <= 2**16 else np.uint32

    def filled(width: int, value: int, dtype: type) -> np.ndarray:
        return np.full((width, np.prod(shape)), value, dtype)

    def stacked(array: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(array.reshape(len(array), *shape))

    sources, readers = (Links(filled(2, 0, np.uint32), filled(2, NOTHING, dtype)) for _ in range(2))
    scalings = filled(SCALINGS, UNIT, dtype)
    positions = _place(network.nodes, levels, starts, sources, readers, scalings)
    for array in (sources.mixings, readers.mixings, scalings):
        _spread(array.ravel(), len(network.factors))
    return Layout(
        sources=Links(*map(stacked, sources)),
        readers=Links(*map(stacked, readers)),
        scalings=stacked(scalings),
        factors=np.ascontiguousarray(factors.T, np.uint32),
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
    nodes: Nodes, levels: np.ndarray, cursors: np.ndarray, sources: Links, readers: Links, scalings: np.ndarray
) -> np.ndarray:
    """Give each node the next position of its level, and enter it there. Returns the positions."""
    positions = np.empty(len(levels), np.int32)
    for node in range(len(levels)):
        here = cursors[levels[node]]
        positions[node], cursors[levels[node]] = here, here + 1
        for k in range(SCALINGS):
            scalings[k, here] = nodes.scalings[node, k]
        for side in range(2):
            if nodes.sources[node, side] != ABSENT:
                there, mixing = positions[nodes.sources[node, side]], nodes.mixings[node, side]
                sources.ends[side, here], sources.mixings[side, here] = there, mixing
                free = int(readers.mixings[0, there] != NOTHING)
                readers.ends[free, there], readers.mixings[free, there] = here, mixing
    return positions


@kernel
def _spread(factors: np.ndarray, first_copy: int) -> None:
    """Replace each UNIT and NOTHING by one of its copies, in turn."""
    for k in range(len(factors)):
        factors[k] = first_copy + _COPIES * factors[k] + k % _COPIES if factors[k] <= NOTHING else factors[k]
