"""Monomials as the bit columns of their Pauli rows (see `columns` and `pauli_weight`).

A gate on qubit `j` is a monomial of up to `2j + 1` operators, but it reads only two of these columns. `FULL` marks the
monomials that may act on no further qubit, and `ODD` is not used.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import ONE, WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit, word_of, words_for
from majax.native.jit import subroutine
from majax.native.memory import pointer, stack_words
from majax.surrogate.columns import ALIVE, FULL, enter_group, index_rows
from majax.surrogate.limits import ANY_WEIGHT, Limits
from majax.surrogate.pauli_weight import are_qubit_gates, pauli_word


class Indexing(NamedTuple):
    """Which kind of columns a walk keeps. Both kinds give the same results."""

    by_qubit: bool
    limit: int  # on the Pauli weight if `by_qubit`, and otherwise on the length

    @classmethod
    def of(cls, limits: Limits, generators: np.ndarray, num_modes: int) -> "Indexing":
        """Each kind screens partners by its own limit. With neither, take the kind that the gates read less of."""
        has_any_length = limits.length == 2 * num_modes
        if limits.pauli_weight != ANY_WEIGHT or (has_any_length and are_qubit_gates(generators)):
            return cls(True, limits.pauli_weight)
        return cls(False, limits.length)


@subroutine
def index_monomials(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, indexing: Indexing) -> None:
    """`index_rows` for either kind of columns."""
    if indexing.by_qubit:
        _index_by_qubit(rows, start, stop, columns, indexing.limit)
    else:
        index_rows(rows, start, stop, columns, indexing.limit)


@subroutine
def _index_by_qubit(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, max_weight: int) -> None:
    address = stack_words(WORD_BITS)
    group = pointer(address, np.uint64)
    weights = pointer(stack_words(WORD_BITS), np.int64)
    unpaired = pointer(stack_words(WORD_BITS), np.int64)
    for w in range(word_of(start), words_for(stop)):
        first = max(start - WORD_BITS * w, 0)
        last = min(stop - WORD_BITS * w, WORD_BITS)
        for b in range(WORD_BITS):
            weights[b] = 0
            unpaired[b] = 0
        for k in range(rows.shape[1] - 1, -1, -1):
            for b in range(WORD_BITS):
                group[b] = ZERO
            for b in range(first, last):
                group[b] = rows[np.uint64(WORD_BITS * w + b), np.uint64(k)]
            present = ZERO
            for b in range(WORD_BITS):  # over the whole group, so that it vectorises
                x, z = pauli_word(group[b], unpaired[b])
                group[b] = x | (z << ONE)
                weights[b] += popcount(x | z)
                unpaired[b] += popcount(x)
                present |= group[b]
            enter_group(address, present, columns, k, w)
        alive = full = ZERO
        for b in range(first, last):
            alive |= bit(b)
            full |= np.uint64(weights[b] >= max_weight) << np.uint64(b)
        columns[ALIVE, w] |= alive
        columns[FULL, w] |= full


def paired_in_qubits(columns: np.ndarray, count: int, modes: np.ndarray) -> np.ndarray:
    """`paired_in`: the live monomials with no X or Y on those qubits."""
    words = -(-count // WORD_BITS)
    paired = columns[ALIVE, :words].copy()
    for mode in modes:
        paired &= ~columns[2 * mode, :words]
    return paired


@subroutine
def select_by_qubit(
    columns: np.ndarray, count: int, generator: np.ndarray, limits: Limits, first_word: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`select`. A partner gains each qubit of the generator that a monomial lacks, and loses those with its letter."""
    size = words_for(count)
    anticommuting = np.zeros(size, np.uint64)
    gains = np.zeros(size, np.uint64)
    loses = np.zeros(size, np.uint64)
    lacks_pattern = np.zeros(size, np.uint64)  # its pattern does not include the generator's
    unpaired = 0
    pivot_index = 0
    for k in range(len(generator) - 1, -1, -1):
        x, z = pauli_word(generator[k], unpaired)
        unpaired += popcount(x)
        qubits = x | z
        while qubits:
            place = lowest_bit(qubits)
            x_column = columns[WORD_BITS * k + place][first_word:]
            z_column = columns[WORD_BITS * k + place + 1][first_word:]
            has_x = ~ZERO if x & bit(place) else ZERO
            has_z = ~ZERO if z & bit(place) else ZERO
            for w in range(size):
                anticommuting[w] ^= (x_column[w] & has_z) ^ (z_column[w] & has_x)
                gains[w] |= ~(x_column[w] | z_column[w])
            for w in range(size):
                loses[w] |= ~((x_column[w] ^ has_x) | (z_column[w] ^ has_z))
                lacks_pattern[w] |= has_x & ~x_column[w]
            pivot_index = WORD_BITS * k + place + (not has_x)
            qubits = without_lowest_bit(qubits)

    # A paired partner may be exempt. A paired generator makes none, since only the unpaired anticommute with it.
    may_be_exempt = ~ZERO if unpaired and limits.paired_weight > limits.pauli_weight else ZERO
    alive = columns[ALIVE][first_word:]
    is_full = columns[FULL][first_word:]
    pivot = columns[pivot_index][first_word:]
    # The results overwrite the arrays above, word by word.
    one_side = gains
    other_side = loses
    for w in range(size):
        anticommuting[w] &= alive[w]
        too_heavy = is_full[w] & gains[w] & ~loses[w] & (lacks_pattern[w] | ~may_be_exempt)
        candidates = anticommuting[w] & ~too_heavy
        one_side[w], other_side[w] = candidates & ~pivot[w], candidates & pivot[w]
    return anticommuting, one_side, other_side
