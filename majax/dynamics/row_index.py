"""Finding monomials among many."""

import numpy as np

from majax.algebra.monomials import WORD_BITS, unique_rows

_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)  # odd, with its bits well spread
_HALF_WORD = np.uint64(WORD_BITS // 2)
_SIEVE_BITS = 22  # a sieve of 4 MB stays in the cache


class RowIndex:
    """Looks up distinct rows. It never sorts them all, because a few are usually sought among millions."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows
        self._buckets = _buckets(rows)

    def look_up(self, table: np.ndarray, sought: np.ndarray) -> np.ndarray:
        """The entry of `table[row, ...]` for each sought row; zero for one that is absent."""
        sieve = np.zeros(1 << _SIEVE_BITS, bool)
        sieve[_buckets(sought)] = True
        candidates = np.flatnonzero(sieve.take(self._buckets))
        _, numbers = unique_rows(np.concatenate([self._rows.take(candidates, axis=0), sought]))
        places = numbers[len(candidates) :]
        is_found = places < len(candidates)
        entries = np.zeros((len(sought), *table.shape[1:]), table.dtype)
        entries[is_found] = table[candidates[places[is_found]]]
        return entries


def _buckets(rows: np.ndarray) -> np.ndarray:
    digests = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        digests ^= digests >> _HALF_WORD
        digests ^= column
        digests *= _MULTIPLIER
    return (digests >> np.uint64(WORD_BITS - _SIEVE_BITS)).astype(np.int32)
