"""Runs of matrix updates, in the primal and the adjoint sweep.

A run's updates are taken a *tile* at a time. Their operands are gathered so that each row of the tile is one operand of
many updates; the matrix then acts on whole registers; and the results are scattered.
"""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import FIRST_MATRIX, RUN_ANGLE, RUN_KIND, RUN_SIGN
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import aligned_like, offset, pointer, pointer_like, record, stack_words
from majax.native.numbers import constant, has_derivatives
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.buffers import Buffers
from majax.runtime.kernels.records import HALF, SEGMENT
from majax.runtime.kernels.runs import MOST_DIVIDED_ARITY, Updates, sweep_runs
from majax.surrogate.walks.matrices import (
    ARITY,
    CONSTANT,
    COSINE,
    COSINE_SINE,
    FIRST_ENTRY,
    LAYOUT_COLUMNS,
    NUM_POWERS,
    SINE,
    SINE_SQUARED,
)

_REGISTERS = 8  # in a row of a tile
_MOST_LANES = 8
_NUM_TILES = 3
_PIECE_WORDS = _MOST_LANES * (_NUM_TILES * _REGISTERS * MOST_DIVIDED_ARITY + 2 * MOST_DIVIDED_ARITY**2 + 1)


def tiles_size(largest_arity: int) -> int:
    """Return the numbers that `_Scratch` takes at most."""
    return _NUM_TILES * _REGISTERS * _MOST_LANES * largest_arity + 2 * largest_arity**2


class _Scratch(NamedTuple):
    """Pointers into scratch space: three tiles, then a run's matrix and its derivative by the angle."""

    inputs: Any
    outputs: Any
    adjoints: Any  # of the inputs
    matrix: Any
    derivative: Any


class _Tile(NamedTuple):
    """Some consecutive updates of one run."""

    operands: Any
    pending: Any
    size: int
    arity: int


def matrix_runs(argument: Any) -> int:
    """Sweep runs of matrix updates, as a C function.

    Its argument is a SWEEP, typed as a pointer to the numbers to compile for.
    """
    sweep_runs(argument, _arity, _primal_updates, _adjoint_updates)
    return 0


@inline
def _layout_of(segment: Any, run: Any) -> Any:
    return offset(pointer(segment.layout, np.int64), LAYOUT_COLUMNS * (run[RUN_KIND] - FIRST_MATRIX))


@inline
def _arity(segment: Any, run: Any) -> int:
    return _layout_of(segment, run)[ARITY]


@inline
def _primal_updates(updates: Updates, sweep: Any, buffers: Buffers) -> None:
    scratch, arity = _prepare(updates, sweep, buffers, stack_words(_PIECE_WORDS), False)
    start = 0
    while start < updates.size:
        tile = _tile_at(updates, start, arity)
        _primal_tile(tile, scratch, buffers, offset(updates.saved, start), sweep.with_gradient != 0)
        start += tile.size * arity


@inline
def _adjoint_updates(updates: Updates, sweep: Any, buffers: Buffers, sums: Any) -> Any:
    with_gradient = sweep.with_gradient != 0
    steep = has_derivatives(sums) and sweep.steep != 0
    scratch, arity = _prepare(updates, sweep, buffers, stack_words(_PIECE_WORDS), with_gradient)
    derivative = constant(0.0, sums)
    start = 0
    while start < updates.size:
        tile = _tile_at(updates, start, arity)
        _transposed_product(tile, scratch, buffers)
        if with_gradient:
            derivative += _gradient_tile(tile, scratch, buffers, offset(updates.saved, start), sums, steep)
        else:
            _adjoint_tile(tile, scratch, buffers)
        start += tile.size * arity
    return derivative


@inline
def _tile_at(updates: Updates, start: int, arity: int) -> _Tile:
    """Return one tile of a run.

    Both sweeps cut a run into the same tiles, so each finds its saved values at its own operands' offset.
    """
    full = _REGISTERS * per_wide(updates.saved)
    count = full if start + full * arity <= updates.size else (updates.size - start) // arity
    return _Tile(offset(updates.operands, start), offset(updates.pending, start), count, arity)


@inline
def _prepare(
    updates: Updates, sweep: Any, buffers: Buffers, own_words: int, with_derivative: bool
) -> tuple[_Scratch, int]:
    """Return scratch space with the run's matrix in it, and its arity. A piece has `own_words` for that."""
    segment = record(sweep.segment, SEGMENT)
    layout = _layout_of(segment, updates.run)
    arity = layout[ARITY]
    start = offset(pointer_like(sweep.space, buffers.slots), record(sweep.half, HALF).tiles)
    if updates.is_piece:
        start = aligned_like(own_words, start)
    size = _REGISTERS * per_wide(start) * arity
    matrix = offset(start, _NUM_TILES * size)
    scratch = _Scratch(start, offset(start, size), offset(start, 2 * size), matrix, offset(matrix, arity * arity))
    entries = offset(pointer(segment.entries, np.float64), NUM_POWERS * layout[FIRST_ENTRY])
    _evaluate(scratch, entries, arity, updates.run, buffers, with_derivative)
    return scratch, arity


