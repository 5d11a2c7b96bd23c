"""The exact energy of a circuit that reaches few Fock states, and its gradient.

A Fock state is a row with bit `2j` set for each occupied mode `j`, as a pattern is. A monomial takes it to one other:
`M |b⟩ = phase · (−1)^|b & signs| · |b ^ pattern⟩`. So rotations with one pattern turn pairs of amplitudes, and the
pairs are the same at all angles.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from majax.algebra.gates import UnitaryGate
from majax.algebra.monomials import (
    EVEN_BITS,
    MOD_FOUR,
    POWERS_OF_I,
    lengths,
    pack,
    padded,
    patterns,
    phase_power,
    unique_rows,
)
from majax.algebra.states import FockState, Superposition
from majax.algebra.steps import Steps
from majax.native.bits import popcount
from majax.native.jit import inline, kernel
from majax.surrogate.budget import Budget
from majax.surrogate.problem import Problem
from majax.surrogate.row_table import RowTable, find_row

_CANCELLED = 1e-14  # of the sum of a turn's weights
_BYTES_PER_PAIR = 48  # two positions and an entry, and their copy while they are joined
_BYTES_PER_STATE = 128  # its place in the table, and its amplitudes
_WORK_PER_PAIR = 8  # over that of trying one pattern on one state
_WORK_TO_LAY_OUT = 2  # one turn on one state
_SUFFIX_SHIFTS = np.array([2, 4, 8, 16, 32], np.uint64)


class _Sums(NamedTuple):
    """Sums of monomials. Sum `k` has `patterns[k]`, and the terms from `starts[k]` to `starts[k + 1]`."""

    patterns: np.ndarray
    starts: np.ndarray
    signs: np.ndarray
    factors: np.ndarray  # a coefficient times its phase


class _Turns(NamedTuple):
    """Turn `k` is `exp(−i φ K / 2)`, on the pairs from `starts[k]` to `starts[k + 1]`.

    `entries` are `⟨second| K |first⟩`. Where `K` is diagonal, a state is paired with itself.
    """

    starts: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray
    entries: np.ndarray


class StateVector:
    """`θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`, with nothing dropped. `state_vector_of` makes one.

    Attributes:
        work: of one evaluation, in tries of one of the observable's patterns on one Fock state.
    """

    def __init__(
        self, problem: Problem, table: RowTable, start: np.ndarray, turns: _Turns, steps: np.ndarray, observable: _Sums
    ) -> None:
        """`steps` has the first step of each turn."""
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

    def value_and_grad(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        angles = np.ones(len(self._is_free))  # a fixed turn has its angle in its entries
        angles[self._is_free] = theta[self._parameters] + self._offsets
        amplitudes = self._start.copy()
        _turn_all(self._turns, angles, amplitudes)
        image = _applied(self._observable, self._table.cells, self._table.rows, amplitudes, self._keeps_number)
        value = float((amplitudes.conj() * image).real.sum())
        derivatives = _derivatives(self._turns, angles, amplitudes, image)
        return value, np.bincount(self._parameters, derivatives[self._is_free], len(theta)).astype(np.float64)


def state_vector_of(problem: Problem, max_work: float, budget: Budget) -> StateVector | None:
    """None for noise, for a state that is no short sum of Fock states, and past `max_work` or the budget."""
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
    table.add(pack(2 * padded(list(by_modes)), circuit.num_modes))
    start = np.array(list(by_modes.values()), np.complex128)
    start /= np.abs(start).max()
    start /= np.linalg.norm(start)

    observable = _observable_sums(problem.observables[0].rows, problem.coefficients)
    generators = _generator_sums(circuit.steps)
    work_per_state = len(observable.patterns) + _WORK_TO_LAY_OUT * len(generators.patterns)
    parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.complex128))]
    num_pairs = 0
    for part in _pairs(generators, table):
        parts.append(part)
        num_pairs += len(part[0])
        size = _BYTES_PER_PAIR * num_pairs + _BYTES_PER_STATE * table.count
        if table.count * work_per_state + _WORK_PER_PAIR * num_pairs > max_work or not budget.allows(size):
            return None
    turns = _Turns(np.cumsum([len(part[0]) for part in parts]), *map(np.concatenate, zip(*parts, strict=True)))
    return StateVector(problem, table, start, turns, generators.starts[:-1], observable)


def _observable_sums(rows: np.ndarray, coefficients: np.ndarray) -> _Sums:
    _, numbers = unique_rows(patterns(rows))
    order = np.argsort(numbers, kind="stable")
    return _sums(rows[order], coefficients[order], np.diff(numbers[order], prepend=-1) != 0)


def _generator_sums(steps: Steps) -> _Sums:
    """One for each turn: neighbouring steps of a gate that have one pattern, and commute."""
    # Monomials of one pattern commute if their matrices are both real or both imaginary.
    is_imaginary = _powers_of_i(steps.generators) & 1
    is_free = steps.scales != 0
    kinds = np.column_stack([steps.gates, is_free, is_imaginary, patterns(steps.generators).view(np.int64)])
    is_first = np.count_nonzero(np.diff(kinds, axis=0, prepend=-1), axis=1) > 0
    return _sums(steps.generators, np.where(is_free, steps.scales, steps.offsets), is_first)


def _sums(rows: np.ndarray, coefficients: np.ndarray, is_first: np.ndarray) -> _Sums:
    starts = np.append(np.flatnonzero(is_first), len(rows))
    return _Sums(patterns(rows[is_first]), starts, _signs(rows), coefficients * POWERS_OF_I[_powers_of_i(rows)])


def _second_operators(rows: np.ndarray) -> np.ndarray:
    """The modes whose `m[2j+1]` a monomial has. Each gives `i` on an empty mode, and `−i` on a full one."""
    return (rows >> np.uint64(1)) & EVEN_BITS


def _powers_of_i(rows: np.ndarray) -> np.ndarray:
    return (phase_power(lengths(rows)) + lengths(_second_operators(rows))) & MOD_FOUR


def _signs(rows: np.ndarray) -> np.ndarray:
    """The modes whose occupation gives a minus sign: by their `m[2j+1]`, or by the operators that pass them."""
    unpaired = patterns(rows)
    passed = unpaired >> _SUFFIX_SHIFTS[0]
    for shift in _SUFFIX_SHIFTS:
        passed ^= passed >> shift
    counts = np.bitwise_count(unpaired).astype(np.int64)
    in_later_words = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
    passed[in_later_words % 2 == 1] ^= EVEN_BITS
    return passed ^ _second_operators(rows)


def _pairs(generators: _Sums, table: RowTable) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each turn's `firsts`, `seconds` and `entries`. The table gains the Fock states that the turn reaches."""
    for turn, pattern in enumerate(generators.patterns):
        weights = generators.factors[generators.starts[turn] : generators.starts[turn + 1]]
        firsts, entries = _column_entries(generators, turn, table.rows, _CANCELLED * np.abs(weights).sum())
        seconds = table.add(table.rows[firsts] ^ pattern)
        is_kept = firsts <= seconds  # a pair of two earlier states is found from both
        yield firsts[is_kept], seconds[is_kept].astype(np.int32), entries[is_kept]


