"""A propagation in normal order through excitations, which keeps long strings by their share of the energy.

Each mode has a *weight*: about the amplitude with which the gates still to come change its occupation. A string's
expectation is then about the product of its letters' weights, and its *share* is its coefficient times that. Strings
of up to four letters act on one another exactly. Any other contribution is made only if its share passes a threshold.
So an infinite threshold gives normal order at length 4, and zero gives the exact energy.

Excitations keep the state real, so a string has the expectation of its adjoint, and one row stands for the two.
"""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from majax.algebra.energy_scale import energy_unit
from majax.algebra.gates import Excitation, Gate, UnitaryGate
from majax.algebra.monomials import lengths, lowest_bit, pack, patterns
from majax.algebra.operators import MajoranaOperator
from majax.native import bits
from majax.native.bits import ONE, WORD_BITS, ZERO, pattern, popcount, word_of
from majax.native.jit import inline, kernel
from majax.support.progress import progress
from majax.surrogate.normal_order.basis import to_operator, to_strings
from majax.surrogate.normal_order.local_maps import MAX_MODES, LocalMap, local_map, powers
from majax.surrogate.normal_order.strings import conjugate, is_imaginary, reversal_parity
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.columns import first_word
from majax.surrogate.walks.row_table import RowTable

SHORT = 4  # the length up to which nothing is screened

_LEAST_WEIGHT = 1e-4  # of a mode, so that weights can be divided by
_STAGES = 16  # after each, the weights are renewed and the strings that no longer matter go, at the cost of a copy
_WORTH_A_COPY = 0.2  # of the strings, which must go; until then they cost only their scans
_LONGEST_STAGE = 256  # gates
_SCANS_PER_IMAGE = 30  # about how much cheaper it is to look at a string than to add to one
_GROWING_COPIES = 3  # a table that doubles holds its old arrays and its new ones
_ROWS_PER_BLOCK = 1024
_MODES_PER_BYTE = 4
_LETTER = 3  # a mode's two bits


def can_screen(gates: Iterable[Gate]) -> bool:
    return all(isinstance(gate, Excitation) and len({*gate.sources, *gate.targets}) <= MAX_MODES for gate in gates)


class Screening(NamedTuple):
    """With a `new_gate_weight`, what further gates would read is kept too: it is a floor on the modes' weights."""

    threshold: float
    max_length: int
    new_gate_weight: float = 0.0


class Outcome(NamedTuple):
    energy: float
    dropped: float  # the 2-norm of the shares that the threshold left out
    work: int  # about the number of contributions that were made


class _Strings(NamedTuple):
    """By position. `columns[b]` is byte `b` of every row, so that a gate's letters are read in order."""

    columns: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray


class _Action(NamedTuple):
    """A `LocalMap` at one angle.

    Of each entry times its target's weight, from entry `e` to its string's last, `bounds[e]` is the largest and
    `squares[e]` the sum of squares.
    """

    starts: np.ndarray
    targets: np.ndarray
    entries: np.ndarray
    diagonal: np.ndarray
    local_weights: np.ndarray
    bounds: np.ndarray
    squares: np.ndarray


class _Selection(NamedTuple):
    """The strings that may add to others: their positions, their local strings, and their values before the gate."""

    positions: np.ndarray
    letters: np.ndarray
    values: np.ndarray
    most_images: int


class StringHamiltonian:
    """The part of a Hamiltonian that has an expectation in real states with the reference's number of particles."""

    def __init__(self, hamiltonian: MajoranaOperator, reference: tuple[int, ...], budget: Budget) -> None:
        self.num_modes = hamiltonian.num_modes
        self.reference = reference
        self.unit = energy_unit(hamiltonian)
        self.occupations = np.isin(np.arange(self.num_modes), reference).astype(float)
        all_modes = pack(2 * np.arange(self.num_modes)[None], self.num_modes)
        limits = Limits.of(Truncation(), self.num_modes)
        change = to_strings(hamiltonian.rows, self.occupations, limits, all_modes, budget)
        values = change.applied(hamiltonian.coefficients, np.zeros_like(change.targets), 1)[:, 0]
        kept = _are_real(change.rows) & (values != 0)
        self.rows = change.rows[kept]
        self.values = values[kept] * _multiplicities(self.rows)


