"""The sums of an adjoint loop in several pieces. Each has sums of its own, and leaves them as its partial result."""

from typing import Any

from majax.compile.tape.instructions import FACTORS
from majax.native.jit import inline, subroutine
from majax.native.memory import aligned_like, copy, offset
from majax.native.numbers import BATCH, constant
from majax.runtime.kernels.buffers import Buffers
from majax.runtime.kernels.pieces import partial_of
from majax.runtime.kernels.tables import BY_FACTOR, TABLE_SIZE, clear_sums, reduce_to_factors

SUMS_WORDS = BATCH.width * (TABLE_SIZE + 1)  # the copies of `sums` in any algebra, and room to align them


@inline
def has_partials(sweep: Any) -> bool:
    return sweep.with_gradient != 0 and sweep.num_pieces > 1


@inline
def own_sums(words: int, buffers: Buffers) -> Any:
    """Return sums that start at zero, in the SUMS_WORDS at an address."""
    sums = aligned_like(words, buffers.sums)
    clear_sums(sums)
    return sums


@inline
def leave_partial(sweep: Any, buffers: Buffers, piece: int, sums: Any, derivative: Any) -> None:
    reduce_to_factors(sums, buffers.table, sweep.steep != 0)
    partial = partial_of(sweep, sums, piece)
    copy(partial, offset(sums, BY_FACTOR), FACTORS)
    partial[FACTORS] = derivative


@subroutine
def add_partials(sweep: Any, sums: Any) -> Any:
    """Add the pieces' sums by factor to the block's, in order, and return the sum of their derivatives."""
    derivative = constant(0.0, sums)
    for piece in range(sweep.num_pieces if has_partials(sweep) else 0):
        partial = partial_of(sweep, sums, piece)
        for k in range(FACTORS):
            sums[BY_FACTOR + k] += partial[k]
        derivative += partial[FACTORS]
    return derivative
