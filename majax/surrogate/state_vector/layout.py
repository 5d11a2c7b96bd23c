"""The exact energy of a circuit that reaches few Fock states, and its gradient.

A monomial takes a Fock state to one other (`algebra/fock_action.py`). So rotations with one pattern turn pairs of
amplitudes, and the pairs are the same at all angles.
"""

from collections.abc import Iterator

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.fock_action import occupation_rows, powers_of_i, sign_masks
from majax.algebra.gates import UnitaryGate
from majax.algebra.monomials import (
    POWERS_OF_I,
    lengths,
    patterns,
    unique_rows,
)
from majax.algebra.states import FockState, Superposition
from majax.algebra.steps import Steps
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.amplitudes import Pairs, Sums, Turns, column_entries, image_of, turn, turn_back
from majax.surrogate.walks.row_table import RowTable

_CANCELLED = 1e-14  # of the sum of a turn's weights
_BYTES_PER_PAIR = 48  # two positions and an entry, and their copy while they are joined
_BYTES_PER_STATE = 128  # its place in the table, and its amplitudes
_WORK_PER_PAIR = 8  # over that of trying one pattern on one state
_WORK_TO_LAY_OUT = 2  # one turn on one state


class StateVector:
    """`θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`, with nothing dropped. `state_vector_of` makes one.

    Attributes:
        work: of one evaluation, in tries of one of the observable's patterns on one Fock state.
    """

    def __init__(
        self, problem: Problem, table: RowTable, start: np.ndarray, turns: Turns, steps: np.ndarray, observable: Sums
    ) -> None:
        """Keep a layout, where `steps` has the first step of each turn."""
        self.work = table.count * len(observable.patterns) + _WORK_PER_PAIR * len(turns.entries)
        self._table = table
        self._start = np.pad(start, (0, table.count - len(start)))
        self._turns = turns
        self._observable = observable
        self._keeps_number = bool(np.ptp(lengths(table.rows)) == 0)

        _, parameters, scales, offsets, _, _ = problem.circuit.steps
        self._is_free = scales[steps] != 0
        self._parameters = parameters[steps][self._is_free]
        self._offsets = offsets[steps][self._is_free] / scales[steps][self._is_free]

    @property
    def fock_states(self) -> np.ndarray:
        """The rows of those that the circuit reaches."""
        return self._table.rows

    def amplitudes(self, theta: np.ndarray) -> np.ndarray:
        """Those of `fock_states` after the circuit."""
        amplitudes = self._start.copy()
        turn(self._turns, self._angles(theta), amplitudes)
        return amplitudes

    def value_and_grad(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        amplitudes = self.amplitudes(theta)
        image = image_of(self._observable, self._table, self._keeps_number, amplitudes)
        value = float((amplitudes.conj() * image).real.sum())
        derivatives = turn_back(self._turns, self._angles(theta), amplitudes, image)
        return value, np.bincount(self._parameters, derivatives[self._is_free], len(theta)).astype(np.float64)

    def _angles(self, theta: np.ndarray) -> np.ndarray:
        angles = np.ones(len(self._is_free))  # a fixed turn has its angle in its entries
        angles[self._is_free] = theta[self._parameters] + self._offsets
        return angles


def state_vector_of(problem: Problem, max_work: float, budget: Budget) -> StateVector | None:
    """Lay out the state vector, or return None: for noise, for a state that is no short sum of Fock states, and past
    `max_work` or the budget.
    """
    circuit = problem.circuit
    if isinstance(problem.state, FockState):
        by_modes = {problem.state.occupied: 1 + 0j}
    elif isinstance(problem.state, Superposition):
        by_modes = problem.state.amplitudes
    else:
        return None
    if not all(isinstance(gate, UnitaryGate) for gate in circuit.gates):
        return None

    table = RowTable(circuit.steps.generators.shape[1])
    table.add(occupation_rows(list(by_modes), circuit.num_modes))
    start = np.array(list(by_modes.values()), np.complex128)
    start /= np.abs(start).max()
    start /= np.linalg.norm(start)

    observable = _observable_sums(problem.observables[0].rows, problem.coefficients)
    generators = _generator_sums(circuit.steps)
    work_per_state = len(observable.patterns) + _WORK_TO_LAY_OUT * len(generators.patterns)
    parts = []
    num_pairs = 0
    for part in _pairs(generators, table):
        parts.append(part)
        num_pairs += len(part[0])
        size = _BYTES_PER_PAIR * num_pairs + _BYTES_PER_STATE * table.count
        if table.count * work_per_state + _WORK_PER_PAIR * num_pairs > max_work or not budget.allows(size):
            return None
    return StateVector(problem, table, start, Turns.of_pairs(parts), generators.starts[:-1], observable)


def pairs_of(circuit: Circuit, table: RowTable) -> Iterator[Pairs]:
    """Yield the pairs of each turn of a circuit. The table gains the Fock states that the turn reaches."""
    return _pairs(_generator_sums(circuit.steps), table)


def _observable_sums(rows: np.ndarray, coefficients: np.ndarray) -> Sums:
    _, numbers = unique_rows(patterns(rows))
    order = np.argsort(numbers, kind="stable")
    return _sums(rows[order], coefficients[order], np.diff(numbers[order], prepend=-1) != 0)


def _generator_sums(steps: Steps) -> Sums:
    """Return a sum for each turn: neighbouring steps of a gate that have one pattern, and commute."""
    # Monomials of one pattern commute if their matrices are both real or both imaginary.
    is_imaginary = powers_of_i(steps.generators) & 1
    is_free = steps.scales != 0
    kinds = np.column_stack([steps.gates, is_free, is_imaginary, patterns(steps.generators).view(np.int64)])
    is_first = np.count_nonzero(np.diff(kinds, axis=0, prepend=-1), axis=1) > 0
    return _sums(steps.generators, np.where(is_free, steps.scales, steps.offsets), is_first)


def _sums(rows: np.ndarray, coefficients: np.ndarray, is_first: np.ndarray) -> Sums:
    starts = np.append(np.flatnonzero(is_first), len(rows))
    return Sums(patterns(rows[is_first]), starts, sign_masks(rows), coefficients * POWERS_OF_I[powers_of_i(rows)])


def _pairs(generators: Sums, table: RowTable) -> Iterator[Pairs]:
    """Yield each turn's `firsts`, `seconds` and `entries`. The table gains the Fock states that the turn reaches."""
    for which, pattern in enumerate(generators.patterns):
        weights = generators.factors[generators.starts[which] : generators.starts[which + 1]]
        firsts, entries = column_entries(generators, which, table.rows, _CANCELLED * np.abs(weights).sum())
        seconds = table.add(table.rows[firsts] ^ pattern)
        is_kept = firsts <= seconds  # a pair of two earlier states is found from both
        yield firsts[is_kept], seconds[is_kept].astype(np.int32), entries[is_kept]
