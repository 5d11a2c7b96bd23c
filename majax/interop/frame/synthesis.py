"""A Clifford frame as quarter turns about monomials. Those of a Gaussian frame have length 2, and keep every length."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import anticommutes, lengths, pack, product_sign
from majax.interop.frame.clifford_frame import conjugate
from majax.interop.qubits.strings import shared_index_tuples


class Synthesis(NamedTuple):
    """Rotations about `rows` by `directions · π/2`, first to last, and then the monomial `pauli`."""

    rows: np.ndarray
    directions: np.ndarray
    pauli: np.ndarray


def synthesised(images: np.ndarray, signs: np.ndarray) -> Synthesis:
    """Find quarter turns that make the frame `F` with `F† m[k] F = signs[k] M(images[k])`."""
    reduction = _Reduction(images, signs)
    for index in range(len(images)):
        if not np.array_equal(reduction.images[index], reduction.operators[index]):
            reduction.restore(index)
    # An even monomial negates its own operators, and an odd one all the others.
    negated = reduction.signs < 0
    operators = reduction.operators[~negated if negated.sum() % 2 else negated]
    rows = np.array(reduction.generators, np.uint64).reshape(-1, images.shape[1])
    return Synthesis(rows, -np.array(reduction.directions), np.bitwise_xor.reduce(operators, axis=0))


class _Reduction:
    """Undoes a frame by quarter turns, one Majorana operator after the other, up to signs."""

    def __init__(self, images: np.ndarray, signs: np.ndarray) -> None:
        self.images = images.copy()
        self.signs = signs.copy()
        self.operators = pack(np.arange(len(images))[:, None], len(images) // 2)
        self.generators: list[np.ndarray] = []
        self.directions: list[float] = []

    def restore(self, index: int) -> None:
        """Take the image of `m[index]` back to it. The earlier ones are back, and stay."""
        self._move_mode(index)
        image = self.images[index]  # a view, which follows the turns
        target = self.operators[index]
        if (image == target).all():
            return
        if not anticommutes(image, target):
            self._turn(image.copy(), self._between(index))
        self._turn(image.copy(), target)

    def _move_mode(self, index: int) -> None:
        """Bring a lone unpaired operator home, so that moving a whole mode is a phase and a hop."""
        (image,) = shared_index_tuples(self.images[index : index + 1])
        unpaired = [operator for operator in image if operator ^ 1 not in image]
        if len(unpaired) != 1:
            return
        (lone,) = unpaired
        if lone % 2 != index % 2:
            self._turn(self.operators[lone], self.operators[lone ^ 1])
            lone ^= 1
        if lone != index:
            self._turn(self.operators[lone], self.operators[index])

    def _between(self, index: int) -> np.ndarray:
        """Return a monomial that anticommutes with the image of `m[index]`, and with the operators up to `m[index]`."""
        first_modes = np.bitwise_xor.reduce(self.operators[: (index | 1) + 1], axis=0)
        candidates = np.vstack([self.operators[index + 1 :], first_modes])
        candidates = candidates[anticommutes(candidates, self.images[index])]
        return candidates[lengths(candidates).argmin()]

    def _turn(self, start: np.ndarray, end: np.ndarray) -> None:
        """Make the quarter turn that takes one monomial to another, with which it anticommutes."""
        generator = start ^ end
        direction = float(product_sign(generator, start))
        conjugate(self.images, self.signs, generator, direction)
        self.generators.append(generator)
        self.directions.append(direction)
