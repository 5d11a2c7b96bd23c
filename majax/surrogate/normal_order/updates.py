"""A step's matrix updates, and their action on coefficients at a known angle."""

from typing import NamedTuple

import numpy as np

from majax.native.dividing import run_loop
from majax.native.jit import inline
from majax.native.loops import keep_scalar
from majax.native.memory import CACHE_LINE_BYTES, address_of, offset
from majax.native.tasks import Job, Tasks, piece, shared
from majax.support.threads import get_num_threads
from majax.surrogate.normal_order.grouping import RUN_COLUMNS, RUN_MATRIX, RUN_STOP
from majax.surrogate.walks.matrices import (
    ARITY,
    FIRST_ENTRY,
    INDEX_SHIFT,
    LAYOUT_COLUMNS,
    NEGATIVE,
    NO_INDEX,
    NUM_POWERS,
    Matrices,
)

_NANOSECONDS_PER_OPERAND = 2
_RUNS, _UPDATES = range(2)  # the loops; the first is the driver


class Updates(NamedTuple):
    operands: np.ndarray
    runs: np.ndarray  # rows (matrix, stop operand)
    new_rows: np.ndarray  # of the strings that they define

    def positions_below(self, stop: int) -> np.ndarray:
        positions = self.operands >> INDEX_SHIFT
        return positions.compress(positions < stop)

    def apply(self, values: np.ndarray, matrices: Matrices, powers: np.ndarray) -> None:
        """Update `values[position, observable]`, given the `trig_powers` of the angle."""
        self._apply(values, matrices, powers, ignores_signs=False)

    def apply_magnitudes(self, bounds: np.ndarray, matrices: Matrices, powers: np.ndarray) -> None:
        """Update `bounds[position]` with every sign ignored, so that they stay bounds."""
        self._apply(bounds.reshape(-1, 1), matrices, powers, ignores_signs=True)

    def _apply(self, values: np.ndarray, matrices: Matrices, powers: np.ndarray, ignores_signs: bool) -> None:
        arity = int(matrices.layout[self.runs[:, RUN_MATRIX], ARITY].max(initial=0))
        threads = get_num_threads()
        sources = np.empty((threads, arity + CACHE_LINE_BYTES // values.itemsize))  # no two threads share a line
        applying = _Applying(
            values=values,
            observables=values.shape[1],
            operands=self.operands,
            runs=self.runs,
            matrices=matrices,
            powers=powers,
            ignores_signs=ignores_signs,
            matrix=np.empty(arity * arity),
            sources=sources,
            stride=sources.shape[1],
        )
        Tasks(_serve, applying, threads).run(len(self.runs), 0)


class _Applying(NamedTuple):
    values: np.ndarray
    observables: int
    operands: np.ndarray
    runs: np.ndarray
    matrices: Matrices
    powers: np.ndarray
    ignores_signs: bool
    matrix: np.ndarray  # room for a run's
    sources: np.ndarray  # each thread's room for an update's
    stride: int


def _serve(job: Job) -> int:
    applying = shared(job)
    part = piece(job)
    if part.loop == _UPDATES:
        _, arity, start = _run_at(applying, part.index)
        sources = offset(applying.sources, applying.stride * part.thread)
        for update in range(part.first, part.stop):
            _update(applying, offset(applying.operands, start + arity * update), arity, sources)
        return 0
    for index in range(part.first, part.stop):
        entries, arity, start = _run_at(applying, index)
        for entry in range(arity * arity):
            total = 0.0
            for power in range(NUM_POWERS):
                total += entries[NUM_POWERS * entry + power] * applying.powers[power]
            applying.matrix[entry] = abs(total) if applying.ignores_signs else total
        size = applying.runs[RUN_COLUMNS * index + RUN_STOP] - start
        nanoseconds = _NANOSECONDS_PER_OPERAND * size * applying.observables
        run_loop(address_of(job), _UPDATES, index, 0, size // arity, nanoseconds)
    return 0


@inline
def _run_at(applying: _Applying, index: int) -> tuple[np.ndarray, int, int]:
    """Return a pointer to its matrix's entries, their arity, and its first operand."""
    run = offset(applying.runs, RUN_COLUMNS * index)
    layout = offset(applying.matrices.layout, LAYOUT_COLUMNS * run[RUN_MATRIX])
    entries = offset(applying.matrices.entries, NUM_POWERS * layout[FIRST_ENTRY])
    return entries, layout[ARITY], run[RUN_STOP - RUN_COLUMNS] if index else 0


@inline
def _update(applying: _Applying, operands: np.ndarray, arity: int, sources: np.ndarray) -> None:
    flip = 0.0 if applying.ignores_signs else 2.0
    for observable in range(applying.observables):
        values = offset(applying.values, observable)
        for source in range(arity):
            keep_scalar()
            position = operands[source] >> INDEX_SHIFT
            value = 0.0 if position == NO_INDEX else values[applying.observables * position]
            sources[source] = value * (1.0 - flip * (operands[source] & NEGATIVE))
        for target in range(arity):
            position = operands[target] >> INDEX_SHIFT
            if position != NO_INDEX:
                total = 0.0
                for source in range(arity):
                    keep_scalar()
                    total += applying.matrix[arity * target + source] * sources[source]
                values[applying.observables * position] = total * (1.0 - flip * (operands[target] & NEGATIVE))
