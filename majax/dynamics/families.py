"""Listing the monomials that a truncation's limits allow, pattern by pattern."""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from majax.algebra.jordan_wigner import from_paulis, operator_bits
from majax.algebra.monomials import lengths, num_words, pack, unpack
from majax.surrogate.problem.limits import Limits

BATCH_ROWS = 1 << 18


class Family(NamedTuple):
    """The monomials with `unpaired` lone operators and up to `max_pairs` whole modes."""

    num_modes: int
    unpaired: int
    max_pairs: int
    counts_z: bool  # `max_pairs` counts the Z of the Pauli string instead
    patterns: np.ndarray | None  # None stands for all of that size

    @classmethod
    def within(cls, limits: Limits, num_modes: int, unpaired: int, patterns: np.ndarray | None) -> "Family":
        max_pairs = min((limits.length - unpaired) // 2, limits.support - unpaired)
        max_z = limits.pauli_weight - unpaired
        return cls(num_modes, unpaired, min(max_pairs, max_z), unpaired > 0 and max_z < max_pairs, patterns)

    def counts(self, num_pairable: int) -> Iterator[int]:
        """Yield how many monomials have 0, 1, ..., `max_pairs` of so many modes."""
        num_patterns = comb(self.num_modes, self.unpaired) if self.patterns is None else len(self.patterns)
        for num_pairs in range(self.max_pairs + 1):
            yield num_patterns * 2**self.unpaired * comb(num_pairable - self.unpaired, num_pairs)

    def batches(self, pairable: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the rows whose whole modes are among `pairable`. Those with none come first, by pattern."""
        for rows in _extensions(self._lone_operators(), pair_rows(pairable, self.num_modes), self.max_pairs):
            for start in range(0, len(rows), BATCH_ROWS):
                batch = rows[start : start + BATCH_ROWS]
                yield self._as_pauli_strings(batch) if self.counts_z else batch

    def _lone_operators(self) -> np.ndarray:
        """Return, for each pattern, every choice of one operator on each of its modes."""
        patterns = self.patterns
        if patterns is None:
            identity = np.zeros((1, num_words(self.num_modes)), np.uint64)
            first_operators = pack(2 * np.arange(self.num_modes)[:, None], self.num_modes)
            *_, patterns = _extensions(identity, first_operators, self.unpaired)
        rows = patterns[:, None]
        for operators in unpack(patterns).T:
            rows = np.concatenate([rows, rows ^ pair_rows(operators // 2, self.num_modes)[:, None]], axis=1)
        return rows.reshape(-1, patterns.shape[1])

    def _as_pauli_strings(self, rows: np.ndarray) -> np.ndarray:
        """Return the monomials of the strings that have X or Y for each row's lone operators, and Z for its whole
        modes.
        """
        even, odd = operator_bits(rows, self.num_modes)
        monomials, _ = from_paulis(even ^ odd, odd)
        return monomials


def pair_rows(modes: np.ndarray, num_modes: int) -> np.ndarray:
    """Return the rows that hold both operators of each of the modes."""
    return pack(2 * modes[:, None] + np.arange(2), num_modes)


def _extensions(rows: np.ndarray, factors: np.ndarray, max_count: int) -> Iterator[np.ndarray]:
    """Yield the rows with every choice of 0, then 1, ..., then `max_count` of the factors that they do not overlap."""
    yield rows
    numbers = np.arange(len(factors))
    stops = np.full(len(factors), len(rows))  # the rows before each factor's stop hold only earlier factors
    for _ in range(min(max_count, len(factors))):
        chosen = np.repeat(numbers, stops)
        earlier = rows.take(np.arange(len(chosen)) - np.repeat(stops.cumsum() - stops, stops), axis=0)
        added = factors.take(chosen, axis=0)
        is_free = lengths(earlier & added) == 0
        rows = (earlier | added).compress(is_free, axis=0)
        stops = np.searchsorted(chosen[is_free], numbers)
        yield rows