class ScreenedPropagation:
    """Carries the Hamiltonian through gates for which `can_screen` holds."""

    def __init__(
        self,
        hamiltonian: StringHamiltonian,
        gates: list[UnitaryGate],
        angles: np.ndarray,
        screening: Screening,
        budget: Budget,
    ) -> None:
        self._work = 0
        self._dropped_squares = 0.0
        self._hamiltonian = hamiltonian
        self._screening = screening
        self._budget = budget
        self._mode_weights = np.ones(hamiltonian.num_modes)
        self._run(cast(list[Excitation], gates), angles * [gate.scale for gate in gates])

    @property
    def outcome(self) -> Outcome:
        identity = self._table.values[~self._table.rows.any(axis=1)]
        return Outcome(float(identity.sum()), self._dropped_squares**0.5, self._work)

    def operator_on_reference(self) -> MajoranaOperator:
        """The part of the evolved Hamiltonian that is diagonal, or takes the reference to another Fock state.

        It needs a `new_gate_weight`.
        """
        assert self._screening.new_gate_weight
        hamiltonian = self._hamiltonian
        rows = self._table.rows
        kept = self._may_be_read(rows, np.zeros(hamiltonian.num_modes, bool))
        values = self._table.values[kept] / _multiplicities(rows[kept])
        return to_operator(rows[kept], values, hamiltonian.occupations, self._budget)

    def _run(self, gates: list[Excitation], angles: np.ndarray) -> None:
        occupied = frozenset(self._hamiltonian.reference)
        maps = [local_map(gate, occupied) for gate in gates]
        stage = min(len(gates) // _STAGES + 1, _LONGEST_STAGE)
        stages = _stage_weights([modes for modes, _ in maps], angles, stage, self._hamiltonian.num_modes)
        first_gates = np.full(self._hamiltonian.num_modes, len(gates))  # on each mode
        for gate, (modes, _) in reversed(list(enumerate(maps))):
            first_gates[modes] = gate
        rows = self._hamiltonian.rows
        kept = self._may_be_read(rows, first_gates < len(gates))
        kept[kept] = lengths(rows[kept]) <= self._screening.max_length
        self._hold(rows[kept], self._hamiltonian.values[kept])

        with progress("propagating", len(gates), "gate") as advance:
            for first in reversed(range(0, len(gates), stage)):
                self._mode_weights = np.maximum(stages.pop(), self._screening.new_gate_weight or _LEAST_WEIGHT)
                self._compact(first_gates < min(first + stage, len(gates)))
                for gate in reversed(range(first, min(first + stage, len(gates)))):
                    modes, gate_map = maps[gate]
                    self._apply(gate, np.array(modes), gate_map, angles[gate])
                    advance(1, f"{self._table.count:,} strings")

    def _apply(self, gate: int, modes: np.ndarray, gate_map: LocalMap, angle: float) -> None:
        table = self._table
        threshold, max_length, _ = self._screening
        action = _Action._make(_action(gate_map, powers(angle), self._mode_weights[modes]))
        fields, unselected = _select(self._strings, table.values, modes, action, threshold, max_length)
        selection = _Selection._make(fields)
        held = table.nbytes + sum(array.nbytes for array in self._strings)
        image_bytes = selection.most_images * (table.rows.shape[1] + 1) * bits.WORD_BYTES
        self._budget.require(_GROWING_COPIES * held + image_bytes, gate, table.count)
        rows, additions, skipped = _images(table.rows, self._strings, selection, modes, action, threshold, max_length)
        self._dropped_squares += unselected + skipped
        old_count = table.count
        positions = table.add(rows)
        np.add.at(table.values, positions, additions)
        if table.count > len(self._strings.weights):
            self._describe_all()
        elif table.count > old_count:
            _describe(table.rows, old_count, self._mode_weights, self._strings)
        self._work += len(rows) + old_count // _SCANS_PER_IMAGE

    def _may_be_read(self, rows: np.ndarray, is_active: np.ndarray) -> np.ndarray:
        """Say which strings can still count, if only the active modes' letters may change. That drops nothing else.

        The reference reads the identity alone. A new gate reads the diagonal strings, and those whose letters all lead
        away from the reference, or all back to it.
        """
        hamiltonian = self._hamiltonian
        idle = np.flatnonzero(~is_active)
        away = pack((2 * idle + hamiltonian.occupations[idle].astype(int))[None], hamiltonian.num_modes)
        back = pack((2 * idle + 1 - hamiltonian.occupations[idle].astype(int))[None], hamiltonian.num_modes)
        return _are_readable(rows, away[0], back[0], bool(self._screening.new_gate_weight))

    def _hold(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Start a new table with these strings."""
        self._table = RowTable(rows.shape[1])
        positions = self._table.add(rows)
        self._table.values[positions] = values
        self._describe_all()

    def _compact(self, is_active: np.ndarray) -> None:
        """Weigh the strings anew. Drop those that nothing can read, and the long ones whose share is now too small."""
        old = self._table
        _weigh(old.rows, 0, self._mode_weights, self._strings.weights)
        shares = np.abs(old.values) * self._strings.weights[: old.count]
        is_readable = self._may_be_read(old.rows, is_active)
        is_large = (self._strings.lengths[: old.count] <= SHORT) | (shares >= self._screening.threshold)
        kept = is_readable & is_large
        if np.count_nonzero(~kept) > _WORTH_A_COPY * old.count:
            self._dropped_squares += float(np.square(shares[is_readable & ~is_large]).sum())
            self._hold(old.rows[kept], old.values[kept])

    def _describe_all(self) -> None:
        rows = self._table.rows
        capacity = 2 * len(rows)
        columns = np.empty((rows.shape[1] * rows.itemsize, capacity), np.uint8)
        self._strings = _Strings(columns, np.empty(capacity, np.int32), np.empty(capacity))
        _describe(rows, 0, self._mode_weights, self._strings)


def _are_real(rows: np.ndarray) -> np.ndarray:
    """Say whether each row's lowest unpaired letter, if it has one, is `a†`."""
    flips = patterns(rows)
    first_word = np.arange(len(rows)), (flips != 0).argmax(axis=1)
    return lowest_bit(flips[first_word]) & ~rows[first_word] == 0


def _multiplicities(rows: np.ndarray) -> np.ndarray:
    """Count each string that is not diagonal twice, since a Hermitian operator has its adjoint too."""
    return np.where(patterns(rows).any(axis=1), 2.0, 1.0)


def _stage_weights(gate_modes: list[list[int]], angles: np.ndarray, stage: int, num_modes: int) -> list[np.ndarray]:
    """Give the modes' weights after each stage of the circuit.

    Their product over a gate's modes is at least its amplitude, and each square is at least the mode's deviation.
    """
    roots = np.zeros(num_modes)
    deviations = np.zeros(num_modes)
    weights = []
    for count, (modes, amplitude) in enumerate(zip(gate_modes, np.abs(angles).tolist(), strict=True), 1):
        roots[modes] = np.maximum(roots[modes], amplitude ** (1 / len(modes)))
        deviations[modes] += amplitude * amplitude
        if count % stage == 0 or count == len(angles):
            weights.append(np.minimum(np.maximum(roots, np.sqrt(deviations)), 1.0))
    return weights


def _describe(rows: np.ndarray, first: int, mode_weights: np.ndarray, strings: _Strings) -> None:
    """Fill in `strings` for the rows from `first` on."""
    _transpose(rows, first, strings.columns, strings.lengths)
    _weigh(rows, first, mode_weights, strings.weights)


@kernel
def _transpose(rows: np.ndarray, first: int, columns: np.ndarray, string_lengths: np.ndarray) -> None:
    """Write each row's bytes to the columns, and its length. A block of rows stays in the cache for all its bytes."""
    for start in range(first, len(rows), _ROWS_PER_BLOCK):
        block = rows[start : start + _ROWS_PER_BLOCK]
        own_lengths = string_lengths[start : start + len(block)]
        own_lengths[:] = 0
        for k in range(rows.shape[1]):
            for i in range(len(block)):
                own_lengths[i] += popcount(block[i, k])
            for byte in range(bits.WORD_BYTES):
                column = columns[bits.WORD_BYTES * k + byte, start : start + len(block)]
                for i in range(len(block)):
                    column[i] = np.uint8(block[i, k] >> np.uint64(8 * byte))


@kernel
def _weigh(rows: np.ndarray, first: int, mode_weights: np.ndarray, weights: np.ndarray) -> None:
    """Write the product of its letters' weights for each row from `first` on."""
    for i in range(first, len(rows)):
        weight = 1.0
        for k in range(rows.shape[1]):
            word = rows[i, k]
            while word:
                weight *= mode_weights[(WORD_BITS * k + bits.lowest_bit(word)) >> 1]
                word = bits.without_lowest_bit(word)
        weights[i] = weight


@kernel
def _are_readable(rows: np.ndarray, away: np.ndarray, back: np.ndarray, by_new_gates: bool) -> np.ndarray:
    """Judge each row by its letters on the idle modes, whose two bits are in `away` and `back`."""
    readable = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        leads_away = leads_back = unpaired = ZERO
        for k in range(rows.shape[1]):
            leads_away |= rows[i, k] & away[k]
            leads_back |= rows[i, k] & back[k]
            unpaired |= pattern(rows[i, k] & (away[k] | back[k]))
        if by_new_gates:
            readable[i] = (leads_away == 0) | (leads_back == 0) | (unpaired == 0)
        else:
            readable[i] = (leads_away | leads_back) == 0
    return readable


@kernel
def _action(gate_map: LocalMap, angle_powers: np.ndarray, mode_weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give the fields of an `_Action`."""
    starts, targets, polynomials, diagonal_polynomials = gate_map
    local_weights = np.ones(len(starts) - 1)
    for string in range(1, len(local_weights)):
        lowest = bits.lowest_bit(np.uint64(string))
        local_weights[string] = local_weights[string & (string - 1)] * mode_weights[lowest >> 1]
    diagonal = np.ones(len(local_weights))
    entries = np.empty(len(targets))
    bounds = np.empty(len(targets))
    squares = np.empty(len(targets))
    for string in range(len(local_weights)):
        diagonal[string] += _evaluated(diagonal_polynomials, string, angle_powers)
        bound = 0.0
        square = 0.0
        for entry in range(starts[string + 1] - 1, starts[string] - 1, -1):
            entries[entry] = _evaluated(polynomials, entry, angle_powers)
            share = abs(entries[entry]) * local_weights[targets[entry]]
            bound = max(bound, share)
            square += share * share
            bounds[entry] = bound
            squares[entry] = square
    return starts, targets, entries, diagonal, local_weights, bounds, squares


@inline
def _evaluated(polynomials: np.ndarray, row: int, angle_powers: np.ndarray) -> float:
    total = 0.0
    for power in range(len(angle_powers)):
        total += polynomials[row, power] * angle_powers[power]
    return total


@kernel
def _select(
    strings: _Strings, values: np.ndarray, modes: np.ndarray, action: _Action, threshold: float, max_length: int
) -> tuple[tuple[object, ...], float]:
    """Give every string its diagonal factor. Returns a `_Selection`'s fields, and the others' squared shares."""
    count = len(values)
    letters = np.zeros(count, np.uint16)
    for place in range(len(modes)):
        column = strings.columns[modes[place] // _MODES_PER_BYTE]
        shift = np.uint16(2 * (modes[place] % _MODES_PER_BYTE))
        local_shift = np.uint16(2 * place)
        for i in range(count):
            letters[i] |= np.uint16(np.uint16((column[i] >> shift) & _LETTER) << local_shift)

    # By local string: the most by which an image's share exceeds its source's, and the least that its length does.
    starts, targets, _, diagonal, local_weights, bounds, squares = action
    share_ratios = np.zeros(len(diagonal))
    square_ratios = np.zeros(len(diagonal))
    growths = np.full(len(diagonal), max(max_length, SHORT) + 1, np.int32)
    for string in range(len(diagonal)):
        if starts[string] < starts[string + 1]:
            share_ratios[string] = bounds[starts[string]] / local_weights[string]
            square_ratios[string] = squares[starts[string]] / local_weights[string] ** 2
            growths[string] = popcount(np.uint64(targets[starts[string]])) - popcount(np.uint64(string))

    chosen = np.empty(count + 1, np.uint32)
    old_values = np.empty(count + 1)
    num_chosen = np.uint64(0)
    dropped = 0.0
    string_lengths = strings.lengths
    weights = strings.weights
    for i in range(count):
        local = letters[i]
        value = values[i]
        values[i] = value * diagonal[local]
        shortest = string_lengths[i] + growths[local]
        stays_short = max(string_lengths[i], shortest) <= SHORT
        share = abs(value) * weights[i]
        matters = stays_short | (share * share_ratios[local] > threshold)
        dropped += (1 - matters) * share * share * square_ratios[local]
        # Written in any case and kept by the count, since a branch here would often be mispredicted.
        chosen[num_chosen] = i
        old_values[num_chosen] = value
        num_chosen += np.uint64(matters & (shortest <= max_length))

    chosen_letters = np.empty(num_chosen, np.int64)
    most_images = 0
    for j in range(len(chosen_letters)):
        chosen_letters[j] = letters[chosen[j]]
        most_images += starts[chosen_letters[j] + 1] - starts[chosen_letters[j]]
    return (chosen[:num_chosen], chosen_letters, old_values[:num_chosen], most_images), dropped


@kernel
def _images(
    rows: np.ndarray,
    strings: _Strings,
    selection: _Selection,
    modes: np.ndarray,
    action: _Action,
    threshold: float,
    max_length: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Give the rows that the selected strings add to, what they add, and the squared shares that were skipped."""
    chosen, letters, values, capacity = selection
    starts, targets, entries, _, local_weights, bounds, squares = action
    spread = _spread_strings(modes, rows.shape[1])
    images = np.empty((capacity, rows.shape[1]), np.uint64)
    additions = np.empty(capacity)
    outside = np.empty(rows.shape[1], np.uint64)
    count = 0
    dropped = 0.0
    for j in range(len(chosen)):
        source = chosen[j]
        local = letters[j]
        for k in range(len(outside)):
            outside[k] = rows[source, k] ^ spread[local, k]
        crossings = _crossings(outside, modes)
        is_short = strings.lengths[source] <= SHORT
        outside_length = strings.lengths[source] - popcount(np.uint64(local))
        outside_share = abs(values[j]) * strings.weights[source] / local_weights[local]
        for entry in range(starts[local], starts[local + 1]):
            target = targets[entry]
            length = outside_length + popcount(np.uint64(target))
            if length > max_length:
                break
            if length > SHORT or not is_short:
                if outside_share * bounds[entry] <= threshold:
                    dropped += outside_share * outside_share * squares[entry]
                    break
                share = outside_share * abs(entries[entry]) * local_weights[target]
                if share <= threshold:
                    dropped += share * share
                    continue
            for k in range(len(outside)):
                images[count, k] = outside[k] | spread[target, k]
            swaps = popcount(pattern(np.uint64(local ^ target)) & crossings) + _make_real(images, count)
            additions[count] = (1 - 2 * (swaps & 1)) * entries[entry] * values[j]
            count += 1
    return images[:count], additions[:count], dropped


@kernel
def _spread_strings(modes: np.ndarray, num_words: int) -> np.ndarray:
    """Give the row of each local string."""
    rows = np.zeros((1 << 2 * len(modes), num_words), np.uint64)
    for string in range(1, len(rows)):
        lowest = bits.lowest_bit(np.uint64(string))
        index = 2 * modes[lowest >> 1] + (lowest & 1)
        for k in range(num_words):
            rows[string, k] = rows[string & (string - 1), k]
        rows[string, word_of(index)] |= bits.bit(index)
    return rows


@inline
def _crossings(outside: np.ndarray, modes: np.ndarray) -> np.uint64:
    """Set the even bit of each place whose `a†` or `a` passes an odd number of the outside's to go first."""
    crossings = ZERO
    for place in range(len(modes)):
        index = 2 * modes[place]
        passed = pattern(outside[word_of(index)]) & (bits.bit(index) - ONE)
        for k in range(word_of(index)):
            passed ^= pattern(outside[k])
        crossings |= np.uint64(popcount(passed) & 1) << np.uint64(2 * place)
    return crossings


@inline
def _make_real(rows: np.ndarray, i: int) -> int:
    """Replace a string that starts with `a` by its adjoint. Returns 1 if that changes the sign."""
    if not is_imaginary(first_word(rows[i]), rows.shape[1]):
        return 0
    unpaired = 0
    for k in range(rows.shape[1]):
        unpaired += popcount(pattern(rows[i, k]))
        rows[i, k] = conjugate(rows[i, k])
    return reversal_parity(unpaired)
