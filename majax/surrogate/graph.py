"""Pass 3: keep the pair updates whose result is read. What remains is the graph of surviving paths."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, WORD_BYTES, ZERO, lowest_bit, without_lowest_bit
from majax.native.jit import kernel
from majax.surrogate.budget import Budget
from majax.surrogate.matrices import Matrices
from majax.surrogate.mixing import PAIR_BYTES, Mixing
from majax.surrogate.recording import Recording

BEFORE = -1  # the step that defines an input
UNREAD = -1  # the last use of what nothing reads
_STEP_BYTES = 4
_RUN_COLUMNS = 5  # of `PathGraph.runs`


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
        """A matrix update counts as half as many as it has operands."""
        return len(self.operands) // 2

    def crossing(self, step: int) -> np.ndarray:
        """The nodes that carry a value into `step`."""
        return np.flatnonzero(self.last_uses[: np.searchsorted(self.definitions, np.int32(step))] >= step)


class _KeptMixing(NamedTuple):
    step: int
    first_new_label: int
    mixing: Mixing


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
    budget.require(_STEP_BYTES * recording.num_labels, 0, recording.num_labels)
    budget.held -= recording.nbytes
    stop_step = recording.first_step + len(recording.steps)
    label_last_uses = np.full(recording.num_labels, UNREAD, np.int32)
    label_last_uses[recording.survivors[is_read]] = stop_step
    kept = _keep_read_mixings(recording, label_last_uses)
    input_is_read = label_last_uses[: len(recording.input_rows)] != UNREAD
    inputs = np.flatnonzero(input_is_read)

    nodes = label_last_uses  # the next line overwrites each label's last use with its node
    last_uses = _number_nodes(nodes)
    num_nodes = len(last_uses)
    num_words = generators.shape[1]
    num_pairs = sum(len(each.mixing.pairs) for each in kept)
    node_bytes = 2 * _STEP_BYTES + WORD_BYTES * num_words  # a definition, a last use and a row
    pair_bytes = 2 * PAIR_BYTES  # by labels and by nodes
    budget.require(nodes.nbytes + pair_bytes * num_pairs + node_bytes * num_nodes, 0, num_nodes)

    rows = np.empty((num_nodes, num_words), np.uint64)
    rows[: len(inputs)] = recording.input_rows.take(inputs, axis=0)
    definitions = np.full(num_nodes, BEFORE, np.int32)
    pairs = np.empty((num_pairs, 2), np.uint32)
    runs = _transcribe_mixings(kept, nodes, generators, pairs, rows, definitions)
    return PathGraph(recording.first_step, stop_step, rows, definitions, last_uses, pairs.ravel(), runs), input_is_read


def _keep_read_mixings(recording: Recording, last_uses: np.ndarray) -> list[_KeptMixing]:
    """Take the recording's steps from the last to the first. Keep what is read, and fill in the labels' `last_uses`."""
    kept = []
    while recording.steps:
        first_new_label, mixings = recording.steps.pop()
        step = recording.first_step + len(recording.steps)
        for pairs, sign, one_way in reversed(mixings):
            pairs = _keep_read(pairs, last_uses, step, first_new_label, one_way)
            if len(pairs):
                kept.append(_KeptMixing(step, first_new_label, Mixing(pairs, sign, one_way)))
    return kept


def _transcribe_mixings(
    kept: list[_KeptMixing],
    nodes: np.ndarray,
    generators: np.ndarray,
    all_pairs: np.ndarray,
    rows: np.ndarray,
    definitions: np.ndarray,
) -> np.ndarray:
    """Fill in a graph's pairs, rows and definitions, and return its runs. `kept` is emptied to free its memory."""
    runs = []
    start = 0
    while kept:
        step, first_new_label, (pairs, sign, one_way) = kept.pop()
        _transcribe(pairs, nodes, first_new_label, step, generators[step], all_pairs[start:], rows, definitions)
        runs.append((step, 2 * start, 2 * (start + len(pairs)), sign, one_way))
        start += len(pairs)
    return np.array(runs, np.int64).reshape(-1, _RUN_COLUMNS)


@kernel
def _keep_read(pairs: np.ndarray, last_uses: np.ndarray, step: int, first_new_label: int, one_way: bool) -> np.ndarray:
    """The pairs whose update is read later; their labels are marked as read in this step.

    A monomial gains nothing from a partner that is new, so being read does not make that pair worth keeping.
    """
    count = 0
    for first in range(0, len(pairs), WORD_BITS):
        kept = ZERO
        group = pairs[first : first + WORD_BITS]
        for r in range(len(group)):
            a, b = group[r, 0], group[r, 1]
            last_use_a, last_use_b = last_uses[a], last_uses[b]
            feeds_a = (last_use_a != UNREAD) & (b < first_new_label) & (not one_way)
            feeds_b = (last_use_b != UNREAD) & (a < first_new_label)
            use = step if feeds_a | feeds_b else UNREAD
            last_uses[a] = max(last_use_a, use)
            last_uses[b] = max(last_use_b, use)
            kept |= np.uint64(feeds_a | feeds_b) << np.uint64(r)
        while kept:
            source = np.uint64(lowest_bit(kept))
            place = np.uint64(count)
            pairs[place, 0], pairs[place, 1] = group[source, 0], group[source, 1]
            count += 1
            kept = without_lowest_bit(kept)
    return pairs if count == len(pairs) else pairs[:count].copy()


@kernel
def _number_nodes(last_uses: np.ndarray) -> np.ndarray:
    """Return the last uses of the labels that are read, and overwrite each with its rank among them."""
    count = 0
    for last_use in last_uses:
        count += last_use != UNREAD
    kept = np.empty(count + 1, np.int32)
    count = 0
    for label in range(len(last_uses)):  # an unread label is overwritten by the next, which spares a jump
        kept[count] = last_uses[label]
        last_uses[label] = count
        count += kept[count] != UNREAD
    return kept[:count]


@kernel
def _transcribe(
    pairs: np.ndarray,
    nodes: np.ndarray,
    first_new_label: int,
    step: int,
    generator: np.ndarray,
    renamed: np.ndarray,
    rows: np.ndarray,
    definitions: np.ndarray,
) -> None:
    """Rename pairs from labels to nodes, and derive each new node's row from its parent's."""
    for r in range(len(pairs)):
        a, b = np.uint32(nodes[pairs[r, 0]]), np.uint32(nodes[pairs[r, 1]])
        renamed[r, 0], renamed[r, 1] = a, b
        if max(pairs[r, 0], pairs[r, 1]) >= first_new_label:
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
