"""Products of sines and cosines, packed so that multiplying two of them adds their words."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from majax.compile.network import atoms
from majax.compile.network.factor_table import block_cosines, formula_angles
from majax.compile.tape.instructions import Tape
from majax.surrogate.problem.factors import AngleTable

if TYPE_CHECKING:
    from scipy.sparse import csr_array

WORD_BITS = 64
NO_BIT = -1


@dataclass(frozen=True, eq=False)
class Packing:
    """A *key* is a row of uint64 words with a field of bits for the power of each free angle's cosine, and its sine.

    So a key stands for the product of the atoms `bit_atoms[k]` whose bits `k` it has set.
    """

    angles: AngleTable
    bit_atoms: np.ndarray

    @classmethod
    def of(cls, tape: Tape) -> "Packing":
        """Lay out fields wide enough for every path of the tape.

        None crosses the end of a word, so sums need no carry.
        """
        num_free = len(tape.angles.parameters)
        angles = formula_angles(tape)
        num_symbols = atoms.num_symbols(angles)
        widths = [int(highest).bit_length() for highest in highest_powers(tape)[:num_free]]
        bit_atoms: list[int] = []
        for symbol_of in (atoms.sine_symbol, atoms.cosine_symbol):
            for angle, width in enumerate(widths):
                if len(bit_atoms) % WORD_BITS + width > WORD_BITS:
                    bit_atoms = _in_whole_words(bit_atoms)
                bit_atoms += [squarings * num_symbols + symbol_of(angle) for squarings in range(width)]
        return cls(angles, np.array(_in_whole_words(bit_atoms or [atoms.ONE])))

    @property
    def num_words(self) -> int:
        return len(self.bit_atoms) // WORD_BITS

    @cached_property
    def order(self) -> np.ndarray:
        """Return the free angles as a reader wants them: by parameter, then by scale and offset."""
        return np.lexsort((self.angles.offsets, self.angles.scales, self.angles.parameters))

    def bits_of(self, wanted: np.ndarray) -> np.ndarray:
        """Return the bit of each atom, or NO_BIT for an atom that no parameter moves."""
        bits = np.full(max(self.bit_atoms.max(), wanted.max()) + 1, NO_BIT)
        bits[self.bit_atoms] = np.arange(len(self.bit_atoms))
        bits[atoms.ONE] = NO_BIT
        return bits[wanted]

    def powers(self, keys: np.ndarray) -> np.ndarray:
        """Return the powers `[key, angle, (cosine, sine)]`, with the angles in `order`."""
        bits = np.unpackbits(keys.view(np.uint8), axis=1, bitorder="little")
        return (bits @ self._place_values).reshape(len(keys), len(self.order), 2)[:, self.order]

    def count(self, keys: np.ndarray, *, cosines: bool) -> np.ndarray:
        """Return the number of each key's sines, with or without its cosines."""
        is_counted = np.tile([cosines, 1], len(self.order))
        per_bit = (self._place_values @ is_counted).reshape(-1, atoms.BYTE_BITS)
        bits = atoms.bits_of_bytes()
        counts = np.zeros(len(keys))
        for column in np.flatnonzero(per_bit.any(axis=1)):
            per_byte = bits @ per_bit[column]
            counts += per_byte.take(keys.view(np.uint8)[:, column])
        return counts

    @cached_property
    def _place_values(self) -> "csr_array":
        """Return what each bit adds to the power of each free angle's cosine and sine, `[bit, 2 * angle + (0, 1)]`."""
        from scipy.sparse import csr_array

        bits = np.flatnonzero(self.bit_atoms != atoms.ONE)
        squarings, symbols = np.divmod(self.bit_atoms[bits], atoms.num_symbols(self.angles))
        values = (2**squarings).astype(np.int32)
        shape = len(self.bit_atoms), 2 * len(self.angles.parameters)
        return csr_array((values, (bits, symbols - atoms.FIRST_COSINE)), shape=shape)


def highest_powers(tape: Tape) -> np.ndarray:
    """Bound the factors that one path takes from each angle: blocks list the cosines of all steps."""
    angles, powers = block_cosines(tape)
    sums = np.bincount(angles.ravel(), weights=powers.ravel(), minlength=tape.angles.size)
    per_step = 2 if any(segment.shape.matrices for segment in tape.segments) else 1  # a matrix can have sin²
    return per_step * sums[: tape.angles.size].astype(np.int64)


def _in_whole_words(bit_atoms: list[int]) -> list[int]:
    return bit_atoms + [atoms.ONE] * (-len(bit_atoms) % WORD_BITS)
