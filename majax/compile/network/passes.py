"""Passes over a network's nodes: transposing, and eliminating the dead ones."""

import numpy as np

from majax.compile.network.graph import (
    ABSENT,
    FIRST_ANGLE_FACTOR,
    LINKS,
    SCALINGS,
    ZERO_FACTOR,
    Network,
    Nodes,
    first_nodes,
    write_link,
    write_node,
)
from majax.native.jit import kernel


@kernel
def write_transpose(original: Nodes, nodes: Nodes) -> None:
    """Write `original` with every link reversed at the end of `nodes`, its first node last."""
    last = len(nodes.sources) - 1
    for node in range(len(original.sources)):
        write_node(nodes, last - node, ABSENT, ZERO_FACTOR, ABSENT, ZERO_FACTOR)
        for k in range(SCALINGS):
            nodes.scalings[last - node, k] = original.scalings[node, k]
        for link in range(LINKS):
            if original.sources[node, link] != ABSENT:
                reader = last - original.sources[node, link]
                free_link = 0 if nodes.sources[reader, 0] == ABSENT else 1
                write_link(nodes, reader, free_link, last - node, original.link_factors[node, link])


def eliminate_dead_nodes(network: Network) -> Network:
    """Keep the nodes on a path from an inlet to an outlet, and the factors that they use. Overwrites the old nodes."""
    is_inlet = np.zeros(network.size, bool)
    is_inlet[network.inlets] = True
    is_read = _reaches_outlet(network.nodes.sources, network.outlets)
    is_used = np.arange(len(network.factors)) < FIRST_ANGLE_FACTOR  # 1 and 0 keep their numbers
    node_numbers, size = _compact(network.nodes, is_inlet, is_read, is_used)

    sources, link_factors, scalings = first_nodes(network.nodes, size)
    factor_numbers = (np.cumsum(is_used) - 1).astype(np.int32)
    inlets = node_numbers[network.inlets]
    return Network(
        angles=network.angles,
        factors=network.factors[is_used],
        nodes=Nodes(sources, factor_numbers.take(link_factors), factor_numbers.take(scalings)),
        inlets=inlets[inlets != ABSENT],
        weights=network.weights[inlets != ABSENT],
        outlets=node_numbers[network.outlets],
    )


@kernel
def _reaches_outlet(sources: np.ndarray, outlets: np.ndarray) -> np.ndarray:
    """Say whether a path leads from each node to an outlet."""
    is_read = np.zeros(len(sources), np.bool_)
    for node in outlets:
        is_read[node] = True
    for node in range(len(sources) - 1, -1, -1):
        for link in range(LINKS):
            if is_read[node] and sources[node, link] != ABSENT:
                is_read[sources[node, link]] = True
    return is_read


@kernel
def _compact(nodes: Nodes, is_inlet: np.ndarray, is_read: np.ndarray, is_used: np.ndarray) -> tuple[np.ndarray, int]:
    """Move the nodes that are read, and that an inlet feeds, to the front. Mark their factors as used.

    Returns each node's new number or ABSENT, and how many are kept.
    """
    sources, link_factors, scalings = nodes
    numbers = np.full(len(sources), ABSENT, np.int32)
    count = 0
    for node in range(len(sources)):
        first = ABSENT if sources[node, 0] == ABSENT else numbers[sources[node, 0]]
        second = ABSENT if sources[node, 1] == ABSENT else numbers[sources[node, 1]]
        if is_read[node] and (is_inlet[node] or first != ABSENT or second != ABSENT):
            write_link(nodes, count, 0, first, link_factors[node, 0])
            write_link(nodes, count, 1, second, link_factors[node, 1])
            for link in range(LINKS):
                is_used[link_factors[count, link]] = True
            for k in range(SCALINGS):
                scalings[count, k] = scalings[node, k]
                is_used[scalings[count, k]] = True
            numbers[node] = count
            count += 1
    return numbers, count
