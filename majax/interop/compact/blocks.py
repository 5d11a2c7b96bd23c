"""A circuit as blocks: runs of commuting Pauli rotations that flip the same qubits."""

import itertools
from typing import NamedTuple

from majax.interop.compact.masks import masks_of_rows, modes_of
from majax.interop.qubit_gates import PauliSteps, StepAngle


class Term(NamedTuple):
    """A rotation about `i^power X^flipped Z^phased`, where `flipped` is its block's."""

    phased: int
    power: int
    angle: StepAngle


class Block(NamedTuple):
    """An excitation is one block. No earlier block flips the modes in `known`, so they still are as they began."""

    flipped: int
    known: int
    terms: list[Term]

    def string(self) -> int:
        """Return the first term's Z's. Outside the flipped modes and the controls, they are an excitation's string."""
        return self.terms[0].phased

    def costly(self, all_modes: int) -> int:
        """Return the modes on which a Z in every term would cost CNOTs."""
        phased = {term.phased for term in self.terms}
        varying = 0
        for each in phased:
            varying |= each ^ self.string()
        costly = all_modes & ~(self.flipped | self.known)
        for mode in modes_of(varying & costly):
            # A Z on a control only permutes the terms.
            if all(each ^ (1 << mode) in phased for each in phased):
                costly ^= 1 << mode
        return costly


def blocks_of(steps: PauliSteps) -> list[Block]:
    """Split the steps into blocks, in order."""
    rotations = zip(masks_of_rows(steps.x), masks_of_rows(steps.z), steps.angles, strict=True)
    known = (1 << steps.x.shape[1]) - 1
    blocks = []
    # Strings that flip the same qubits commute if their numbers of Y's are both even or both odd.
    for (flipped, _), run in itertools.groupby(rotations, lambda each: (each[0], (each[0] & each[1]).bit_count() % 2)):
        terms = [Term(phased, (flipped & phased).bit_count(), angle) for _, phased, angle in run]
        blocks.append(Block(flipped, known, terms))
        known &= ~flipped
    return blocks
