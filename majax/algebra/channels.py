"""Noise."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from majax.algebra.checks import MAX_MODES, distinct_indices, probability_of
from majax.algebra.gates import Gate, LinearMap, relabelled_indices
from majax.algebra.monomials import lengths, pack, product_sign
from majax.algebra.operators import MajoranaOperator
from majax.support.checks import whole_number
from majax.support.errors import InputError


@dataclass(frozen=True, repr=False)
class Channel(Gate):
    """See `channel`."""

    indices: tuple[int, ...]
    probability: float

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.indices], np.int32), np.zeros(1)

    def relabelled(self, new_modes: np.ndarray) -> "Channel":
        return channel(relabelled_indices(self.indices, new_modes), self.probability)

    def __repr__(self) -> str:
        return f"channel({self.indices}, {self.probability})"


@dataclass(frozen=True, repr=False)
class ParticleLoss(LinearMap):
    """See `particle_loss`."""

    mode: int
    probability: float

    def check_fits(self, num_modes: int) -> None:
        if self.mode >= num_modes:
            raise InputError(f"{self} is out of range for {num_modes} modes")

    def apply(self, operator: MajoranaOperator) -> MajoranaOperator:
        """A monomial with one operator of the mode shrinks by `√(1 − p)`.

        An even one with both, or an odd one with neither, becomes `(1 − p) M − p M (2n − 1)`. The rest stay.
        """
        self.check_fits(operator.num_modes)
        rows, values, p = operator.rows, operator.coefficients, self.probability
        pair = pack(np.array([[2 * self.mode, 2 * self.mode + 1]]), operator.num_modes)
        overlap = lengths(rows & pair)
        splits = overlap == np.where(lengths(rows) & 1, 0, 2)
        kept = values * np.where(splits, 1 - p, np.where(overlap == 1, np.sqrt(1 - p), 1.0))
        born = -p * values[splits] * product_sign(rows[splits], pair)
        rows = np.concatenate([rows, rows[splits] ^ pair])
        return MajoranaOperator.from_rows(operator.num_modes, rows, np.concatenate([kept, born])).simplified()

    def relabelled(self, new_modes: np.ndarray) -> "ParticleLoss":
        return particle_loss(new_modes[self.mode], self.probability)

    def __repr__(self) -> str:
        return f"particle_loss({self.mode}, {self.probability})"


def channel(indices: Iterable[int], probability: float) -> Channel:
    """`ρ → (1 − p) ρ + p M ρ M`, which multiplies the monomials that anticommute with `M` by `1 − 2p`."""
    return Channel(tuple(sorted(distinct_indices(indices, "the channel"))), probability_of(probability))


def dephasing(mode: int, probability: float) -> Channel:
    """The `channel` of `2n[mode] − 1`. A probability of ½ dephases the mode completely."""
    mode = whole_number(mode, "the mode", 0, MAX_MODES - 1)
    return channel((2 * mode, 2 * mode + 1), probability)


def particle_loss(mode: int, probability: float) -> ParticleLoss:
    """The channel with the Kraus operators `√p a[mode]` and `1 − (1 − √(1 − p)) n[mode]`. It is a `LinearMap`."""
    return ParticleLoss(whole_number(mode, "the mode", 0, MAX_MODES - 1), probability_of(probability))
