"""The check's propagation for gates other than excitations, in monomials and with no limit on length.

With the angles known, a monomial's share of the energy is about its coefficient times the *weight* of its pattern:
the amplitude with which the gates still to come can take that pattern to the empty one. Shares below a threshold
are dropped. A gate is applied to a monomial whole or not at all, because its rotations may largely cancel.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import largest_coupling
from majax.algebra.monomials import lengths, patterns
from majax.algebra.operators import MajoranaOperator
from majax.algebra.rates import step_angles
from majax.algebra.states import as_state
from majax.support.progress import progress
from majax.surrogate.monomials.walk import Walk
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import heisenberg_steps
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_table import RowTable

_KEPT_FRACTION = 0.25  # of the threshold: small shares can still add up
_GATES_PER_COMPACTION = 50  # compacting more often saves memory and scans, and costs a copy each time
_GROWTH_PER_COMPACTION = 1.5  # of the number of monomials
_PATTERNS_PER_MONOMIAL = 4  # about how much cheaper a pattern is
_GROWING_COPIES = 3  # a table that doubles holds its old arrays and its new ones


class _WeightChange(NamedTuple):
    """The patterns that gained weight at one gate."""

    positions: np.ndarray
    earlier_weights: np.ndarray
    inflows: np.ndarray


class MonomialPropagation:
    """One propagation at one threshold, in units of the largest coupling."""

    def __init__(
        self, hamiltonian: MajoranaOperator, circuit: Circuit, angles: np.ndarray, threshold: float, budget: Budget
    ) -> None:
        self._hamiltonian = hamiltonian
        self._circuit = circuit
        self._angles = angles
        self._budget = budget
        self._min_weight = threshold
        self._min_share = threshold * largest_coupling(hamiltonian)
        self._num_words = hamiltonian.rows.shape[1]
        self._first_steps = np.searchsorted(circuit.steps.gates, np.arange(len(circuit.gates) + 1))
        self._sines = _gate_sines(circuit, angles)
        self._weights = RowTable(self._num_words)
        self._work = 0

    def run(self, reference: tuple[int, ...]) -> tuple[float, int]:
        """The energy, and the number of monomials and patterns that were made."""
        changes = self._weigh_patterns()
        self._compact(self._hamiltonian.rows, self._hamiltonian.coefficients)
        with progress("checking", len(changes), "gate") as advance:
            for gate in reversed(range(len(changes))):
                change = changes.pop()
                self._weights.values[change.positions] = change.earlier_weights
                self._apply(gate, self._affected_monomials(gate, change))
                has_grown = self._monomials.count > _GROWTH_PER_COMPACTION * self._compacted_count
                if has_grown or gate % _GATES_PER_COMPACTION == 0:
                    self._compact(self._monomials.rows, self._monomials.values)
                advance(1, f"{self._monomials.count:,} monomials")
        expectations = as_state(reference, self._circuit.num_modes).expectations(self._monomials.rows)
        return float(expectations @ self._monomials.values), self._work

    def _weigh_patterns(self) -> list[_WeightChange]:
        """Walk from the reference, and return what each gate changed."""
        weights = self._weights
        weights.add(np.zeros((1, self._num_words), np.uint64))
        weights.values[0] = 1.0  # the empty pattern
        largest_coefficients = self._largest_coefficients()
        changes = []
        change_bytes = 0
        for gate, sine in enumerate(self._sines):
            sources = np.flatnonzero(weights.values * sine > self._min_weight)
            targets = weights.rows[sources] ^ patterns(self._circuit.steps.generators[self._first_steps[gate]])
            inflows = weights.values[sources] * sine
            matters = inflows * largest_coefficients[lengths(targets)] > self._min_weight
            positions = weights.add(targets[matters])
            change = _WeightChange(positions, weights.values[positions], inflows[matters])
            changes.append(change)
            weights.values[positions] = np.hypot(change.earlier_weights, change.inflows)

            self._work += len(positions) // _PATTERNS_PER_MONOMIAL
            change_bytes += len(change) * change.inflows.nbytes
            self._budget.require(change_bytes + _GROWING_COPIES * weights.nbytes, gate, weights.count)
        return changes

    def _largest_coefficients(self) -> np.ndarray:
        """Bound the coefficients by their unpaired modes: each two beyond the Hamiltonian's own cost another sine."""
        own_unpaired = lengths(patterns(self._hamiltonian.rows)).max(initial=0)
        excess = np.maximum(np.arange(self._circuit.num_modes + 1) - own_unpaired, 0)
        return self._sines.max(initial=0.0) ** (excess / 2)

    def _affected_monomials(self, gate: int, change: _WeightChange) -> np.ndarray:
        """Give the positions of the monomials whose share the gate may change by more than the threshold."""
        # The cosine branch loses about sin² of a pattern's weight, and the sine branch adds the inflow.
        weight_changes = self._weights.values * self._sines[gate] ** 2
        weight_changes[change.positions] += change.inflows
        share_changes = np.abs(self._monomials.values) * weight_changes[self._pattern_positions]
        return np.flatnonzero(share_changes > self._min_share)

    def _apply(self, gate: int, chosen: np.ndarray) -> None:
        """Replace the `chosen` monomials by what the whole gate makes of them."""
        circuit = self._circuit
        monomials = self._monomials
        own_steps = np.arange(self._first_steps[gate], self._first_steps[gate + 1])
        support = np.bitwise_or.reduce(circuit.steps.generators[own_steps])
        chosen = chosen[(monomials.rows[chosen] & support).any(axis=1)]
        if not len(chosen):
            return
        self._budget.require(_GROWING_COPIES * (monomials.nbytes + self._weights.nbytes), gate, monomials.count)
        steps = heisenberg_steps(circuit.steps, own_steps)
        walk = Walk(
            monomials.rows[chosen],
            circuit.num_modes,
            steps,
            Truncation(),
            self._budget,
            values=monomials.values[chosen, None],
            theta=self._angles,
        )
        for _ in range(steps.size):
            walk.advance()
        monomials.values[chosen] = 0.0
        self._add(walk.live(), walk.live("values")[:, 0])
        self._work += walk.num_live

    def _compact(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Start a new table from those of `rows` that are still worth keeping."""
        self._monomials = RowTable(self._num_words)
        self._pattern_positions = np.empty(0, np.int64)  # for each monomial, in `_weights`
        self._add(rows, values)
        self._compacted_count = self._monomials.count

    def _add(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Add those of the distinct `rows` whose share is worth keeping."""
        pattern_positions = self._weights.find(patterns(rows))
        shares = np.abs(values) * self._weights.values[pattern_positions]
        kept = np.flatnonzero((pattern_positions >= 0) & (shares > _KEPT_FRACTION * self._min_share))
        old_count = self._monomials.count
        positions = self._monomials.add(rows[kept])
        self._monomials.values[positions] += values[kept]
        new = kept[positions >= old_count]
        self._pattern_positions = np.concatenate([self._pattern_positions, pattern_positions[new]])


def _gate_sines(circuit: Circuit, angles: np.ndarray) -> np.ndarray:
    """Estimate the amplitude of each gate's sine branch: the norm of its steps' angles, up to 1."""
    steps = circuit.steps
    return np.minimum(np.sqrt(np.bincount(steps.gates, step_angles(circuit, angles) ** 2, len(circuit.gates))), 1.0)
