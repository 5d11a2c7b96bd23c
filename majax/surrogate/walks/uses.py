"""What pass 3 finds, under either kind of truncation: which updates of a recording are kept, and which labels are read.

A *group* is up to 64 consecutive updates of one run. It is what a thread takes, and a word has its verdicts.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS
from majax.support.ranges import running_total


class Groups(NamedTuple):
    firsts: np.ndarray  # each run's first group, and last their count
    runs: np.ndarray  # by group

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Groups":
        """Cut runs with so many updates into groups."""
        counts = (sizes + (WORD_BITS - 1)) // WORD_BITS
        return cls(running_total(counts), np.repeat(np.arange(len(counts), dtype=np.int32), counts))


class Uses(NamedTuple):
    runs: np.ndarray  # a row for each, in the engine's own columns; they may point into the recording
    is_read: np.ndarray  # by label
    last_uses: np.ndarray  # of those alone: the step that last reads it
    groups: Groups
    kept: np.ndarray  # by group: a bit for each update

    @classmethod
    def before_marking(
        cls, num_labels: int, read_labels: np.ndarray, stop_step: int, runs: np.ndarray, groups: Groups
    ) -> "Uses":
        is_read = np.zeros(num_labels, bool)
        last_uses = np.empty(num_labels, np.int32)
        is_read[read_labels] = True
        last_uses[read_labels] = stop_step
        return cls(runs, is_read, last_uses, groups, np.empty(len(groups.runs), np.uint64))

    def number_nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the labels that are read, their last uses, and the node of each by label.

        That takes `last_uses`' place.
        """
        labels = np.flatnonzero(self.is_read)
        last_uses = self.last_uses.take(labels)
        nodes = self.last_uses.view(np.uint32)
        nodes[labels] = np.arange(len(labels), dtype=np.uint32)
        return labels, last_uses, nodes
