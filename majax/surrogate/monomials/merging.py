"""Merges the pairs that a step has found in the shards into about the order of their labels.

Monomials with close labels tend to meet the same steps, and elimination, scheduling and the sweeps run faster if that
lasts. Matched pairs come first, and those with a new partner after them. Each kind is cut into *bands* of labels, by
its count alone, and a thread takes one band at a time.
"""

from typing import NamedTuple

import numpy as np

from majax.native.dividing import run_loop
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, offset, pointer, record, struct_of
from majax.native.tasks import Job, piece, shared
from majax.surrogate.monomials.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.monomials.shard_step import NUM_STREAMS, NUM_TALLIES, STREAM_STOPS, Shards

_MATCHED, _WITH_NEW = range(2)  # the kinds of pair
_STREAMS_OF_A_KIND = NUM_STREAMS // 2
_PAIRS_PER_BAND = 2**12  # at least
_PAIRS_PER_SEARCH = 2**6  # at least; each band searches the streams of every shard
_MOST_BANDS = 64
_PAIRS_PER_BUCKET = 4
_SPARE_BUCKETS = 2  # of each band
_NANOSECONDS_PER_PAIR = 3

# `pairs` is the address to write them at.
_STEP = struct_of("pairs num_matched num_new first_label is_one_way fewest_per_band")


class Merge(NamedTuple):
    labels: np.ndarray
    num_shards: int
    room: int
    found: np.ndarray  # see `Shards`
    tallies: np.ndarray
    places: np.ndarray  # room for each bucket's next place; empty if the pairs are in order already
    signs: np.ndarray  # of one-way pairs
    step: np.ndarray  # the words of a _STEP

    @classmethod
    def of(cls, shards: Shards, keeps_order: bool) -> "Merge":
        """Set up the merge.

        Only while each shard `keeps_order` are its streams sorted, so that a band is a part of each.
        """
        monomials, most_pairs = shards.monomials, len(shards.found)
        num_buckets = most_pairs // _PAIRS_PER_BUCKET + 2 * _MOST_BANDS * _SPARE_BUCKETS
        is_banded = keeps_order and monomials.num_shards > 1
        step = np.zeros(1, _STEP)
        step["fewest_per_band"] = (
            max(_PAIRS_PER_BAND, _PAIRS_PER_SEARCH * monomials.num_shards) if is_banded else most_pairs
        )
        return cls(
            labels=monomials.labels,
            num_shards=monomials.num_shards,
            room=monomials.room,
            found=shards.found,
            tallies=shards.tallies,
            places=np.empty(num_buckets if monomials.num_shards > 1 else 0, np.uint32),
            signs=np.empty(most_pairs if len(monomials.sines) else 0, np.uint8),
            step=step.view(np.int64),
        )


