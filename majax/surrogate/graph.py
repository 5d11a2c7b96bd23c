"""Pass 3: keep the rotations whose result is read. What remains is the graph of surviving paths."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import ONE, lowest_bit
from majax.native.jit import kernel
from majax.surrogate.budget import Budget
from majax.surrogate.recording import Recording

BEFORE = -1  # the birth of an input
_UNREAD = -1


class PathGraph(NamedTuple):
    """The surviving paths through the steps from `first_step` to `stop_step`, with shared prefixes.

    A node is one life of a monomial. Nodes are in order of birth, so the inputs come first; those whose death is
    `stop_step` are the outputs. Cosines are not recorded: they follow from the rows.
    """

    first_step: int
    stop_step: int
    rows: np.ndarray
    definitions: np.ndarray  # the step that first writes each node
    last_uses: np.ndarray  # the step that last reads it
    pairs: np.ndarray
    runs: np.ndarray  # rows (step, first pair, stop pair, sign, one way): the mixings, in order

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.definitions.nbytes + self.last_uses.nbytes + self.pairs.nbytes

    def crossing(self, step: int) -> np.ndarray:
        """The nodes that carry a value into `step`."""
        return np.flatnonzero(self.last_uses[: np.searchsorted(self.definitions, np.int32(step))] >= step)


def prune(
    recording: Recording, is_read: np.ndarray, generators: np.ndarray, budget: Budget
) -> tuple[PathGraph, np.ndarray]:
    """The graph that feeds the survivors marked `is_read`, and which of the recording's inputs it reads.

    Args:
        recording: used up; its list of steps is left empty.
        is_read: one flag for each survivor.
        generators: of all the steps, not only this recording's.
        budget: holds the recording, and is relieved of it.
    """
    budget.require(4 * recording.num_labels, 0, recording.num_labels)
    budget.held -= recording.nbytes
    stop_step = recording.first_step + len(recording.steps)
    last_uses = np.full(recording.num_labels, _UNREAD, np.int32)
    last_uses[recording.survivors[is_read]] = stop_step
    kept = []
    for step in range(stop_step - 1, recording.first_step - 1, -1):
        first_born, mixings = recording.steps.pop()
        for pairs, sign, one_way in reversed(mixings):
            pairs = _keep_read(pairs, last_uses, step, first_born, one_way)
            if len(pairs):
                kept.append((step, first_born, pairs, sign, one_way))

    input_is_read = last_uses[: len(recording.input_rows)] != _UNREAD
    nodes = last_uses  # turned, in place, from each label's death into its node
    last_uses = _number_nodes(nodes)
    inputs, num_pairs = np.flatnonzero(input_is_read), sum(len(run[2]) for run in kept)
    budget.require(nodes.nbytes + 16 * num_pairs + (8 + 8 * generators.shape[1]) * len(last_uses), 0, len(last_uses))
    rows = np.empty((len(last_uses), generators.shape[1]), np.uint64)
    rows[: len(inputs)] = recording.input_rows.take(inputs, axis=0)
    definitions = np.full(len(last_uses), BEFORE, np.int32)
    all_pairs = np.empty((num_pairs, 2), np.uint32)
    runs, start = [], 0
    while kept:
        step, first_born, pairs, sign, one_way = kept.pop()
        _transcribe(pairs, nodes, first_born, step, generators[step], all_pairs[start:], rows, definitions)
        runs.append((step, start, start + len(pairs), sign, one_way))
        start += len(pairs)
    run_table = np.array(runs, np.int64).reshape(-1, 5)
    return PathGraph(recording.first_step, stop_step, rows, definitions, last_uses, all_pairs, run_table), input_is_read


@kernel
def _keep_read(pairs: np.ndarray, last_uses: np.ndarray, step: int, first_born: int, one_way: bool) -> np.ndarray:
    """The pairs whose mixing is read later; their nodes are marked as read in this step.

    A parent gains nothing from its newborn child, so it does not make the pair worth keeping.
    """
    count = 0
    for first in range(0, len(pairs), 64):
        kept, some = np.uint64(0), pairs[first : first + 64]
        for r in range(len(some)):
            a, b = some[r, 0], some[r, 1]
            death_a, death_b = last_uses[a], last_uses[b]
            feeds_a = (death_a != _UNREAD) & (b < first_born) & (not one_way)
            feeds_b = (death_b != _UNREAD) & (a < first_born)
            floor = step if feeds_a | feeds_b else _UNREAD
            last_uses[a], last_uses[b] = max(death_a, floor), max(death_b, floor)
            kept |= np.uint64(feeds_a | feeds_b) << np.uint64(r)
        while kept:
            source, place = np.uint64(lowest_bit(kept)), np.uint64(count)
            pairs[place, 0], pairs[place, 1] = some[source, 0], some[source, 1]
            count, kept = count + 1, kept & (kept - ONE)
    return pairs if count == len(pairs) else pairs[:count].copy()


@kernel
def _number_nodes(last_uses: np.ndarray) -> np.ndarray:
    """Return the last_uses of the labels that are read, and overwrite each with its rank among them."""
    count = 0
    for death in last_uses:
        count += death != _UNREAD
    kept, count = np.empty(count + 1, np.int32), 0
    for label in range(len(last_uses)):
        kept[count] = last_uses[label]
        last_uses[label] = count
        count += kept[count] != _UNREAD
    return kept[:count]


@kernel
def _transcribe(
    pairs: np.ndarray,
    nodes: np.ndarray,
    first_born: int,
    step: int,
    generator: np.ndarray,
    renamed: np.ndarray,
    rows: np.ndarray,
    definitions: np.ndarray,
) -> None:
    """Rename pairs from labels to nodes, and derive each newborn's row from its parent's."""
    for r in range(len(pairs)):
        a, b = np.uint32(nodes[pairs[r, 0]]), np.uint32(nodes[pairs[r, 1]])
        renamed[r, 0], renamed[r, 1] = a, b
        if max(pairs[r, 0], pairs[r, 1]) >= first_born:
            parent, child = min(a, b), max(a, b)
            definitions[child] = step
            for k in range(len(generator)):
                rows[child, k] = rows[parent, k] ^ generator[k]


@kernel
def count_by_step(steps: np.ndarray, size: int) -> np.ndarray:
    """`np.bincount` without its 64-bit copy of the steps."""
    counts = np.zeros(size, np.int64)
    for step in steps:
        counts[step] += 1
    return counts