@inline
def _entry(sums: _Sums, which: int, states: np.ndarray, state: int) -> complex:
    """`⟨b ^ pattern| sum |b⟩` for the Fock state `b`."""
    total = 0j
    for term in range(sums.starts[which], sums.starts[which + 1]):
        count = 0
        for word in range(states.shape[1]):
            count += popcount(states[state, word] & sums.signs[term, word])
        sign = 1.0 - 2.0 * (count & 1)
        total += complex(sign * sums.factors[term].real, sign * sums.factors[term].imag)
    return total


@kernel
def _column_entries(sums: _Sums, which: int, states: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """The states on which one sum acts, and its entries there."""
    positions = np.empty(len(states), np.int32)
    entries = np.empty(len(states), np.complex128)
    count = 0
    for state in range(len(states)):
        entry = _entry(sums, which, states, state)
        positions[count] = state
        entries[count] = entry
        count += abs(entry.real) + abs(entry.imag) > negligible
    return positions[:count], entries[:count]


@kernel
def _applied(
    observable: _Sums, cells: np.ndarray, states: np.ndarray, amplitudes: np.ndarray, keeps_number: bool
) -> np.ndarray:
    """The observable times the vector, on the table's states. Each pair of states is met once, from its lower one."""
    image = np.zeros(len(states), np.complex128)
    num_words = states.shape[1]
    partner = np.empty((1, num_words), np.uint64)
    candidates = np.empty(len(states), np.int64)
    for which in range(len(observable.patterns)):
        pattern = observable.patterns[which]
        size = 0
        leading_word = 0
        for word in range(num_words):
            size += popcount(pattern[word])
            if pattern[word]:
                leading_word = word
        leading_bit = pattern[leading_word] & ~(pattern[leading_word] - np.uint64(1))

        count = 0  # listed without a branch, because most states fail
        for state in range(len(states)):
            emptied = 0
            for word in range(num_words):
                emptied += popcount(states[state, word] & pattern[word])
            is_lower = (states[state, leading_word] & leading_bit) == 0
            candidates[count] = state
            count += is_lower & ((2 * emptied == size) | (not keeps_number))

        for state in candidates[:count]:
            for word in range(num_words):
                partner[0, word] = states[state, word] ^ pattern[word]
            other = find_row(cells, states, partner, 0)
            if other >= 0:
                entry = _entry(observable, which, states, state)
                image[other] += entry * amplitudes[state]
                if other != state:
                    image[state] += entry.conjugate() * amplitudes[other]
    return image


@inline
def _turn(turns: _Turns, turn: int, angle: float, amplitudes: np.ndarray) -> None:
    last_square = 0.0
    cosine = 1.0
    minus_i_sine = 0j  # over the entry's magnitude
    for pair in range(turns.starts[turn], turns.starts[turn + 1]):
        entry = turns.entries[pair]
        square = entry.real * entry.real + entry.imag * entry.imag
        if square != last_square and square > 0:
            last_square = square
            magnitude = math.sqrt(square)
            cosine = math.cos(angle * magnitude / 2)
            minus_i_sine = complex(0.0, -math.sin(angle * magnitude / 2) / magnitude)
        first = amplitudes[turns.firsts[pair]]
        second = amplitudes[turns.seconds[pair]]
        amplitudes[turns.firsts[pair]] = cosine * first + minus_i_sine * entry.conjugate() * second
        amplitudes[turns.seconds[pair]] = cosine * second + minus_i_sine * entry * first


@kernel
def _turn_all(turns: _Turns, angles: np.ndarray, amplitudes: np.ndarray) -> None:
    for turn in range(len(angles)):
        _turn(turns, turn, angles[turn], amplitudes)


@kernel
def _derivatives(turns: _Turns, angles: np.ndarray, amplitudes: np.ndarray, image: np.ndarray) -> np.ndarray:
    """`Im ⟨image| K |amplitudes⟩` at each turn. Both vectors are turned back, which is safe with nothing dropped."""
    derivatives = np.empty(len(angles))
    for turn in range(len(angles) - 1, -1, -1):
        total = 0j
        for pair in range(turns.starts[turn], turns.starts[turn + 1]):
            first = turns.firsts[pair]
            second = turns.seconds[pair]
            total += image[second].conjugate() * turns.entries[pair] * amplitudes[first]
            if first != second:
                total += (image[first] * turns.entries[pair]).conjugate() * amplitudes[second]
        derivatives[turn] = total.imag
        _turn(turns, turn, -angles[turn], amplitudes)
        _turn(turns, turn, -angles[turn], image)
    return derivatives
