"""What a step does to pairs of partners.

A *pair update* moves a sine's share between the coefficients of two partners. A *mixing* is a list of one step's pair
updates that have no monomial in common, and that share a sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import kernel, subroutine
from majax.native.memory import address_of, pointer
from majax.native.tasks import Job, Tasks, next_task, shared
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.shard_step import NEW, PAIRS
from majax.surrogate.shards import Monomials

PAIR_BYTES = 8  # two 32-bit positions or labels
_NANOSECONDS_PER_PAIR = 3
_PLACE, _FIRST_LABEL, _SIGN_PLACE = range(3)  # where a shard's pairs go, its first new label, and where their signs go
_NO_SIGNS = np.empty(0, np.uint8)


class Mixing(NamedTuple):
    """Pairs `(a, b)` of one step: `b` gains `sign * sin * a`, and unless `one_way`, `a` loses `sign * sin * b`."""

    pairs: np.ndarray
    sign: int
    one_way: bool


class Labelling:
    """Turns the pairs that a step leaves in `found` into mixings, and labels the new partners, shard by shard."""

    def __init__(self, monomials: Monomials, found: np.ndarray, tallies: np.ndarray) -> None:
        self._tallies = tallies
        self._places = np.empty((len(tallies), _SIGN_PLACE + 1), np.int64)
        self._tasks = Tasks(_serve, _Shared(monomials.labels, monomials.room, found, tallies, self._places))

    def mixings(self, num_pairs: int, first_new_label: int, sign: int, one_way: bool) -> list[Mixing]:
        pairs = np.empty((num_pairs, 2), np.uint32)
        signs = np.empty(num_pairs, np.uint8) if one_way else _NO_SIGNS
        _allot(self._tallies, pairs, signs, first_new_label, self._places)
        self._tasks.run(len(self._places), _NANOSECONDS_PER_PAIR * num_pairs)
        if not one_way:
            return [Mixing(pairs, sign, False)]
        # A one-way pair cannot be reversed to absorb a minus, so the sign moves from the branches to the mixing.
        return [Mixing(pairs[signs != NEGATIVE], sign, True), Mixing(pairs[signs == NEGATIVE], -sign, True)]


class _Shared(NamedTuple):
    labels: np.ndarray
    room: int
    found: np.ndarray  # see `Step.pairs`. Those with a new partner come last
    tallies: np.ndarray
    places: np.ndarray


@kernel
def _allot(tallies: np.ndarray, pairs: np.ndarray, signs: np.ndarray, first_label: int, places: np.ndarray) -> None:
    """Give each shard its part of the pairs, of the new labels, and of the signs if there are any."""
    start = 0
    for shard in range(len(tallies)):
        places[shard, _PLACE] = address_of(pairs) + PAIR_BYTES * start
        places[shard, _FIRST_LABEL] = first_label
        places[shard, _SIGN_PLACE] = address_of(signs) + start if len(signs) else 0
        start += tallies[shard, PAIRS]
        first_label += tallies[shard, NEW]


def _serve(job: Job) -> int:
    labelling = shared(job)
    task = next_task(job)
    while task >= 0:
        _label_pairs(labelling, task)
        task = next_task(job)
    return 0


@subroutine
def _label_pairs(labelling: _Shared, shard: int) -> None:
    """Write a shard's pairs as labels `(a, b)` with `iGa = +b`; or, if they are one-way, with their signs apart."""
    labels, room, found, tallies, places = labelling
    found = found[shard * room :]
    num_pairs, num_new = tallies[shard, PAIRS], tallies[shard, NEW]
    for i in range(num_new):
        labels[found[np.uint64(num_pairs - num_new + i), 1]] = places[shard, _FIRST_LABEL] + i
    reversing = 0 if places[shard, _SIGN_PLACE] else NEGATIVE
    pairs = pointer(places[shard, _PLACE], np.uint32)
    for i in range(num_pairs):
        source, partner = labels[np.uint64(found[i, 0] >> POSITION_SHIFT)], labels[found[i, 1]]
        swap = (source ^ partner) * (found[i, 0] & reversing)  # if `iGa = −b`, then `iGb = +a`
        pairs[2 * i] = source ^ swap
        pairs[2 * i + 1] = partner ^ swap
    signs = pointer(places[shard, _SIGN_PLACE], np.uint8)
    for i in range(0 if reversing else num_pairs):
        signs[i] = found[i, 0] & NEGATIVE
