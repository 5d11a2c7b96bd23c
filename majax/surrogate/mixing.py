"""What a step does to pairs of partners.

A *pair update* moves a sine's share between the coefficients of two partners. A *mixing* is a list of one step's pair
updates that have no monomial in common, and that share a sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, offset, pointer
from majax.native.tasks import Job, Tasks, next_task, run_tasks, shared, threads_for
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.shard_step import NEW, NUM_TALLIES, PAIRS, Shards

PAIR_BYTES = 8  # two 32-bit positions or labels
MOST_STEPS = 32  # that the walk takes without a return to Python
_NANOSECONDS_PER_PAIR = 3
_PAIRS_PER_BUCKET = 4
_SPARE_PAIRS = 2**16  # so that small steps can follow one another
_MATCHED, _WITH_NEW = range(2)  # the kinds of pair, each of which is merged by one task
_NUM_KINDS = 2
_SPARE_BUCKETS = 2  # of each kind

# The words of a *ledger*. From `_COUNTS` on, each step has a count for each kind of pair.
_LAUNCH, _ROOM, _MOST_PAIRS, _IS_ONE_WAY, _FIRST_LABEL, _FIRST_PAIR, _NUM_STEPS, _COUNTS = range(8)


class Mixing(NamedTuple):
    """Pairs `(a, b)` of one step: `b` gains `sign * sin * a`, and unless `one_way`, `a` loses `sign * sin * b`."""

    pairs: np.ndarray
    sign: int
    one_way: bool


class RecordedStep(NamedTuple):
    first_new_label: int  # labels from here on are new in this step
    mixings: list[Mixing]


class Labelling:
    """Turns the pairs that steps leave in `found` into mixings, and labels the new partners.

    The shards' pairs are merged into about the order of their labels. Monomials with close labels tend to meet the
    same steps, and pruning, scheduling and the sweeps all run faster if that lasts.
    """

    def __init__(self, shards: Shards) -> None:
        monomials = shards.monomials
        room = len(shards.found) + _SPARE_PAIRS
        self.ledger = np.zeros(_COUNTS + _NUM_KINDS * MOST_STEPS, np.int64)
        self._pairs = np.empty((room, 2), np.uint32)
        self._signs = np.empty(room if len(monomials.sines) else 0, np.uint8)
        num_buckets = room // _PAIRS_PER_BUCKET if monomials.num_shards > 1 else 0
        arguments = _Shared(
            labels=monomials.labels,
            num_shards=monomials.num_shards,
            room=monomials.room,
            found=shards.found,
            tallies=shards.tallies,
            places=np.empty(num_buckets, np.uint32),
            pairs=self._pairs,
            signs=self._signs,
            ledger=self.ledger,
        )
        self._tasks = Tasks(_serve, arguments, threads_for(min(monomials.num_shards, _NUM_KINDS)))
        self.ledger[[_LAUNCH, _ROOM]] = self._tasks.launch.ctypes.data, room

    def begin(self, first_label: int, most_pairs: float, one_way: bool) -> None:
        """Get ready for `label_step`."""
        self._first_label = first_label
        self.ledger[_MOST_PAIRS:_COUNTS] = min(most_pairs, len(self._pairs)), one_way, first_label, 0, 0

    def steps(self, signs: list[int]) -> tuple[list[RecordedStep], int]:
        """The steps since `begin`, which have these signs; and how many labels there are now."""
        ledger = self.ledger.tolist()
        steps = []
        label = self._first_label
        start = 0
        for index, sign in enumerate(signs):
            num_new = ledger[_COUNTS + _NUM_KINDS * index + _WITH_NEW]
            stop = start + ledger[_COUNTS + _NUM_KINDS * index + _MATCHED] + num_new
            steps.append(RecordedStep(label, self._mixings(slice(start, stop), sign, bool(ledger[_IS_ONE_WAY]))))
            label += num_new
            start = stop
        return steps, label

    def _mixings(self, span: slice, sign: int, one_way: bool) -> list[Mixing]:
        pairs = self._pairs[span]
        if not len(pairs):
            return []
        if not one_way:
            return [Mixing(pairs.copy(), sign, False)]
        # A one-way pair cannot be reversed to absorb a minus, so the sign moves from the branches to the mixing.
        is_negative = self._signs[span] == NEGATIVE
        return [Mixing(pairs[~is_negative], sign, True), Mixing(pairs[is_negative], -sign, True)]


@inline
def label_step(ledger: np.ndarray, num_pairs: int, num_new: int, num_live: int) -> bool:
    """Merge the pairs of the step that has just been taken, and say whether another may follow. Takes a pointer."""
    counts = offset(ledger, _COUNTS + _NUM_KINDS * ledger[_NUM_STEPS])
    counts[_MATCHED] = num_pairs - num_new
    counts[_WITH_NEW] = num_new
    nanoseconds = _NANOSECONDS_PER_PAIR * _NUM_KINDS * min(num_new, num_pairs - num_new)
    run_tasks(pointer(ledger[_LAUNCH], np.int64), as_int(_NUM_KINDS), nanoseconds)
    ledger[_FIRST_LABEL] += num_new
    ledger[_FIRST_PAIR] += num_pairs
    ledger[_NUM_STEPS] += 1
    return (ledger[_FIRST_PAIR] < ledger[_MOST_PAIRS]) & (ledger[_FIRST_PAIR] + num_live <= ledger[_ROOM])


class _Shared(NamedTuple):
    labels: np.ndarray
    num_shards: int
    room: int
    found: np.ndarray  # see `Shards`. Those with a new partner come last
    tallies: np.ndarray
    places: np.ndarray  # room for each bucket's next place; empty if the pairs are in order already
    pairs: np.ndarray
    signs: np.ndarray
    ledger: np.ndarray


def _serve(job: Job) -> int:
    labelling = shared(job)
    kind = next_task(job)
    while kind >= 0:
        _merge(labelling, kind)
        kind = next_task(job)
    return 0


@inline
def _pairs_of(labelling: _Shared, shard: int, kind: int) -> range:
    """Where they are in `found`."""
    start = shard * labelling.room
    stop = start + labelling.tallies[NUM_TALLIES * shard + PAIRS]
    middle = stop - labelling.tallies[NUM_TALLIES * shard + NEW]
    return range(middle, stop) if kind == _WITH_NEW else range(start, middle)


@inline
def _merge(labelling: _Shared, kind: int) -> None:
    """Write one kind of pair as labels `(a, b)` with `iGa = +b`; or, if they are one-way, with their signs apart.

    It is a counting sort by the high bits of the branches.
    """
    labels, num_shards, _, found, _, places, pairs, signs, ledger = labelling
    counts = offset(ledger, _COUNTS + _NUM_KINDS * ledger[_NUM_STEPS])
    first_label = ledger[_FIRST_LABEL]
    first = counts[_MATCHED] if kind == _WITH_NEW else 0
    is_sorted = not address_of(places)
    shift = 0
    if not is_sorted:
        places = offset(places, first // _PAIRS_PER_BUCKET + _SPARE_BUCKETS * kind)
        num_buckets = 1 + counts[kind] // _PAIRS_PER_BUCKET
        while first_label << POSITION_SHIFT >> shift >= num_buckets:
            shift += 1
        clear(places, num_buckets + 1)
        for shard in range(num_shards):
            for i in _pairs_of(labelling, shard, kind):
                keep_scalar()
                places[(found[2 * i] >> shift) + 1] += 1
        total = 0
        for bucket in range(num_buckets):
            keep_scalar()
            total += places[bucket]
            places[bucket] = total

    pairs = offset(pairs, 2 * (ledger[_FIRST_PAIR] + first))
    signs = offset(signs, ledger[_FIRST_PAIR] + first)
    reversing = 0 if ledger[_IS_ONE_WAY] else NEGATIVE
    place = -1
    for shard in range(num_shards):
        for i in _pairs_of(labelling, shard, kind):
            keep_scalar()
            branch, partner = as_int(found[2 * i]), as_int(found[2 * i + 1])
            place += 1
            if not is_sorted:
                place = as_int(places[branch >> shift])
                places[branch >> shift] = place + 1
            if kind == _WITH_NEW:
                labels[partner] = first_label + place
                partner = first_label + place
            source = branch >> POSITION_SHIFT
            swap = (source ^ partner) * (branch & reversing)  # if `iGa = −b`, then `iGb = +a`
            pairs[2 * place] = source ^ swap
            pairs[2 * place + 1] = partner ^ swap
            if not reversing:
                signs[place] = branch & NEGATIVE
