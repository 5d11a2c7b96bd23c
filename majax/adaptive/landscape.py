"""What every possible new gate would gain, read from one evolved Hamiltonian.

A new gate goes first in the circuit, so it acts on the reference `|r⟩` itself. If its rotations commute and share the
pattern `p`, it only mixes `|r⟩` with `|p⟩`, the Fock state with the modes of `p` flipped. With `H'` the Hamiltonian
evolved through the old gates, the energy is then the sinusoid

    E(θ) = E + gap · sin²(ωθ) + slope · sin(2ωθ),

where `gap = ⟨p|H'|p⟩ − ⟨r|H'|r⟩`, and `slope` is the part of the coupling `⟨p|H'|r⟩` that has the gate's phase.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.monomials import POWERS_OF_I, lengths, pack, patterns
from majax.algebra.operators import MajoranaOperator
from majax.native.bits import popcount
from majax.native.jit import kernel
from majax.surrogate.row_table import RowTable


class Scores(NamedTuple):
    """For each gate: the energy that it gains alone, the angle that gains it, and `d²E/dθ²` there."""

    gains: np.ndarray
    angles: np.ndarray
    curvatures: np.ndarray

    def take(self, indices: np.ndarray) -> "Scores":
        return Scores(*(column[indices] for column in self))


class Landscape:
    """`couplings[k]` is `⟨p|H'|r⟩` for `p = patterns[k]`, over the empty pattern and all those of `evolved`."""

    def __init__(self, evolved: MajoranaOperator, reference: tuple[int, ...]) -> None:
        self.num_modes, self.reference = evolved.num_modes, reference
        self._table = RowTable(evolved.rows.shape[1])
        self._table.add(np.zeros((1, evolved.rows.shape[1]), np.uint64))
        owners = self._table.add(patterns(evolved.rows))
        terms = evolved.coefficients * amplitudes(evolved.rows, reference, self.num_modes)
        self.patterns, count = self._table.rows, self._table.count
        self.couplings = np.bincount(owners, terms.real, count) + 1j * np.bincount(owners, terms.imag, count)
        self._paired_columns = np.ascontiguousarray(evolved.rows[owners == 0].T)
        self._paired_terms = terms.real[owners == 0]

    def gaps(self, flips: np.ndarray) -> np.ndarray:
        """`⟨p|H'|p⟩ − ⟨r|H'|r⟩` for each pattern `p` of `flips`."""
        return _gaps(flips, self._paired_columns, self._paired_terms)

    def ranking(self, candidates: Circuit) -> tuple[np.ndarray, Scores]:
        """The gates of `candidates` by falling gain, and their scores. Of those with one pattern, only the best."""
        steps, count = candidates.steps, len(candidates.gates)
        flips = np.zeros((count, steps.generators.shape[1]), np.uint64)
        flips[steps.gates] = patterns(steps.generators)
        velocities = np.zeros(count, complex)  # d|ψ⟩/dθ = velocity · |p⟩
        np.add.at(
            velocities, steps.gates, -0.5j * steps.scales * amplitudes(steps.generators, self.reference, self.num_modes)
        )
        acts = (np.abs(velocities) > 1e-12) & flips.any(axis=1)
        rates, positions = np.where(acts, np.abs(velocities), 1.0), self._table.find(flips)
        slopes = np.where(acts & (positions >= 0), (self.couplings[positions] * velocities.conj()).real / rates, 0.0)
        gaps = np.where(acts, self.gaps(flips), 0.0)
        angles = np.arctan2(-2 * slopes, gaps) / (2 * rates)
        scores = Scores(sinusoid_gains(slopes, gaps), angles, 2 * rates**2 * np.hypot(gaps, 2 * slopes))
        order = np.argsort(-scores.gains, kind="stable")
        order = order[np.sort(np.unique(flips[order], axis=0, return_index=True)[1])]
        return order, scores.take(order)


def sinusoid_gains(slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.hypot(gaps / 2, slopes) - gaps / 2


def amplitudes(rows: np.ndarray, reference: tuple[int, ...], num_modes: int) -> np.ndarray:
    """`⟨p|M|r⟩` for each monomial `M` and its pattern `p`, where Fock states create their modes in rising order."""
    occupied = np.zeros(num_modes, np.int64)
    occupied[list(reference)] = 1
    below = np.cumsum(occupied) - occupied
    # m[2j] gives the sign of the occupied modes below j. m[2j+1] gives that times i, or times −i if j is occupied.
    negative = np.flatnonzero(np.stack([below, below + occupied], axis=1) % 2)
    imaginary = np.arange(1, 2 * num_modes, 2)
    quarter_turns = lengths(rows) // 2 % 2 + lengths(rows & pack(imaginary[None], num_modes))
    return POWERS_OF_I[(quarter_turns + 2 * lengths(rows & pack(negative[None], num_modes))) % 4]


@kernel
def _gaps(flips: np.ndarray, paired_columns: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A paired monomial changes sign when an odd number of its modes flip."""
    gaps, shared = np.empty(len(flips)), np.empty(len(terms), np.uint64)
    for i in range(len(flips)):
        for j in range(len(terms)):
            shared[j] = 0
        for k in range(flips.shape[1]):
            word, column = flips[i, k], paired_columns[k]
            for j in range(len(terms)):
                shared[j] ^= column[j] & word
        total = 0.0
        for j in range(len(terms)):
            total += terms[j] * (popcount(shared[j]) & 1)
        gaps[i] = -2 * total
    return gaps
