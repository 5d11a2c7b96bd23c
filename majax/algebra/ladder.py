"""Between products of ladder operators and Majorana monomials."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import (
    EVEN_BITS,
    PADDING,
    POWERS_OF_I,
    WORD_BITS,
    lengths,
    num_words,
    pack,
    phase_power,
    sorting_signs,
    unique_rows,
    unpack,
)
from majax.algebra.sums import ROUNDING, Sum, Terms, add_by
from majax.support.arguments import finite_array, integer_array
from majax.support.errors import InputError

# Each factor is (mode, is_creation).
LadderProduct = tuple[tuple[int, bool], ...]
LadderTerms = dict[LadderProduct, complex]

# A term on k modes has 2ᵏ terms in the other basis.
MAX_TERM_MODES = 22
_FORM = "ladder terms must be a dict like {((mode, is_creation), ...): coefficient}"

# A mode's two bits stand for 1, m₀, m₁ and m₀m₁, or in the ladder basis for 1, a†, a and a†a. Each of the first
# is a sum of two of the second: m₀ = a† + a, m₁ = i a† − i a, and m₀m₁ = −2i a†a + i.
_MODE_BITS = np.uint64(0b11)
_LADDER_BITS = np.array([[0b00, 0b00], [0b01, 0b10], [0b01, 0b10], [0b11, 0b00]], np.uint64)
_LADDER_FACTORS = np.array([[1, 0], [1, 1], [1j, -1j], [-2j, 1j]])


class _Products(NamedTuple):
    """Ladder terms of one length. `modes` and `creates` are `[term, factor]`."""

    positions: np.ndarray  # in the dict of terms
    modes: np.ndarray
    creates: np.ndarray
    values: np.ndarray


class _ReducedProducts(NamedTuple):
    """Terms with one factor, `a`, `a†`, `a†a` or `aa†`, on each of equally many ascending modes."""

    positions: np.ndarray  # in the dict of terms
    modes: np.ndarray
    ends_in_creation: np.ndarray
    is_even: np.ndarray
    values: np.ndarray


def ladder_to_majorana(num_modes: int, terms: Mapping[LadderProduct, complex]) -> Terms:
    """Expand ladder terms in monomials. Monomials come in the order of the first terms that give them."""
    parts = [Sum.empty(num_words(num_modes))]
    origins = [np.zeros(0, np.int64)]
    for products in _by_length(num_modes, terms):
        for reduced in _one_factor_per_mode(products):
            part, positions = _expand(num_modes, reduced)
            parts.append(part)
            origins.append(positions)
    order = np.argsort(np.concatenate(origins), kind="stable")
    return Sum.joined(parts).select(order).merged().hermitian("the operator")


def _by_length(num_modes: int, terms: Mapping[LadderProduct, complex]) -> Iterator[_Products]:
    """Check the terms, and group them by their number of factors."""
    try:
        values = finite_array(list(terms.values()), "the coefficients").reshape(len(terms))
        sizes = np.fromiter(map(len, terms), np.int64, len(terms))
        factors = list(chain.from_iterable(terms))
        modes = integer_array([mode for mode, _ in factors], "the modes of ladder terms")
        creates = np.array([flag for _, flag in factors]).reshape(len(factors))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(_FORM) from error
    _check_factors(num_modes, modes, creates)
    modes = modes.astype(np.int32)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        positions = np.flatnonzero(sizes == size)
        places = starts[positions, None] + np.arange(size)
        yield _Products(positions, modes[places], creates[places].astype(bool), values[positions])


def _check_factors(num_modes: int, modes: np.ndarray, creates: np.ndarray) -> None:
    are_flags = creates.dtype.kind in "biu" and ((creates == 0) | (creates == 1)).all()
    if modes.ndim != 1 or (len(creates) and not are_flags):
        raise InputError(f"{_FORM}, where is_creation is True or False")
    wrong = modes[(modes < 0) | (modes >= num_modes)]
    if len(wrong):
        raise InputError(f"mode {wrong[0]} is out of range for {num_modes} modes")


def _one_factor_per_mode(products: _Products) -> Iterator[_ReducedProducts]:
    """Sort by mode, so that each mode has `a`, `a†`, `a†a` or `aa†`, which its last and first operator tell apart."""
    values = products.values * sorting_signs(products.modes)
    order = np.argsort(products.modes, axis=1, kind="stable")
    modes = np.take_along_axis(products.modes, order, axis=1)
    creates = np.take_along_axis(products.creates, order, axis=1)
    is_first = np.diff(modes, prepend=PADDING) != 0
    is_last = np.diff(modes, append=PADDING) != 0
    # a a and a† a† are zero, so the operators of a mode must alternate.
    survives = (is_last[:, :-1] | (creates[:, 1:] != creates[:, :-1])).all(axis=1)
    mode_counts = is_last.sum(axis=1)
    for count in np.unique(mode_counts[survives]):
        _check_size(count)
        chosen = np.flatnonzero(survives & (mode_counts == count))
        shape = (len(chosen), count)
        first_creates = creates[chosen][is_first[chosen]].reshape(shape)
        last_creates = creates[chosen][is_last[chosen]].reshape(shape)
        yield _ReducedProducts(
            positions=products.positions[chosen],
            modes=modes[chosen][is_last[chosen]].reshape(shape),
            ends_in_creation=last_creates,
            is_even=first_creates != last_creates,
            values=values[chosen],
        )


def _expand(num_modes: int, terms: _ReducedProducts) -> tuple[Sum, np.ndarray]:
    """Multiply the terms out into monomials.

    Each factor is `(m₀ ± i m₁) / 2` or `(1 ± i m₀m₁) / 2`, with a minus if it ends in `a†`.

    Terms that differ in these signs alone form a group. They share their monomials, so they are added first. Also
    returns the position of the first term behind each monomial.
    """
    count = terms.modes.shape[1]
    group_size = 1 << count
    # A group's key has bit 2j for an odd factor on mode j, and bit 2j + 1 for an even one.
    keys, groups = unique_rows(pack(2 * terms.modes + terms.is_even, num_modes))
    num_groups, width = keys.shape
    _, firsts = np.unique(groups, return_index=True)

    # Within its group, a term's place is its signs read as a binary number.
    binary_places = 1 << np.arange(count)[::-1]
    places = groups * group_size + terms.ends_in_creation @ binary_places
    table = add_by(places, terms.values.astype(complex), num_groups * group_size)

    # One butterfly for each mode: from its two signs to its two monomials, which differ in both of its bits.
    rows = (keys & EVEN_BITS)[:, None]
    for position, mode in enumerate(terms.modes[firsts].T):
        plus, minus = table.reshape(num_groups << position, 2, -1).transpose(1, 0, 2)
        table = np.stack([0.5 * (plus + minus), 0.5j * (plus - minus)], axis=1)
        both_operators = pack(2 * mode[:, None] + np.arange(2), num_modes)[:, None]
        rows = np.stack([rows, rows ^ both_operators], axis=2).reshape(num_groups, -1, width)
    rows = rows.reshape(-1, width)

    values = table.ravel() * POWERS_OF_I[-phase_power(lengths(rows))]
    magnitudes = np.repeat(add_by(groups, np.abs(terms.values), num_groups) / group_size, group_size)
    return Sum(rows, values, magnitudes), np.repeat(terms.positions[firsts], group_size)


def majorana_to_ladder(rows: np.ndarray, coefficients: np.ndarray) -> LadderTerms:
    """Change to the ladder basis one mode at a time.

    Meanwhile bit `2j` stands for `a†[j]` and bit `2j + 1` for `a[j]`.
    """
    touched_modes = (rows | (rows >> np.uint64(1))) & EVEN_BITS
    _check_size(lengths(touched_modes).max(initial=0))
    total = Sum(rows, coefficients * POWERS_OF_I[phase_power(lengths(rows))], np.abs(coefficients))
    touched_by_any = np.bitwise_or.reduce(touched_modes, axis=0, keepdims=True)
    for index in unpack(touched_by_any)[0].tolist():
        word, shift = divmod(index, WORD_BITS)
        total = _mode_to_ladder(total, word, np.uint64(shift))
    total = total.merged()
    return _normal_ordered(total.select(np.abs(total.values) > ROUNDING * total.magnitudes))


def _mode_to_ladder(total: Sum, word: int, shift: np.uint64) -> Sum:
    """Change the basis of the mode whose two bits start at `shift` in `word`."""
    bits = (total.rows[:, word] >> shift) & _MODE_BITS
    touched = total.select(bits != 0)
    old_bits = bits[bits != 0]
    parts = []
    for new_bits, factors in zip(_LADDER_BITS[old_bits].T, _LADDER_FACTORS[old_bits].T, strict=True):
        rows = touched.rows.copy()
        rows[:, word] ^= (old_bits ^ new_bits) << shift
        parts.append(Sum(rows, touched.values * factors, touched.magnitudes * np.abs(factors)))
    return Sum.joined([total.select(bits == 0), Sum.joined(parts).merged()])


def _normal_ordered(total: Sum) -> LadderTerms:
    """Return a sum in the ladder basis as a dict: creation first, and each kind by descending mode."""
    indices = unpack(total.rows)
    num_bits = WORD_BITS * total.rows.shape[1]
    is_padding = indices == PADDING
    annihilates = indices & 1
    sort_keys = annihilates * num_bits + (num_bits - indices)
    values = total.values * sorting_signs(np.where(is_padding, PADDING, sort_keys))
    after_all_keys = 2 * num_bits + 1
    order = np.argsort(np.where(is_padding, after_all_keys, sort_keys), axis=1)
    indices = np.take_along_axis(indices, order, axis=1)
    factors = [(index // 2, index % 2 == 0) for index in range(num_bits)]
    return {
        tuple(factors[index] for index in term if index != PADDING): value
        for term, value in zip(indices.tolist(), values.tolist(), strict=True)
    }


def _check_size(num_touched: int) -> None:
    if num_touched > MAX_TERM_MODES:
        raise InputError(
            f"a term on {num_touched} modes expands into 2^{num_touched} terms; the limit is {MAX_TERM_MODES} modes"
        )
