"""Pass 2 under normal order: carry strings through whole gates."""

import numpy as np

from majax.surrogate.normal_order.finder import UpdateFinder
from majax.surrogate.normal_order.steps import GateSteps
from majax.surrogate.normal_order.updates import Updates
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.nearby import Nearby
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.base_walk import BaseWalk
from majax.surrogate.walks.coefficients import Coefficients, Dropped, SizedFields
from majax.surrogate.walks.columns import discard, include
from majax.surrogate.walks.matrices import NO_INDEX, trig_power_derivatives, trig_powers
from majax.surrogate.walks.reach import Reach
from majax.surrogate.walks.row_table import RowTable


class StringWalk(BaseWalk):
    """The `BaseWalk` whose `rows` are strings. The attribute `catalogue` has the matrices that the updates name.

    A step usually never makes the strings that the limits would drop. But a gate of several steps is truncated only
    after its last, and what is dropped must be made to be counted. Such steps are *lenient*.

    Args:
        state_patterns: those that the state reads. Strings that cannot reach one are then left out.
    """

    patterns_per_row = 0.25  # a pattern has few strings, so the reach soon costs as much as the walk

    def __init__(
        self,
        rows: np.ndarray,
        num_modes: int,
        gate_steps: GateSteps,
        truncation: Truncation,
        budget: Budget,
        *,
        state_patterns: np.ndarray | None = None,
        values: np.ndarray | None = None,
        theta: np.ndarray | None = None,
        nearby: Nearby | None = None,
        record: bool = False,
        dropped: Dropped | None = None,
    ) -> None:
        steps = gate_steps.steps
        limits = Limits.of(truncation, num_modes)
        self._ends_gate = gate_steps.ends_gate
        self._is_lenient = np.full(steps.size, dropped is not None)
        if limits.unpaired < min(limits.length, num_modes) or truncation.min_coefficient:
            self._is_lenient |= gate_steps.shares_gate
        # Only quadratic steps share a gate, and they lengthen nothing.
        self._lenient_limits = Limits.of(Truncation(limits.length if dropped is None else None), num_modes)
        reach = None
        if state_patterns is not None:
            widest = self._lenient_limits if self._is_lenient.any() else limits
            reach = Reach(state_patterns, gate_steps.flips, steps.signs != 0, widest.unpaired)
        super().__init__(
            rows,
            num_modes,
            steps,
            truncation,
            budget,
            reach=reach,
            values=values,
            theta=theta,
            nearby=nearby,
            fields={},
            record=record,
            dropped=dropped,
        )
        self._finder = UpdateFinder(gate_steps, self.frontier)
        self.catalogue = self._finder.catalogue
        self._index_rows()

    def advance(self) -> Updates:
        """Take the next step. If recording, its updates are by label, and stay valid after the next."""
        self._drop_useless()
        frontier = self.frontier
        if frontier.count != self._table.count:  # it was compacted
            self._index_rows()
        old_count = frontier.count
        is_lenient = bool(self._is_lenient[self.step])
        limits = self._lenient_limits if is_lenient else self._limits
        updates, takes_cosine = self._finder.find(self.step, is_lenient, limits, self._table, self._require_room)
        self._require_room(len(updates.new_rows))

        new_fields: dict[str, np.ndarray] = {}
        kept = np.arange(len(updates.new_rows))
        if self._coefficients is not None:
            updated = np.zeros_like(takes_cosine)
            include(updated, updates.positions_below(old_count))
            new_fields = self._update_values(self._coefficients, updates)
            kept = _large(new_fields, 0.0 if is_lenient else self._threshold)
            self.num_live -= self._coefficients.scale_and_drop(
                self.step, takes_cosine | updated, takes_cosine & ~updated, drops=not is_lenient
            )
        if self._knows_last_steps and self._reach is not None and len(updates.new_rows):
            new_fields["last_steps"] = self._reach.last_useful_step(updates.new_rows)
            kept = kept[new_fields["last_steps"][kept] > self.step]

        new_rows = updates.new_rows.take(kept, axis=0)
        if "labels" in frontier.fields:
            new_labels = np.full(len(updates.new_rows), NO_INDEX, np.uint32)
            new_labels[kept] = np.arange(self.num_labels, self.num_labels + len(kept))
            updates = self._finder.with_labels(updates, new_labels)
        if len(kept):
            self._add(new_rows, {name: array.take(kept, axis=0) for name, array in new_fields.items()})
        if is_lenient and self._ends_gate[self.step]:
            self._truncate()
        self.step += 1
        return updates._replace(new_rows=new_rows)

    def _live_positions(self) -> np.ndarray:
        """Return the live positions.

        A recording lists strings by label, but one that is live again has a new label at an old position.
        """
        positions = super()._live_positions()
        labels = self.frontier.fields.get("labels")
        return positions if labels is None else positions[np.argsort(labels[positions], kind="stable")]

    def _index_rows(self) -> None:
        """Make the table that gives each row, live or dead, its position in the frontier."""
        self._table = RowTable(self.frontier.rows.shape[1])
        self._table.add(self.frontier.rows[: self.frontier.count])

    def _require_room(self, num_new: int = 0) -> None:
        self._require_memory(num_new, self._finder.nbytes + 2 * self._table.nbytes)

    def _update_values(self, coefficients: Coefficients, updates: Updates) -> dict[str, np.ndarray]:
        """Apply the updates to the frontier's fields, and return what they give the new rows."""
        frontier = self.frontier
        frontier.make_room(len(updates.new_rows))
        matrices = self.catalogue.matrices
        signs = (1, self.steps.signs[self.step])
        cos, sin = (coefficients.factors[self.step] * signs).tolist()
        values, bounds, nearby = SizedFields.of(frontier.fields)
        changed = {"values": values}
        if len(bounds):
            changed |= {"derivative_bounds": bounds, "nearby_values": nearby}
            updates.apply(nearby.reshape(-1, 1), matrices, trig_powers(*coefficients.nearby_factors[self.step] * signs))
            updates.apply_magnitudes(bounds, matrices, trig_powers(cos, sin))
            if coefficients.is_zero[self.step].any():
                derivatives = np.abs(values).max(axis=1)
                updates.apply_magnitudes(derivatives, matrices, trig_power_derivatives(cos, sin))
                positions = updates.positions_below(NO_INDEX)
                bounds[positions] = np.maximum(bounds[positions], derivatives[positions])
        updates.apply(values, matrices, trig_powers(cos, sin))

        new = slice(frontier.count, frontier.count + len(updates.new_rows))
        new_fields = {name: array[new].copy() for name, array in changed.items()}
        for array in changed.values():
            array[new] = 0.0
        return new_fields

    def _add(self, rows: np.ndarray, fields: dict[str, np.ndarray]) -> None:
        """Make the strings live. One that was live before gets its old position back."""
        frontier = self.frontier
        positions = self._table.add(rows)
        is_new = positions >= frontier.count
        frontier.append(rows[is_new])
        frontier.revive(positions[~is_new])
        for name, array in fields.items():
            frontier.fields[name][positions] = array
        self._count_new(positions, len(rows))

    def _truncate(self) -> None:
        """Apply all the rules to every live string."""
        frontier = self.frontier
        positions = frontier.live_positions()
        outside = positions[~admitted(frontier.rows.take(positions, axis=0), self._limits)]
        discard(frontier.alive, outside)
        self.num_live -= len(outside)
        coefficients = self._coefficients
        if coefficients is None:
            return
        if coefficients.dropped is not None:
            coefficients.dropped = coefficients.dropped.plus(frontier.fields["values"][outside])
        self.num_live -= coefficients.scale_and_drop(self.step, frontier.alive.copy(), np.zeros_like(frontier.alive))


def _large(fields: dict[str, np.ndarray], threshold: float) -> np.ndarray:
    """Return the rows whose size reaches the threshold. At known angles, zeros go too."""
    sizes = SizedFields.of(fields).sizes()
    if "nearby_values" in fields:
        return np.flatnonzero(sizes >= threshold)
    return np.flatnonzero((sizes >= threshold) & (sizes != 0) | np.isnan(sizes))
