"""A segment as the passes of pruning by contribution read it: every update, of any kind, as a matrix."""

from typing import NamedTuple

import numpy as np

from majax.compile.tape.instructions import RUN_KIND, RUN_STOP, Segment
from majax.support.arguments import read_only
from majax.surrogate.walks.matrices import ARITY, CONSTANT


class Updates(NamedTuple):
    """The arrays of a `Segment`, with `layout` and `entries` for all kinds.

    An update that is dropped leaves each operand its own value: times the cosine if `takes_cosine` marks its entry on
    the diagonal, and else as it is. For a pair update, that is to drop the sine branches.
    """

    operands: np.ndarray
    pending: np.ndarray
    runs: np.ndarray
    blocks: np.ndarray
    factors: np.ndarray
    flush: np.ndarray
    layout: np.ndarray
    entries: np.ndarray
    takes_cosine: np.ndarray  # by entry
    starts: np.ndarray  # each run's first operand, and last their count
    first_updates: np.ndarray  # likewise

    @classmethod
    def of(cls, segment: Segment) -> "Updates":
        layout, entries = segment.matrices_by_kind()
        takes_cosine = np.count_nonzero(np.delete(entries, CONSTANT, axis=1), axis=1) > 0
        starts = np.append(0, segment.runs[:, RUN_STOP])
        first_updates = np.append(0, np.cumsum(np.diff(starts) // layout[segment.runs[:, RUN_KIND], ARITY]))
        own = segment.operands, segment.pending, segment.runs, segment.blocks, segment.factors, segment.flush
        return cls(*map(read_only, (*own, layout, entries, takes_cosine, starts, first_updates)))

    @property
    def num_updates(self) -> int:
        return int(self.first_updates[-1])
