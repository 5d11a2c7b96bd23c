"""Pass 3, dead-update elimination, under normal order: keep the matrix updates whose result is read."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, lowest_bit, without_lowest_bit
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.support.ranges import running_total
from majax.surrogate.normal_order.recording import StringRecording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.walks.graph import PathGraph
from majax.surrogate.walks.matrices import ARITY, INDEX_SHIFT, NEGATIVE, NO_INDEX, NO_OPERAND, Matrices
from majax.surrogate.walks.uses import Groups, Uses

_NANOSECONDS_PER_GROUP = 100
_GROUPS_PER_WAVE = 2**16  # of those that need no order
_RUN_COLUMNS = 5
_STEP, _FIRST_ENTRY, _ARITY, _FIRST_OPERAND, _NUM_UPDATES = range(_RUN_COLUMNS)


def find_uses(recording: StringRecording, is_read: np.ndarray, matrices: Matrices, acts: np.ndarray) -> Uses:
    """Find the matrix updates to keep, given whether each survivor is read and which entries differ from the default
    factors.
    """
    runs = _runs_of(recording, matrices)
    groups = Groups.of(runs[:, _NUM_UPDATES])
    uses = Uses.before_marking(len(recording.rows), recording.survivors[is_read], recording.stop_step, runs, groups)
    first_runs = np.searchsorted(recording.run_steps, np.arange(recording.first_step, recording.stop_step + 1))
    marking = _Marking(recording.operands, recording.definitions, acts, uses)
    Tasks(_serve_marking, marking).run_waves(-groups.firsts[first_runs[::-1]], _NANOSECONDS_PER_GROUP)
    return uses


def kept_operands(recording: StringRecording, uses: Uses, matrices: Matrices) -> np.ndarray:
    """Count the kept operands before each group, and last in all."""
    arities = matrices.layout[recording.run_matrices, ARITY]
    return running_total(np.bitwise_count(uses.kept) * arities.take(uses.groups.runs))


def path_graph(
    recording: StringRecording, uses: Uses, matrices: Matrices, signs: np.ndarray, budget: Budget
) -> PathGraph:
    """Return the recording's kept updates on its read labels. It uses up `uses`; `signs` are all the steps'."""
    labels, last_uses, nodes = uses.number_nodes()
    places = kept_operands(recording, uses, matrices)
    num_operands = int(places[-1])
    budget.require(recording.operands.itemsize * num_operands + 2 * recording.rows.nbytes, 0, len(recording.rows))
    operands = np.empty(num_operands, np.uint32)
    arguments = _Transcribing(recording.operands, uses, nodes, last_uses, places, operands)
    waves = np.append(np.arange(0, len(uses.kept), _GROUPS_PER_WAVE), len(uses.kept))
    Tasks(_serve_transcribing, arguments).run_waves(waves, _NANOSECONDS_PER_GROUP)

    steps = recording.run_steps
    bounds = places[uses.groups.firsts]
    runs = np.stack([steps, bounds[:-1], bounds[1:], np.where(signs[steps] < 0, -1, 1), recording.run_matrices], axis=1)
    return PathGraph(
        first_step=recording.first_step,
        stop_step=recording.stop_step,
        rows=recording.rows.take(labels, axis=0),
        definitions=recording.definitions.take(labels),
        last_uses=last_uses,
        operands=operands,
        runs=runs[bounds[1:] > bounds[:-1]],
        matrices=matrices,
    )


def _runs_of(recording: StringRecording, matrices: Matrices) -> np.ndarray:
    first_entries, arities = matrices.layout[recording.run_matrices].T
    sizes = np.diff(recording.run_stops, prepend=0)
    columns = recording.run_steps, first_entries, arities, recording.run_stops - sizes, sizes // arities
    return np.stack(columns, axis=1)


@inline
def _group_at(runs: np.ndarray, operands: np.ndarray, groups: Groups, group: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return pointers to the row of a group's run and to the group's operands, and its count of updates."""
    index = groups.runs[group]
    run = offset(runs, _RUN_COLUMNS * index)
    first = WORD_BITS * (group - groups.firsts[index])
    return run, offset(operands, run[_FIRST_OPERAND] + run[_ARITY] * first), min(WORD_BITS, run[_NUM_UPDATES] - first)


@inline
def _is_read(is_read: np.ndarray, operand: int) -> bool:
    label = operand >> INDEX_SHIFT
    return label != NO_INDEX and is_read[label] != 0


class _Marking(NamedTuple):
    operands: np.ndarray
    definitions: np.ndarray
    acts: np.ndarray
    uses: Uses


def _serve_marking(job: Job) -> int:
    """Keep the updates that add to a string that is read later, and mark their sources. Item `−1 − k` is group `k`."""
    all_operands, definitions, acts, (runs, is_read, last_uses, groups, verdicts) = shared(job)
    for group in range(-piece(job).stop, -piece(job).first):
        run, operands, count = _group_at(runs, all_operands, groups, group)
        step, arity = run[_STEP], run[_ARITY]
        kept = ZERO
        for r in range(count):
            update = offset(operands, arity * r)
            num_read = 0
            for member in range(arity):
                keep_scalar()
                num_read += _is_read(is_read, update[member])
            is_kept = num_read == arity  # the usual case, in which nothing is left to mark
            for target in range(0 if is_kept or not num_read else arity):
                is_read_later = _is_read(is_read, update[target]) and last_uses[update[target] >> INDEX_SHIFT] > step
                for source in range(arity if is_read_later else 0):
                    keep_scalar()
                    label = update[source] >> INDEX_SHIFT
                    has_value = label != NO_INDEX and definitions[label] < step
                    if has_value and acts[run[_FIRST_ENTRY] + arity * target + source]:
                        last_uses[label] = last_uses[label] if is_read[label] else step
                        is_read[label] = True
                        is_kept = True
            kept |= np.uint64(is_kept) << np.uint64(r)
        verdicts[group] = kept
    return 0


class _Transcribing(NamedTuple):
    operands: np.ndarray
    uses: Uses
    nodes: np.ndarray  # by label
    last_uses: np.ndarray  # by node
    places: np.ndarray  # see `kept_operands`
    renamed: np.ndarray


def _serve_transcribing(job: Job) -> int:
    """Copy the kept updates' operands, with nodes in place of labels. Those past their last use are left out."""
    all_operands, uses, nodes, last_uses, places, renamed = shared(job)
    for group in range(piece(job).first, piece(job).stop):
        run, operands, _ = _group_at(uses.runs, all_operands, uses.groups, group)
        step, arity = run[_STEP], run[_ARITY]
        place = places[group]
        kept = uses.kept[group]
        while kept:
            for member in range(arity):
                keep_scalar()
                operand = operands[arity * lowest_bit(kept) + member]
                renamed[place + member] = NO_OPERAND
                if _is_read(uses.is_read, operand) and last_uses[nodes[operand >> INDEX_SHIFT]] >= step:
                    renamed[place + member] = nodes[operand >> INDEX_SHIFT] << INDEX_SHIFT | operand & NEGATIVE
            place += arity
            kept = without_lowest_bit(kept)
    return 0
