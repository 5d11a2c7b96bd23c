"""A block's table of cosine products, and the flush that applies it to a range of slots.

`table[byte]` is the product of the factors whose bits the byte has set. After those 256 entries come the 16 products
of the high four factors, then the 8 factors themselves. `sums` is laid out alike: by byte, then by factor.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import overload

from majax.compile.tape.instructions import FACTOR_ANGLE, FACTOR_COLUMNS, FACTOR_POWER, FACTORS
from majax.native.jit import inline, subroutine
from majax.native.memory import offset
from majax.native.numbers import REAL, algebra_of, constant
from majax.native.simd import add_by_bit, has_avx512, look_up_nibbles, narrow_sum, per_wide, wide

_NIBBLES = 16
_BY_HIGH_NIBBLE = 2**FACTORS
BY_FACTOR = _BY_HIGH_NIBBLE + _NIBBLES
TABLE_SIZE = BY_FACTOR + FACTORS
_REGISTER_SHIFT = 3  # a register holds 2³ floats


@inline
def angle_and_power(factors: Any, k: int) -> tuple[int, int]:
    """Factor `k` of a block is this power of this angle's cosine. A power is 0 or a power of two."""
    row = offset(factors, FACTOR_COLUMNS * k)
    return row[FACTOR_ANGLE], row[FACTOR_POWER]


@subroutine
def fill_table(table: Any, factors: Any, cos: Any) -> None:
    """Each factor doubles the table: the entries that have its bit are those before them, times the factor."""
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


@subroutine
def sum_by_factor(sums: Any) -> None:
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
def differentiate_table(sums: Any, table: Any) -> None:
    """Given derivatives by the table's entries, leave the derivatives by its factors. Nothing is divided."""
    for k in range(FACTORS - 1, -1, -1):
        bit = 1 << k
        for m in range(bit):
            sums[BY_FACTOR + k] += sums[bit + m] * table[m]
            sums[m] += sums[bit + m] * table[BY_FACTOR + k]


def flush(slots: Any, flush_bytes: Any, count: int, table: Any) -> None:
    """Multiply each slot by the table's entry for its byte. `count` and `slots` are aligned to 8."""
    for k in range(count):
        slots[k] *= table[flush_bytes[k]]


def flush_and_sum(adjoints: Any, flush_bytes: Any, count: int, table: Any, shares: Any, sums: Any) -> None:
    """`flush`, and add each slot's share to `sums`: by its byte, or at once by that byte's factors."""
    for k in range(count):
        byte = flush_bytes[k]
        adjoints[k] *= table[byte]
        sums[byte] += shares[k]


@inline
def _nibble_registers(table: Any) -> tuple[Any, Any, Any, Any]:
    """The 16 products of the low four factors and the 16 of the high four, in two registers each."""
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
        products = look_up_nibbles(flush_bytes, k, nibbles)
        totals = add_by_bit(flush_bytes, k, totals, wide(shares)[k])
        registers[k] *= products
    for k in range(FACTORS):
        sums[BY_FACTOR + k] += narrow_sum(totals[k], sums)


def _compile_as(plain: Callable[..., None], in_registers: Callable[..., None]) -> None:
    """Let kernels call `plain`, and get `in_registers` for floats on a processor with AVX-512."""

    def choose(slots: types.Type, *rest: types.Type) -> Callable[..., None]:
        return in_registers if algebra_of(slots) == REAL and has_avx512() else plain

    overload(plain, strict=False, jit_options={"fastmath": {"contract"}})(choose)


_compile_as(flush, _flush_in_registers)
_compile_as(flush_and_sum, _flush_and_sum_in_registers)
