"""Which modes never mix, and where each entry of the density matrices is kept."""

from typing import NamedTuple

import numpy as np

_NEGLIGIBLE = 1e-14  # a coherence between the spins that is a rounding error


class Species(NamedTuple):
    """`places[mode]` is `species · size + orbital`."""

    number: int
    places: np.ndarray

    @classmethod
    def in_order(cls, number: int, num_modes: int) -> "Species":
        return cls(number, np.arange(num_modes))

    @classmethod
    def conserved(cls, hops: np.ndarray, one: np.ndarray) -> "Species":
        """Give the spins, in block or interleaved order, if no hop `[hop, 2]` and no coherence joins them; else one."""
        num_modes = len(one)
        joined = np.concatenate([hops, np.argwhere(np.abs(one) > _NEGLIGIBLE)])
        if num_modes % 2 == 0:
            interleaved = np.arange(num_modes).reshape(2, -1).T.ravel()
            for spins in (cls.in_order(2, num_modes), cls(2, interleaved)):
                first, second = spins.places[joined.T] // spins.size
                if np.array_equal(first, second):
                    return spins
        return cls.in_order(1, num_modes)

    @property
    def size(self) -> int:
        return len(self.places) // self.number

    def blocks(self, matrix: np.ndarray) -> np.ndarray:
        """Give `[species, p, r]` from a matrix over the modes."""
        modes = np.argsort(self.places).reshape(self.number, self.size)
        return matrix[modes[:, :, None], modes[:, None]]

    def one_body_entries(self, p: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give where `⟨p† r⟩` is in the flattened matrix, and its factor: 1, or 0 if it vanishes."""
        p, r = self.places[p], self.places[r]
        return p * self.size + r % self.size, (p // self.size == r // self.size).astype(np.int8)

    def two_body_entries(
        self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give where `⟨p† q† s r⟩` is in the flattened matrix, and its factor: ±1, or 0 if it vanishes."""
        size = self.size
        p, q, r, s = (self.places[modes] for modes in (p, q, r, s))
        is_direct = p // size == r // size
        r, s = np.where(is_direct, r, s), np.where(is_direct, s, r)
        is_allowed = (p // size == r // size) & (q // size == s // size)
        positions = ((p * len(self.places) + q) * size + r % size) * size + s % size
        return positions, np.where(is_direct, 1, -1) * is_allowed
