"""What every possible new gate would gain, read from one evolved Hamiltonian.

A new gate goes first in the circuit, so it acts on the reference `|r⟩` itself. If its rotations commute and share the
pattern `p`, it only couples `|r⟩` to `|p⟩`, the Fock state with the modes of `p` flipped. With `H'` the Hamiltonian
evolved through the old gates, the energy is then the sinusoid

    E(θ) = E + gap · sin²(ωθ) + coupling · sin(2ωθ),

where `gap = ⟨p|H'|p⟩ − ⟨r|H'|r⟩`, `coupling` is the part of `⟨p|H'|r⟩` that has the gate's phase, and `ω` is the
gate's *rate*.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.fock_action import amplitudes, occupation_rows
from majax.algebra.monomials import patterns
from majax.algebra.operators import MajoranaOperator
from majax.chemistry.two_level import two_level_angles, two_level_gains
from majax.native.bits import popcount
from majax.native.jit import kernel
from majax.surrogate.walks.row_table import RowTable

_NO_RATE = 1e-12
_EMPTY_PATTERN = 0  # its position in the table


class Scores(NamedTuple):
    """For each gate: the energy that it gains alone, the angle that gains it, and `d²E/dθ²` there."""

    gains: np.ndarray
    angles: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def empty(cls) -> "Scores":
        return cls(np.empty(0), np.empty(0), np.empty(0))

    def take(self, indices: np.ndarray) -> "Scores":
        return Scores(*(column[indices] for column in self))


class Landscape:
    """`couplings[k]` is `⟨p|H'|r⟩` for `p = patterns[k]`, over the empty pattern and all those of `evolved`."""

    def __init__(self, evolved: MajoranaOperator, reference: tuple[int, ...]) -> None:
        self.num_modes = evolved.num_modes
        self.reference = reference
        self.ket = occupation_rows([reference], self.num_modes)
        num_words = evolved.rows.shape[1]
        self._table = RowTable(num_words)
        self._table.add(np.zeros((1, num_words), np.uint64))
        positions = self._table.add(patterns(evolved.rows))
        self.patterns = self._table.rows

        terms = evolved.coefficients * amplitudes(evolved.rows, self.ket)
        count = len(self.patterns)
        self.couplings = np.bincount(positions, terms.real, count) + 1j * np.bincount(positions, terms.imag, count)
        is_paired = positions == _EMPTY_PATTERN
        self._paired_columns = np.ascontiguousarray(evolved.rows[is_paired].T)
        self._paired_terms = terms.real[is_paired]

    def gaps(self, flips: np.ndarray) -> np.ndarray:
        """`⟨p|H'|p⟩ − ⟨r|H'|r⟩` for each pattern `p` of `flips`."""
        return _gaps(flips, self._paired_columns, self._paired_terms)

    def scores(self, candidates: Circuit) -> Scores:
        return self._scores(flips_of(candidates), self._velocities(candidates))

    def ranking(self, candidates: Circuit, excluded: np.ndarray | None = None) -> tuple[np.ndarray, Scores]:
        """The gates of `candidates` by falling gain, and their scores.

        Of those with one pattern only the best is listed, and none if the pattern is among the `excluded`.
        """
        scores = self.scores(candidates)
        flips = flips_of(candidates)
        order = np.argsort(-scores.gains, kind="stable")
        if excluded is not None:
            unwanted = RowTable(flips.shape[1])
            unwanted.add(excluded)
            order = order[unwanted.find(flips[order]) < 0]
        _, first_of_each_pattern = np.unique(flips[order], axis=0, return_index=True)
        order = order[np.sort(first_of_each_pattern)]
        return order, scores.take(order)

    def _velocities(self, candidates: Circuit) -> np.ndarray:
        """For each gate, `v` in `d|ψ⟩/dθ = v |p⟩` at θ = 0."""
        steps = candidates.steps
        of_steps = -0.5j * steps.scales * amplitudes(steps.generators, self.ket)
        velocities = np.zeros(len(candidates.gates), complex)
        np.add.at(velocities, steps.gates, of_steps)
        return velocities

    def _scores(self, flips: np.ndarray, velocities: np.ndarray) -> Scores:
        moves_reference = (np.abs(velocities) > _NO_RATE) & flips.any(axis=1)
        rates = np.where(moves_reference, np.abs(velocities), 1.0)
        positions = self._table.find(flips)
        in_phase = (self.couplings[positions] * velocities.conj()).real / rates
        couplings = np.where(moves_reference & (positions >= 0), in_phase, 0.0)
        gaps = np.where(moves_reference, self.gaps(flips), 0.0)
        return Scores(
            gains=two_level_gains(couplings, gaps),
            angles=two_level_angles(couplings, gaps) / rates,
            curvatures=2 * rates**2 * np.hypot(gaps, 2 * couplings),
        )


def flips_of(candidates: Circuit) -> np.ndarray:
    """The pattern of each gate."""
    steps = candidates.steps
    flips = np.zeros((len(candidates.gates), steps.generators.shape[1]), np.uint64)
    flips[steps.gates] = patterns(steps.generators)
    return flips


@kernel
def _gaps(flips: np.ndarray, paired_columns: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A paired monomial changes sign when an odd number of its modes flip."""
    gaps = np.empty(len(flips))
    shared = np.empty(len(terms), np.uint64)  # the shared bits of all words, XORed, which keeps their parity
    for i in range(len(flips)):
        for j in range(len(terms)):
            shared[j] = 0
        for k in range(flips.shape[1]):
            word = flips[i, k]
            column = paired_columns[k]
            for j in range(len(terms)):
                shared[j] ^= column[j] & word
        negated = 0.0
        for j in range(len(terms)):
            is_odd = popcount(shared[j]) & 1
            negated += terms[j] * is_odd
        gaps[i] = -2 * negated
    return gaps
