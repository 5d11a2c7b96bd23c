"""Runs of pair updates, in the primal and the adjoint sweep."""

from typing import Any

from majax.compile.tape.instructions import PULL, PUSH, ROTATE, RUN_ANGLE, RUN_KIND, RUN_SIGN
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import address_of, offset, pointer_like, prefetch, record, stream
from majax.native.numbers import constant, has_derivatives, width
from majax.runtime.kernels.buffers import Buffers
from majax.runtime.kernels.records import SEGMENT
from majax.runtime.kernels.runs import Updates, sweep_runs
from majax.runtime.kernels.tables import copy_of

_LOOKAHEAD = 48  # operands between a prefetch and its use
_CACHED_FLOATS = 2**17  # of slots that stay in a core's own cache
_MOST_KEPT_FLOATS = 2**20  # of saved values. More would only drive the slots out of the shared cache
_NARROWEST_PREFETCHED = 4  # with fewer lanes the processor has enough pairs in flight, unless flushes evict them
_DROP, _KEEP, _STREAM = range(3)  # what becomes of an update's inputs

_Matrix = tuple[Any, Any, Any, Any]  # row by row


def pair_runs(argument: Any) -> int:
    """Sweep runs of pair updates, as a C function.

    Its argument is a SWEEP, typed as a pointer to the numbers to compile for.
    """
    sweep_runs(argument, _arity, _primal_pairs, _adjoint_pairs)
    return 0


@inline
def _arity(segment: Any, run: Any) -> int:
    return 2


@inline
def _primal_pairs(updates: Updates, sweep: Any, buffers: Buffers) -> None:
    """Update a run's pairs. Constant flags give each case a loop of its own, with no test in it."""
    segment = record(sweep.segment, SEGMENT)
    size = updates.size
    ahead = max(size - _LOOKAHEAD, 0) if _is_worth_prefetching(segment, buffers.slots) else 0
    matrix = _matrix(updates.run, buffers.cos, buffers.sin)
    if not sweep.with_gradient:
        _primal_loop(updates, buffers, matrix, 0, ahead, True, _DROP)
        _primal_loop(updates, buffers, matrix, ahead, size, False, _DROP)
    elif width(buffers.slots) * segment.num_operands > _MOST_KEPT_FLOATS:
        _primal_loop(updates, buffers, matrix, 0, ahead, True, _STREAM)
        _primal_loop(updates, buffers, matrix, ahead, size, False, _STREAM)
    else:
        _primal_loop(updates, buffers, matrix, 0, size, False, _KEEP)


@inline
def _primal_loop(
    updates: Updates, buffers: Buffers, matrix: _Matrix, first: int, stop: int, prefetching: bool, saving: int
) -> None:
    """Give each pair its deferred cosines, then the run's matrix."""
    _, operands, pending, saved, _, _ = updates
    table = buffers.table
    slots = buffers.slots
    aa, ab, ba, bb = matrix
    k = first
    while k < stop:
        keep_scalar()
        if prefetching:
            _prefetch_pair(slots, operands, k + _LOOKAHEAD)
        i, j = operands[k], operands[k + 1]
        held_a, held_b = slots[i], slots[j]
        a, b = held_a * table[pending[k]], held_b * table[pending[k + 1]]
        saved_a, saved_b = (held_a, held_b) if has_derivatives(slots) else (a, b)  # a steep block needs the former
        if saving == _STREAM:
            stream(offset(saved, k), saved_a)
            stream(offset(saved, k + 1), saved_b)
        elif saving == _KEEP:
            saved[k], saved[k + 1] = saved_a, saved_b
        slots[i], slots[j] = aa * a + ab * b, ba * a + bb * b
        k += 2


