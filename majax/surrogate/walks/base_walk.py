"""What every propagation has: the live rows with their fields, and the reach that drops the useless ones."""

from abc import ABC, abstractmethod

import numpy as np

from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import HeisenbergSteps
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.nearby import Nearby
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.coefficients import Coefficients, Dropped, SizedFields
from majax.surrogate.walks.columns import discard, expire
from majax.surrogate.walks.frontier import SPARE_POSITIONS, Frontier
from majax.surrogate.walks.largest_terms import LargestTerms
from majax.surrogate.walks.reach import Reach

_REACH_GROWTH = 8  # the most memory that a step of the reach is expected to need, in units of its size
STEPS_PER_EXPIRY = 4


class BaseWalk(ABC):
    """A propagation in progress. `inputs` lists the given rows that it started with.

    Args:
        rows: the observable's.
        reach: leave out the rows that it finds useless.
        values: coefficients `[row, observable]`, to be evolved at the parameters `theta`.
        nearby: the point at which a build judges them too, with a coefficient for each of `rows`.
        fields: further facts, for each of `rows`.
        record: name rows by `labels` that count up from 0, in place of their changing positions.
        dropped: what was dropped before. Given this, the attribute `dropped` is kept up to date.
    """

    patterns_per_row: float  # the reach goes on while it has fewer: about how much cheaper its steps are

    def __init__(
        self,
        rows: np.ndarray,
        num_modes: int,
        steps: HeisenbergSteps,
        truncation: Truncation,
        budget: Budget,
        *,
        reach: Reach | None,
        values: np.ndarray | None,
        theta: np.ndarray | None,
        nearby: Nearby | None,
        fields: dict[str, np.ndarray],
        record: bool,
        dropped: Dropped | None,
    ) -> None:
        self.steps = steps
        self.step = 0
        self._budget = budget
        self._limits = Limits.of(truncation, num_modes)
        self._threshold = truncation.min_coefficient or 0.0
        self._largest_terms = None if truncation.max_terms is None else LargestTerms(truncation.max_terms)
        self._reach = reach
        self._knows_last_steps = False

        kept = admitted(rows, self._limits)
        given = fields if values is None else {"values": values, **fields}
        if nearby is not None:
            given = given | {"derivative_bounds": np.zeros(len(rows)), "nearby_values": nearby.coefficients}
        if values is not None and truncation.judges_coefficients:
            sizes = SizedFields.of(given).sizes()
            kept &= sizes >= self._threshold
            if self._largest_terms is not None:
                kept[self._largest_terms.surplus_inputs(rows, sizes, kept)] = False
        if values is not None and dropped is not None:
            dropped = dropped.plus(values[~kept])
        if reach is not None and self._meet(reach, int(np.count_nonzero(kept))):
            kept &= reach.last_useful_step(rows) >= 0
        self.inputs = np.flatnonzero(kept)
        self.num_live = len(self.inputs)
        self.num_labels = len(self.inputs)

        fields = {name: array.take(self.inputs, axis=0) for name, array in given.items()} | self._own_fields(record)
        rows = rows.take(self.inputs, axis=0)
        self.frontier = self._new_frontier(rows, num_modes, fields)
        self._coefficients = None
        if theta is not None:
            nearby_angles = None if nearby is None else nearby.angles
            self._coefficients = Coefficients(self.frontier, steps, theta, nearby_angles, self._threshold, dropped)

    @property
    def dropped(self) -> Dropped | None:
        return None if self._coefficients is None else self._coefficients.dropped

    @property
    def highest_cut(self) -> float:
        """Return the largest coefficient that `max_terms` has dropped."""
        return 0.0 if self._largest_terms is None else self._largest_terms.highest_cut

    @abstractmethod
    def advance(self) -> object:
        """Take the next step. If recording, say what it mixed."""

    def live(self, field: str | None = None) -> np.ndarray:
        """Return the live rows, or one of their fields."""
        array = self.frontier.rows if field is None else self.frontier.fields[field]
        return array.take(self._live_positions(), axis=0)

    def relabel(self) -> None:
        """Number the live rows from 0 again, in order."""
        self.num_labels = self.num_live
        self.frontier.fields["labels"][self._live_positions()] = np.arange(self.num_live)

    def _new_frontier(self, rows: np.ndarray, num_modes: int, fields: dict[str, np.ndarray]) -> Frontier:
        return Frontier(rows, num_modes, self._limits.length, fields, self._budget.slack)

    def _live_positions(self) -> np.ndarray:
        return self.frontier.live_positions()

    def _own_fields(self, record: bool) -> dict[str, np.ndarray]:
        count = len(self.inputs)
        fields: dict[str, np.ndarray] = {}
        if record:
            fields["labels"] = np.arange(count, dtype=np.uint32)
        if self._reach is not None:
            fields["last_steps"] = np.zeros(count, np.int32)
        return fields

    def _require_memory(self, num_new: int, other_bytes: int) -> None:
        size = self.frontier.bytes_with(num_new) + other_bytes
        if self._reach is not None:
            size += self._reach.nbytes
        self._budget.require(size, self.steps.gates[self.step], self.num_live)

    def _meet(self, reach: Reach, num_live: int) -> bool:
        """Let the reach come closer while it is the cheaper side, and say whether it has arrived at this step."""
        while reach.horizon > self.step and reach.count < (most := self._most_patterns(reach, num_live)):
            if not self._budget.allows(_REACH_GROWTH * reach.nbytes):
                break
            reach.step_back(self.step, most)
        return reach.horizon <= self.step

    def _most_patterns(self, reach: Reach, num_live: int) -> float:
        return self.patterns_per_row * num_live

    def _drop_useless(self) -> None:
        """Drop the rows that can no longer reach the state, and close the gaps once they are many."""
        frontier = self.frontier
        if self._reach is not None and self._meet(self._reach, self.num_live):
            last_steps = frontier.fields["last_steps"][: frontier.count]
            if not self._knows_last_steps:
                last_steps[:] = self._reach.last_useful_step(frontier.rows[: frontier.count])
            if not self._knows_last_steps or self.step % STEPS_PER_EXPIRY == 0:
                self.num_live = expire(frontier.alive, last_steps, self.step)
            self._knows_last_steps = True
        if frontier.count > self._budget.slack * self.num_live + SPARE_POSITIONS:
            frontier.compact()

    def _drop_surplus(self, may_go: np.ndarray) -> bool:
        """Keep to `max_terms` by dropping the smallest rows of the bit set `may_go`, and say whether any went."""
        if self._largest_terms is None or self.num_live <= self._largest_terms.max_terms:
            return False
        frontier = self.frontier
        fields = SizedFields.of(frontier.fields)
        count = self.num_live - self._largest_terms.max_terms
        surplus = self._largest_terms.surplus(frontier.rows, fields, may_go, count)
        discard(frontier.alive, surplus)
        self.num_live -= len(surplus)
        coefficients = self._coefficients
        if coefficients is not None and coefficients.dropped is not None:
            coefficients.dropped = coefficients.dropped.plus(fields.values.take(surplus, axis=0))
        return True

    def _count_new(self, positions: slice | np.ndarray, count: int) -> None:
        """Take note of `count` rows that have just become live, and label them if recording."""
        labels = self.frontier.fields.get("labels")
        if labels is not None:
            labels[positions] = np.arange(self.num_labels, self.num_labels + count, dtype=np.uint32)
        self.num_labels += count
        self.num_live += count
