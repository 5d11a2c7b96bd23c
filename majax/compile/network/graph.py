"""The network: a tape with its slots renamed so that each value is written once.

Values flow from the *inlets*, which start with the state's weights, to the *outlets*, which are the tape's inputs. So
what arrives at an outlet is the expectation of its evolved monomial. The observables' coefficients play no part.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import inline
from majax.surrogate.problem.factors import AngleTable

LINKS = 2  # from a node to its sources; it has as many readers at most
SCALINGS = 3  # factors on one node; a value that waits for more passes through further nodes
ABSENT = -1  # in place of a node whose value is zero
UNIT_FACTOR, ZERO_FACTOR, FIRST_ANGLE_FACTOR = range(3)  # how every table of factors starts


class Nodes(NamedTuple):
    """Node `v` is `∏ F[scalings[v]] · (weight + Σ F[link_factors[v]] · node[sources[v]])`, for the factors `F`.

    Only inlets have a weight. Sources come before their readers. An ABSENT source has the ZERO_FACTOR.
    """

    sources: np.ndarray  # [node, LINKS]
    link_factors: np.ndarray  # [node, LINKS]
    scalings: np.ndarray  # [node, SCALINGS]


class Network(NamedTuple):
    """A tape in static single assignment form.

    Once the dead ones are eliminated, every node lies on a path from an inlet to an outlet.
    """

    angles: AngleTable
    factors: np.ndarray  # [factor, 8]: the atoms that each is the product of
    nodes: Nodes
    inlets: np.ndarray  # the nodes that start with `weights`
    weights: np.ndarray
    outlets: np.ndarray  # the node of each of the tape's inputs; ABSENT if no path leads there

    @property
    def size(self) -> int:
        return len(self.nodes.sources)


def empty_nodes(capacity: int) -> Nodes:
    """Return room for so many nodes, not yet written."""
    return Nodes(*(np.empty((capacity, width), np.int32) for width in (LINKS, LINKS, SCALINGS)))


def first_nodes(nodes: Nodes, count: int) -> Nodes:
    """Return a view of the first `count` nodes."""
    return Nodes(*(array[:count] for array in nodes))


@inline
def write_link(nodes: Nodes, node: int, link: int, source: int, factor: int) -> None:
    nodes.sources[node, link] = source
    nodes.link_factors[node, link] = ZERO_FACTOR if source == ABSENT else factor


@inline
def write_node(nodes: Nodes, node: int, first: int, first_factor: int, second: int, second_factor: int) -> None:
    """Make `node` the sum of two sources, each times its factor, with no scaling."""
    write_link(nodes, node, 0, first, first_factor)
    write_link(nodes, node, 1, second, second_factor)
    for k in range(SCALINGS):
        nodes.scalings[node, k] = UNIT_FACTOR
