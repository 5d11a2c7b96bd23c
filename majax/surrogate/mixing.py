"""What a step does to pairs of partners.

A *pair update* moves a sine's share between the coefficients of two partners. A *mixing* is a list of one step's pair
updates that have no monomial in common, and that share a sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import subroutine
from majax.native.memory import pointer
from majax.native.tasks import Job, Tasks, next_task, shared
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.shard_step import NEW, PAIRS
from majax.surrogate.shards import Monomials

PAIR_BYTES = 8  # two 32-bit positions or labels
_NANOSECONDS_PER_PAIR = 3
_PAIRS_PER_BUCKET = 4
_STAGE, _PAIRS_ADDRESS, _SIGNS_ADDRESS, _FIRST_LABEL = range(4)  # the words of a request
_RENAME, _MERGE = range(2)  # its stages
_MATCHED, _WITH_NEW = range(2)  # the kinds of pair, each of which is merged by one task


class Mixing(NamedTuple):
    """Pairs `(a, b)` of one step: `b` gains `sign * sin * a`, and unless `one_way`, `a` loses `sign * sin * b`."""

    pairs: np.ndarray
    sign: int
    one_way: bool


class Labelling:
    """Turns the pairs that a step leaves in `found` into mixings, and labels the new partners.

    The shards' pairs are merged into about the order of their labels. Monomials with close labels tend to meet the
    same steps, and pruning, scheduling and the sweeps all run faster if that lasts.
    """

    def __init__(self, monomials: Monomials, found: np.ndarray, tallies: np.ndarray) -> None:
        self._num_shards = len(tallies)
        self._request = np.zeros(_FIRST_LABEL + 1, np.int64)
        self._tasks = Tasks(_serve, _Shared(monomials.labels, monomials.room, found, tallies, self._request))

    def mixings(self, num_pairs: int, first_new_label: int, sign: int, one_way: bool) -> list[Mixing]:
        pairs = np.empty((num_pairs, 2), np.uint32)
        signs = np.empty(num_pairs if one_way else 0, np.uint8)
        nanoseconds = _NANOSECONDS_PER_PAIR * num_pairs
        self._request[:] = _RENAME, pairs.ctypes.data, signs.ctypes.data if one_way else 0, first_new_label
        self._tasks.run(self._num_shards, nanoseconds)
        self._request[_STAGE] = _MERGE
        self._tasks.run(_WITH_NEW + 1, nanoseconds)
        if not one_way:
            return [Mixing(pairs, sign, False)]
        # A one-way pair cannot be reversed to absorb a minus, so the sign moves from the branches to the mixing.
        return [Mixing(pairs[signs != NEGATIVE], sign, True), Mixing(pairs[signs == NEGATIVE], -sign, True)]


class _Shared(NamedTuple):
    labels: np.ndarray
    room: int
    found: np.ndarray  # see `Step.pairs`. Those with a new partner come last
    tallies: np.ndarray
    request: np.ndarray


def _serve(job: Job) -> int:
    labelling = shared(job)
    task = next_task(job)
    while task >= 0:
        if labelling.request[_STAGE] == _RENAME:
            _rename(labelling, task)
        else:
            _merge(labelling, task)
        task = next_task(job)
    return 0


@subroutine
def _rename(labelling: _Shared, shard: int) -> None:
    """Replace the positions in a shard's pairs by labels, but for those of the new partners."""
    labels, room, found, tallies, _ = labelling
    found = found[shard * room :]
    for i in range(tallies[shard, PAIRS]):
        branch = found[i, 0]
        found[i, 0] = labels[np.uint64(branch >> POSITION_SHIFT)] << POSITION_SHIFT | branch & NEGATIVE
    for i in range(tallies[shard, PAIRS] - tallies[shard, NEW]):
        found[i, 1] = labels[found[i, 1]]


@subroutine
def _pairs_of(labelling: _Shared, shard: int, kind: int) -> np.ndarray:
    start = shard * labelling.room
    stop = start + labelling.tallies[shard, PAIRS]
    middle = stop - labelling.tallies[shard, NEW]
    return labelling.found[middle:stop] if kind == _WITH_NEW else labelling.found[start:middle]


@subroutine
def _merge(labelling: _Shared, kind: int) -> None:
    """Write one kind of pair as labels `(a, b)` with `iGa = +b`; or, if they are one-way, with their signs apart.

    It is a counting sort by the high bits of the branches.
    """
    labels, _, _, tallies, request = labelling
    num_matched = num_new = 0
    for shard in range(len(tallies)):
        num_matched += tallies[shard, PAIRS] - tallies[shard, NEW]
        num_new += tallies[shard, NEW]
    num_buckets = 1 + (num_new if kind == _WITH_NEW else num_matched) // _PAIRS_PER_BUCKET
    highest = request[_FIRST_LABEL] << POSITION_SHIFT
    shift = 0
    while highest >> shift >= num_buckets:
        shift += 1
    is_sorted = len(tallies) == 1
    places = np.zeros(1 if is_sorted else num_buckets + 1, np.uint32)
    for shard in range(0 if is_sorted else len(tallies)):
        found = _pairs_of(labelling, shard, kind)
        for i in range(len(found)):
            places[np.uint64((found[i, 0] >> shift) + 1)] += 1
    for bucket in range(1, len(places)):
        places[bucket] += places[bucket - 1]

    first = num_matched if kind == _WITH_NEW else 0
    pairs = pointer(request[_PAIRS_ADDRESS], np.uint32)
    signs = pointer(request[_SIGNS_ADDRESS], np.uint8)
    reversing = 0 if request[_SIGNS_ADDRESS] else NEGATIVE
    first_label = request[_FIRST_LABEL]
    for shard in range(len(tallies)):
        found = _pairs_of(labelling, shard, kind)
        for i in range(len(found)):
            branch, partner = np.int64(found[i, 0]), np.int64(found[i, 1])
            place = i
            if not is_sorted:
                place = np.int64(places[np.uint64(branch >> shift)])
                places[np.uint64(branch >> shift)] = place + 1
            if kind == _WITH_NEW:
                labels[np.uint64(partner)] = first_label + place
                partner = first_label + place
            source = branch >> POSITION_SHIFT
            swap = (source ^ partner) * (branch & reversing)  # if `iGa = −b`, then `iGb = +a`
            pairs[2 * (first + place)] = source ^ swap
            pairs[2 * (first + place) + 1] = partner ^ swap
            if not reversing:
                signs[first + place] = branch & NEGATIVE
