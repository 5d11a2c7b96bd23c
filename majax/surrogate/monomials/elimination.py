"""Pass 3, dead-update elimination: keep the pair updates whose result is read."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, WORD_BYTES, ZERO, lowest_bit, without_lowest_bit
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import data_address, offset, pointer, stack_words
from majax.native.tasks import Job, Tasks, piece, shared
from majax.support.ranges import running_total
from majax.surrogate.monomials import labelling
from majax.surrogate.monomials.labelling import (
    PAIR_BYTES,
    RUN_FIRST_NEW_LABEL,
    RUN_ONE_WAY,
    RUN_SIGN,
    RUN_SIZE,
    RUN_STEP,
)
from majax.surrogate.monomials.recording import Recording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.walks.graph import BEFORE, PathGraph
from majax.surrogate.walks.uses import Groups, Uses

_STEP_BYTES = 4
_BYTES_PER_LABEL = 5
_NANOSECONDS_PER_GROUP = 50  # less than it takes: only long runs repay moving their labels between caches
_FLAG_WORDS = 2 * WORD_BITS // WORD_BYTES  # a byte for each label of a group
_RUN_ADDRESS = labelling.RUN_COLUMNS  # of its pairs: one more column
_RUN_COLUMNS = _RUN_ADDRESS + 1


def find_uses(recording: Recording, is_read: np.ndarray, budget: Budget) -> Uses:
    """Find the pair updates to keep, given whether each survivor is read. The budget holds the recording."""
    budget.require(_BYTES_PER_LABEL * recording.num_labels, 0, recording.num_labels)
    runs = _runs_of(recording)
    groups = Groups.of(runs[:, RUN_SIZE])
    uses = Uses.before_marking(recording.num_labels, recording.survivors[is_read], recording.stop_step, runs, groups)
    Tasks(_serve_marking, uses).run_waves(-groups.firsts[::-1], _NANOSECONDS_PER_GROUP)
    return uses


def path_graph(
    recording: Recording, uses: Uses, input_rows: np.ndarray, generators: np.ndarray, budget: Budget
) -> PathGraph:
    """Return the recording's kept updates on its read labels.

    Args:
        uses: used up.
        input_rows: of the inputs that are read.
        generators: of all the steps, not only this recording's.
    """
    _, last_uses, nodes = uses.number_nodes()
    places = running_total(np.bitwise_count(uses.kept))
    num_nodes, num_pairs, words = len(last_uses), int(places[-1]), generators.shape[1]
    node_bytes = 2 * _STEP_BYTES + WORD_BYTES * words  # a definition, a last use and a row
    budget.require(_BYTES_PER_LABEL * len(nodes) + PAIR_BYTES * num_pairs + node_bytes * num_nodes, 0, num_nodes)

    rows = np.empty((num_nodes, words), np.uint64)
    definitions = np.empty(num_nodes, np.int32)
    rows[: len(input_rows)] = input_rows
    definitions[: len(input_rows)] = BEFORE
    operands = np.empty(2 * num_pairs, np.uint32)
    runs = uses.runs
    arguments = _Transcribing(uses, nodes, places, np.ascontiguousarray(generators), words, operands, rows, definitions)
    Tasks(_serve_transcribing, arguments).run_waves(uses.groups.firsts, _NANOSECONDS_PER_GROUP)

    bounds = 2 * places[uses.groups.firsts]
    columns = runs[:, RUN_STEP], bounds[:-1], bounds[1:], runs[:, RUN_SIGN], runs[:, RUN_ONE_WAY]
    kept_runs = np.stack(columns, axis=1)[bounds[1:] > bounds[:-1]]
    return PathGraph(recording.first_step, recording.stop_step, rows, definitions, last_uses, operands, kept_runs)


def _runs_of(recording: Recording) -> np.ndarray:
    """Return one table of the runs of all the stretches, with the address of each run's pairs."""
    stretches = recording.stretches
    runs = np.concatenate([np.empty((0, labelling.RUN_COLUMNS), np.int64), *(each.runs for each in stretches)])
    counts = [len(each.runs) for each in stretches]
    before = PAIR_BYTES * running_total(runs[:, RUN_SIZE])
    starts = (
        np.array([data_address(each.pairs) for each in stretches], np.int64)
        - before[running_total(np.array(counts, np.int64))[:-1]]
    )
    return np.column_stack([runs, np.repeat(starts, counts) + before[:-1]])


