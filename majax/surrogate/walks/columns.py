"""Monomials as bit columns, in which 64 of them are tested against a generator at a time.

Monomials are held twice. `rows[p]` is the monomial at position `p`. `columns[k]` is a bit set over positions: those
that hold Majorana operator `k`. Three more bit sets follow the operators' columns: `ALIVE`, `ODD` and `FULL`.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import ONE, WORD_BITS, ZERO, bit, lowest_bit, popcount, without_lowest_bit, word_of, words_for
from majax.native.groups import LIST_LANES, list_group, transpose_group
from majax.native.jit import in_place_kernel, inline, kernel
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, clear, offset, pointer, stack_words
from majax.surrogate.problem.pauli_weight import pauli_word

ALIVE = -1
ODD = -2  # the length is odd
FULL = -3  # two more operators would pass the length limit
EXTRA_COLUMNS = 3

SPARE_MEMBERS = LIST_LANES  # a list of members needs room for so many more
_MEMBERS_AT_ONCE = 4


class Columns(NamedTuple):
    """The columns for a server, which sees pointers. Operator `k` has the words from `k * stride` on."""

    operators: np.ndarray
    stride: int
    alive: np.ndarray
    odd: np.ndarray
    full: np.ndarray
    by_qubit: int  # they are those of the Pauli rows; see `pauli_columns`
    limit: int  # on the Pauli weight if so, and otherwise on the length

    @classmethod
    def of(cls, columns: np.ndarray, by_qubit: bool, limit: int) -> "Columns":
        return cls(columns, columns.shape[1], columns[ALIVE], columns[ODD], columns[FULL], int(by_qubit), limit)


@inline
def first_word(array: np.ndarray) -> np.ndarray:
    """Return a contiguous array of words as a pointer."""
    return pointer(address_of(array), np.uint64)


@inline
def operator_columns(columns: np.ndarray, max_length: int) -> Columns:
    """Do `Columns.of` in a kernel that is given the array."""
    operators = first_word(columns)
    stride = columns.shape[1]
    end = offset(operators, columns.size)
    alive, odd, full = offset(end, ALIVE * stride), offset(end, ODD * stride), offset(end, FULL * stride)
    return Columns(operators, stride, alive, odd, full, 0, max_length)


@in_place_kernel
def index_rows(rows: np.ndarray, start: int, stop: int, columns: np.ndarray, max_length: int) -> None:
    """Enter the rows from `start` to `stop` in the columns, which must be clear there."""
    enter_rows(first_word(rows), rows.shape[1], start, stop, operator_columns(columns, max_length))


@inline
def enter_rows(rows: np.ndarray, words: int, start: int, stop: int, columns: Columns) -> None:
    """Do `index_rows` over pointers, for either kind of columns."""
    group = pointer(stack_words(WORD_BITS), np.uint64)
    sizes = pointer(stack_words(WORD_BITS), np.int64)  # the lengths, or the Pauli weights
    unpaired = pointer(stack_words(WORD_BITS), np.int64)
    least_full = columns.limit if columns.by_qubit else columns.limit - 1
    for w in range(word_of(start), words_for(stop)):
        first = max(start - WORD_BITS * w, 0)
        last = min(stop - WORD_BITS * w, WORD_BITS)
        clear(sizes, WORD_BITS)
        clear(unpaired, WORD_BITS)
        for k in range(words - 1, -1, -1):
            clear(group, WORD_BITS)
            present = ZERO
            for b in range(first, last):
                keep_scalar()
                bits = counted = rows[words * (WORD_BITS * w + b) + k]
                if columns.by_qubit:
                    x, z = pauli_word(bits, unpaired[b])
                    bits, counted = x | z << ONE, x | z
                    unpaired[b] += popcount(x)
                group[b] = bits
                sizes[b] += popcount(counted)
                present |= bits
            if present:
                transpose_group(address_of(group))
            while present:
                b = lowest_bit(present)
                columns.operators[columns.stride * (WORD_BITS * k + b) + w] |= group[b]
                present = without_lowest_bit(present)
        odd = full = ZERO
        for b in range(WORD_BITS):
            odd |= np.uint64(sizes[b] & 1) << np.uint64(b)
            full |= np.uint64(sizes[b] >= least_full) << np.uint64(b)
        entered = ~ZERO >> np.uint64(WORD_BITS - last) & ~(bit(first) - ONE)
        columns.alive[w] |= entered
        columns.odd[w] |= odd
        columns.full[w] |= full & entered


@kernel
def paired_in(columns: np.ndarray, count: int, modes: np.ndarray) -> np.ndarray:
    """Return the bit set of the live monomials that have both operators or neither in each of the modes."""
    paired = columns[ALIVE, : words_for(count)].copy()
    for mode in modes:
        first, second = columns[2 * mode], columns[2 * mode + 1]
        for w in range(len(paired)):
            paired[w] &= ~(first[w] ^ second[w])
    return paired


def members(bit_set: np.ndarray) -> np.ndarray:
    """Return the positions in a bit set, in order."""
    count = int(np.bitwise_count(bit_set).sum())
    positions = np.empty(count + SPARE_MEMBERS, np.uint32)
    _list_members(bit_set, positions)
    return positions[:count]


@in_place_kernel
def _list_members(bit_set: np.ndarray, positions: np.ndarray) -> None:
    count = 0
    for w in range(len(bit_set)):
        count = append_members(bit_set[w], w, pointer(address_of(positions), np.uint32), count)


@inline
def append_members(word: np.uint64, w: int, positions: np.ndarray, count: int) -> int:
    """Append the positions in word `w` of a bit set to the `count` at a pointer, and return how many it has then."""
    stop = count + popcount(word)
    if stop - count > _MEMBERS_AT_ONCE and list_group(offset(positions, count), word, WORD_BITS * w):
        return stop
    while True:  # entries past the word's last are overwritten later, which spares unpredictable jumps
        for i in range(_MEMBERS_AT_ONCE):
            keep_scalar()
            positions[count + i] = WORD_BITS * w + lowest_bit(word)
            word = without_lowest_bit(word)
        count += _MEMBERS_AT_ONCE
        if count >= stop:
            return stop


@in_place_kernel
def include(bit_set: np.ndarray, positions: np.ndarray) -> None:
    """Put the positions into a bit set."""
    for p in positions:
        bit_set[word_of(p)] |= bit(p)


@in_place_kernel
def discard(bit_set: np.ndarray, positions: np.ndarray) -> None:
    """Take the positions out of a bit set."""
    for p in positions:
        bit_set[word_of(p)] &= ~bit(p)


@in_place_kernel
def expire(alive: np.ndarray, last_steps: np.ndarray, step: int) -> int:
    """Clear the monomials whose last useful step is before `step`, and count the rest."""
    first = pointer(address_of(last_steps), np.int32)
    count = 0
    for w in range(words_for(len(last_steps))):
        alive[w] &= at_least(offset(first, WORD_BITS * w), min(len(last_steps) - WORD_BITS * w, WORD_BITS), step)
        count += popcount(alive[w])
    return count


@inline
def at_least(numbers: np.ndarray, count: int, least: int) -> np.uint64:
    """Return a bit for each of the first `count` integers at a pointer, up to 64: whether it is `least` or more."""
    word = ZERO
    for b in range(count):
        word |= np.uint64(numbers[b] >= least) << np.uint64(b)
    return word
