"""The kernels of `state_vector`, which says how a sum of monomials acts on Fock states."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from majax.native.bits import only_lowest_bit, popcount
from majax.native.complex_numbers import times
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.walks.row_table import HashedRows, RowTable, find_row

_TURN, _TURN_BACK = range(2)  # the loops over a circuit

Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]  # the `firsts`, `seconds` and `entries` of one turn


class Sums(NamedTuple):
    """Sums of monomials. Sum `k` has `patterns[k]`, and the terms from `starts[k]` to `starts[k + 1]`."""

    patterns: np.ndarray
    starts: np.ndarray
    signs: np.ndarray
    factors: np.ndarray  # a coefficient times its phase


class Turns(NamedTuple):
    """Turn `k` is `exp(−i φ K / 2)`, on the pairs from `starts[k]` to `starts[k + 1]`.

    `entries` are `⟨second| K |first⟩`. Where `K` is diagonal, a state is paired with itself.
    """

    starts: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray
    entries: np.ndarray

    @classmethod
    def of_pairs(cls, parts: Sequence[Pairs]) -> "Turns":
        parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.complex128)), *parts]
        return cls(np.cumsum([len(part[0]) for part in parts]), *map(np.concatenate, zip(*parts, strict=True)))

    def between(self, first: int, stop: int) -> "Turns":
        """Some consecutive turns, without a copy of their pairs."""
        return self._replace(starts=self.starts[first : stop + 1])


def column_entries(sums: Sums, which: int, states: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the states on which one sum acts, and its entries there."""
    column = _Column(sums, which, states, states.shape[1], np.empty(len(states), np.complex128))
    Tasks(_serve_column, column).run(len(states), len(states) * int(sums.starts[which + 1] - sums.starts[which]))
    positions = np.flatnonzero(np.abs(column.entries.real) + np.abs(column.entries.imag) > negligible)
    return positions.astype(np.int32), column.entries.take(positions)


def turn(turns: Turns, angles: np.ndarray, amplitudes: np.ndarray) -> None:
    """Apply the turns to the amplitudes, in place."""
    turning = _Turning(turns, np.ascontiguousarray(angles, np.float64), amplitudes, amplitudes, np.empty(0))
    Tasks(_serve_turning, turning).run(len(angles), 0, _TURN)


