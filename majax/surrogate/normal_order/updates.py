"""A step's matrix updates, and their action on coefficients at a known angle."""

from typing import NamedTuple

import numpy as np

from majax.native.jit import kernel
from majax.surrogate.matrices import ARITY, FIRST_ENTRY, INDEX_SHIFT, NEGATIVE, NO_INDEX, NUM_POWERS, Matrices
from majax.surrogate.normal_order.grouping import RUN_MATRIX, RUN_STOP


class Updates(NamedTuple):
    operands: np.ndarray
    runs: np.ndarray  # rows (matrix, stop operand)
    new_rows: np.ndarray  # of the strings that they define

    def apply(self, values: np.ndarray, matrices: Matrices, powers: np.ndarray) -> None:
        """Update `values[position, observable]`, given the `trig_powers` of the angle."""
        _apply(values, self.operands, self.runs, *matrices, powers, False)

    def apply_magnitudes(self, bounds: np.ndarray, matrices: Matrices, powers: np.ndarray) -> None:
        """Update `bounds[position]` with every sign ignored, so that they stay bounds."""
        _apply(bounds.reshape(-1, 1), self.operands, self.runs, *matrices, powers, True)


@kernel
def _apply(
    values: np.ndarray,
    operands: np.ndarray,
    runs: np.ndarray,
    layout: np.ndarray,
    entries: np.ndarray,
    powers: np.ndarray,
    ignores_signs: bool,
) -> None:
    flip = 0.0 if ignores_signs else 2.0
    start = 0
    for run in range(len(runs)):
        arity = layout[runs[run, RUN_MATRIX], ARITY]
        first_entry = layout[runs[run, RUN_MATRIX], FIRST_ENTRY]
        matrix = np.empty(arity * arity)
        for entry in range(len(matrix)):
            total = 0.0
            for power in range(NUM_POWERS):
                total += entries[first_entry + entry, power] * powers[power]
            matrix[entry] = abs(total) if ignores_signs else total

        sources = np.empty(arity)
        for first in range(start, runs[run, RUN_STOP], arity):
            for observable in range(values.shape[1]):
                for source in range(arity):
                    operand = operands[np.uint64(first + source)]
                    position = np.uint64(operand >> INDEX_SHIFT)
                    value = 0.0 if position == NO_INDEX else values[position, observable]
                    sources[source] = value * (1.0 - flip * (operand & NEGATIVE))
                for target in range(arity):
                    operand = operands[np.uint64(first + target)]
                    position = np.uint64(operand >> INDEX_SHIFT)
                    if position != NO_INDEX:
                        total = 0.0
                        for source in range(arity):
                            total += matrix[np.uint64(arity * target + source)] * sources[source]
                        values[position, observable] = total * (1.0 - flip * (operand & NEGATIVE))
        start = runs[run, RUN_STOP]
