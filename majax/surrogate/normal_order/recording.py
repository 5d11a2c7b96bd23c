"""Passes 1 and 2 under normal order with the angles unknown: record each step's matrix updates."""

from typing import NamedTuple

import numpy as np

from majax.support.errors import MemoryLimitError
from majax.support.messages import (
    TAPE_ON_DISK,
    Message,
)
from majax.support.progress import progress
from majax.surrogate.normal_order.grouping import RUN_COLUMNS, RUN_MATRIX, RUN_STOP
from majax.surrogate.normal_order.problem import StringProblem
from majax.surrogate.normal_order.updates import Updates
from majax.surrogate.normal_order.walk import StringWalk
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.nearby import Nearby
from majax.surrogate.problem.statement import Problem
from majax.surrogate.walks.graph import BEFORE
from majax.surrogate.walks.matrices import NO_INDEX, Matrices

_BYTES_PER_STEP = 1000  # of its arrays as Python objects


class StringRecording(NamedTuple):
    """The steps from `first_step` to `stop_step`. Strings are named by labels, of which the inputs have the first.

    `survivors` are the labels that are live at the end: in order, they are the next recording's inputs.
    """

    first_step: int
    stop_step: int
    rows: np.ndarray  # by label
    definitions: np.ndarray  # by label: the step that first writes it
    operands: np.ndarray
    run_steps: np.ndarray
    run_matrices: np.ndarray
    run_stops: np.ndarray
    survivors: np.ndarray

    @property
    def num_inputs(self) -> int:
        return int(np.searchsorted(self.definitions, np.int32(BEFORE), side="right"))

    @property
    def nbytes(self) -> int:
        return sum(field.nbytes for field in self if isinstance(field, np.ndarray))


class StringRecorder:
    """Runs the propagation of a problem, in one recording or in many."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        theta = problem.threshold_angles()
        self._budget = budget
        self._strings = StringProblem.of(problem, budget)
        self.steps = self._strings.gate_steps.steps
        nearby = None
        if theta is not None:
            nearby = Nearby.of(problem, theta)
            terms = self._strings.terms
            by_string = terms.applied(nearby.coefficients, np.zeros(len(terms.sources), np.int64), 1)
            nearby = nearby._replace(coefficients=by_string[:, 0])
        self._walk = StringWalk(
            self._strings.terms.rows,
            problem.circuit.num_modes,
            self._strings.gate_steps,
            problem.truncation,
            budget,
            state_patterns=self._strings.state_patterns,
            values=None if theta is None else self._strings.values(problem, budget),
            theta=theta,
            nearby=nearby,
            record=True,
        )
        self._input_rows = self._walk.inputs

    @property
    def is_done(self) -> bool:
        return self._walk.step == self.steps.size

    @property
    def num_live(self) -> int:
        return self._walk.num_live

    def record(self, max_operands: float = np.inf) -> StringRecording:
        """Record the next steps, up to the one that passes `max_operands`. Its size is added to the budget's `held`."""
        walk = self._walk
        walk.relabel()
        first_step = walk.step
        input_rows = walk.live()
        held = self._budget.held
        steps: list[Updates] = []
        num_operands = 0
        with progress("propagating", self.steps.size - first_step, "gate") as advance:
            while not self.is_done and num_operands < max_operands:
                updates = walk.advance()
                steps.append(updates)
                num_operands += len(updates.operands)
                self._budget.held += 2 * sum(array.nbytes for array in updates) + _BYTES_PER_STEP  # and their copy
                if walk.num_labels >= NO_INDEX:
                    cause = f"more than {NO_INDEX:,} strings in one segment"
                    raise MemoryLimitError(Message(cause, remedies=[TAPE_ON_DISK]))
                advance(1, f"{walk.num_live:,} strings")
        recording = joined_recording(first_step, input_rows, steps, walk.live("labels"))
        self._budget.held = held + recording.nbytes
        return recording

    def finish(self) -> tuple[np.ndarray, Matrices, np.ndarray]:
        """Return the state's expectation of each of the last survivors, the matrices, and where they act.

        Ends the walk.
        """
        walk = self._walk
        del self._walk
        return self._strings.reference.expectations(walk.live()), walk.catalogue.matrices, walk.catalogue.arrays.acts

    def feeding(self, is_read: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the terms that feed the first recording's inputs marked `is_read`; which of those; and with what
        weight.
        """
        terms = self._strings.terms
        inputs = np.full(len(terms.rows), -1)
        inputs[self._input_rows[is_read]] = np.arange(np.count_nonzero(is_read))
        feeds = np.flatnonzero(inputs[terms.targets] >= 0)
        return terms.sources[feeds], inputs[terms.targets[feeds]], terms.weights[feeds]


def joined_recording(
    first_step: int, input_rows: np.ndarray, steps: list[Updates], survivors: np.ndarray
) -> StringRecording:
    """Return the recording of consecutive steps' updates."""
    numbers = np.arange(first_step, first_step + len(steps), dtype=np.int32)
    runs = np.concatenate([np.empty((0, RUN_COLUMNS), np.int64), *(step.runs for step in steps)])
    run_counts = np.array([len(step.runs) for step in steps], np.int64)
    operand_counts = np.array([len(step.operands) for step in steps], np.int64)
    row_counts = [len(input_rows), *(len(step.new_rows) for step in steps)]
    return StringRecording(
        first_step=first_step,
        stop_step=first_step + len(steps),
        rows=np.concatenate([input_rows, *(step.new_rows for step in steps)]),
        definitions=np.repeat(np.append(np.int32(BEFORE), numbers), row_counts),
        operands=np.concatenate([np.empty(0, np.uint32), *(step.operands for step in steps)]),
        run_steps=np.repeat(numbers, run_counts),
        run_matrices=runs[:, RUN_MATRIX].copy(),
        run_stops=runs[:, RUN_STOP] + np.repeat(np.cumsum(operand_counts) - operand_counts, run_counts),
        survivors=survivors,
    )
