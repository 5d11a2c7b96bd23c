"""Noise channels: a monomial applied at random, dephasing and particle loss."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from majax.algebra.arguments import checked_mode, distinct_indices, probability_of
from majax.algebra.gates import Gate, LinearMap, relabelled_indices
from majax.algebra.monomials import lengths, mode_operators, pack, product_sign
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import InputError


@dataclass(frozen=True, repr=False)
class Channel(Gate):
    """The noise gate that `channel` makes."""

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
    """The noise gate that `particle_loss` makes."""

    mode: int
    probability: float

    def check_fits(self, num_modes: int) -> None:
        if self.mode >= num_modes:
            raise InputError(f"{self} is out of range for {num_modes} modes")

    def apply(self, operator: MajoranaOperator) -> MajoranaOperator:
        """Apply the loss to an operator. A monomial with one operator of the mode shrinks by `√(1 − p)`.

        An even one with both, or an odd one with neither, becomes `(1 − p) M − p M (2n − 1)`. Others are unchanged.
        """
        self.check_fits(operator.num_modes)
        rows = operator.rows
        values = operator.coefficients
        p = self.probability
        pair = pack(np.array([mode_operators(self.mode)]), operator.num_modes)
        on_mode = lengths(rows & pair)
        is_odd = lengths(rows) % 2 == 1
        splits = on_mode == np.where(is_odd, 0, 2)

        factors = np.ones(len(rows))
        factors[on_mode == 1] = np.sqrt(1 - p)
        factors[splits] = 1 - p
        new_rows = rows[splits] ^ pair
        new_values = -p * values[splits] * product_sign(rows[splits], pair)
        image = MajoranaOperator.from_rows(
            operator.num_modes, np.concatenate([rows, new_rows]), np.concatenate([values * factors, new_values])
        )
        return image.simplified()

    def relabelled(self, new_modes: np.ndarray) -> "ParticleLoss":
        return particle_loss(new_modes[self.mode], self.probability)

    def __repr__(self) -> str:
        return f"particle_loss({self.mode}, {self.probability})"


def channel(indices: Iterable[int], probability: float) -> Channel:
    """`ρ → (1 − p) ρ + p M ρ M`, which multiplies the monomials that anticommute with `M` by `1 − 2p`.

    Args:
        indices: the Majorana operators of the monomial `M`.
        probability: `p`, from 0 to 1.

    Returns:
        A gate that has no parameter and no inverse.

    Raises:
        InputError: if an index is repeated or negative, or the probability is out of range.

    Example:
        >>> import majax
        >>> flip = majax.Circuit(1, [majax.channel((0,), 0.25)])
        >>> print(majax.expectation(majax.number_operator(1), flip, [0]))
        0.75
    """
    return Channel(tuple(sorted(distinct_indices(indices, "the channel"))), probability_of(probability))


def dephasing(mode: int, probability: float) -> Channel:
    """`ρ → (1 − p) ρ + p Z ρ Z`, with `Z = 2n[mode] − 1`.

    Args:
        mode: counted from 0.
        probability: `p`, from 0 to 1. At ½ the mode is dephased completely.

    Returns:
        The `channel` of `Z`.

    Raises:
        InputError: if the mode or the probability is out of range.

    Example:
        >>> import majax
        >>> majax.dephasing(1, 0.1)
        channel((2, 3), 0.1)
    """
    return channel(mode_operators(checked_mode(mode)), probability)


def particle_loss(mode: int, probability: float) -> ParticleLoss:
    """The channel with the Kraus operators `√p a[mode]` and `1 − (1 − √(1 − p)) n[mode]`.

    Args:
        mode: counted from 0.
        probability: `p`, from 0 to 1: the chance that a particle in the mode is lost.

    Returns:
        A `LinearMap`. Propagation at known angles takes it; `build` does not.

    Raises:
        InputError: if the mode or the probability is out of range.

    Example:
        >>> import majax
        >>> majax.particle_loss(0, 0.25).apply(majax.number_operator(1)).expectation([0])
        0.75
    """
    return ParticleLoss(checked_mode(mode), probability_of(probability))