@inline
def _evaluate(scratch: _Scratch, entries: Any, arity: int, run: Any, buffers: Buffers, with_derivative: bool) -> None:
    sign = float(run[RUN_SIGN])
    cos = buffers.cos[run[RUN_ANGLE]]
    sin = buffers.sin[run[RUN_ANGLE]] * sign
    cos_sin = cos * sin
    sin_squared = sin * sin
    for k in range(arity * arity):
        keep_scalar()
        weights = offset(entries, NUM_POWERS * k)
        linear = cos * weights[COSINE] + sin * weights[SINE] + weights[CONSTANT]
        scratch.matrix[k] = linear + cos_sin * weights[COSINE_SINE] + sin_squared * weights[SINE_SQUARED]
    if with_derivative:
        cos_double = cos * cos - sin_squared
        sin_double = cos_sin * 2.0
        for k in range(arity * arity):
            keep_scalar()
            weights = offset(entries, NUM_POWERS * k)
            linear = cos * weights[SINE] - sin * weights[COSINE]
            quadratic = cos_double * weights[COSINE_SINE] + sin_double * weights[SINE_SQUARED]
            scratch.derivative[k] = (linear + quadratic) * sign


@inline
def _row(tile: Any, member: int) -> Any:
    return offset(tile, _REGISTERS * per_wide(tile) * member)


@inline
def _num_registers(updates: _Tile, numbers: Any) -> int:
    return (updates.size + per_wide(numbers) - 1) // per_wide(numbers)


@inline
def _clear_last_register(updates: _Tile, row: Any) -> None:
    """Clear the lanes past the last update, which are computed on too and must add nothing."""
    registers = wide(row)
    registers[_num_registers(updates, row) - 1] = constant(0.0, registers)


@inline
def _product(tile: Any, register: int, factors: Any, stride: int, arity: int) -> Any:
    """Return `Σ factors[stride * member] * row[member]`, in one register's lanes."""
    registers = offset(wide(tile), register)
    total = registers[0] * factors[0]
    for member in range(1, arity):
        keep_scalar()
        total += registers[_REGISTERS * member] * factors[stride * member]
    return total


@inline
def _primal_tile(updates: _Tile, scratch: _Scratch, buffers: Buffers, saved: Any, saving: bool) -> None:
    operands, pending, count, arity = updates
    slots = buffers.slots
    table = buffers.table
    for member in range(arity):
        row = _row(scratch.inputs, member)
        _clear_last_register(updates, row)
        for update in range(count):
            keep_scalar()
            operand = arity * update + member
            value = slots[operands[operand]]
            if saving:
                saved[count * member + update] = value
            row[update] = value * table[pending[operand]]
    for member in range(arity):
        row = _row(scratch.outputs, member)
        for register in range(_num_registers(updates, row)):
            wide(row)[register] = _product(scratch.inputs, register, offset(scratch.matrix, arity * member), 1, arity)
        for update in range(count):
            keep_scalar()
            slots[operands[arity * update + member]] = row[update]


@inline
def _transposed_product(updates: _Tile, scratch: _Scratch, buffers: Buffers) -> None:
    """Gather the outputs' adjoints, and fill the tile of the inputs' adjoints."""
    operands, _, count, arity = updates
    for member in range(arity):
        row = _row(scratch.outputs, member)
        _clear_last_register(updates, row)
        for update in range(count):
            keep_scalar()
            row[update] = buffers.adjoints[operands[arity * update + member]]
    for member in range(arity):
        row = _row(scratch.adjoints, member)
        for register in range(_num_registers(updates, row)):
            wide(row)[register] = _product(scratch.outputs, register, offset(scratch.matrix, member), arity, arity)


@inline
def _adjoint_tile(updates: _Tile, scratch: _Scratch, buffers: Buffers) -> None:
    operands, pending, count, arity = updates
    for member in range(arity):
        row = _row(scratch.adjoints, member)
        for update in range(count):
            keep_scalar()
            operand = arity * update + member
            buffers.adjoints[operands[operand]] = row[update] * buffers.table[pending[operand]]


@inline
def _gradient_tile(updates: _Tile, scratch: _Scratch, buffers: Buffers, saved: Any, sums: Any, steep: bool) -> Any:
    """Do `_adjoint_tile`, sum the shares as for pair updates, and return the derivative through the matrix."""
    operands, pending, count, arity = updates
    table, slots, adjoints = buffers.table, buffers.slots, buffers.adjoints
    for member in range(arity):
        inputs = _row(scratch.inputs, member)
        row = _row(scratch.adjoints, member)
        _clear_last_register(updates, inputs)
        for update in range(count):
            keep_scalar()
            slot = operands[arity * update + member]
            byte = pending[arity * update + member]
            value = saved[count * member + update]
            adjoint = row[update]
            deferred = table[byte]
            inputs[update] = value * deferred
            share = value * deferred * adjoint
            adjoints[slot] = adjoint * deferred
            slots[slot] = share
            sums[byte] += value * adjoint if steep else share
    total = constant(0.0, wide(table))
    for member in range(arity):
        registers = wide(_row(scratch.inputs, member))
        for register in range(_num_registers(updates, table)):
            total += (
                _product(scratch.outputs, register, offset(scratch.derivative, member), arity, arity)
                * registers[register]
            )
    return narrow_sum(total, table)
