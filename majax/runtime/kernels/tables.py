"""A block's table of cosine products, and the flush that applies it to a range of slots.

`table[byte]` is the product of the factors whose bits the byte has set. After those 256 entries come the 16 products
of the high four factors, then the 8 factors themselves. `sums` is laid out alike: by byte, then by factor.

Neighbours often have the same byte, and an addition in memory waits for the one before it. So small numbers have
several *copies* of `sums`, one after another, and neighbours add to different ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from majax.compile.tape.instructions import FACTOR_ANGLE, FACTOR_COLUMNS, FACTOR_POWER, FACTORS, UNDEFINED
from majax.native.bits import WORD_BYTES
from majax.native.jit import choose_by_types, inline, subroutine
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, clear, offset, pointer
from majax.native.numbers import REAL, algebra_of, constant, has_derivatives, width
from majax.native.simd import add_by_bit, has_avx512, look_up_bytes, look_up_nibbles, narrow_sum, per_wide, wide

_NIBBLES = 16
_BY_HIGH_NIBBLE = 2**FACTORS
BY_FACTOR = _BY_HIGH_NIBBLE + _NIBBLES
TABLE_SIZE = BY_FACTOR + FACTORS
_REGISTER_SHIFT = 3  # a register holds 2³ floats
MOST_COPIES = 4
_BYTE_MASK = 2**FACTORS - 1


@inline
def angle_and_power(factors: Any, k: int) -> tuple[int, int]:
    """Return the angle and the power of the cosine that is factor `k` of a block. A power is 0 or a power of two."""
    row = offset(factors, FACTOR_COLUMNS * k)
    return row[FACTOR_ANGLE], row[FACTOR_POWER]


@subroutine
def fill_table(table: Any, factors: Any, cos: Any) -> None:
    """Fill a block's table of products.

    Each factor doubles the table: the entries that have its bit are those before them, times the factor.
    """
    registers = wide(table)
    lanes = per_wide(table)
    one = constant(1.0, table)
    table[0] = one
    table[_BY_HIGH_NIBBLE] = one
    for k in range(FACTORS):
        angle, power = angle_and_power(factors, k)
        factor = cos[angle] if power else one
        while power > 1:
            factor = factor * factor
            power >>= 1
        table[BY_FACTOR + k] = factor
    for k in range(FACTORS):
        factor = table[BY_FACTOR + k]
        bit = 1 << k
        if bit < lanes:
            for m in range(bit):
                table[bit + m] = table[m] * factor
        else:
            for m in range(bit // lanes):
                registers[bit // lanes + m] = registers[m] * factor
    if lanes > 1:
        for nibble in range(1, _NIBBLES):
            table[_BY_HIGH_NIBBLE + nibble] = table[_NIBBLES * nibble]


@inline
def _num_copies(sums: Any) -> int:
    return max(MOST_COPIES // width(sums), 1)


@inline
def copy_of(sums: Any, number: int) -> Any:
    """Return one of the copies of the sums. Where there are fewer than four, they repeat."""
    return offset(sums, TABLE_SIZE * (number & (_num_copies(sums) - 1)))


@inline
def clear_sums(sums: Any) -> None:
    clear(sums, TABLE_SIZE * _num_copies(sums))


@inline
def take_undefined(sums: Any) -> Any:
    """Return the sum for the byte UNDEFINED, which is left at zero."""
    total = constant(0.0, sums)
    for k in range(_num_copies(sums)):
        total += sums[TABLE_SIZE * k + UNDEFINED]
        sums[TABLE_SIZE * k + UNDEFINED] = constant(0.0, sums)
    return total


@subroutine
def reduce_to_factors(sums: Any, table: Any, steep: bool) -> None:
    """Add to the first copy's sums by factor what all the sums by byte stand for."""
    registers = wide(sums)
    lanes = per_wide(sums)
    for m in range(_BY_HIGH_NIBBLE // lanes):
        for k in range(1, _num_copies(sums)):
            registers[m] += registers[TABLE_SIZE // lanes * k + m]
    if has_derivatives(sums) and steep:
        _differentiate_table(sums, table)
    else:
        _sum_by_factor(sums)


@inline
def _sum_by_factor(sums: Any) -> None:
    """Add to each factor's sum the sums of the bytes that have its bit. Those are overwritten."""
    registers = wide(sums)
    lanes = per_wide(sums)
    for k in range(FACTORS - 1, -1, -1):
        bit = 1 << k
        if bit < lanes:
            for m in range(bit):
                sums[BY_FACTOR + k] += sums[bit + m]
                sums[m] += sums[bit + m]
        else:
            total = constant(0.0, registers)
            for m in range(bit // lanes):
                total += registers[bit // lanes + m]
                registers[m] += registers[bit // lanes + m]
            sums[BY_FACTOR + k] += narrow_sum(total, sums)


@inline
def _differentiate_table(sums: Any, table: Any) -> None:
    """Turn derivatives by the table's entries into the derivatives by its factors. Nothing is divided."""
    for k in range(FACTORS - 1, -1, -1):
        bit = 1 << k
        for m in range(bit):
            sums[BY_FACTOR + k] += sums[bit + m] * table[m]
            sums[m] += sums[bit + m] * table[BY_FACTOR + k]


def flush(slots: Any, flush_bytes: Any, count: int, table: Any) -> None:
    """Multiply each slot by the table's entry for its byte. `count` and `slots` are aligned to 8.

    A word of zeros changes nothing. Only the second in a row is skipped, as lone ones would be mispredicted.
    """
    words = pointer(address_of(flush_bytes), np.int64)
    previous = 0
    for k in range(count >> _REGISTER_SHIFT):
        word = words[k]
        if word | previous:
            _flush_word(offset(slots, WORD_BYTES * k), word, table)
        previous = word


def flush_and_sum(adjoints: Any, flush_bytes: Any, count: int, table: Any, shares: Any, sums: Any) -> None:
    """Do `flush`, and add each slot's share to `sums`: by its byte, or at once by that byte's factors."""
    words = pointer(address_of(flush_bytes), np.int64)
    for k in range(count >> _REGISTER_SHIFT):
        word = words[k]
        if word:
            _flush_word(offset(adjoints, WORD_BYTES * k), word, table)
            for lane in range(WORD_BYTES):
                byte = (word >> FACTORS * lane) & _BYTE_MASK
                copy_of(sums, lane & 1)[byte] += shares[WORD_BYTES * k + lane]


@inline
def _flush_word(slots: Any, word: int, table: Any) -> None:
    registers = wide(slots)
    for k in range(WORD_BYTES // per_wide(slots)):
        registers[k] *= look_up_bytes(table, word >> FACTORS * k)


@inline
def _nibble_registers(table: Any) -> tuple[Any, Any, Any, Any]:
    """Return the 16 products of the low four factors and the 16 of the high four, in two registers each."""
    low = wide(table)
    high = wide(offset(table, _BY_HIGH_NIBBLE))
    return low[0], low[1], high[0], high[1]


def _flush_in_registers(slots: Any, flush_bytes: Any, count: int, table: Any) -> None:
    nibbles = _nibble_registers(table)
    registers = wide(slots)
    for k in range(count >> _REGISTER_SHIFT):
        registers[k] *= look_up_nibbles(flush_bytes, k, nibbles)


def _flush_and_sum_in_registers(
    adjoints: Any, flush_bytes: Any, count: int, table: Any, shares: Any, sums: Any
) -> None:
    nibbles = _nibble_registers(table)
    registers = wide(adjoints)
    zero = constant(0.0, registers)
    totals = (zero, zero, zero, zero, zero, zero, zero, zero)  # by factor
    for k in range(count >> _REGISTER_SHIFT):
        keep_scalar()
        products = look_up_nibbles(flush_bytes, k, nibbles)
        totals = add_by_bit(flush_bytes, k, totals, wide(shares)[k])
        registers[k] *= products
    for k in range(FACTORS):
        sums[BY_FACTOR + k] += narrow_sum(totals[k], sums)


def _compile_as(plain: Callable[..., None], in_registers: Callable[..., None]) -> None:
    """Let kernels call `plain`, and get `in_registers` for floats on a processor with AVX-512."""

    def choose(slots: types.Type, *rest: types.Type) -> Callable[..., None]:
        return in_registers if algebra_of(slots) == REAL and has_avx512() else plain

    choose_by_types(plain, choose)


_compile_as(flush, _flush_in_registers)
_compile_as(flush_and_sum, _flush_and_sum_in_registers)
