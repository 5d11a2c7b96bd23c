"""Which nodes of a path graph each step defines, and which it uses up."""

from typing import NamedTuple

import numpy as np

from majax.native.loops import keep_scalar
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.walks.graph import PathGraph

IN_ORDER = np.empty(0, np.uint32)  # in place of a list in which each node is its own place


class NodesByStep(NamedTuple):
    """Step `first_step + k` has the nodes from `starts[k]` to `starts[k + 1]`, in rising order."""

    nodes: np.ndarray
    starts: np.ndarray


class Lifetimes(NamedTuple):
    defined: NodesByStep
    used_up: NodesByStep

    @classmethod
    def of(cls, graph: PathGraph) -> "Lifetimes":
        steps = np.arange(graph.first_step, graph.stop_step + 1, dtype=np.int32)
        sorting = _Sorting(
            graph.last_uses,
            graph.first_step,
            len(steps),
            np.empty(len(graph.rows), np.uint32),
            np.zeros(len(steps) + 2, np.int64),
        )
        Tasks(_serve, sorting).run(len(graph.rows), 0)
        defined = NodesByStep(IN_ORDER, np.searchsorted(graph.definitions, steps))
        return cls(defined, NodesByStep(sorting.nodes, sorting.places[: len(steps)]))

    @property
    def live_counts(self) -> np.ndarray:
        """Return the nodes that carry a value into each step, and last out of them all."""
        return self.defined.starts - self.used_up.starts


class _Sorting(NamedTuple):
    last_uses: np.ndarray
    first_step: int
    num_keys: int
    nodes: np.ndarray
    places: np.ndarray


def _serve(job: Job) -> int:
    """Sort the nodes by counting.

    Counts begin two places late, so that the last loop leaves each key's start in its own.
    """
    last_uses, first_step, num_keys, nodes, places = shared(job)
    for node in range(piece(job).stop):
        keep_scalar()
        places[last_uses[node] - first_step + 2] += 1
    for key in range(num_keys):
        keep_scalar()
        places[key + 2] += places[key + 1]
    for node in range(piece(job).stop):
        keep_scalar()
        key = last_uses[node] - first_step + 1
        nodes[places[key]] = node
        places[key] += 1
    return 0
