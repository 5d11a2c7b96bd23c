"""From monomials to normal-ordered strings, and back."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, patterns
from majax.algebra.operators import MajoranaOperator
from majax.algebra.sums import ROUNDING
from majax.native.bits import EVEN_BITS, ONE, WORD_BITS, lowest_bit, pattern, popcount
from majax.native.complex_numbers import times
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.normal_order.strings import is_imaginary, sizes
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_table import RowTable

_IMAGES_AT_ONCE = 2**20
_MOST_DOUBLINGS = 100  # keeps a hopeless count finite
_BYTES_PER_IMAGE = 48  # beside its row
_STAYS_PAIRED = 4  # among a `_LetterMap`'s factors
_MODES_PER_WORD = WORD_BITS // 2


class BasisChange(NamedTuple):
    """A sparse matrix: old row `sources[k]` adds `weights[k]` times its coefficient to `rows[targets[k]]`.

    `sources` ascend.
    """

    rows: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    def applied(self, coefficients: np.ndarray, owners: np.ndarray, num_observables: int) -> np.ndarray:
        """Return new coefficients `[row, observable]`, given each entry's observable.

        Those that cancel are exactly zero.
        """
        parts = self.weights * coefficients[self.sources]
        places = self.targets * num_observables + owners
        sums = np.bincount(places, parts, len(self.rows) * num_observables)
        magnitudes = np.bincount(places, np.abs(parts), len(sums))
        return np.where(np.abs(sums) < ROUNDING * magnitudes, 0.0, sums).reshape(-1, num_observables)


class _LetterMap(NamedTuple):
    """What a mode's bits become in the other basis."""

    factors: np.ndarray  # for an unpaired mode, at `2 * old bit + new bit`; and last for a paired one that stays
    paired_to_empty: np.ndarray  # by mode
    gives_strings: bool


def to_strings(
    rows: np.ndarray, occupations: np.ndarray, limits: Limits, conserved: np.ndarray, budget: Budget
) -> BasisChange:
    """Expand monomials in the strings that the limits keep.

    Args:
        conserved: rows with the even bit of some modes. A string that changes the particles on them is left out.
    """
    # m[2j] = a† + a, m[2j+1] = i (a† − a), and their product is i (1 − 2r) − 2i (n − r).
    letters = _LetterMap(np.array([1, 1, 1j, -1j, -2j]), 1j * (1 - 2 * occupations), True)
    return _change_basis(rows, letters, limits, conserved, budget)


def to_operator(rows: np.ndarray, values: np.ndarray, occupations: np.ndarray, budget: Budget) -> MajoranaOperator:
    """Return the operator that has these coefficients on strings."""
    # a† = (m[2j] − i m[2j+1]) / 2, and n − r = ½ − r + (i / 2) m[2j] m[2j+1].
    letters = _LetterMap(np.array([0.5, -0.5j, 0.5, 0.5j, 0.5j]), 0.5 - occupations + 0j, False)
    num_modes = len(occupations)
    change = _change_basis(
        rows, letters, Limits.of(Truncation(), num_modes), np.empty((0, rows.shape[1]), np.uint64), budget
    )
    coefficients = change.applied(values, np.zeros_like(change.targets), 1)[:, 0]
    return MajoranaOperator.adopt(num_modes, change.rows[coefficients != 0], coefficients[coefficients != 0])


def _change_basis(
    rows: np.ndarray, letters: _LetterMap, limits: Limits, conserved: np.ndarray, budget: Budget
) -> BasisChange:
    counts = _image_counts(rows, limits)
    stops = np.cumsum(counts)
    bytes_each = _BYTES_PER_IMAGE + 2 * rows.strides[0]
    table = RowTable(rows.shape[1])
    parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    first = 0
    held = 0
    while first < len(rows):
        stop = max(first + 1, int(np.searchsorted(stops, stops[first] + _IMAGES_AT_ONCE)))
        capacity = int(counts[first:stop].sum())
        budget.require(bytes_each * (held + capacity), 0, held + capacity)
        chosen = first + np.flatnonzero(counts[first:stop])
        sources, images, weights = _expand(rows, chosen, letters, limits.length, conserved, capacity)
        parts.append((sources.copy(), table.add(images), weights.copy()))
        held += len(sources)
        first = stop
    return BasisChange(table.rows, *map(np.concatenate, zip(*parts, strict=True)))


