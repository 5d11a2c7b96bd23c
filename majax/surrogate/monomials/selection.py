"""The monomials of a shard that a step acts on, found 64 at a time in the columns. Arrays are pointers here."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, ZERO, bit, word_of
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import clear, copy, offset
from majax.surrogate.monomials.branching import Generator
from majax.surrogate.problem.limits import Limits
from majax.surrogate.walks.columns import Columns, append_members

_GROWING_LENGTH = 4  # from this length on, a generator adds two or more to a monomial that shares one operator with it


class Marks(NamedTuple):
    """Bit sets over positions that last for one step. A word is *busy* if any monomial in it anticommutes.

    Attributes:
        giving, taking: those that have their sine branch in the step, and their cosine.
        sources, targets: the *candidates*, which include all whose partner is admissible. Partners of sources are
            targets.
        matched: the candidates whose partner is live.
    """

    giving: np.ndarray
    taking: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    matched: np.ndarray


@inline
def find_busy_words(
    columns: Columns, first: int, stop: int, generator: Generator, anticommuting: np.ndarray, busy: np.ndarray
) -> int:
    """Mark the live monomials that anticommute, from word `first` to `stop`. List the busy words, and count them."""
    size = stop - first
    parities = offset(anticommuting, first)
    clear(parities, size)
    reads_odd = generator.length & ~columns.by_qubit & 1  # two odd monomials anticommute when they share nothing
    for i in range(generator.num_columns + reads_odd):
        column = columns.odd
        if i < generator.num_columns:
            column = offset(columns.operators, columns.stride * generator.columns[i])
        for w in range(size):
            parities[w] ^= column[first + w]
    for w in range(first, stop):
        anticommuting[w] &= columns.alive[w]
    return list_words(anticommuting, first, stop, busy)


@inline
def list_words(bit_set: np.ndarray, first: int, stop: int, words: np.ndarray) -> int:
    """List the words from `first` to `stop` that are not zero, and count them."""
    count = 0
    for start in range(first, stop, WORD_BITS):
        flags = ZERO
        for b in range(min(WORD_BITS, stop - start)):
            flags |= np.uint64(bit_set[start + b] != ZERO) << np.uint64(b)
        count = append_members(flags, word_of(start - first), words, count)
    for i in range(count):
        words[i] += first
    return count


@inline
def pivot_of(columns: Columns, generator: Generator) -> np.ndarray:
    """Return a column that has exactly one of any two partners."""
    return offset(columns.operators, columns.stride * (generator.columns[0] ^ columns.by_qubit))


@inline
def mark_candidates(
    columns: Columns, first: int, stop: int, generator: Generator, limits: Limits, marks: Marks
) -> None:
    """From word `first` to `stop`, set `sources` to all the candidates among `taking`. Uses up the marks after it."""
    if columns.by_qubit:
        for w in range(first, stop):
            keep_scalar()
            marks.sources[w] = marks.taking[w] & ~_too_heavy(w, columns, generator, limits) if marks.taking[w] else ZERO
    elif generator.length < _GROWING_LENGTH:
        copy(offset(marks.sources, first), offset(marks.taking, first), stop - first)
    else:
        _mark_short_partners(columns, first, stop, generator, marks)


@inline
def _mark_short_partners(columns: Columns, first: int, stop: int, generator: Generator, marks: Marks) -> None:
    """Mark the candidates whose partner may be short enough.

    A full monomial that grows has an admissible partner only if that is paired, so the patterns must agree.
    """
    _, anticommuting, shares_several, shares_any, lacks_pattern = marks  # operators with the generator; its pattern
    for bit_set in (shares_several, shares_any, lacks_pattern):
        clear(offset(bit_set, first), stop - first)
    for i in range(generator.length):
        operator = as_int(generator.columns[i])
        sibling = operator ^ 1  # the mode's other operator
        holding = offset(columns.operators, columns.stride * operator)
        for w in range(first, stop):
            shares_several[w] |= shares_any[w] & holding[w]
            shares_any[w] |= holding[w]
        holding_sibling = offset(columns.operators, columns.stride * sibling)
        for w in range(first, first if generator.row[word_of(sibling)] & bit(sibling) else stop):
            lacks_pattern[w] |= ~(holding[w] ^ holding_sibling[w])
    for w in range(first, stop):
        marks.sources[w] = anticommuting[w] & (shares_several[w] | ~(lacks_pattern[w] & columns.full[w]))


@inline
def _too_heavy(w: int, columns: Columns, generator: Generator, limits: Limits) -> np.uint64:
    """Mark the monomials whose partner is past the Pauli weight.

    A partner gains each qubit of the generator that a monomial lacks, and loses those where it has its letter.
    """
    gains = loses = unpaired = ZERO
    lacks_pattern = ZERO  # its pattern does not include the generator's
    for i in range(generator.num_columns):
        keep_scalar()
        x_index = generator.columns[i] & ~1
        reading = generator.reading[word_of(x_index)]
        has_z = ~ZERO if reading & bit(x_index) else ZERO
        has_x = ~ZERO if reading & bit(x_index + 1) else ZERO
        x, z = columns.operators[columns.stride * x_index + w], columns.operators[columns.stride * (x_index + 1) + w]
        gains |= ~(x | z)
        loses |= ~((x ^ has_x) | (z ^ has_z))
        lacks_pattern |= has_x & ~x
        unpaired |= has_x
    # A paired partner may be exempt. A paired generator makes none, since only the unpaired anticommute with it.
    may_be_exempt = unpaired if limits.paired_weight > limits.pauli_weight else ZERO
    return columns.full[w] & gains & ~loses & (lacks_pattern | ~may_be_exempt)
