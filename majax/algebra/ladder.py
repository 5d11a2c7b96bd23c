"""Between products of ladder operators and Majorana monomials."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from majax.algebra.monomials import (
    EVEN_BITS,
    POWERS_OF_I,
    lengths,
    num_words,
    pack,
    phase_power,
    sorting_signs,
    unique_rows,
    unpack,
)
from majax.algebra.sums import ROUNDING, Sum, Terms, add_by
from majax.support.checks import finite_array, integer_array
from majax.support.errors import InputError

LadderTerms = dict[tuple[tuple[int, bool], ...], complex]

# A term on k modes has 2ᵏ terms in the other basis.
MAX_TERM_MODES = 22
_FORM = "ladder terms must be a dict like {((mode, is_creation), ...): coefficient}"
# For one mode's bits (none, m₀, m₁, m₀m₁): two ladder codes (1, a†, a, a†a) and their factors.
_LADDER_CODES = np.array([[0, 0], [1, 2], [1, 2], [3, 0]], np.uint64)
_LADDER_FACTORS = np.array([[1, 0], [1, 1], [1j, -1j], [-2j, 1j]])


def ladder_to_majorana(num_modes: int, terms: Mapping[Any, complex]) -> Terms:
    """Monomials come in the order of the first terms that give them."""
    parts = [Sum(np.zeros((0, num_words(num_modes)), np.uint64), np.zeros(0, complex), np.zeros(0))]
    origins = [np.zeros(0, np.int64)]
    for positions, modes, creates, values in _by_length(num_modes, terms):
        for chosen, *factors in _one_factor_per_mode(modes, creates, values):
            part, firsts = _expand(num_modes, *factors)
            parts.append(part)
            origins.append(positions[chosen[firsts]])
    total = Sum.joined(parts).select(np.argsort(np.concatenate(origins), kind="stable")).merged()
    return total.hermitian("the operator")


def _by_length(num_modes: int, terms: Mapping[Any, complex]) -> Iterator[tuple[np.ndarray, ...]]:
    """For each length: the terms' positions, their modes and creation flags `[term, factor]`, and coefficients."""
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
    if modes.ndim != 1 or (len(creates) and (creates.dtype.kind not in "biu" or (creates >> 1).any())):
        raise InputError(f"{_FORM}, where is_creation is True or False")
    if len(wrong := modes[(modes < 0) | (modes >= num_modes)]):
        raise InputError(f"mode {wrong[0]} is out of range for {num_modes} modes")
    starts, modes = np.cumsum(sizes) - sizes, modes.astype(np.int32)
    for size in np.unique(sizes):
        positions = np.flatnonzero(sizes == size)
        places = starts[positions, None] + np.arange(size)
        yield positions, modes[places], creates[places].astype(bool), values[positions]


def _one_factor_per_mode(
    modes: np.ndarray, creates: np.ndarray, values: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Sort by mode, so that each mode has `a`, `a†`, `a†a` or `aa†`, which its last and first operator tell apart."""
    values = values * sorting_signs(modes)
    order = np.argsort(modes, axis=1, kind="stable")
    modes, creates = np.take_along_axis(modes, order, 1), np.take_along_axis(creates, order, 1)
    is_first, is_last = np.diff(modes, prepend=-1) != 0, np.diff(modes, append=-1) != 0
    survives = (is_last[:, :-1] | (creates[:, 1:] != creates[:, :-1])).all(axis=1)
    counts = is_last.sum(axis=1)
    for count in np.unique(counts[survives]):
        _check_size(count)
        chosen = np.flatnonzero(survives & (counts == count))
        shape, flags, ends = (len(chosen), count), creates[chosen], is_last[chosen]
        last, first = flags[ends].reshape(shape), flags[is_first[chosen]].reshape(shape)
        yield chosen, modes[chosen][ends].reshape(shape), last, first != last, values[chosen]


def _expand(
    num_modes: int, modes: np.ndarray, creates_last: np.ndarray, is_even: np.ndarray, values: np.ndarray
) -> tuple[Sum, np.ndarray]:
    """Each factor is `(m₀ ± i m₁) / 2` or `(1 ± i m₀m₁) / 2`, with a minus if it ends in `a†`.

    Terms that differ in these signs alone share their monomials, so they are added first. Also returns the
    first term behind each monomial.
    """
    count = modes.shape[1]
    keys, groups = unique_rows(pack(2 * modes + is_even, num_modes))
    firsts = np.unique(groups, return_index=True)[1]
    places = (groups << count) + creates_last @ (1 << np.arange(count)[::-1])
    table = add_by(places, values.astype(complex), len(keys) << count)
    rows = (keys & EVEN_BITS)[:, None]
    for position, mode in enumerate(modes[firsts].T):
        plus, minus = table.reshape(len(keys) << position, 2, -1).transpose(1, 0, 2)
        table = np.stack([0.5 * (plus + minus), 0.5j * (plus - minus)], axis=1)
        flipped = rows ^ pack(2 * mode[:, None] + np.arange(2), num_modes)[:, None]
        rows = np.stack([rows, flipped], axis=2).reshape(len(keys), -1, keys.shape[1])
    rows = rows.reshape(-1, keys.shape[1])
    sizes = np.repeat(add_by(groups, np.abs(values), len(keys)) / 2**count, 1 << count)
    return Sum(rows, table.ravel() * POWERS_OF_I[-phase_power(lengths(rows))], sizes), np.repeat(firsts, 1 << count)


def majorana_to_ladder(rows: np.ndarray, coefficients: np.ndarray) -> LadderTerms:
    """Changes basis one mode at a time. Meanwhile bit `2j` stands for `a†[j]` and bit `2j + 1` for `a[j]`."""
    touched = (rows | (rows >> np.uint64(1))) & EVEN_BITS
    _check_size(lengths(touched).max(initial=0))
    total = Sum(rows, coefficients * POWERS_OF_I[phase_power(lengths(rows))], np.abs(coefficients))
    for bit in unpack(np.bitwise_or.reduce(touched, axis=0, keepdims=True))[0].tolist():
        total = _mode_to_ladder(total, bit >> 6, np.uint64(bit & 63))
    total = total.merged()
    total = total.select(np.abs(total.values) > ROUNDING * total.sizes)
    indices = unpack(total.rows)
    top = 64 * rows.shape[1]
    ranks = np.where(indices < 0, -1, (indices & 1) * top + top - indices)
    values = total.values * sorting_signs(ranks)
    indices = np.take_along_axis(indices, np.argsort(np.where(indices < 0, 3 * top, ranks), axis=1), 1)
    factors = [(index >> 1, not index & 1) for index in range(top)]
    return {
        tuple(factors[index] for index in term if index >= 0): value
        for term, value in zip(indices.tolist(), values.tolist(), strict=True)
    }


def _mode_to_ladder(total: Sum, word: int, shift: np.uint64) -> Sum:
    bits = (total.rows[:, word] >> shift) & np.uint64(3)
    touched, old = total.select(bits != 0), bits[bits != 0]
    parts = []
    for codes, factors in zip(_LADDER_CODES[old].T, _LADDER_FACTORS[old].T, strict=True):
        rows = touched.rows.copy()
        rows[:, word] ^= (old ^ codes) << shift
        parts.append(Sum(rows, touched.values * factors, touched.sizes * np.abs(factors)))
    return Sum.joined([total.select(bits == 0), Sum.joined(parts).merged()])


def _check_size(num_touched: int) -> None:
    if num_touched > MAX_TERM_MODES:
        raise InputError(
            f"a term on {num_touched} modes expands into 2^{num_touched} terms; the limit is {MAX_TERM_MODES} modes"
        )