def turn_back(turns: Turns, angles: np.ndarray, amplitudes: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Undo the turns on both vectors, in place, and return the derivatives of the energy by their angles.

    `image` is the observable times the amplitudes. Undoing is safe here, since nothing is dropped.
    """
    turning = _Turning(turns, np.ascontiguousarray(angles, np.float64), amplitudes, image, np.empty(len(angles)))
    Tasks(_serve_turning, turning).run(len(angles), 0, _TURN_BACK)
    return turning.derivatives


def image_of(observable: Sums, states: RowTable, keeps_number: bool, amplitudes: np.ndarray) -> np.ndarray:
    """Return the observable times the amplitudes, on the table's states."""
    evaluation = _Evaluation(
        observable=observable,
        states=states.hashed,
        num_states=states.count,
        keeps_number=keeps_number,
        amplitudes=amplitudes,
        image=np.zeros_like(amplitudes),
        candidates=np.empty(states.count, np.int64),
        partner=np.empty(states.rows.shape[1], np.uint64),
    )
    Tasks(_serve_evaluation, evaluation).run(len(observable.patterns), 0)
    return evaluation.image


class _Column(NamedTuple):
    sums: Sums
    which: int
    states: np.ndarray
    words: int
    entries: np.ndarray


def _serve_column(job: Job) -> int:
    sums, which, states, words, entries = shared(job)
    for state in range(piece(job).first, piece(job).stop):
        entries[state] = _entry(sums, which, offset(states, words * state), words)
    return 0


@inline
def _entry(sums: Sums, which: int, state: np.ndarray, words: int) -> complex:
    """Return `⟨b ^ pattern| sum |b⟩` for the Fock state `b`."""
    total = 0j
    for term in range(sums.starts[which], sums.starts[which + 1]):
        sign = 1.0 - 2.0 * (_num_shared(state, offset(sums.signs, words * term), words) & 1)
        total += complex(sign * sums.factors[term].real, sign * sums.factors[term].imag)
    return total


@inline
def _num_shared(left: np.ndarray, right: np.ndarray, words: int) -> int:
    count = popcount(left[0] & right[0])
    for k in range(1, words):
        keep_scalar()
        count += popcount(left[k] & right[k])
    return count


class _Evaluation(NamedTuple):
    observable: Sums
    states: HashedRows
    num_states: int
    keeps_number: bool
    amplitudes: np.ndarray
    image: np.ndarray  # the observable times them
    candidates: np.ndarray  # room for a list of states
    partner: np.ndarray  # and for one


def _serve_evaluation(job: Job) -> int:
    for which in range(piece(job).stop):
        _add_to_image(shared(job), which)
    return 0


@inline
def _add_to_image(evaluation: _Evaluation, which: int) -> None:
    """Add one of the observable's sums to the image. Each pair of states is met once, from its lower one."""
    observable, states, amplitudes, image = (
        evaluation.observable,
        evaluation.states,
        evaluation.amplitudes,
        evaluation.image,
    )
    words = states.words
    pattern = offset(observable.patterns, words * which)
    size = _num_shared(pattern, pattern, words)
    leading_word = words - 1
    while leading_word and not pattern[leading_word]:
        leading_word -= 1
    leading_bit = only_lowest_bit(pattern[leading_word])

    count = 0  # listed without a branch, because most states fail
    for state in range(evaluation.num_states):
        row = offset(states.rows, words * state)
        is_lower = row[leading_word] & leading_bit == 0
        evaluation.candidates[count] = state
        count += is_lower & ((2 * _num_shared(row, pattern, words) == size) | (not evaluation.keeps_number))

    for i in range(count):
        state = evaluation.candidates[i]
        row = offset(states.rows, words * state)
        for k in range(words):
            keep_scalar()
            evaluation.partner[k] = row[k] ^ pattern[k]
        other = find_row(states, evaluation.partner)
        if other >= 0:
            entry = _entry(observable, which, row, words)
            image[other] += times(entry, amplitudes[state])
            if other != state:
                image[state] += times(entry.conjugate(), amplitudes[other])


class _Turning(NamedTuple):
    turns: Turns
    angles: np.ndarray
    amplitudes: np.ndarray
    image: np.ndarray
    derivatives: np.ndarray


def _serve_turning(job: Job) -> int:
    turning = shared(job)
    count = piece(job).stop
    for item in range(count):
        if piece(job).loop == _TURN:
            _turn(turning, item, turning.angles[item], False)
        else:
            last = count - 1 - item
            turning.derivatives[last] = _turn(turning, last, -turning.angles[last], True)
    return 0


@inline
def _turn(turning: _Turning, which: int, angle: float, with_image: bool) -> float:
    """Apply one turn to the amplitudes; with the image, to both, and return `Im ⟨image| K |amplitudes⟩`."""
    turns, _, amplitudes, image, _ = turning
    last_square = 0.0
    cosine = 1.0
    sine = 0.0  # over the entry's magnitude
    derivative = 0.0
    for pair in range(turns.starts[which], turns.starts[which + 1]):
        first, second, entry = turns.firsts[pair], turns.seconds[pair], turns.entries[pair]
        square = entry.real * entry.real + entry.imag * entry.imag
        if square != last_square and square > 0:
            last_square = square
            magnitude = math.sqrt(square)
            cosine = math.cos(angle * magnitude / 2)
            sine = math.sin(angle * magnitude / 2) / magnitude
        if with_image:
            derivative += times(times(image[second].conjugate(), entry), amplitudes[first]).imag
            if first != second:
                derivative += times(times(image[first], entry).conjugate(), amplitudes[second]).imag
            _mix(image, first, second, entry, cosine, sine)
        _mix(amplitudes, first, second, entry, cosine, sine)
    return derivative


@inline
def _mix(vector: np.ndarray, first: int, second: int, entry: complex, cosine: float, sine: float) -> None:
    """Apply `cosine − i sine K` to one pair of entries."""
    at_first, at_second = vector[first], vector[second]
    to_first = times(entry.conjugate(), at_second)
    to_second = times(entry, at_first)
    vector[first] = complex(
        cosine * at_first.real + sine * to_first.imag, cosine * at_first.imag - sine * to_first.real
    )
    vector[second] = complex(
        cosine * at_second.real + sine * to_second.imag, cosine * at_second.imag - sine * to_second.real
    )