@inline
def merge_step(
    job: int, words: int, pairs: int, num_matched: int, num_new: int, first_label: int, is_one_way: int
) -> None:
    """Write the pairs as labels `(a, b)` with `iGa = +b`; or, if they are one-way, with their signs apart.

    Args:
        job, words: the addresses of the job of `serve_merge`, and of its `Merge.step`.
    """
    step = record(words, _STEP)
    step.pairs = pairs
    step.num_matched = num_matched
    step.num_new = num_new
    step.first_label = first_label
    step.is_one_way = is_one_way
    matched_bands, new_bands = _count_bands(step, num_matched), _count_bands(step, num_new)
    longest = max(num_matched // matched_bands, num_new // new_bands)
    shareable = min(2 * (num_matched + num_new - longest), num_matched + num_new)
    run_loop(job, 0, 0, 0, matched_bands + new_bands, _NANOSECONDS_PER_PAIR * shareable)


@inline
def _count_bands(step: np.void, num_pairs: int) -> int:
    return min(max(num_pairs // step["fewest_per_band"], 1), _MOST_BANDS)


def serve_merge(job: Job) -> int:
    merge = shared(job)
    step = record(address_of(merge.step), _STEP)
    matched_bands = _count_bands(step, step.num_matched)
    for item in range(piece(job).first, piece(job).stop):
        kind = _MATCHED if item < matched_bands else _WITH_NEW
        band = item if kind == _MATCHED else item - matched_bands
        num_bands = matched_bands if kind == _MATCHED else _count_bands(step, step.num_new)
        end = step.first_label << POSITION_SHIFT
        low, high = _bound(merge, kind, band, num_bands, end), _bound(merge, kind, band + 1, num_bands, end)
        _merge_band(merge, step, _Band(kind, item, low, high, end))
    return 0


class _Band(NamedTuple):
    """The pairs of one kind whose branch is from `low` to `high`. No branch reaches `end`."""

    kind: int
    number: int
    low: int
    high: int
    end: int


@inline
def _stream(merge: Merge, kind: int, number: int) -> tuple[int, int]:
    """Return where in `found` one of a kind's streams starts and stops."""
    shard, index = number // _STREAMS_OF_A_KIND, _STREAMS_OF_A_KIND * kind + number % _STREAMS_OF_A_KIND
    stop = offset(merge.tallies, NUM_TALLIES * shard + STREAM_STOPS + index)
    return shard * merge.room + (stop[-1] if index else 0), shard * merge.room + stop[0]


@inline
def _bound(merge: Merge, kind: int, band: int, num_bands: int, end: int) -> int:
    """Return the branch at which a band begins. Shards are alike, so the longest stream is a sample of them all."""
    if band == 0 or band == num_bands:
        return end if band else 0
    first = size = 0
    for number in range(_STREAMS_OF_A_KIND * merge.num_shards):
        keep_scalar()
        start, stop = _stream(merge, kind, number)
        if stop - start > size:
            first, size = start, stop - start
    highest = 0
    for each in range(1, band + 1):
        highest = max(highest, as_int(merge.found[2 * (first + size * each // num_bands)]))
    return highest


@inline
def _part(merge: Merge, band: _Band, number: int) -> tuple[int, int, int]:
    """Return where a stream starts, and where the band's part of it starts and stops."""
    start, stop = _stream(merge, band.kind, number)
    first = _search(merge.found, start, stop, band.low) if band.low else start
    return start, first, _search(merge.found, start, stop, band.high) if band.high < band.end else stop


@inline
def _search(found: np.ndarray, start: int, stop: int, branch: int) -> int:
    """Find the first pair with this branch or a higher one."""
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if found[2 * middle] < branch else (start, middle)
    return start


@inline
def _bucket(branch: int, band: _Band, shift: int) -> int:
    """Return a branch's bucket in the counting sort. A stream that is out of order would cost only speed."""
    return as_int(min(np.uint64(branch - band.low), np.uint64(band.high - band.low))) >> shift


@inline
def _merge_band(merge: Merge, step: np.void, band: _Band) -> None:
    """Merge a band's pairs, with a counting sort by the high bits of the branches."""
    found, places, streams = merge.found, merge.places, range(_STREAMS_OF_A_KIND * merge.num_shards)
    first_place = step["num_matched"] if band.kind == _WITH_NEW else 0
    count = 0
    for number in streams:
        start, first, stop = _part(merge, band, number)
        first_place += first - start
        count += stop - first

    is_sorted = not address_of(places)
    shift = 0
    if not is_sorted:
        places = offset(places, first_place // _PAIRS_PER_BUCKET + _SPARE_BUCKETS * band.number)
        num_buckets = 1 + count // _PAIRS_PER_BUCKET
        while band.high - band.low >> shift >= num_buckets:
            shift += 1
        clear(places, num_buckets + 1)
        for number in streams:
            _, first, stop = _part(merge, band, number)
            for i in range(first, stop):
                keep_scalar()
                places[_bucket(found[2 * i], band, shift) + 1] += 1
        total = first_place
        for bucket in range(num_buckets):
            keep_scalar()
            total += places[bucket]
            places[bucket] = total

    pairs = pointer(step["pairs"], np.uint32)
    label_offset = step["first_label"] - step["num_matched"]
    reversing = 0 if step["is_one_way"] else NEGATIVE
    place = first_place - 1
    for number in streams:
        _, first, stop = _part(merge, band, number)
        for i in range(first, stop):
            keep_scalar()
            branch, partner = as_int(found[2 * i]), as_int(found[2 * i + 1])
            place += 1
            if not is_sorted:
                bucket = _bucket(found[2 * i], band, shift)
                place = as_int(places[bucket])
                places[bucket] = place + 1
            if band.kind == _WITH_NEW:
                merge.labels[partner] = label_offset + place
                partner = label_offset + place
            source = branch >> POSITION_SHIFT
            swap = (source ^ partner) * (branch & reversing)  # if `iGa = −b`, then `iGb = +a`
            pairs[2 * place] = source ^ swap
            pairs[2 * place + 1] = partner ^ swap
            if not reversing:
                merge.signs[place] = branch & NEGATIVE
