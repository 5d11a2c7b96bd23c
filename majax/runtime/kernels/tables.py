"""A block's table of cosine products, and the flush that applies it to a range of slots.

`table[byte]` is the product of the factors whose bits the byte has set. After those 256 entries come the 16 products
of the high four factors, then the 8 factors themselves. `sums` is laid out alike: by byte, then by factor.
"""

from typing import Any

from numba.extending import overload

from majax.compile.tape.instructions import FACTORS
from majax.native.jit import inline, subroutine
from majax.native.memory import offset
from majax.native.numbers import REAL, algebra_of, constant
from majax.native.simd import add_by_bit, has_avx512, look_up_nibbles, narrow_sum, per_wide, wide

BYTES = 256
_HIGH = BYTES
BY_FACTOR = _HIGH + 16
TABLE_SIZE = BY_FACTOR + FACTORS


@subroutine
def fill_table(table: Any, factors: Any, cos: Any) -> None:
    """`factors` points to a block's (angle, power) pairs. A power is 0 or a power of two."""
    registers, lanes = wide(table), per_wide(table)
    table[0] = table[_HIGH] = constant(1.0, table)
    for k in range(FACTORS):
        power = factors[2 * k + 1]
        factor = cos[factors[2 * k]] if power else table[0]
        while power > 1:
            factor, power = factor * factor, power >> 1
        table[BY_FACTOR + k] = factor
    for k in range(FACTORS):
        factor, half = table[BY_FACTOR + k], 1 << k
        if half < lanes:
            for m in range(half):
                table[half + m] = table[m] * factor
        else:
            for m in range(half // lanes):
                registers[half // lanes + m] = registers[m] * factor
    if lanes > 1:
        for m in range(1, 16):
            table[_HIGH + m] = table[16 * m]


@subroutine
def sum_by_factor(sums: Any) -> None:
    """Add to each factor's sum the sums of the bytes that have its bit. Those are overwritten."""
    registers, lanes = wide(sums), per_wide(sums)
    for k in range(FACTORS - 1, -1, -1):
        half = 1 << k
        if half < lanes:
            for m in range(half):
                sums[BY_FACTOR + k] += sums[half + m]
                sums[m] += sums[half + m]
        else:
            total = constant(0.0, registers)
            for m in range(half // lanes):
                total += registers[half // lanes + m]
                registers[m] += registers[half // lanes + m]
            sums[BY_FACTOR + k] += narrow_sum(total, sums)


@inline
def differentiate_table(sums: Any, table: Any) -> None:
    """Given derivatives by the table's entries, leave the derivatives by its factors. Nothing is divided."""
    for k in range(FACTORS - 1, -1, -1):
        for m in range(1 << k):
            sums[BY_FACTOR + k] += sums[(1 << k) + m] * table[m]
            sums[m] += sums[(1 << k) + m] * table[BY_FACTOR + k]


def flush(slots: Any, owed: Any, count: int, table: Any) -> None:
    """Multiply each slot by the table's entry for its byte. `count` and `slots` are aligned to 8."""
    for s in range(count):
        slots[s] *= table[owed[s]]


def flush_and_sum(adjoints: Any, owed: Any, count: int, table: Any, terms: Any, sums: Any) -> None:
    """`flush`, and add each slot's term to `sums`: by its byte, or at once by that byte's factors."""
    for s in range(count):
        byte = owed[s]
        adjoints[s] *= table[byte]
        sums[byte] += terms[s]


def _flush_in_registers(slots: Any, owed: Any, count: int, table: Any) -> None:
    low, high, groups = wide(table), wide(offset(table, _HIGH)), wide(slots)
    nibbles = (low[0], low[1], high[0], high[1])
    for g in range(count >> 3):
        groups[g] *= look_up_nibbles(owed, g, nibbles)


def _flush_and_sum_in_registers(adjoints: Any, owed: Any, count: int, table: Any, terms: Any, sums: Any) -> None:
    low, high, groups = wide(table), wide(offset(table, _HIGH)), wide(adjoints)
    nibbles, zero = (low[0], low[1], high[0], high[1]), constant(0.0, groups)
    totals = (zero, zero, zero, zero, zero, zero, zero, zero)
    for g in range(count >> 3):
        factors = look_up_nibbles(owed, g, nibbles)
        totals = add_by_bit(owed, g, totals, wide(terms)[g])
        groups[g] *= factors
    for k in range(FACTORS):
        sums[BY_FACTOR + k] += narrow_sum(totals[k], sums)


def _compile_as(plain: Any, in_registers: Any) -> None:
    def choose(slots: Any, *rest: Any) -> Any:
        return in_registers if algebra_of(slots) == REAL and has_avx512() else plain

    overload(plain, strict=False, jit_options={"fastmath": {"contract"}})(choose)


_compile_as(flush, _flush_in_registers)
_compile_as(flush_and_sum, _flush_and_sum_in_registers)
