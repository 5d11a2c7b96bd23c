"""From monomials to normal-ordered strings, and back."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, patterns
from majax.algebra.operators import MajoranaOperator
from majax.algebra.sums import ROUNDING
from majax.native.bits import EVEN_BITS, ONE, lowest_bit, pattern, popcount
from majax.native.jit import inline, kernel
from majax.surrogate.budget import Budget
from majax.surrogate.limits import Limits
from majax.surrogate.normal_order.strings import is_imaginary
from majax.surrogate.row_table import RowTable
from majax.surrogate.truncation import Truncation

_IMAGES_AT_ONCE = 2**20
_MOST_DOUBLINGS = 100  # keeps a hopeless count finite
_BYTES_PER_IMAGE = 48  # beside its row


class BasisChange(NamedTuple):
    """A sparse matrix: old row `sources[k]` adds `weights[k]` times its coefficient to `rows[targets[k]]`.

    `sources` ascend.
    """

    rows: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    def applied(self, coefficients: np.ndarray, owners: np.ndarray, num_observables: int) -> np.ndarray:
        """New coefficients `[row, observable]`, given each entry's observable. Those that cancel are exactly zero."""
        parts = self.weights * coefficients[self.sources]
        places = self.targets * num_observables + owners
        sums = np.bincount(places, parts, len(self.rows) * num_observables)
        sizes = np.bincount(places, np.abs(parts), len(sums))
        return np.where(np.abs(sums) < ROUNDING * sizes, 0.0, sums).reshape(-1, num_observables)


class _LetterMap(NamedTuple):
    """What a mode's bits become in the other basis."""

    unpaired: np.ndarray  # [old bit, new bit]
    paired_to_empty: np.ndarray  # by mode
    paired_to_paired: complex
    gives_strings: bool


def to_strings(
    rows: np.ndarray, occupations: np.ndarray, limits: Limits, conserved: np.ndarray, budget: Budget
) -> BasisChange:
    """Expand monomials in the strings that the limits keep.

    Args:
        conserved: rows with the even bit of some modes. A string that changes the particles on them is left out.
    """
    # m[2j] = a† + a, m[2j+1] = i (a† − a), and their product is i (1 − 2r) − 2i (n − r).
    letters = _LetterMap(np.array([[1, 1], [1j, -1j]]), 1j * (1 - 2 * occupations), -2j, True)
    return _change_basis(rows, letters, limits, conserved, budget)


def to_operator(rows: np.ndarray, values: np.ndarray, occupations: np.ndarray, budget: Budget) -> MajoranaOperator:
    """The operator that has these coefficients on strings."""
    # a† = (m[2j] − i m[2j+1]) / 2, and n − r = ½ − r + (i / 2) m[2j] m[2j+1].
    letters = _LetterMap(np.array([[0.5, -0.5j], [0.5, 0.5j]]), 0.5 - occupations + 0j, 0.5j, False)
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
    """At most how many images each row has: an unpaired mode doubles them, and a paired one may stay or go."""
    unpaired = lengths(patterns(rows))
    pairs = (lengths(rows) - unpaired) // 2
    room = np.minimum((limits.length - unpaired) // 2, pairs)
    subsets = np.zeros(len(rows))
    binomials = np.ones(len(rows))
    for size in range(min(room.max(initial=0), _MOST_DOUBLINGS) + 1):
        subsets += np.where(size <= room, binomials, 0.0)
        binomials = np.minimum(np.rint(binomials * (pairs - size) / (size + 1)), 2.0**_MOST_DOUBLINGS)
    return np.where(unpaired <= limits.unpaired, np.ldexp(subsets, np.minimum(unpaired, _MOST_DOUBLINGS)), 0.0)


@kernel
def _expand(
    rows: np.ndarray, chosen: np.ndarray, letters: _LetterMap, max_length: int, conserved: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The source, the row and the real weight of each image of the `chosen` rows."""
    sources = np.empty(capacity, np.int64)
    images = np.empty((capacity, rows.shape[1]), np.uint64)
    factors = np.empty(capacity, np.complex128)
    weights = np.empty(capacity)
    count = 0
    for source in chosen:
        first = count
        factors[first] = _phase(rows, source, letters.gives_strings)
        stop = _multiply_out(rows, source, letters, max_length, images, factors, first)
        for image in range(first, stop):
            takes_imaginary = is_imaginary(images, image) if letters.gives_strings else _length(images, image) & 2 != 0
            weight = factors[image].imag if takes_imaginary else factors[image].real
            if weight and _is_neutral(images, image, conserved):
                for k in range(rows.shape[1]):
                    images[count, k] = images[image, k]
                sources[count] = source
                weights[count] = weight
                count += 1
    return sources[:count], images[:count], weights[:count]


@inline
def _length(rows: np.ndarray, i: int) -> int:
    length = 0
    for k in range(rows.shape[1]):
        length += popcount(rows[i, k])
    return length


@inline
def _unpaired(rows: np.ndarray, i: int) -> int:
    unpaired = 0
    for k in range(rows.shape[1]):
        unpaired += popcount(pattern(rows[i, k]))
    return unpaired


@inline
def _phase(rows: np.ndarray, i: int, is_monomial: bool) -> complex:
    """The factor on the row's plain product. A string's includes a 2 for its adjoint, of which a real part is taken."""
    if is_monomial:
        return 1j if _length(rows, i) & 2 else 1.0 + 0j
    if not _unpaired(rows, i):
        return 1.0 + 0j
    return 2j if is_imaginary(rows, i) else 2.0 + 0j


@inline
def _multiply_out(
    rows: np.ndarray,
    source: int,
    letters: _LetterMap,
    max_length: int,
    images: np.ndarray,
    factors: np.ndarray,
    first: int,
) -> int:
    """Write a row's images from `first` on, where its phase stands, one mode at a time. Returns their stop."""
    for k in range(rows.shape[1]):
        unpaired = pattern(rows[source, k])
        images[first, k] = unpaired  # each unpaired mode starts with its even bit
    stop = first + 1
    for k in range(rows.shape[1]):
        word = rows[source, k]
        modes = (word | (word >> ONE)) & EVEN_BITS
        while modes:
            shift = np.uint64(lowest_bit(modes))
            both_bits = np.uint64(3) << shift
            is_paired = word & both_bits == both_bits
            old_bit = (word >> (shift + ONE)) & ONE
            for image in range(first, stop):
                if not is_paired or _length(images, image) + 2 <= max_length:
                    for other in range(rows.shape[1]):
                        images[stop, other] = images[image, other]
                    images[stop, k] ^= both_bits
                    factors[stop] = factors[image] * (
                        letters.paired_to_paired if is_paired else letters.unpaired[old_bit, 1]
                    )
                    stop += 1
                if is_paired:
                    factors[image] *= letters.paired_to_empty[32 * k + np.int64(shift >> ONE)]
                else:
                    factors[image] *= letters.unpaired[old_bit, 0]
            modes &= modes - ONE
    return stop


@inline
def _is_neutral(rows: np.ndarray, i: int, conserved: np.ndarray) -> bool:
    """Whether a string creates as many particles as it destroys, on each set of modes."""
    for c in range(len(conserved)):
        charge = 0
        for k in range(rows.shape[1]):
            charge += popcount(rows[i, k] & conserved[c, k]) - popcount((rows[i, k] >> ONE) & conserved[c, k])
        if charge:
            return False
    return True
