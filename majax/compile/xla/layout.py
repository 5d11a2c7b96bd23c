"""Lays a network out in tiles of equal size, so that one loop body serves every gate.

This is level scheduling, as for a sparse triangular solve: nodes of one level do not read each other, and each level
fills a whole number of tiles.
"""

import math
from typing import NamedTuple

import numpy as np

from majax.compile.network.graph import (
    ABSENT,
    FIRST_ANGLE_FACTOR,
    LINKS,
    SCALINGS,
    UNIT_FACTOR,
    ZERO_FACTOR,
    Network,
    Nodes,
)
from majax.native.jit import kernel

_TILE_SIZES = 2 ** np.arange(2, 14)
_ITERATION_COST = 400  # of going round the loop, in nodes
_SLAB_NODES = 2**16
_MAX_SLABS = 32
_COPIES = 8  # of the factors 1 and 0, whose derivatives would else be one long chain of dependent additions


class Links(NamedTuple):
    """The two neighbours of each position, and the factor on each of the two links."""

    ends: tuple[np.ndarray, ...]
    factors: tuple[np.ndarray, ...]


class Layout(NamedTuple):
    """A network whose nodes have *positions*. A node's sources lie in earlier tiles, and its readers in later ones.

    Links and scalings are tuples of arrays `[slab, tile, position]`; a *slab* groups tiles for work that needs no
    order. Missing links have the factor zero. On a device, JAX arrays take the place of NumPy's.
    """

    sources: Links
    readers: Links
    scalings: tuple[np.ndarray, ...]
    factors: np.ndarray  # [8, factor]
    weights: np.ndarray  # of the inlets, which have the first positions
    inlet_scalings: np.ndarray  # [SCALINGS, inlet]
    outlets: np.ndarray


class _FlatLinks(NamedTuple):
    """`Links` while they are being filled, as arrays `[link, position]`."""

    ends: np.ndarray
    factors: np.ndarray


def lay_out(network: Network) -> Layout:
    levels = _levels(network.nodes.sources)
    level_sizes = np.bincount(levels, minlength=1)
    tile_size = _cheapest_tile_size(level_sizes)
    level_starts = tile_size * np.cumsum(np.concatenate([[0], _num_tiles(level_sizes, tile_size)]))
    spare = int(level_starts[-1])  # a position whose value is always zero
    shape = _slab_shape(spare, tile_size)
    num_positions = math.prod(shape)

    copies = np.repeat(network.factors[:FIRST_ANGLE_FACTOR], _COPIES, axis=0)
    factors = np.concatenate([network.factors, copies])
    factor_type = np.uint16 if len(factors) - 1 <= np.iinfo(np.uint16).max else np.uint32

    sources = _missing_links(num_positions, factor_type)
    readers = _missing_links(num_positions, factor_type)
    scalings = np.full((SCALINGS, num_positions), UNIT_FACTOR, factor_type)
    positions = _place(network.nodes, levels, level_starts, sources, readers, scalings)
    for array in (sources.factors, readers.factors, scalings):
        _spread_over_copies(array.ravel(), len(network.factors))

    positions = np.append(positions, np.int32(spare))  # last, where the index ABSENT finds it
    return Layout(
        sources=Links(_in_slabs(sources.ends, shape), _in_slabs(sources.factors, shape)),
        readers=Links(_in_slabs(readers.ends, shape), _in_slabs(readers.factors, shape)),
        scalings=_in_slabs(scalings, shape),
        factors=np.ascontiguousarray(factors.T, np.uint32),
        weights=network.weights,
        inlet_scalings=np.ascontiguousarray(network.nodes.scalings[network.inlets].T, factor_type),
        outlets=positions[network.outlets].astype(np.uint32),
    )


def _num_tiles(level_sizes: np.ndarray, tile_size: int) -> np.ndarray:
    return (level_sizes + tile_size - 1) // tile_size


def _cheapest_tile_size(level_sizes: np.ndarray) -> int:
    """Choose the size of the tiles. Large tiles are mostly padding, and small ones take many iterations."""
    costs = [_num_tiles(level_sizes, size).sum() * (size + _ITERATION_COST) for size in _TILE_SIZES.tolist()]
    return int(_TILE_SIZES[np.argmin(costs)])


def _slab_shape(last_position: int, tile_size: int) -> tuple[int, int, int]:
    """Return the shape `[slab, tile, position]` that holds the positions up to and with `last_position`."""
    num_tiles = last_position // tile_size + 1
    num_slabs = min(_MAX_SLABS, last_position // _SLAB_NODES + 1)
    return num_slabs, math.ceil(num_tiles / num_slabs), tile_size


def _missing_links(num_positions: int, factor_type: type) -> _FlatLinks:
    shape = LINKS, num_positions
    return _FlatLinks(np.zeros(shape, np.uint32), np.full(shape, ZERO_FACTOR, factor_type))


def _in_slabs(rows: np.ndarray, shape: tuple[int, int, int]) -> tuple[np.ndarray, ...]:
    return tuple(row.reshape(shape) for row in rows)


@kernel
def _levels(sources: np.ndarray) -> np.ndarray:
    """Return the length of the longest path to each node. The inlets, in order, are level 0."""
    levels = np.zeros(len(sources), np.int32)
    for node in range(len(sources)):
        for link in range(LINKS):
            if sources[node, link] != ABSENT:
                levels[node] = max(levels[node], levels[sources[node, link]] + 1)
    return levels


@kernel
def _place(
    nodes: Nodes,
    levels: np.ndarray,
    next_positions: np.ndarray,
    sources: _FlatLinks,
    readers: _FlatLinks,
    scalings: np.ndarray,
) -> np.ndarray:
    """Give each node the next position of its level, and enter it there. Returns the positions."""
    positions = np.empty(len(levels), np.int32)
    for node in range(len(levels)):
        here = next_positions[levels[node]]
        next_positions[levels[node]] = here + 1
        positions[node] = here
        for k in range(SCALINGS):
            scalings[k, here] = nodes.scalings[node, k]
        for link in range(LINKS):
            if nodes.sources[node, link] != ABSENT:
                there = positions[nodes.sources[node, link]]
                factor = nodes.link_factors[node, link]
                sources.ends[link, here] = there
                sources.factors[link, here] = factor
                free_link = 0 if readers.factors[0, there] == ZERO_FACTOR else 1
                readers.ends[free_link, there] = here
                readers.factors[free_link, there] = factor
    return positions


@kernel
def _spread_over_copies(factors: np.ndarray, first_copy: int) -> None:
    """Replace each factor 1 or 0 by one of its copies, cycling through them."""
    for k in range(len(factors)):
        copy = first_copy + _COPIES * factors[k] + k % _COPIES
        factors[k] = copy if factors[k] < FIRST_ANGLE_FACTOR else factors[k]
