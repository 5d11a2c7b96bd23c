"""Runs of matrix updates, in the primal and the adjoint sweep.

A run's updates are taken a *tile* at a time. Their operands are gathered so that each row of the tile is one operand of
many updates; the matrix then acts on whole registers; and the results are scattered.

This is a C function of its own, so that tapes without matrices need not compile it.
"""

from typing import Any, NamedTuple

import numpy as np

from majax.compile.tape.instructions import FIRST_MATRIX, RUN_ANGLE, RUN_KIND, RUN_SIGN
from majax.native.jit import inline
from majax.native.memory import address_of, call, offset, pointer, pointer_like, record, stack_words
from majax.native.numbers import constant
from majax.native.simd import narrow_sum, per_wide, wide
from majax.runtime.kernels.buffers import Buffers, buffers_of, run_of
from majax.runtime.kernels.records import ADJOINT, HALF, MATRIX_RUNS, MATRIX_RUNS_WORDS, PLAN, SEGMENT
from majax.surrogate.matrices import (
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


def tiles_size(largest_arity: int) -> int:
    """The numbers that `_Tiles` takes at most."""
    return _NUM_TILES * _REGISTERS * _MOST_LANES * largest_arity + 2 * largest_arity**2


class _Tiles(NamedTuple):
    """Pointers into the half's scratch space: three tiles, then a run's matrix and its derivative by the angle."""

    inputs: Any
    outputs: Any
    adjoints: Any  # of the inputs
    matrix: Any
    derivative: Any


class _Updates(NamedTuple):
    """Some consecutive updates of one run."""

    operands: Any
    pending: Any
    size: int
    arity: int


@inline
def call_matrix_runs(
    segment: Any,
    buffers: Buffers,
    first_run: int,
    stop_run: int,
    sweep: int,
    with_gradient: bool,
    steep: bool,
    top: int,
) -> int:
    """Take some runs in the PRIMAL or the ADJOINT sweep, and return the new top of `saved`."""
    request = record(stack_words(MATRIX_RUNS_WORDS), MATRIX_RUNS)
    request.plan, request.half, request.space = buffers.owners
    request.segment = address_of(segment)
    request.first_run = first_run
    request.stop_run = stop_run
    request.is_adjoint = sweep == ADJOINT
    request.with_gradient = with_gradient
    request.steep = steep
    request.top = top
    return call(record(request.plan, PLAN).matrix_runs, address_of(request))


def matrix_runs(argument: Any) -> int:
    """Its argument is a MATRIX_RUNS, typed as a pointer to the numbers to compile for."""
    request = record(address_of(argument), MATRIX_RUNS)
    segment = record(request.segment, SEGMENT)
    half = record(request.half, HALF)
    space = pointer_like(request.space, argument)
    buffers = buffers_of(record(request.plan, PLAN), half, space)
    with_gradient = request.with_gradient != 0
    tile_length = _REGISTERS * per_wide(space)
    top = request.top
    for taken in range(request.stop_run - request.first_run):
        index = request.stop_run - 1 - taken if request.is_adjoint else request.first_run + taken
        run, first, stop = run_of(pointer(segment.runs, np.int64), index)
        layout = offset(pointer(segment.layout, np.int64), LAYOUT_COLUMNS * (run[RUN_KIND] - FIRST_MATRIX))
        arity = layout[ARITY]
        entries = offset(pointer(segment.entries, np.float64), NUM_POWERS * layout[FIRST_ENTRY])
        tiles = _tiles_at(offset(space, half.tiles), arity)
        _evaluate(tiles, entries, arity, run, buffers, with_gradient and request.is_adjoint != 0)

        # Both sweeps cut a run into the same tiles, so each finds its saved values at its own operands' offset.
        saved_size = stop - first if with_gradient else 0
        bottom = top - saved_size if request.is_adjoint else top
        top = bottom if request.is_adjoint else top + saved_size
        start = first
        while start < stop:
            count = tile_length if start + tile_length * arity <= stop else (stop - start) // arity
            operands = offset(pointer(segment.operands, np.uint32), start)
            updates = _Updates(operands, offset(pointer(segment.pending, np.uint8), start), count, arity)
            saved = offset(buffers.saved, bottom + start - first)
            if not request.is_adjoint:
                _primal_tile(updates, tiles, buffers, saved, with_gradient)
            elif with_gradient:
                buffers.derivatives[run[RUN_ANGLE]] += _gradient_tile(
                    updates, tiles, buffers, saved, request.steep != 0
                )
            else:
                _adjoint_tile(updates, tiles, buffers)
            start += updates.size * arity
    return top


@inline
def _tiles_at(start: Any, arity: int) -> _Tiles:
    size = _REGISTERS * per_wide(start) * arity
    matrix = offset(start, _NUM_TILES * size)
    return _Tiles(start, offset(start, size), offset(start, 2 * size), matrix, offset(matrix, arity * arity))


@inline
def _evaluate(tiles: _Tiles, entries: Any, arity: int, run: Any, buffers: Buffers, with_derivative: bool) -> None:
    sign = float(run[RUN_SIGN])
    cos = buffers.cos[run[RUN_ANGLE]]
    sin = buffers.sin[run[RUN_ANGLE]] * sign
    cos_sin = cos * sin
    sin_squared = sin * sin
    for k in range(arity * arity):
        weights = offset(entries, NUM_POWERS * k)
        linear = cos * weights[COSINE] + sin * weights[SINE] + weights[CONSTANT]
        tiles.matrix[k] = linear + cos_sin * weights[COSINE_SINE] + sin_squared * weights[SINE_SQUARED]
    if with_derivative:
        cos_double = cos * cos - sin_squared
        sin_double = cos_sin * 2.0
        for k in range(arity * arity):
            weights = offset(entries, NUM_POWERS * k)
            linear = cos * weights[SINE] - sin * weights[COSINE]
            quadratic = cos_double * weights[COSINE_SINE] + sin_double * weights[SINE_SQUARED]
            tiles.derivative[k] = (linear + quadratic) * sign


@inline
def _row(tile: Any, member: int) -> Any:
    return offset(tile, _REGISTERS * per_wide(tile) * member)


@inline
def _num_registers(updates: _Updates, tile: Any) -> int:
    return (updates.size + per_wide(tile) - 1) // per_wide(tile)


@inline
def _clear_last_register(updates: _Updates, row: Any) -> None:
    """Lanes past the last update are computed on too, and must add nothing."""
    registers = wide(row)
    registers[_num_registers(updates, row) - 1] = constant(0.0, registers)


@inline
def _product(tile: Any, register: int, factors: Any, stride: int, arity: int) -> Any:
    """`Σ factors[stride * member] * row[member]`, in one register's lanes."""
    registers = offset(wide(tile), register)
    total = registers[0] * factors[0]
    for member in range(1, arity):
        total += registers[_REGISTERS * member] * factors[stride * member]
    return total


@inline
def _primal_tile(updates: _Updates, tiles: _Tiles, buffers: Buffers, saved: Any, saving: bool) -> None:
    operands, pending, count, arity = updates
    slots = buffers.slots
    table = buffers.table
    for member in range(arity):
        row = _row(tiles.inputs, member)
        _clear_last_register(updates, row)
        for update in range(count):
            operand = arity * update + member
            value = slots[operands[operand]]
            if saving:
                saved[count * member + update] = value
            row[update] = value * table[pending[operand]]
    for member in range(arity):
        row = _row(tiles.outputs, member)
        for register in range(_num_registers(updates, row)):
            wide(row)[register] = _product(tiles.inputs, register, offset(tiles.matrix, arity * member), 1, arity)
        for update in range(count):
            slots[operands[arity * update + member]] = row[update]


@inline
def _transposed_product(updates: _Updates, tiles: _Tiles, buffers: Buffers) -> None:
    """Gather the outputs' adjoints, and fill the tile of the inputs' adjoints."""
    operands, _, count, arity = updates
    for member in range(arity):
        row = _row(tiles.outputs, member)
        _clear_last_register(updates, row)
        for update in range(count):
            row[update] = buffers.adjoints[operands[arity * update + member]]
    for member in range(arity):
        row = _row(tiles.adjoints, member)
        for register in range(_num_registers(updates, row)):
            wide(row)[register] = _product(tiles.outputs, register, offset(tiles.matrix, member), arity, arity)


@inline
def _adjoint_tile(updates: _Updates, tiles: _Tiles, buffers: Buffers) -> None:
    operands, pending, count, arity = updates
    _transposed_product(updates, tiles, buffers)
    for member in range(arity):
        row = _row(tiles.adjoints, member)
        for update in range(count):
            operand = arity * update + member
            buffers.adjoints[operands[operand]] = row[update] * buffers.table[pending[operand]]


@inline
def _gradient_tile(updates: _Updates, tiles: _Tiles, buffers: Buffers, saved: Any, steep: bool) -> Any:
    """`_adjoint_tile`, and the shares as for pair updates. Returns the derivative through the matrix."""
    operands, pending, count, arity = updates
    _, _, table, sums, _, _, slots, adjoints, _, _ = buffers
    _transposed_product(updates, tiles, buffers)
    for member in range(arity):
        inputs = _row(tiles.inputs, member)
        row = _row(tiles.adjoints, member)
        _clear_last_register(updates, inputs)
        for update in range(count):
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
        registers = wide(_row(tiles.inputs, member))
        for register in range(_num_registers(updates, table)):
            total += (
                _product(tiles.outputs, register, offset(tiles.derivative, member), arity, arity) * registers[register]
            )
    return narrow_sum(total, table)
