"""What dead-update elimination leaves of a recording: the graph of surviving paths."""

from typing import NamedTuple

import numpy as np

from majax.surrogate.walks.matrices import Matrices

BEFORE = -1  # the step that defines an input
RUN_COLUMNS = 5  # of `PathGraph.runs`


class PathGraph(NamedTuple):
    """The surviving paths through the steps from `first_step` to `stop_step`, with shared prefixes.

    A node is a monomial from its definition to its last use. Nodes are in order of definition, so the inputs come
    first; those whose last use is `stop_step` are the outputs. Cosines are not recorded: they follow from the rows.
    """

    first_step: int
    stop_step: int
    rows: np.ndarray
    definitions: np.ndarray  # the step that first writes each node
    last_uses: np.ndarray  # the step that last reads it
    operands: np.ndarray  # the two nodes of each pair update; or the signed nodes of each matrix update
    runs: np.ndarray  # rows (step, first operand, stop operand, sign, whether one way; or the matrix), in order
    matrices: Matrices | None = None  # under normal order

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.definitions.nbytes + self.last_uses.nbytes + self.operands.nbytes

    @property
    def num_pair_updates(self) -> int:
        """Count the pair updates. A matrix update counts as half as many as it has operands."""
        return len(self.operands) // 2

    def crossing(self, step: int) -> np.ndarray:
        """Return the nodes that carry a value into `step`."""
        return np.flatnonzero(self.last_uses[: np.searchsorted(self.definitions, np.int32(step))] >= step)
