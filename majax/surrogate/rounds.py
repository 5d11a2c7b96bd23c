"""A *round*: one or more steps of the walk, as independent tasks for any number of threads.

A task takes a *cluster*: shards that hold all of each other's partners in those steps. It goes through the steps one
after the other, so its monomials come from memory once.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import kernel, subroutine
from majax.native.tasks import Job, next_task, shared
from majax.surrogate.base_walk import STEPS_PER_EXPIRY
from majax.surrogate.coefficients import Rotation
from majax.surrogate.limits import Limits
from majax.surrogate.pauli_columns import Indexing
from majax.surrogate.shard_step import LACKING, LIVE, NEW, NEXT_STEP, PAIRS, USED, Step, take_step
from majax.surrogate.shards import Monomials

MOST_STEPS = 16
_FIRST_STEP, _STOP_STEP, _SINES, _CLUSTER_SIZE, _CLUSTER = range(5)  # the words of `Round.plan`


class StepTable(NamedTuple):
    """An entry for each step of the walk."""

    generators: np.ndarray
    offsets: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray  # with the step's sign
    is_free_at_zero: np.ndarray
    has_branches: np.ndarray
    is_clifford: np.ndarray


class Round(NamedTuple):
    """What the tasks share; see `Step`. From one round to the next, only the arrays' contents change."""

    monomials: Monomials
    columns: np.ndarray
    indexing: Indexing
    limits: Limits
    threshold: float
    max_sines: int
    steps: StepTable
    reach: np.ndarray
    arrival: int  # the step at which the reach arrived; -1 until then
    pairs: np.ndarray
    tallies: np.ndarray
    dropped: np.ndarray
    plan: np.ndarray


def empty_plan(num_shards: int) -> np.ndarray:
    return np.zeros(_CLUSTER + num_shards, np.int64)


@kernel
def plan_round(
    plan: np.ndarray, tallies: np.ndarray, offsets: np.ndarray, first: int, stop: int, sines: int, largest: int
) -> int:
    """Plan the steps from `first` towards `stop` while a cluster has at most `largest` shards. Returns their end.

    The plan lists the cluster of shard 0: every XOR of the steps' offsets.
    """
    cluster = plan[_CLUSTER:]
    size = 1
    for step in range(first, stop):
        offset = offsets[step] & (len(tallies) - 1)
        is_new = True
        for i in range(size):
            is_new &= cluster[i] != offset
        if is_new and 2 * size > largest:
            stop = step
            break
        if is_new:
            for i in range(size):
                cluster[size + i] = cluster[i] ^ offset
            size *= 2
    plan[_FIRST_STEP] = first
    plan[_STOP_STEP] = stop
    plan[_SINES] = sines
    plan[_CLUSTER_SIZE] = size
    for shard in range(len(tallies)):
        for column in range(LACKING, tallies.shape[1]):
            tallies[shard, column] = 0
    return stop


@kernel
def totals(tallies: np.ndarray) -> tuple[int, int, int, int, int]:
    """After a round: the live monomials, the used positions, the pairs, the new partners; and the most room lacking."""
    live = used = pairs = new = lacking = 0
    for shard in range(len(tallies)):
        live += tallies[shard, LIVE]
        used += tallies[shard, USED]
        pairs += tallies[shard, PAIRS]
        new += tallies[shard, NEW]
        lacking = max(lacking, tallies[shard, LACKING])
    return live, used, pairs, new, lacking


def cluster_sums(plan: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each task of the planned round in order, the sum of its shards' counts."""
    shards = np.arange(len(counts))
    members = shards[:, None] ^ plan[_CLUSTER : _CLUSTER + plan[_CLUSTER_SIZE]]
    return counts[members[members.min(axis=1) == shards]].sum(axis=1)


def serve_round(job: Job) -> int:
    round_ = shared(job)
    shard = next_task(job)
    while shard >= 0:
        _take_cluster(round_, shard)
        shard = next_task(job)
    return 0


@subroutine
def _take_cluster(round_: Round, first_shard: int) -> None:
    """A cluster is the task of its first shard. Shards that fall behind for lack of room hold up their partners."""
    plan, tallies, steps = round_.plan, round_.tallies, round_.steps
    cluster = plan[_CLUSTER : _CLUSTER + plan[_CLUSTER_SIZE]]
    for member in cluster:
        if first_shard ^ member < first_shard:
            return
    sines = plan[_SINES]
    for number in range(plan[_FIRST_STEP], plan[_STOP_STEP]):
        looks_up = number == round_.arrival
        step = Step(
            round_.monomials,
            round_.columns,
            round_.indexing,
            round_.limits,
            steps.generators[number],
            number,
            Rotation(steps.cosines[number], steps.sines[number], round_.threshold, steps.is_free_at_zero[number]),
            steps.has_branches[number] and sines != -1 and sines < round_.max_sines,
            steps.is_clifford[number],
            sines,
            round_.reach,
            looks_up,
            looks_up or (round_.arrival >= 0 and number % STEPS_PER_EXPIRY == 0),
            round_.pairs,
            tallies,
            round_.dropped,
        )
        for member in cluster:
            low = first_shard ^ member
            high = low ^ (steps.offsets[number] & (len(tallies) - 1))
            if low <= high and tallies[low, NEXT_STEP] == number and tallies[high, NEXT_STEP] == number:
                take_step(step, low, high)