def _image_counts(rows: np.ndarray, limits: Limits) -> np.ndarray:
    """Bound how many images each row has: an unpaired mode doubles them, and a paired one may stay or go."""
    unpaired = lengths(patterns(rows))
    pairs = (lengths(rows) - unpaired) // 2
    room = np.minimum((limits.length - unpaired) // 2, pairs)
    subsets = np.zeros(len(rows))
    binomials = np.ones(len(rows))
    for size in range(min(room.max(initial=0), _MOST_DOUBLINGS) + 1):
        subsets += np.where(size <= room, binomials, 0.0)
        binomials = np.minimum(np.rint(binomials * (pairs - size) / (size + 1)), 2.0**_MOST_DOUBLINGS)
    return np.where(unpaired <= limits.unpaired, np.ldexp(subsets, np.minimum(unpaired, _MOST_DOUBLINGS)), 0.0)


def _expand(
    rows: np.ndarray, chosen: np.ndarray, letters: _LetterMap, max_length: int, conserved: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the source, the row and the real weight of each image of the `chosen` rows."""
    images = _Images(
        rows=np.empty((capacity, rows.shape[1]), np.uint64),
        words=rows.shape[1],
        factors=np.empty(capacity, np.complex128),
        sources=np.empty(capacity, np.int64),
        weights=np.empty(capacity),
        total=np.zeros(1, np.int64),
    )
    expansion = _Expansion(np.ascontiguousarray(rows), chosen, letters, max_length, conserved, len(conserved), images)
    Tasks(_serve, expansion).run(len(chosen), 0)
    (count,) = images.total
    return images.sources[:count], images.rows[:count], images.weights[:count]


class _Images(NamedTuple):
    rows: np.ndarray
    words: int
    factors: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    total: np.ndarray


class _Expansion(NamedTuple):
    rows: np.ndarray
    chosen: np.ndarray
    letters: _LetterMap
    max_length: int
    conserved: np.ndarray
    num_conserved: int
    images: _Images


def _serve(job: Job) -> int:
    rows, chosen, letters, max_length, conserved, num_conserved, images = shared(job)
    words = images.words
    count = 0
    for i in range(piece(job).stop):
        row = offset(rows, words * chosen[i])
        first = count
        images.factors[first] = _phase(row, words, letters.gives_strings != 0)
        for index in range(first, _multiply_out(row, letters, max_length, images, first)):
            image = offset(images.rows, words * index)
            length, _ = sizes(image, words)
            takes_imaginary = is_imaginary(image, words) if letters.gives_strings else length & 2 != 0
            weight = images.factors[index].imag if takes_imaginary else images.factors[index].real
            if weight and _is_neutral(image, words, conserved, num_conserved):
                _copy_image(images, index, count)
                images.sources[count] = chosen[i]
                images.weights[count] = weight
                count += 1
    images.total[0] = count
    return 0


@inline
def _copy_image(images: _Images, source: int, target: int) -> None:
    for k in range(images.words):
        keep_scalar()
        images.rows[images.words * target + k] = images.rows[images.words * source + k]


@inline
def _phase(row: np.ndarray, words: int, is_monomial: bool) -> complex:
    """Return the factor on the row's plain product.

    A string's includes a 2 for its adjoint, of which a real part is taken.
    """
    length, unpaired = sizes(row, words)
    if is_monomial:
        return 1j if length & 2 else 1.0 + 0j
    if not unpaired:
        return 1.0 + 0j
    return 2j if is_imaginary(row, words) else 2.0 + 0j


@inline
def _multiply_out(row: np.ndarray, letters: _LetterMap, max_length: int, images: _Images, first: int) -> int:
    """Write a row's images from `first` on, where its phase stands, one mode at a time. Returns their stop."""
    words, factors = images.words, images.factors
    for k in range(words):
        keep_scalar()
        images.rows[words * first + k] = pattern(row[k])  # each unpaired mode starts with its even bit
    stop = first + 1
    for k in range(words):
        modes = (row[k] | (row[k] >> ONE)) & EVEN_BITS
        while modes:
            shift = lowest_bit(modes)
            both_bits = np.uint64(3) << np.uint64(shift)
            is_paired = row[k] & both_bits == both_bits
            old_bit = np.int64(row[k] >> np.uint64(shift + 1) & ONE)
            to_old = (
                letters.paired_to_empty[_MODES_PER_WORD * k + (shift >> 1)]
                if is_paired
                else letters.factors[2 * old_bit]
            )
            to_new = letters.factors[_STAYS_PAIRED if is_paired else 2 * old_bit + 1]
            for index in range(first, stop):
                if not is_paired or sizes(offset(images.rows, words * index), words)[0] + 2 <= max_length:
                    _copy_image(images, index, stop)
                    images.rows[words * stop + k] ^= both_bits
                    factors[stop] = times(factors[index], to_new)
                    stop += 1
                factors[index] = times(factors[index], to_old)
            modes &= modes - ONE
    return stop


@inline
def _is_neutral(row: np.ndarray, words: int, conserved: np.ndarray, num_conserved: int) -> bool:
    """Say whether a string creates as many particles as it destroys, on each set of modes."""
    for c in range(num_conserved):
        charge = 0
        for k in range(words):
            keep_scalar()
            modes = conserved[words * c + k]
            charge += popcount(row[k] & modes) - popcount((row[k] >> ONE) & modes)
        if charge:
            return False
    return True
