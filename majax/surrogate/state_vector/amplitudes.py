"""The kernels of `state_vector`, which says how a sum of monomials acts on Fock states."""

import math
from typing import NamedTuple

import numpy as np

from majax.native.bits import only_lowest_bit, popcount
from majax.native.complex_numbers import times
from majax.native.jit import inline, subroutine
from majax.native.loops import keep_scalar
from majax.native.memory import offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.walks.row_table import HashedRows, RowTable, find_row

_TURN, _OBSERVE, _TURN_BACK = range(3)  # the loops of an evaluation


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


def column_entries(sums: Sums, which: int, states: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the states on which one sum acts, and its entries there."""
    column = _Column(sums, which, states, states.shape[1], np.empty(len(states), np.complex128))
    Tasks(_serve_column, column).run(len(states), len(states) * int(sums.starts[which + 1] - sums.starts[which]))
    positions = np.flatnonzero(np.abs(column.entries.real) + np.abs(column.entries.imag) > negligible)
    return positions.astype(np.int32), column.entries.take(positions)


def energy_and_derivatives(
    observable: Sums, states: RowTable, keeps_number: bool, turns: Turns, angles: np.ndarray, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the energy and its derivatives after the turns by these angles, from the amplitudes `start` on the table's
    states.
    """
    evaluation = _Evaluation(
        observable=observable,
        states=states.hashed,
        num_states=states.count,
        keeps_number=keeps_number,
        turns=turns,
        angles=angles,
        amplitudes=start.copy(),
        image=np.zeros_like(start),
        derivatives=np.empty(len(angles)),
        candidates=np.empty(states.count, np.int64),
        partner=np.empty(states.rows.shape[1], np.uint64),
    )
    tasks = Tasks(_serve_evaluation, evaluation)
    tasks.run(len(angles), 0, _TURN)
    tasks.run(len(observable.patterns), 0, _OBSERVE)
    energy = float((evaluation.amplitudes.conj() * evaluation.image).real.sum())
    tasks.run(len(angles), 0, _TURN_BACK)
    return energy, evaluation.derivatives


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
    turns: Turns
    angles: np.ndarray
    amplitudes: np.ndarray
    image: np.ndarray  # the observable times them
    derivatives: np.ndarray
    candidates: np.ndarray  # room for a list of states
    partner: np.ndarray  # and for one


def _serve_evaluation(job: Job) -> int:
    """Compute the energy and its derivatives. Both vectors are turned back, which is safe with nothing dropped."""
    evaluation = shared(job)
    loop, count = piece(job).loop, piece(job).stop
    for item in range(count):
        if loop == _OBSERVE:
            _add_to_image(evaluation, item)
        elif loop == _TURN:
            _turn(evaluation.turns, item, evaluation.angles[item], evaluation.amplitudes)
        else:
            turn = count - 1 - item
            evaluation.derivatives[turn] = _derivative(evaluation.turns, turn, evaluation.amplitudes, evaluation.image)
            _turn(evaluation.turns, turn, -evaluation.angles[turn], evaluation.amplitudes)
            _turn(evaluation.turns, turn, -evaluation.angles[turn], evaluation.image)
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


@subroutine
def _turn(turns: Turns, turn: int, angle: float, amplitudes: np.ndarray) -> None:
    last_square = 0.0
    cosine = 1.0 + 0j
    minus_i_sine = 0j  # over the entry's magnitude
    for pair in range(turns.starts[turn], turns.starts[turn + 1]):
        entry = turns.entries[pair]
        square = entry.real * entry.real + entry.imag * entry.imag
        if square != last_square and square > 0:
            last_square = square
            magnitude = math.sqrt(square)
            cosine = complex(math.cos(angle * magnitude / 2), 0.0)
            minus_i_sine = complex(0.0, -math.sin(angle * magnitude / 2) / magnitude)
        first = amplitudes[turns.firsts[pair]]
        second = amplitudes[turns.seconds[pair]]
        amplitudes[turns.firsts[pair]] = times(cosine, first) + times(times(minus_i_sine, entry.conjugate()), second)
        amplitudes[turns.seconds[pair]] = times(cosine, second) + times(times(minus_i_sine, entry), first)


@inline
def _derivative(turns: Turns, turn: int, amplitudes: np.ndarray, image: np.ndarray) -> float:
    """Return `Im ⟨image| K |amplitudes⟩`."""
    total = 0.0
    for pair in range(turns.starts[turn], turns.starts[turn + 1]):
        first, second, entry = turns.firsts[pair], turns.seconds[pair], turns.entries[pair]
        total += times(times(image[second].conjugate(), entry), amplitudes[first]).imag
        if first != second:
            total += times(times(image[first], entry).conjugate(), amplitudes[second]).imag
    return total
