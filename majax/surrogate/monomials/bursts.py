"""A *burst*: one or more steps of the walk, as independent tasks for any number of threads.

A task takes a *cluster*: shards that hold all of each other's partners in those steps. It goes through the steps one
after the other, so its monomials come from memory once.
"""

from typing import NamedTuple

import numpy as np

from majax.native.dividing import run_loop
from majax.native.jit import in_place_kernel, inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, offset, pointer
from majax.native.tasks import Job, piece, shared
from majax.surrogate.monomials.branching import generator_of
from majax.surrogate.monomials.labelling import label_step
from majax.surrogate.monomials.pair_updates import Rotation
from majax.surrogate.monomials.scratch_lists import Scratch, scratch_at
from majax.surrogate.monomials.shard_step import (
    LACKING,
    LIVE,
    NEXT_STEP,
    NUM_STREAMS,
    NUM_TALLIES,
    OPERATIONS,
    STREAM_STOPS,
    USED,
    Shards,
    Step,
    take_step,
)
from majax.surrogate.walks.base_walk import STEPS_PER_EXPIRY
from majax.surrogate.walks.coefficients import Branch

HAS_BRANCHES, IS_CLIFFORD, HAS_ZERO_COSINE, HAS_ZERO_SINE = 1, 2, 4, 8  # the bits of `StepTable.flags`
_FIRST_STEP, _STOP_STEP, _SINES, _STEP_NANOSECONDS, _CLUSTER_SIZE, _CLUSTER = range(6)  # the words of `Burst.plan`
_NANOSECONDS_PER_OPERATION = 8
_STEPS_REMEMBERED = 8  # roughly: a step is expected to take as long as the longest of them


class StepTable(NamedTuple):
    """An entry for each step of the walk."""

    generators: np.ndarray
    readings: np.ndarray
    digests: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray  # with the step's sign
    nearby_cosines: np.ndarray
    nearby_sines: np.ndarray  # likewise
    flags: np.ndarray


class Burst(NamedTuple):
    """What the tasks share. From one burst to the next, only the arrays' contents change."""

    shards: Shards
    steps: StepTable
    threshold: float
    max_sines: int
    arrival: int  # the step at which the reach arrived; -1 until then
    plan: np.ndarray
    scratch: np.ndarray
    scratch_size: int  # of one thread


class Totals(NamedTuple):
    """The state after a burst."""

    stop: int  # the step that it was to end at
    live: int
    used: int  # positions, by the live and the dead
    lacking: int  # the most room that a shard lacks


def empty_plan(num_shards: int, num_live: int) -> np.ndarray:
    plan = np.zeros(_CLUSTER + num_shards, np.int64)
    plan[_STEP_NANOSECONDS] = num_live  # until there are steps to go by
    return plan


