"""A circuit's energy with no limit on length: the second opinion that keeps the search honest.

With the angles known, a monomial's share of the energy is about its coefficient times the *weight* of its pattern:
the amplitude with which the gates still to come can turn that pattern into the empty one. Shares below a threshold
are dropped, and the threshold falls until the energy settles. A gate is applied to a monomial whole or not at all,
because the rotations of an excitation largely cancel.
"""

from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.monomials import lengths, patterns
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import as_state
from majax.support.errors import MemoryLimitError
from majax.support.progress import progress
from majax.surrogate.budget import Budget
from majax.surrogate.factors import heisenberg_steps
from majax.surrogate.row_table import RowTable
from majax.surrogate.truncation import Truncation
from majax.surrogate.walk import Walk

_THRESHOLDS = 10.0 ** -np.arange(3, 15)  # in units of the largest coupling
_KEPT_SHARE = 0.25  # of the threshold: small shares can still add up
_GATES_PER_SWEEP = 50


class Checked(NamedTuple):
    energy: float
    uncertainty: float  # how far the last tenfold fall of the threshold moved the energy


def largest_coupling(hamiltonian: MajoranaOperator) -> float:
    """The largest coefficient that is off the diagonal; on a diagonal Hamiltonian, any but the constant."""
    sizes = np.abs(hamiltonian.coefficients)
    off_diagonal = sizes[patterns(hamiltonian.rows).any(axis=1)].max(initial=0.0)
    return float(off_diagonal or sizes[hamiltonian.rows.any(axis=1)].max(initial=0.0))


def checked_energy(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    reference: tuple[int, ...],
    angles: np.ndarray,
    budget: Budget,
    *,
    effort: float,
    precision: float,
) -> Checked:
    """The energy of a circuit whose gates each have one pattern and even generators.

    Args:
        effort: refine until a pass has made this many monomials: ten times as many while the energy still moves
            by more than `precision`, and far fewer once it moves by far less.
    """
    energies: list[float] = []
    for threshold in _THRESHOLDS:
        try:
            energy, work = _Pass(hamiltonian, circuit, angles, threshold, budget).run(reference)
        except MemoryLimitError:
            if len(energies) < 2:
                raise
            break
        energies.append(energy)
        if len(energies) >= 2:
            move = abs(energy - energies[-2])
            enough = effort * (10 if move > precision else 1 if move > precision / 30 else 1 / 30)
            if work > enough:
                break
    return Checked(energies[-1], abs(energies[-1] - energies[-2]))


class _Pass:
    """One propagation at one threshold."""

    def __init__(
        self, hamiltonian: MajoranaOperator, circuit: Circuit, angles: np.ndarray, threshold: float, budget: Budget
    ) -> None:
        self._hamiltonian, self._circuit, self._angles, self._budget = hamiltonian, circuit, angles, budget
        self._relative, self._threshold = threshold, threshold * largest_coupling(hamiltonian)
        steps, self._num_words = circuit.steps, hamiltonian.rows.shape[1]
        self._starts = np.searchsorted(steps.gates, np.arange(len(circuit.gates) + 1))
        squares = np.bincount(steps.gates, (steps.scales * angles[steps.parameters]) ** 2, len(circuit.gates))
        self._sines = np.minimum(np.sqrt(squares), 1.0)
        self._weights, self._work = RowTable(self._num_words), 0

    def run(self, reference: tuple[int, ...]) -> tuple[float, int]:
        """The energy, and the number of monomials and patterns that were made."""
        changes = self._weigh_patterns()
        self._restart(self._hamiltonian.rows, self._hamiltonian.coefficients)
        with progress("checking", len(changes), "gate") as advance:
            for gate in reversed(range(len(changes))):
                positions, earlier_weights, inflows = changes.pop()
                self._weights.values[positions] = earlier_weights
                stakes = self._weights.values * self._sines[gate] ** 2
                stakes[positions] += inflows
                self._apply(gate, np.abs(self._monomials.values) * stakes[self._owners] > self._threshold)
                if gate % _GATES_PER_SWEEP == 0 or self._monomials.count > 1.5 * self._count_at_restart:
                    self._restart(self._monomials.rows, self._monomials.values)
                advance(1, f"{self._monomials.count:,} monomials")
        expectations = as_state(reference, self._circuit.num_modes).expectations(self._monomials.rows)
        return float(expectations @ self._monomials.values), self._work

    def _weigh_patterns(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Walk from the reference. For each gate: the patterns that gained weight, what they had, and the gain."""
        table, changes, held = self._weights, [], 0
        table.add(np.zeros((1, self._num_words), np.uint64))
        table.values[0] = 1.0
        # Each two unpaired modes beyond the Hamiltonian's own cost a coefficient another sine.
        free = lengths(patterns(self._hamiltonian.rows)).max(initial=0)
        excess = np.maximum(np.arange(self._circuit.num_modes + 1) - free, 0)
        largest_coefficients = self._sines.max(initial=0.0) ** (excess / 2)
        for gate, sine in enumerate(self._sines):
            sources = np.flatnonzero(table.values * sine > self._relative)
            moved = table.rows[sources] ^ patterns(self._circuit.steps.generators[self._starts[gate]])
            inflows = table.values[sources] * sine
            matter = inflows * largest_coefficients[lengths(moved)] > self._relative
            positions, inflows = table.add(moved[matter]), inflows[matter]
            changes.append((positions, table.values[positions], inflows))
            table.values[positions] = np.hypot(table.values[positions], inflows)
            self._work += len(positions) // 4
            held += 3 * inflows.nbytes
            self._budget.require(held + 3 * table.nbytes, gate, table.count)
        return changes

    def _apply(self, gate: int, at_stake: np.ndarray) -> None:
        circuit, monomials = self._circuit, self._monomials
        own_steps = np.arange(self._starts[gate], self._starts[gate + 1])
        support = np.bitwise_or.reduce(circuit.steps.generators[own_steps])
        chosen = np.flatnonzero(at_stake)
        chosen = chosen[(monomials.rows[chosen] & support).any(axis=1)]
        if not len(chosen):
            return
        self._budget.require(3 * (monomials.nbytes + self._weights.nbytes), gate, monomials.count)
        steps, values = heisenberg_steps(circuit.steps, own_steps), monomials.values[chosen, None]
        walk = Walk(
            monomials.rows[chosen],
            circuit.num_modes,
            steps,
            Truncation(),
            self._budget,
            values=values,
            theta=self._angles,
        )
        for _ in range(steps.size):
            walk.advance()
        monomials.values[chosen] = 0.0
        self._gather(walk.live(), walk.live("values")[:, 0])
        self._work += walk.num_live

    def _restart(self, rows: np.ndarray, values: np.ndarray) -> None:
        self._monomials, self._owners = RowTable(self._num_words), np.empty(0, np.int64)
        self._gather(rows, values)
        self._count_at_restart = self._monomials.count

    def _gather(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Add the distinct `rows` whose share is worth keeping. `_owners` has each monomial's place in `_weights`."""
        owners, old_count = self._weights.find(patterns(rows)), self._monomials.count
        shares = np.abs(values) * self._weights.values[owners]
        kept = np.flatnonzero((owners >= 0) & (shares > _KEPT_SHARE * self._threshold))
        positions = self._monomials.add(rows[kept])
        self._monomials.values[positions] += values[kept]
        self._owners = np.concatenate([self._owners, owners[kept[positions >= old_count]]])
