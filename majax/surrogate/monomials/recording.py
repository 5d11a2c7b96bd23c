"""Passes 1 and 2 with the angles unknown: record which monomials each step mixes."""

from typing import NamedTuple

import numpy as np

from majax.algebra.gates import LinearMap
from majax.algebra.sums import add_by
from majax.support.errors import InputError, MemoryLimitError
from majax.support.messages import (
    TAPE_ON_DISK,
    Message,
)
from majax.support.progress import progress
from majax.surrogate.monomials.labelling import PAIR_BYTES, Stretch
from majax.surrogate.monomials.walk import Walk
from majax.surrogate.monomials.whole_gates import whole_gates_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import heisenberg_steps
from majax.surrogate.problem.light_cone import monomial_light_cone
from majax.surrogate.problem.nearby import Nearby
from majax.surrogate.problem.statement import Problem

_MAX_LABELS = 2**31 - 1


class Recording(NamedTuple):
    """The steps from `first_step` to `stop_step`. Monomials are named by labels, of which `input_rows` has the first.

    `survivors` are the labels that are live at the end: in order, they are the next recording's inputs.
    """

    first_step: int
    stop_step: int
    input_rows: np.ndarray
    stretches: list[Stretch]
    num_labels: int
    survivors: np.ndarray

    @property
    def num_pair_updates(self) -> int:
        return sum(len(stretch.pairs) for stretch in self.stretches)

    @property
    def nbytes(self) -> int:
        return PAIR_BYTES * self.num_pair_updates + self.input_rows.nbytes + self.survivors.nbytes


class Recorder:
    """Runs the propagation of a problem, in one recording or in many."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem = problem
        self._budget = budget
        circuit = problem.circuit
        for index, gate in enumerate(circuit.gates):
            if isinstance(gate, LinearMap):
                raise InputError(f"gate {index}, {gate!r}, is a linear map that only propagate takes, not build")
        theta = problem.threshold_angles()

        rows, self._term_rows = problem.distinct_rows()
        backwards = np.arange(len(circuit.steps.generators))[::-1]
        is_inside = monomial_light_cone(rows, circuit.steps.generators[backwards])
        self.steps = heisenberg_steps(circuit.steps, backwards[is_inside])
        nearby = None
        if theta is not None:
            problem.require_values(budget, len(rows))
            nearby = Nearby.of(problem, theta)
            if self._term_rows is not None:
                nearby = nearby._replace(coefficients=add_by(self._term_rows, nearby.coefficients, len(rows)))
        self._walk = Walk(
            rows,
            circuit.num_modes,
            self.steps,
            problem.truncation,
            budget,
            state_patterns=problem.state.patterns(),
            values=None if theta is None else problem.values(len(rows), self._term_rows),
            theta=theta,
            nearby=nearby,
            record=True,
            whole_gates=whole_gates_of(circuit, backwards[is_inside][self.steps.positions], problem.truncation),
        )
        self._input_rows = self._walk.inputs

    @property
    def is_done(self) -> bool:
        return self._walk.step == self.steps.size

    def record(self, max_pair_updates: float = np.inf, with_rows: bool = True) -> Recording:
        """Record the next steps, up to the one that passes `max_pair_updates`.

        Unless `with_rows`, its rows have no width.

        The recording's size is added to the budget's `held`.
        """
        walk = self._walk
        if walk.step:
            walk.relabel()
        first_step = walk.step
        num_pair_updates = 0
        input_rows = walk.live() if with_rows else np.empty((walk.num_live, 0), np.uint64)
        stretches: list[Stretch] = []
        with progress("propagating", self.steps.size - first_step, "rotation") as advance:
            while not self.is_done and num_pair_updates < max_pair_updates:
                step = walk.step
                taken = walk.advance_towards(self.steps.size, max_pair_updates - num_pair_updates)
                stretches += taken
                count = sum(len(stretch.pairs) for stretch in taken)
                num_pair_updates += count
                self._budget.held += PAIR_BYTES * count
                if walk.num_labels > _MAX_LABELS:
                    cause = f"more than {_MAX_LABELS:,} monomials in one segment"
                    raise MemoryLimitError(Message(cause, remedies=[TAPE_ON_DISK]))
                advance(walk.step - step, f"{walk.num_live:,} monomials")
        survivors = walk.live("labels")
        self._budget.held += input_rows.nbytes + survivors.nbytes
        return Recording(first_step, walk.step, input_rows, stretches, walk.num_labels, survivors)

    def finish(self) -> np.ndarray:
        """Return the state's expectation of each of the last recording's survivors. Lets go of the live monomials."""
        rows = self._walk.live()
        del self._walk
        return self._problem.state.expectations(rows)

    def feeding(self, is_read: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms that feed the first recording's inputs marked `is_read`, and which of those inputs each
        feeds.
        """
        rows = self._input_rows[is_read]
        if self._term_rows is None:
            return rows, np.arange(len(rows))
        terms = np.flatnonzero(np.isin(self._term_rows, rows))
        return terms, np.searchsorted(rows, self._term_rows[terms])
