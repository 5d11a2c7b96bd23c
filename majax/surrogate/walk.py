"""Pass 2: carry monomials through the steps, one at a time, and find which of them each step mixes."""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS
from majax.native.tasks import Tasks
from majax.surrogate import rounds
from majax.surrogate.base_walk import BaseWalk
from majax.surrogate.budget import Budget
from majax.surrogate.coefficients import Dropped
from majax.surrogate.columns import discard, members, paired_in
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.frontier import MAX_MONOMIALS, SPARE_POSITIONS
from majax.surrogate.limits import Limits
from majax.surrogate.mixing import Labelling, Mixing
from majax.surrogate.pauli_columns import Indexing, paired_in_qubits
from majax.surrogate.reach import Reach
from majax.surrogate.shard_step import ANY_SINES, LIVE, NEXT_STEP, NUM_TALLIES, OPERATIONS, USED
from majax.surrogate.shards import Monomials, ShardedFrontier
from majax.surrogate.truncation import Truncation

_BYTES_PER_BRANCH = 72  # scratch space of one task
_NANOSECONDS_PER_MONOMIAL = 2  # of a step, roughly
_LARGEST_CLUSTER = 4  # shards, so that it stays in the cache
_AMPLE_TASKS = 64  # clusters grow past two shards only while there are so many
_CHEAP_PATTERNS = 2**17
_AMPLE_COVER = 0.5  # of the steps
_LABEL_SHIFT = np.uint64(WORD_BITS // 2)
_NO_PAIRS = np.empty((0, 2), np.uint32)
_NO_REACH = np.empty((0, 0), np.uint64)
_NO_SUMS = np.empty((0, 2))


class _Bound(NamedTuple):
    """What lasts from round to round, until the frontier is laid out anew or the reach arrives."""

    round: rounds.Round
    tasks: Tasks
    labelling: Labelling | None


class Walk(BaseWalk):
    """See `BaseWalk`; `rows` are monomials.

    Args:
        state_patterns: those that the state reads. Monomials that cannot reach one are then left out; but not
            under `max_terms`, where that would change which of the others stay.
        sines: the sine factors that each row has gathered already.
    """

    patterns_per_row = 4
    frontier: ShardedFrontier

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
        self._signs = steps.signs.tolist()  # lists are quicker to index than arrays
        self._max_sines = truncation.max_sines
        self._bound: _Bound | None = None
        self._arrival = -1
        self._num_used = 0  # positions, by the live and the dead
        self.operations: list[np.ndarray] | None = None  # set to a list, it gains each round's counts by task
        reach = None
        if state_patterns is not None and truncation.max_terms is None:
            reach = Reach(state_patterns, steps.generators, steps.signs != 0, Limits.of(truncation, num_modes).unpaired)
        fields = {}
        if self._max_sines is not None:
            fields["sines"] = np.zeros(len(rows), np.int32) if sines is None else sines
        super().__init__(
            rows,
            num_modes,
            steps,
            truncation,
            budget,
            reach=reach,
            values=values,
            theta=theta,
            fields=fields,
            record=record,
            dropped=dropped,
        )
        self._table = self._step_table()

    def advance(self) -> list[Mixing]:
        """Take the next step. If recording, say what it mixed."""
        self._prepare()
        step = self.step
        if self._max_sines is None or self._table.is_clifford[step] or not self._table.has_branches[step]:
            mixings, _ = self._mix(step + 1, ANY_SINES)
        else:
            # A monomial is live once for each count of sines, and branches to its partner with one sine more.
            # Higher counts go first, so that each is read before it is updated. The last round only updates count 0.
            mixings = []
            for sines in range(int(self.frontier.fields["sines"].max()), -2, -1):
                self._bind().round.tallies[:, NEXT_STEP] = step
                mixings += self._mix(step + 1, sines)[0]
        self._drop_surplus()
        self.step += 1
        return mixings

    def advance_towards(self, stop: int) -> None:
        """Take the next step, and those before `stop` that can share its pass through memory. Not for recording."""
        if self._max_sines is not None or self._largest_terms is not None:
            self.advance()
            return
        self._prepare()
        _, self.step = self._mix(min(stop, self.step + rounds.MOST_STEPS), ANY_SINES)

    def live_monomials(self) -> Monomials:
        """All that `live` gives, in one pass and in no particular order."""
        return self.frontier.live_monomials()

    def paired_in(self, modes: np.ndarray) -> np.ndarray:
        """The positions of the live monomials whose pattern has none of the modes."""
        find = paired_in_qubits if self.frontier.indexing.by_qubit else paired_in
        return members(find(self.frontier.columns, self.frontier.count, modes))

    def _new_frontier(self, rows: np.ndarray, num_modes: int, fields: dict[str, np.ndarray]) -> ShardedFrontier:
        indexing = Indexing.of(self._limits, self.steps.generators, num_modes)
        return ShardedFrontier(rows, num_modes, indexing, fields, self._budget.slack)

    def _live_positions(self) -> np.ndarray:
        """A recording lists monomials by label."""
        positions = super()._live_positions()
        labels = self.frontier.fields.get("labels")
        if labels is None:
            return positions
        keys = labels.take(positions).astype(np.uint64) << _LABEL_SHIFT | positions  # quicker to sort than to argsort
        keys.sort()
        return keys.astype(np.uint32)

    def _most_patterns(self, reach: Reach, num_live: int) -> float:
        """The reach knows no threshold, so under one it can outgrow the walk within a few steps, and save only those.

        It then gets less room, the less of the circuit it has covered.
        """
        most = super()._most_patterns(reach, num_live)
        if not self._threshold:
            return most
        cover = 1 - reach.horizon / self.steps.size
        return min(most, max(_CHEAP_PATTERNS, most * (cover / _AMPLE_COVER) ** 2))

    def _step_table(self) -> rounds.StepTable:
        steps = self.steps
        coefficients = self._coefficients
        factors = np.zeros((steps.size, 2))
        is_free_at_zero = np.zeros(steps.size, np.bool_)
        has_branches = steps.signs != 0
        if coefficients is not None:
            factors = np.array(coefficients.factors).reshape(-1, 2)
            if "derivative_bounds" in self.frontier.fields:  # a branch then carries a derivative, if no value
                is_free_at_zero[:] = [coefficients.is_free_at_zero(step) for step in range(steps.size)]
            else:
                has_branches &= factors[:, 1] != 0
        cosines, sines = factors[:, 0].copy(), factors[:, 1] * steps.signs
        offsets = self.frontier.offsets(steps.generators)
        return rounds.StepTable(
            steps.generators, offsets, cosines, sines, is_free_at_zero, has_branches, steps.is_clifford
        )

    def _prepare(self) -> None:
        """Close the gaps once they are many, and let the reach come closer."""
        if self._num_used > self._budget.slack * self.num_live + SPARE_POSITIONS:
            self._bound = None
            self.frontier.compact()
        if self._reach is not None and self._arrival < 0 and self._meet(self._reach, self.num_live):
            self._arrival = self.step
            self._bound = None

    def _drop_surplus(self) -> None:
        """Keep to `max_terms`."""
        if self._largest_terms is None or self.num_live <= self._largest_terms.max_terms:
            return
        monomials = self.frontier.monomials
        surplus = self._largest_terms.surplus(monomials, self.frontier.alive, self.num_live)
        discard(self.frontier.alive, surplus)
        self.num_live -= len(surplus)
        coefficients = self._coefficients
        if coefficients is not None and coefficients.dropped is not None:
            coefficients.dropped = coefficients.dropped.plus(monomials.values.take(surplus, axis=0))

    def _mix(self, stop: int, sines: int) -> tuple[list[Mixing], int]:
        """Take steps towards `stop` on every shard, making room for those that lack it. Returns where they end too."""
        mixings: list[Mixing] = []
        largest = min(max(self.frontier.num_shards // _AMPLE_TASKS, 2), _LARGEST_CLUSTER)
        while True:
            stop = self._run_round(stop, sines, largest)
            lacking = self._tally(sines, mixings)
            if not lacking:
                break
            self._make_room(lacking)
            largest = max(self.frontier.num_shards, 2)  # some shards are at `stop` already, so it must stay
        if sines == ANY_SINES and len(mixings) > 1:
            mixings = [Mixing(np.concatenate([mixing.pairs for mixing in mixings]), self._signs[self.step], False)]
        return mixings, stop

    def _run_round(self, stop: int, sines: int, largest_cluster: int) -> int:
        round_, tasks, _ = self._bind()
        self._require_memory(0, _BYTES_PER_BRANCH * min(self.num_live, round_.monomials.room))
        plan, tallies = round_.plan, round_.tallies
        stop = rounds.plan_round(plan, tallies, self._table.offsets, self.step, stop, sines, largest_cluster)
        tasks.run(len(tallies), _NANOSECONDS_PER_MONOMIAL * self.num_live * (stop - self.step))
        if self.operations is not None:
            self.operations.append(rounds.cluster_sums(plan, tallies[:, OPERATIONS]))
        return stop

    def _tally(self, sines: int, mixings: list[Mixing]) -> int:
        """Take note of what a round did, and add its mixings if recording. Returns the most room that a shard lacks."""
        round_, _, labelling = self._bind()
        self.num_live, self._num_used, num_pairs, num_new, lacking = rounds.totals(round_.tallies)
        if labelling is not None and num_pairs:
            mixings += labelling.mixings(num_pairs, self.num_labels, self._signs[self.step], sines != ANY_SINES)
            self.num_labels += num_new
        coefficients = self._coefficients
        if coefficients is not None and coefficients.dropped is not None:
            coefficients.dropped = Dropped(*(round_.dropped.sum(axis=0) + coefficients.dropped).tolist())
            round_.dropped[:] = 0.0
        return lacking

    def _make_room(self, lacking: int) -> None:
        """The parts of a shard that is split are at the step where it was."""
        frontier = self.frontier
        next_steps = self._bind().round.tallies[:, NEXT_STEP]
        self._require_memory(lacking * frontier.num_shards, 0)
        self._bound = None
        frontier.make_room(lacking)
        self._bind().round.tallies[:, NEXT_STEP] = np.tile(next_steps, frontier.num_shards // len(next_steps))

    def _bind(self) -> _Bound:
        if self._bound is not None:
            return self._bound
        frontier = self.frontier
        monomials = frontier.monomials
        is_recording = "labels" in frontier.fields
        tallies = np.zeros((frontier.num_shards, NUM_TALLIES), np.int64)
        tallies[:, NEXT_STEP] = self.step
        tallies[:, LIVE] = tallies[:, USED] = monomials.counts  # any shard with gaps is about to be tallied again
        round_ = rounds.Round(
            monomials=monomials,
            columns=frontier.columns,
            indexing=frontier.indexing,
            limits=self._limits,
            threshold=0.0 if self._coefficients is None else float(self._threshold),
            max_sines=min(self._max_sines or 0, MAX_MONOMIALS),
            steps=self._table,
            reach=_NO_REACH if self._reach is None or self._arrival < 0 else self._reach.table,
            arrival=self._arrival,
            pairs=np.empty((frontier.count, 2), np.uint32) if is_recording else _NO_PAIRS,
            tallies=tallies,
            dropped=_NO_SUMS if self.dropped is None else np.zeros((frontier.num_shards, 2)),
            plan=rounds.empty_plan(frontier.num_shards),
        )
        labelling = Labelling(monomials, round_.pairs, tallies) if is_recording else None
        self._bound = _Bound(round_, Tasks(rounds.serve_round, round_), labelling)
        return self._bound