@inline
def _group_at(runs: np.ndarray, groups: Groups, group: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return pointers to the row of a group's run and to the group's pairs, and their count."""
    index = groups.runs[group]
    run = offset(runs, _RUN_COLUMNS * index)
    first = WORD_BITS * (group - groups.firsts[index])
    return run, offset(pointer(run[_RUN_ADDRESS], np.uint32), 2 * first), min(WORD_BITS, run[RUN_SIZE] - first)


def _serve_marking(job: Job) -> int:
    """Keep the pairs whose update is read later, and mark their labels as read now. Item `−1 − k` is group `k`.

    A monomial gains nothing from a partner that is new, so being read does not make that pair worth keeping.
    """
    runs, is_read, last_uses, groups, verdicts = shared(job)
    flags = pointer(stack_words(_FLAG_WORDS), np.uint8)
    for group in range(-piece(job).stop, -piece(job).first):
        run, pairs, count = _group_at(runs, groups, group)
        for i in range(2 * count):
            keep_scalar()
            flags[i] = is_read[pairs[i]]
        first_new_label = run[RUN_FIRST_NEW_LABEL]
        reads_a = reads_b = is_old_a = is_old_b = ZERO
        for r in range(count):
            reads_a |= np.uint64(flags[2 * r]) << np.uint64(r)
            reads_b |= np.uint64(flags[2 * r + 1]) << np.uint64(r)
            is_old_a |= np.uint64(pairs[2 * r] < first_new_label) << np.uint64(r)
            is_old_b |= np.uint64(pairs[2 * r + 1] < first_new_label) << np.uint64(r)
        kept = verdicts[group] = reads_b & is_old_a | (ZERO if run[RUN_ONE_WAY] else reads_a & is_old_b)
        unmarked = kept & ~(reads_a & reads_b)  # at most one of the two
        while unmarked:
            r = lowest_bit(unmarked)
            label = pairs[2 * r + flags[2 * r]]
            is_read[label] = True
            last_uses[label] = run[RUN_STEP]
            unmarked = without_lowest_bit(unmarked)
    return 0


class _Transcribing(NamedTuple):
    uses: Uses
    nodes: np.ndarray  # by label
    places: np.ndarray  # by group: the pairs kept before it
    generators: np.ndarray
    words: int
    operands: np.ndarray
    rows: np.ndarray
    definitions: np.ndarray


def _serve_transcribing(job: Job) -> int:
    """Rename the kept pairs from labels to nodes, and derive each new node's row from its parent's."""
    uses, nodes, places, generators, words, operands, rows, definitions = shared(job)
    for group in range(piece(job).first, piece(job).stop):
        run, pairs, _ = _group_at(uses.runs, uses.groups, group)
        step, first_new_label = run[RUN_STEP], run[RUN_FIRST_NEW_LABEL]
        renamed = offset(operands, 2 * places[group])
        kept = uses.kept[group]
        while kept:
            first, second = as_int(pairs[2 * lowest_bit(kept)]), as_int(pairs[2 * lowest_bit(kept) + 1])
            a, b = as_int(nodes[first]), as_int(nodes[second])
            renamed[0], renamed[1] = a, b
            if max(first, second) >= first_new_label:
                parent, child = min(a, b), max(a, b)
                definitions[child] = step
                for k in range(words):
                    keep_scalar()
                    rows[words * child + k] = rows[words * parent + k] ^ generators[words * step + k]
            renamed = offset(renamed, 2)
            kept = without_lowest_bit(kept)
    return 0