@inline
def _adjoint_pairs(updates: Updates, sweep: Any, buffers: Buffers, sums: Any) -> Any:
    """Apply the transpose of `_primal_pairs`, and return its part of the gradient.

    The usual case has loops of its own.
    """
    run, size = updates.run, updates.size
    with_gradient = sweep.with_gradient != 0
    steep = has_derivatives(sums) and sweep.steep != 0
    matrix = _matrix(run, buffers.cos, buffers.sin)
    if not with_gradient or steep or run[RUN_KIND] != ROTATE:
        derivative = _adjoint_loop(updates, buffers, sums, matrix, 0, size, False, run[RUN_KIND], with_gradient, steep)
    else:
        is_far = _is_worth_prefetching(record(sweep.segment, SEGMENT), sums)
        behind = min(_LOOKAHEAD, size) if is_far else size
        derivative = _adjoint_loop(updates, buffers, sums, matrix, behind, size, True, ROTATE, True, False)
        derivative += _adjoint_loop(updates, buffers, sums, matrix, 0, behind, False, ROTATE, True, False)
    return derivative * float(run[RUN_SIGN])


@inline
def _adjoint_loop(
    updates: Updates,
    buffers: Buffers,
    sums: Any,
    matrix: _Matrix,
    first: int,
    stop: int,
    prefetching: bool,
    kind: int,
    with_gradient: bool,
    steep: bool,
) -> Any:
    """Carry the adjoints back through the pairs, and return the derivative through the matrix.

    A rotation's derivative is itself after a quarter turn, (a, b) to (−b, a). The other kinds' is one row or one column
    of that.
    """
    _, operands, pending, saved, _, _ = updates
    table = buffers.table
    shares = buffers.slots
    adjoints = buffers.adjoints
    aa, ab, ba, bb = matrix
    to_other_copies = address_of(sums) ^ address_of(copy_of(sums, 2))
    derivative = constant(0.0, table)
    k = stop
    while k > first:
        keep_scalar()
        k -= 2
        if prefetching:
            _prefetch_pair(adjoints, operands, k - _LOOKAHEAD)
            _prefetch_pair(shares, operands, k - _LOOKAHEAD)
        i, j = operands[k], operands[k + 1]
        byte_a, byte_b = pending[k], pending[k + 1]
        out_a, out_b = adjoints[i], adjoints[j]
        deferred_a, deferred_b = table[byte_a], table[byte_b]
        in_a = aa * out_a + ba * out_b
        in_b = ab * out_a + bb * out_b
        adjoints[i], adjoints[j] = in_a * deferred_a, in_b * deferred_b
        if with_gradient:
            saved_a, saved_b = saved[k], saved[k + 1]
            a, b = (saved_a * deferred_a, saved_b * deferred_b) if has_derivatives(sums) else (saved_a, saved_b)
            if kind == ROTATE:
                derivative += a * in_b - b * in_a
            elif kind == PUSH:
                derivative += out_b * (bb * a - ba * b)
            else:
                derivative += b * (ab * out_b - bb * out_a)
            share_a = a * in_a
            share_b = b * in_b
            shares[i], shares[j] = share_a, share_b
            sums[byte_a] += saved_a * in_a if steep else share_a
            copy_of(sums, 1)[byte_b] += saved_b * in_b if steep else share_b
            sums = pointer_like(address_of(sums) ^ to_other_copies, sums)
    return derivative


@inline
def _is_worth_prefetching(segment: Any, numbers: Any) -> bool:
    is_evicted = (width(numbers) * segment.num_slots > _CACHED_FLOATS) & (segment.num_flushes > segment.num_operands)
    return (width(numbers) >= _NARROWEST_PREFETCHED) | is_evicted


@inline
def _prefetch_pair(numbers: Any, operands: Any, first: int) -> None:
    prefetch(address_of(offset(numbers, operands[first])))
    prefetch(address_of(offset(numbers, operands[first + 1])))


@inline
def _matrix(run: Any, cos: Any, sin: Any) -> _Matrix:
    kind = run[RUN_KIND]
    c = cos[run[RUN_ANGLE]]
    s = sin[run[RUN_ANGLE]] * float(run[RUN_SIGN])
    zero = constant(0.0, cos)
    return (
        c if kind == ROTATE else constant(1.0, cos),
        zero if kind == PUSH else zero - s,
        zero if kind == PULL else s,
        c,
    )
