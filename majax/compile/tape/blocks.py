"""Groups steps into blocks, whose cosines fit in one byte."""

from typing import NamedTuple

import numpy as np

from majax.compile.tape.instructions import FACTOR_ANGLE, FACTOR_COLUMNS, FACTOR_POWER, FACTORS
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import offset
from majax.native.tasks import Job, Tasks, piece, shared

WINDOW = 62  # steps for which a slot's anticommutation bits are held at once, in a word with two flags
BOUND_COLUMNS = 4
START, STOP, WINDOW_START, NUM_FIELDS = range(BOUND_COLUMNS)
FIELD_COLUMNS = 4
FIELD_STEPS, FIELD_LOWEST_BIT, _FIELD_ANGLE, _FIELD_COUNT = range(FIELD_COLUMNS)


class Blocks(NamedTuple):
    """Blocks of steps.

    Each has the steps from its START to its STOP, which lie in the window that begins at its WINDOW_START.

    Steps with the same angle share a *field* of the byte: a binary count of the deferred cosines. So 62 steps of one
    Trotter layer take 6 bits, where 8 steps with angles of their own take all 8.
    """

    bounds: np.ndarray
    fields: np.ndarray  # by block and field: its steps, as bits from START on, and its lowest bit in the byte
    factors: np.ndarray  # as a segment's


def plan_blocks(angles: np.ndarray, capacity: int = FACTORS) -> Blocks:
    """Return blocks of at most `capacity` bits, for steps with the given angles."""
    most = len(angles) // capacity + 1
    shapes = (most, BOUND_COLUMNS), (most, FACTORS, FIELD_COLUMNS), (most, FACTORS, FACTOR_COLUMNS)
    room = Blocks._make(np.zeros(shape, np.int64) for shape in shapes)
    Tasks(_serve, _Planning(np.ascontiguousarray(angles), capacity, room)).run(len(angles), 0)
    count = np.count_nonzero(room.bounds[:, STOP])
    return Blocks._make(array[:count] for array in room)


class _Planning(NamedTuple):
    angles: np.ndarray
    capacity: int
    blocks: Blocks


def _serve(job: Job) -> int:
    angles, capacity, (bounds, fields, factors) = shared(job)
    start = window = 0
    while start < piece(job).stop:
        stop, num_fields = _fill_fields(angles, start, min(start + WINDOW, piece(job).stop), capacity, fields)
        _fill_factors(fields, num_fields, factors)
        window = start if stop > window + WINDOW else window
        bounds[START], bounds[STOP], bounds[WINDOW_START], bounds[NUM_FIELDS] = start, stop, window, num_fields
        bounds = offset(bounds, BOUND_COLUMNS)
        fields = offset(fields, FACTORS * FIELD_COLUMNS)
        factors = offset(factors, FACTORS * FACTOR_COLUMNS)
        start = stop
    return 0


@inline
def _fill_fields(angles: np.ndarray, start: int, stop: int, capacity: int, fields: np.ndarray) -> tuple[int, int]:
    """Take the steps from `start` towards `stop` while they fit. Returns where they end, and the count of fields."""
    bits = num_fields = 0
    for step in range(start, stop):
        index = 0
        while index < num_fields and fields[FIELD_COLUMNS * index + _FIELD_ANGLE] != angles[step]:
            index += 1
        field = offset(fields, FIELD_COLUMNS * index)
        count = field[_FIELD_COUNT] if index < num_fields else 0
        gains_a_binary_digit = count & (count + 1) == 0
        bits += gains_a_binary_digit
        if bits > capacity:
            return step, num_fields
        num_fields += index == num_fields
        field[FIELD_STEPS] |= 1 << (step - start)
        field[_FIELD_ANGLE] = angles[step]
        field[_FIELD_COUNT] = count + 1
    return stop, num_fields


@inline
def _fill_factors(fields: np.ndarray, num_fields: int, factors: np.ndarray) -> None:
    bit = 0
    for index in range(num_fields):
        field = offset(fields, FIELD_COLUMNS * index)
        field[FIELD_LOWEST_BIT] = bit
        power = 1
        while power <= field[_FIELD_COUNT]:
            keep_scalar()
            factors[FACTOR_COLUMNS * bit + FACTOR_ANGLE] = field[_FIELD_ANGLE]
            factors[FACTOR_COLUMNS * bit + FACTOR_POWER] = power
            bit += 1
            power *= 2
