"""Finding monomials among many that are fixed. `row_table` is for a set that grows, or that a server reads."""

import numpy as np

from majax.algebra.monomials import WORD_BITS, unique_rows

_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)  # odd, with its bits well spread
_HALF_WORD = np.uint64(WORD_BITS // 2)
_MOST_SIEVE_BITS = 22  # a sieve of 4 MB stays in the cache
_SPARE_SIEVE_BITS = 4  # so that it is mostly empty


class RowIndex:
    """Looks up distinct rows. Usually few are found, so it sorts only those that share a bucket with the other side."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows
        self._sieve_bits = min(len(rows).bit_length() + _SPARE_SIEVE_BITS, _MOST_SIEVE_BITS)
        self._buckets = self._buckets_of(rows)

    def find(self, sought: np.ndarray) -> np.ndarray:
        """Return the position of each sought row, or -1 for one that is absent."""
        found, positions = self._matches(sought)
        places = np.full(len(sought), -1)
        places[found] = positions
        return places

    def look_up(self, table: np.ndarray, sought: np.ndarray) -> np.ndarray:
        """Return the entry of `table[row, ...]` for each sought row; zero for one that is absent."""
        found, positions = self._matches(sought)
        entries = np.zeros((len(sought), *table.shape[1:]), table.dtype)
        entries[found] = table[positions]
        return entries

    def _matches(self, sought: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the sought rows that are here, and their positions."""
        buckets = self._buckets_of(sought)
        candidates = self._sifted(self._buckets, buckets)
        hopeful = self._sifted(buckets, self._buckets.take(candidates))
        _, numbers = unique_rows(np.concatenate([self._rows.take(candidates, axis=0), sought.take(hopeful, axis=0)]))
        places = numbers[len(candidates) :]
        is_found = places < len(candidates)
        return hopeful[is_found], candidates[places[is_found]]

    def _sifted(self, buckets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the positions of the buckets that are among the others."""
        sieve = np.zeros(1 << self._sieve_bits, bool)
        sieve[others] = True
        return np.flatnonzero(sieve.take(buckets))

    def _buckets_of(self, rows: np.ndarray) -> np.ndarray:
        digests = np.zeros(len(rows), np.uint64)
        for column in rows.T:
            digests ^= digests >> _HALF_WORD
            digests ^= column
            digests *= _MULTIPLIER
        return (digests >> np.uint64(WORD_BITS - self._sieve_bits)).astype(np.int32)
