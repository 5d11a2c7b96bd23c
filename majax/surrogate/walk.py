"""Pass 2: carry monomials through the steps, one at a time, and find which of them each step mixes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from majax.support.threads import get_num_threads
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT, partner_rows, sine_branches
from majax.surrogate.budget import Budget
from majax.surrogate.coefficients import Coefficients, Dropped
from majax.surrogate.columns import expire, select
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.frontier import SPARE_POSITIONS, Frontier
from majax.surrogate.join import join, pair_up
from majax.surrogate.limits import Limits, admitted
from majax.surrogate.mixing import Matching, Mixing
from majax.surrogate.reach import Reach
from majax.surrogate.truncation import Truncation

_PATTERNS_PER_MONOMIAL = 4  # about how much cheaper a step of the reach is
_REACH_GROWTH = 8  # the most memory that a step of the reach is expected to need, in units of its size
_STEPS_PER_EXPIRY = 4
_SHARED_STEP = 300_000  # monomials; fewer do not repay starting a thread
_BYTES_PER_BRANCH = 72  # scratch space of one step
_EMPTY = np.empty(0, np.uint32)


class Walk:
    """A propagation in progress. `inputs` lists the given rows that it started with.

    Args:
        rows: the observable's monomials.
        state_patterns: those that the state reads. Monomials that cannot reach one are then left out.
        values: coefficients `[row, observable]`, to be evolved at the parameters `theta`.
        sines: the sine factors that each row has gathered already.
        record: name monomials by `labels` that count up from 0, in place of their changing positions. With
            `min_coefficient`, also keep what is needed for the derivatives of gates at angle zero.
        dropped: what was dropped before. Given this, the attribute `dropped` is kept up to date.
    """

    def __init__(
        self,
        rows: np.ndarray,
        num_modes: int,
        steps: HeisenbergSteps,
        truncation: Truncation,
        budget: Budget,
        *,
        state_patterns: np.ndarray | None = None,
        values: np.ndarray | None = None,
        theta: np.ndarray | None = None,
        sines: np.ndarray | None = None,
        record: bool = False,
        dropped: Dropped | None = None,
    ) -> None:
        self.steps = steps
        self.step = 0
        self._budget = budget
        self._signs = steps.signs.tolist()  # lists are quicker to index than arrays
        self._is_clifford = steps.is_clifford.tolist()
        self._limits = Limits.of(truncation, num_modes)
        self._max_sines = truncation.max_sines
        self._threshold = truncation.min_coefficient or 0.0
        self._reach = (
            None
            if state_patterns is None
            else Reach(state_patterns, steps.generators, steps.signs != 0, self._limits.unpaired)
        )
        self._knows_last_steps = False

        kept = admitted(rows, self._limits)
        if values is not None and self._threshold:
            kept &= np.abs(values).max(axis=1, initial=0.0) >= self._threshold
        if values is not None and dropped is not None:
            dropped = dropped.plus(values[~kept])
        if self._reach is not None and self._meet(self._reach, int(np.count_nonzero(kept))):
            kept &= self._reach.last_useful_step(rows) >= 0
        self.inputs = np.flatnonzero(kept)
        self.num_live = len(self.inputs)
        self.num_labels = len(self.inputs)

        fields = self._input_fields(values, sines, record)
        self.frontier = Frontier(rows.take(self.inputs, axis=0), num_modes, self._limits.length, fields, budget.slack)
        self._coefficients = None
        if theta is not None:
            self._coefficients = Coefficients(self.frontier, steps, theta, self._threshold, dropped)

    @property
    def dropped(self) -> Dropped | None:
        return None if self._coefficients is None else self._coefficients.dropped

    def advance(self) -> list[Mixing]:
        """Take the next step. If recording, say what it mixed."""
        self._drop_useless()
        frontier = self.frontier
        old_count = frontier.count
        sign = self._signs[self.step]
        generator = self.steps.generators[self.step]
        anticommuting, one_side, other_side, num_candidates = select(frontier.columns, old_count, generator)

        matchings = []
        to_evolve = anticommuting
        if num_candidates and sign and (self._coefficients is None or self._coefficients.needs_branches(self.step)):
            self._require_memory(num_candidates)
            if self._is_clifford[self.step]:
                matchings = [self._match_with_replacements(one_side | other_side, generator)]
            elif self._max_sines is not None:
                matchings = self._match_by_sine_count(one_side | other_side, generator, self._max_sines)
            elif old_count > _SHARED_STEP and self._coefficients is not None and self.dropped is None:
                to_evolve = one_side | other_side
                matchings = [self._match_while_scaling(one_side, other_side, generator, anticommuting ^ to_evolve)]
            else:
                matched, partners, unmatched = pair_up(frontier.rows, one_side, other_side, generator, self._limits)
                matchings = [Matching(matched, partners, *self._add_partners(unmatched))]

        if self._coefficients is not None:
            mixings = [matching.mixing(sign, _EMPTY) for matching in matchings]
            self.num_live -= self._coefficients.evolve(self.step, mixings, to_evolve, old_count)
        if self._is_clifford[self.step]:
            self._remove(anticommuting)
        self.step += 1
        labels = frontier.fields.get("labels")
        return [] if labels is None else [matching.mixing(sign, labels) for matching in matchings]

    def live(self, field: str | None = None) -> np.ndarray:
        """The rows of the live monomials, or one of their fields."""
        array = self.frontier.rows if field is None else self.frontier.fields[field]
        if self.num_live == self.frontier.count:
            return array[: self.num_live].copy()
        return array.take(self.frontier.live_positions(), axis=0)

    def relabel(self) -> None:
        """Number the live monomials from 0 again, in order."""
        self.num_labels = self.num_live
        self.frontier.fields["labels"][self.frontier.live_positions()] = np.arange(self.num_live)

    def _input_fields(self, values: np.ndarray | None, sines: np.ndarray | None, record: bool) -> dict[str, np.ndarray]:
        count = len(self.inputs)
        fields = {}
        if values is not None:
            fields["values"] = values.take(self.inputs, axis=0)
        if self._max_sines is not None:
            fields["sines"] = np.zeros(count, np.int32) if sines is None else sines[self.inputs]
        if record:
            fields["labels"] = np.arange(count, dtype=np.uint32)
        if record and self._threshold:
            fields["derivative_bounds"] = np.zeros(count)
        if self._reach is not None:
            fields["last_steps"] = np.zeros(count, np.int32)
        return fields

    def _require_memory(self, num_branches: int) -> None:
        size = self.frontier.bytes_with(num_branches) + _BYTES_PER_BRANCH * num_branches
        if self._reach is not None:
            size += self._reach.nbytes
        self._budget.require(size, self.steps.gates[self.step], self.num_live)

    def _meet(self, reach: Reach, num_live: int) -> bool:
        """Let the reach come closer while it is the cheaper side, and say whether it has arrived at this step."""
        while reach.horizon > self.step and reach.count < _PATTERNS_PER_MONOMIAL * num_live:
            if not self._budget.allows(_REACH_GROWTH * reach.nbytes):
                break
            reach.step_back()
        return reach.horizon <= self.step

    def _drop_useless(self) -> None:
        """Drop the monomials that can no longer reach the state, and close the gaps once they are many."""
        frontier = self.frontier
        if self._reach is not None and self._meet(self._reach, self.num_live):
            last_steps = frontier.fields["last_steps"][: frontier.count]
            if not self._knows_last_steps:
                last_steps[:] = self._reach.last_useful_step(frontier.rows[: frontier.count])
            if not self._knows_last_steps or self.step % _STEPS_PER_EXPIRY == 0:
                self.num_live = expire(frontier.alive, last_steps, self.step)
            self._knows_last_steps = True
        if frontier.count > self._budget.slack * self.num_live + SPARE_POSITIONS:
            frontier.compact()

    def _remove(self, bit_set: np.ndarray) -> None:
        alive = self.frontier.alive[: len(bit_set)]
        removed = bit_set & alive
        alive ^= removed
        self.num_live -= int(np.bitwise_count(removed).sum())

    def _match_with_replacements(self, candidates: np.ndarray, generator: np.ndarray) -> Matching:
        """A Clifford step has no cosine branch: it replaces each monomial by a new partner."""
        branches, _ = sine_branches(self.frontier.rows, candidates, generator, self._limits)
        return Matching(_EMPTY, _EMPTY, *self._add_partners(branches))

    def _match_by_sine_count(self, candidates: np.ndarray, generator: np.ndarray, max_sines: int) -> list[Matching]:
        """A monomial is live once for each count of sines, and branches to its partner with one sine more.

        Higher counts go first, so that each is read before it is updated.
        """
        branches, rows = sine_branches(self.frontier.rows, candidates, generator, self._limits)
        sines = self.frontier.fields["sines"][branches >> POSITION_SHIFT]
        matchings = []
        for count in np.unique(sines[sines < max_sines])[::-1]:
            sources = sines == count
            targets = sines == count + 1
            matched, partners, unmatched, num_unmatched_sources = join(
                branches[sources], rows[sources], branches[targets], rows[targets], generator
            )
            unmatched = unmatched[:num_unmatched_sources]
            # A one-way pair cannot be reversed to absorb a minus, so the sign moves from the branches to the mixing.
            for sign, sign_bit in ((1, 0), (-1, NEGATIVE)):
                has_sign = matched & NEGATIVE == sign_bit
                unsigned = matched[has_sign] - np.uint32(sign_bit)
                parents = unmatched[unmatched & NEGATIVE == sign_bit] - np.uint32(sign_bit)
                parents, first_child = self._add_partners(parents, extra_sines=1)
                matchings.append(Matching(unsigned, partners[has_sign], parents, first_child, sign, one_way=True))
        return matchings

    def _match_while_scaling(
        self, one_side: np.ndarray, other_side: np.ndarray, generator: np.ndarray, cosine_only: np.ndarray
    ) -> Matching:
        """Monomials with no admissible partner only take the cosine, which a second thread can give them meanwhile."""
        assert self._coefficients is not None
        scale_and_drop = self._coefficients.scale_and_drop
        frontier = self.frontier
        if get_num_threads() == 1:
            self.num_live -= scale_and_drop(self.step, cosine_only, cosine_only)
            matched, partners, unmatched = pair_up(frontier.rows, one_side, other_side, generator, self._limits)
        else:
            with ThreadPoolExecutor(1) as pool:
                scaling = pool.submit(scale_and_drop, self.step, cosine_only, cosine_only)
                matched, partners, unmatched = pair_up(frontier.rows, one_side, other_side, generator, self._limits)
                self.num_live -= scaling.result()
        return Matching(matched, partners, *self._add_partners(unmatched))

    def _add_partners(self, branches: np.ndarray, extra_sines: int = 0) -> tuple[np.ndarray, int]:
        """Add the branches' partners that are worth keeping. Returns their branches, and the first one's position."""
        frontier = self.frontier
        if len(branches) and self._coefficients is not None:
            branches = self._coefficients.large_branches(self.step, branches)
        if not len(branches):
            return branches, frontier.count
        rows = partner_rows(frontier.rows, branches, self.steps.generators[self.step])
        if self._knows_last_steps and self._reach is not None:
            last_steps = self._reach.last_useful_step(rows)
            useful = np.flatnonzero(last_steps > self.step)
            branches = branches.take(useful)
            new = frontier.append(rows.take(useful, axis=0))
            frontier.fields["last_steps"][new] = last_steps.take(useful)
        else:
            new = frontier.append(rows)
        fields = frontier.fields
        if "labels" in fields:
            fields["labels"][new] = np.arange(self.num_labels, self.num_labels + len(branches), dtype=np.uint32)
        if "sines" in fields:
            fields["sines"][new] = fields["sines"][branches >> POSITION_SHIFT] + extra_sines
        self.num_labels += len(branches)
        self.num_live += len(branches)
        return branches, new.start
