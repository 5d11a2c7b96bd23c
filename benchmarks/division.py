"""How evenly one vector of angles divides among threads, counted in operations and so the same on any machine."""

from collections.abc import Iterator

import numpy as np

import majax
from majax.compile.tape.instructions import RUN_KIND, RUN_STOP, Segment, work
from majax.runtime.kernels.pieces import count_pieces
from majax.runtime.kernels.records import CLEAR, DOT, EXITS, FLUSH, OPERANDS
from majax.runtime.kernels.runs import MOST_DIVIDED_ARITY
from majax.surrogate.walks.matrices import ARITY

THREADS = (2, 8, 32)
HEADER = [f"{threads} threads" for threads in THREADS]


def _loops(segment: Segment) -> Iterator[tuple[int, float]]:
    """The pieces and the work of each loop of a primal sweep."""
    arities = segment.matrices_by_kind().layout[segment.runs[:, RUN_KIND], ARITY]
    for operands, arity in zip(np.diff(segment.runs[:, RUN_STOP], prepend=0), arities, strict=True):
        yield count_pieces(OPERANDS, operands) if arity <= MOST_DIVIDED_ARITY else 1, work(operands // 2, 0)
    for _, first, stop in segment.blocks:
        yield count_pieces(FLUSH, stop - first), work(0, stop - first)
    cleared = segment.num_slots - segment.num_inputs
    yield 1, work(0, segment.num_inputs)
    yield count_pieces(CLEAR, cleared), work(0, cleared)
    yield count_pieces(EXITS, len(segment.exits)), work(0, 0, len(segment.exits))


def _longest_path(loops: list[tuple[int, float]], threads: int) -> float:
    """Every loop lasts as long as the thread that has the most of its pieces."""
    return sum(size * -(-pieces // threads) / pieces for pieces, size in loops)


def speedups(energy: majax.Surrogate) -> list[float]:
    """For each of THREADS, a value's work over that of its longest chain. Waiting and memory are not counted."""
    tape = energy.tape.fetched()
    forward, backward = (
        [loop for segment in half for loop in _loops(segment.fetch())]
        for half in (tape.forward_half, tape.backward_half)
    )
    boundary = tape.forward_half[-1].shape.outputs
    dot = [(count_pieces(DOT, boundary), work(0, boundary))]

    def longest(threads: int) -> float:
        each = threads // 2 if backward else threads
        return max(_longest_path(forward, each), _longest_path(backward, each)) + _longest_path(dot, threads)

    return [_longest_path(forward + backward + dot, 1) / longest(threads) for threads in THREADS]
