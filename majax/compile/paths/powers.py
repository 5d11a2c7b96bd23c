"""Products of sines and cosines, packed so that multiplying two of them adds their words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from majax.compile.network import atoms
from majax.compile.tape.instructions import Tape
from majax.surrogate.factors import AngleTable


@dataclass(frozen=True, eq=False)
class Packing:
    """A *key* is a row of uint64 words with a field of bits for the power of each free angle's cosine, and its sine.

    So a key stands for the product of the atoms `bit_atoms[k]` whose bits `k` it has set.
    """

    angles: AngleTable
    bit_atoms: np.ndarray

    @classmethod
    def of(cls, tape: Tape) -> "Packing":
        widths = [int(most).bit_length() for most in highest_powers(tape)[: len(tape.angles.parameters)]]
        bits: list[int] = []
        for is_sine in (1, 0):
            for angle, width in enumerate(widths):
                if len(bits) % 64 + width > 64:
                    bits += [atoms.ONE] * (-len(bits) % 64)
                symbol = atoms.cosine_symbol(angle) + is_sine
                bits += [k * atoms.num_symbols(tape.angles) + symbol for k in range(width)]
        return cls(tape.angles, np.array(bits + [atoms.ONE] * (-len(bits) % 64 if bits else 64)))

    @property
    def num_words(self) -> int:
        return len(self.bit_atoms) // 64

    @cached_property
    def order(self) -> np.ndarray:
        """The free angles as a reader wants them: by parameter, then by scale and offset."""
        return np.lexsort((self.angles.offsets, self.angles.scales, self.angles.parameters))

    def bits_of(self, wanted: np.ndarray) -> np.ndarray:
        """The bit of each atom, or -1 for an atom that no parameter moves."""
        bits = np.full(max(self.bit_atoms.max(), wanted.max()) + 1, -1)
        bits[self.bit_atoms] = np.arange(len(self.bit_atoms))
        bits[atoms.ONE] = -1
        return bits[wanted]

    def powers(self, keys: np.ndarray) -> np.ndarray:
        """`[key, angle, (cosine, sine)]`, with the angles in `order`."""
        bits = np.unpackbits(keys.view(np.uint8), axis=1, bitorder="little")
        return (bits @ self._place_values).reshape(len(keys), len(self.order), 2)[:, self.order]

    def count(self, keys: np.ndarray, *, cosines: bool) -> np.ndarray:
        """The number of each key's sines, with or without its cosines."""
        per_bit = (self._place_values @ np.tile([cosines, 1], len(self.order))).reshape(-1, 8)
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
        sums = np.zeros(len(keys))
        for column in np.flatnonzero(per_bit.any(axis=1)):
            sums += (bits @ per_bit[column]).take(keys.view(np.uint8)[:, column])
        return sums

    @cached_property
    def _place_values(self) -> Any:
        from scipy.sparse import csr_array

        bits = np.flatnonzero(self.bit_atoms != atoms.ONE)
        doublings, symbols = np.divmod(self.bit_atoms[bits], atoms.num_symbols(self.angles))
        shape = len(self.bit_atoms), 2 * len(self.angles.parameters)
        return csr_array(((1 << doublings).astype(np.int32), (bits, symbols - atoms.FIRST_COSINE)), shape=shape)


def highest_powers(tape: Tape) -> np.ndarray:
    """For each angle, a bound on the factors that one path takes from it: blocks list the cosines of all steps."""
    angles, powers = np.concatenate([handle.fetch().factors for handle in tape.segments]).reshape(-1, 2).T
    return np.bincount(angles, powers, tape.angles.size)[: tape.angles.size].astype(np.int64)
