"""Pass 3 under normal order: keep the matrix updates whose result is read."""

from typing import NamedTuple

import numpy as np

from majax.native.jit import inline, kernel
from majax.surrogate.budget import Budget
from majax.surrogate.graph import BEFORE, UNREAD, PathGraph
from majax.surrogate.matrices import ARITY, FIRST_ENTRY, INDEX_SHIFT, NEGATIVE, NO_INDEX, NO_OPERAND, Matrices
from majax.surrogate.normal_order.recording import StringRecording


class Uses(NamedTuple):
    """What is read of a recording."""

    last_uses: np.ndarray  # by label; UNREAD if it has none
    is_kept: np.ndarray  # by update
    kept_operands: np.ndarray  # by run

    def read_inputs(self, recording: StringRecording) -> np.ndarray:
        return self.last_uses[recording.definitions == BEFORE] != UNREAD


def find_uses(recording: StringRecording, is_read: np.ndarray, matrices: Matrices, acts: np.ndarray) -> Uses:
    """Given a flag for each survivor, and the entries that differ from the default factors."""
    last_uses = np.full(len(recording.rows), UNREAD, np.int32)
    last_uses[recording.survivors[is_read]] = recording.stop_step
    num_updates = np.sum(np.diff(recording.run_stops, prepend=0) // matrices.layout[recording.run_matrices, ARITY])
    uses = Uses(last_uses, np.empty(num_updates, bool), np.zeros(len(recording.run_stops), np.int64))
    _mark_uses(recording, matrices.layout, acts, uses)
    return uses


def path_graph(
    recording: StringRecording, uses: Uses, matrices: Matrices, signs: np.ndarray, budget: Budget
) -> PathGraph:
    """The recording's kept updates on its read labels. `signs` are those of all the steps' angles."""
    is_node = uses.last_uses != UNREAD
    stops = np.cumsum(uses.kept_operands)
    num_operands = int(uses.kept_operands.sum())
    budget.require(recording.operands.itemsize * num_operands + 2 * recording.rows.nbytes, 0, len(recording.rows))
    operands = np.empty(num_operands, np.uint32)
    _transcribe(recording, matrices.layout, uses, np.cumsum(is_node, dtype=np.int32) - 1, operands)

    steps = recording.run_steps
    run_signs = np.where(signs[steps] < 0, -1, 1)
    runs = np.stack([steps, stops - uses.kept_operands, stops, run_signs, recording.run_matrices], axis=1)
    return PathGraph(
        first_step=recording.first_step,
        stop_step=recording.stop_step,
        rows=recording.rows[is_node],
        definitions=recording.definitions[is_node],
        last_uses=uses.last_uses[is_node],
        operands=operands,
        runs=runs[uses.kept_operands > 0],
        matrices=matrices,
    )


@kernel
def _mark_uses(recording: StringRecording, layout: np.ndarray, acts: np.ndarray, uses: Uses) -> None:
    """From the last update to the first: keep one that adds to a string that is read later, and mark its sources."""
    operands = recording.operands
    definitions = recording.definitions
    last_uses, is_kept, kept_operands = uses
    update = len(is_kept)
    for run in range(len(recording.run_stops) - 1, -1, -1):
        step = recording.run_steps[run]
        arity = layout[recording.run_matrices[run], ARITY]
        first_entry = layout[recording.run_matrices[run], FIRST_ENTRY]
        start = recording.run_stops[run - 1] if run else 0
        for first in range(recording.run_stops[run] - arity, start - 1, -arity):
            update -= 1
            is_kept[update] = False
            num_read = 0
            for member in range(arity):
                num_read += _is_read_after(last_uses, operands[np.uint64(first + member)], step)
            if num_read == arity:  # the usual case, in which nothing is left to mark
                is_kept[update] = True
            elif num_read:
                for target in range(arity):
                    if not _is_read_after(last_uses, operands[first + target], step):
                        continue
                    for source in range(arity):
                        label = operands[first + source] >> INDEX_SHIFT
                        has_value = label != NO_INDEX and definitions[label] < step
                        if has_value and acts[first_entry + arity * target + source]:
                            last_uses[label] = max(last_uses[label], step)
                            is_kept[update] = True
            kept_operands[run] += arity * is_kept[update]


@inline
def _is_read_after(last_uses: np.ndarray, operand: int, step: int) -> bool:
    label = np.uint64(operand >> INDEX_SHIFT)
    return label != NO_INDEX and last_uses[label] > step


@kernel
def _transcribe(
    recording: StringRecording, layout: np.ndarray, uses: Uses, nodes: np.ndarray, kept: np.ndarray
) -> None:
    """Copy the kept updates' operands, with nodes in place of labels. Those past their last use are left out."""
    operands = recording.operands
    last_uses, is_kept, _ = uses
    update = 0
    start = 0
    count = 0
    for run in range(len(recording.run_stops)):
        step = recording.run_steps[run]
        arity = layout[recording.run_matrices[run], ARITY]
        for first in range(start, recording.run_stops[run], arity):
            if is_kept[update]:
                for member in range(arity):
                    operand = operands[np.uint64(first + member)]
                    if _is_read_after(last_uses, operand, step - 1):
                        kept[np.uint64(count)] = nodes[operand >> INDEX_SHIFT] << INDEX_SHIFT | operand & NEGATIVE
                    else:
                        kept[np.uint64(count)] = NO_OPERAND
                    count += 1
            update += 1
        start = recording.run_stops[run]