def cluster_sums(plan: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return, for each task of the planned burst in order, the sum of its shards' counts."""
    shards = np.arange(len(counts))
    members = shards[:, None] ^ plan[_CLUSTER : _CLUSTER + plan[_CLUSTER_SIZE]]
    return counts[members[members.min(axis=1) == shards]].sum(axis=1)


@in_place_kernel
def take_bursts(
    job: int,
    plan: np.ndarray,
    tallies: np.ndarray,
    digests: np.ndarray,
    ledger: np.ndarray,
    first: int,
    stop: int,
    sines: int,
    largest_cluster: int,
    patience: int,
) -> tuple[int, int, int, int]:
    """Take bursts from step `first` on: until `stop`, until room is lacking, or for about `patience` nanoseconds.

    With the `ledger` of a `Labelling`, each burst is one step and is recorded. Returns the last burst's `Totals`.
    """
    num_shards = len(tallies)
    words = pointer(address_of(plan), np.int64)
    words[_SINES] = sines
    while True:
        end = first + 1 if len(ledger) else stop
        end = _plan_burst(words, pointer(address_of(digests), np.uint32), num_shards, first, end, largest_cluster)
        for shard in range(num_shards):
            keep_scalar()
            for column in range(LACKING, STREAM_STOPS + NUM_STREAMS):
                tallies[shard, column] = 0
        nanoseconds = words[_STEP_NANOSECONDS] * (end - first)
        is_divided = words[_CLUSTER_SIZE] < num_shards
        run_loop(job, 0, 0, 0, num_shards, nanoseconds if is_divided else 0)
        live = used = matched = pairs = lacking = operations = 0
        for shard in range(num_shards):
            keep_scalar()
            tally = offset(pointer(address_of(tallies), np.int64), NUM_TALLIES * shard)
            live += tally[LIVE]
            used += tally[USED]
            matched += tally[STREAM_STOPS + NUM_STREAMS // 2 - 1]
            pairs += tally[STREAM_STOPS + NUM_STREAMS - 1]
            operations += tally[OPERATIONS]
            lacking = max(lacking, tally[LACKING])
        taken = _NANOSECONDS_PER_OPERATION * operations
        remembered = words[_STEP_NANOSECONDS] - words[_STEP_NANOSECONDS] // _STEPS_REMEMBERED
        words[_STEP_NANOSECONDS] = max(taken // (end - first), remembered)
        first = end
        patience -= taken
        if len(ledger) and not label_step(pointer(address_of(ledger), np.int64), matched, pairs - matched, live):
            patience = 0
        if lacking or end == stop or patience <= 0:
            return end, live, used, lacking


@inline
def _plan_burst(plan: np.ndarray, digests: np.ndarray, num_shards: int, first: int, stop: int, largest: int) -> int:
    """Plan the steps from `first` towards `stop` while a cluster has at most `largest` shards. Returns their end.

    The plan lists the cluster of shard 0: every XOR of the steps' offsets.
    """
    cluster = offset(plan, _CLUSTER)
    size = 1
    for step in range(first, stop):
        step_offset = digests[step] & (num_shards - 1)
        is_new = True
        for i in range(size):
            keep_scalar()
            is_new &= cluster[i] != step_offset
        if is_new and 2 * size > largest:
            stop = step
            break
        if is_new:
            for i in range(size):
                keep_scalar()
                cluster[size + i] = cluster[i] ^ step_offset
            size *= 2
    plan[_FIRST_STEP] = first
    plan[_STOP_STEP] = stop
    plan[_CLUSTER_SIZE] = size
    return stop


def serve_burst(job: Job) -> int:
    burst = shared(job)
    monomials = burst.shards.monomials
    start = offset(burst.scratch, burst.scratch_size * piece(job).thread)
    scratch = scratch_at(start, monomials.room, monomials.words, burst.shards.reach.words)
    for shard in range(piece(job).first, piece(job).stop):
        _take_cluster(burst, scratch, shard)
    return 0


@inline
def _take_cluster(burst: Burst, scratch: Scratch, first_shard: int) -> None:
    """Take all of a burst's steps on one cluster.

    A cluster is the task of its first shard. Shards that fall behind for lack of room hold up their partners.
    """
    shards, steps, threshold, max_sines, arrival, plan, _, _ = burst
    members = range(_CLUSTER, _CLUSTER + plan[_CLUSTER_SIZE])
    for member in members:
        if first_shard ^ plan[member] < first_shard:
            return
    words, tallies, sines = shards.monomials.words, shards.tallies, plan[_SINES]
    for number in range(plan[_FIRST_STEP], plan[_STOP_STEP]):
        flags, digest = steps.flags[number], as_int(steps.digests[number])
        row, reading = offset(steps.generators, words * number), offset(steps.readings, words * number)
        cos = Branch(steps.cosines[number], steps.nearby_cosines[number], flags & HAS_ZERO_COSINE != 0)
        sin = Branch(steps.sines[number], steps.nearby_sines[number], flags & HAS_ZERO_SINE != 0)
        step = Step(
            generator_of(row, reading, words, digest, scratch.columns, scratch.swap_mask, True),
            number,
            Rotation(cos, sin, threshold),
            (flags & HAS_BRANCHES != 0) & (sines != -1) & (sines < max_sines),
            flags & IS_CLIFFORD != 0,
            sines,
            number == arrival,
            (number == arrival) | (arrival >= 0) & (number % STEPS_PER_EXPIRY == 0),
        )
        for member in members:
            low = first_shard ^ plan[member]
            high = low ^ (digest & (shards.monomials.num_shards - 1))
            is_due = tallies[NUM_TALLIES * low + NEXT_STEP] == tallies[NUM_TALLIES * high + NEXT_STEP] == number
            if low <= high and is_due:
                take_step(shards, step, scratch, low, high)
