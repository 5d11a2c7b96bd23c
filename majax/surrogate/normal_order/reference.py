"""The initial state as the reference of the normal order."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths, lowest_bit, patterns, unpack
from majax.algebra.pfaffians import pfaffians
from majax.algebra.states import FockState, ProductState, SlaterDeterminant, State
from majax.support.errors import InputError
from majax.support.messages import (
    Message,
)
from majax.surrogate.rules import USE_PLAIN_CUTOFF


class Reference(NamedTuple):
    """The state that strings are ordered against.

    `coherences[i, j]` is `⟨a†[i] a[j]⟩` off the diagonal. Only a Slater determinant has any.
    """

    occupations: np.ndarray
    coherences: np.ndarray | None = None

    @classmethod
    def of(cls, state: State) -> "Reference":
        if isinstance(state, FockState):
            return cls(np.isin(np.arange(state.num_modes), state.occupied).astype(np.float64))
        if isinstance(state, ProductState):
            return cls(state.probabilities)
        if isinstance(state, SlaterDeterminant):
            density = state.orbitals.conj() @ state.orbitals.T
            coherences = density - np.diag(density.diagonal())
            return cls(density.diagonal().real.copy(), coherences if coherences.any() else None)
        cause = f"normal order needs a Fock state, a product state or a Slater determinant, not {state!r}"
        raise InputError(Message(cause, remedies=[USE_PLAIN_CUTOFF]))

    def patterns(self, num_words: int) -> np.ndarray | None:
        """Return the patterns of the strings that can have an expectation, or None if any can."""
        return np.zeros((1, num_words), np.uint64) if self.coherences is None else None

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        """Return what a unit coefficient on each row adds to the value. Without coherences, only the identity adds."""
        sizes = lengths(rows)
        values = (sizes == 0).astype(np.float64)
        if self.coherences is None:
            return values
        # A row's bits are its ladder operators in order, so by Wick's theorem its expectation is a Pfaffian.
        creator_first = np.kron(self.coherences, [[0, 1], [0, 0]])
        contractions = creator_first - creator_first.T
        for size in np.unique(sizes[(sizes > 0) & (sizes % 2 == 0)]):
            chosen = np.flatnonzero(sizes == size)
            values[chosen] = (_phases(rows[chosen]) * pfaffians(contractions, unpack(rows[chosen]))).real
        return values


def _phases(rows: np.ndarray) -> np.ndarray:
    """Return each row's phase.

    A row stands for `T + T†`, for `i T − i T†` if it is imaginary, or for `T` alone if that is Hermitian.
    """
    flips = patterns(rows)
    word = (flips != 0).argmax(axis=1)[:, None]
    unpaired = np.take_along_axis(flips, word, axis=1)[:, 0]
    creates = np.take_along_axis(rows, word, axis=1)[:, 0] & lowest_bit(unpaired) != 0
    return np.select([unpaired == 0, creates], [1, 2], 2j)
