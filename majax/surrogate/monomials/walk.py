"""Pass 2: carry monomials through the steps, one at a time, and find which of them each step mixes."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from majax.native.arguments import row_words
from majax.native.bits import WORD_BITS
from majax.native.tasks import Tasks, threads_for
from majax.surrogate.monomials import bursts
from majax.surrogate.monomials.arena import Arena
from majax.surrogate.monomials.labelling import MOST_STEPS, Labelling, Stretch
from majax.surrogate.monomials.pauli_columns import Indexing, paired_in_qubits
from majax.surrogate.monomials.scratch_lists import empty_scratch
from majax.surrogate.monomials.selection import Marks
from majax.surrogate.monomials.shard_step import ANY_SINES, LIVE, NEXT_STEP, NUM_TALLIES, OPERATIONS, USED, Shards
from majax.surrogate.monomials.shards import Monomials, ShardedFrontier, digests_of
from majax.surrogate.monomials.whole_gates import WholeGates
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.factors import HeisenbergSteps
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.nearby import Nearby
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.base_walk import BaseWalk
from majax.surrogate.walks.coefficients import CoefficientFields, Dropped
from majax.surrogate.walks.columns import Columns, discard, members, paired_in
from majax.surrogate.walks.frontier import MAX_MONOMIALS, column_words
from majax.surrogate.walks.pattern_table import Table
from majax.surrogate.walks.reach import Reach

_BYTES_PER_BRANCH = 72  # scratch space of one task
_PATIENCE = 5_000_000  # nanoseconds of bursts without a return to Python, which is where Ctrl-C acts
_HARMLESS_GAPS = 2**14  # dead positions that cost the steps less than closing them would
_LARGEST_CLUSTER = 4  # shards, so that it stays in the cache
_AMPLE_TASKS = 64  # clusters grow past two shards only while there are so many
_CHEAP_PATTERNS = 2**17
_AMPLE_COVER = 0.5  # of the steps
_LABEL_SHIFT = np.uint64(WORD_BITS // 2)
_NO_PAIRS = np.empty((0, 2), np.uint32)
_NO_REACH = Table(np.empty(0, np.uint64), 0, 0)
_NO_LEDGER = np.empty(0, np.int64)
_NO_SUMS = np.empty((0, 2))


class _Bound(NamedTuple):
    """What lasts from burst to burst, until the frontier is laid out anew or the reach arrives."""

    burst: bursts.Burst
    tasks: Tasks
    labelling: Labelling | None


class Walk(BaseWalk):
    """The `BaseWalk` whose `rows` are monomials.

    Args:
        state_patterns: those that the state reads. Monomials that cannot reach one are then left out; but not
            under `max_terms`, where that would change which of the others stay.
        sines: the sine factors that each row has gathered already.
        whole_gates: runs of steps that the Pauli weight is judged after, and not within.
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
        nearby: Nearby | None = None,
        sines: np.ndarray | None = None,
        record: bool = False,
        dropped: Dropped | None = None,
        whole_gates: WholeGates | None = None,
    ) -> None:
        self._max_sines = truncation.max_sines
        self._bound: _Bound | None = None
        self._arrival = -1
        self._by_label: np.ndarray | None = None  # the live positions, until the next step
        self._num_used = 0  # positions, by the live and the dead
        self.operations: list[np.ndarray] | None = None  # set to a list, it gains each burst's counts by task
        self._whole_gates = whole_gates
        self._outer_limits = Limits.of(truncation, num_modes)
        limits = self._outer_limits if whole_gates is None else whole_gates.inner_limits
        self._indexing = Indexing.of(limits, steps.generators, num_modes)
        reach = None
        if state_patterns is not None and truncation.max_terms is None:
            reach = Reach(state_patterns, steps.generators, steps.signs != 0, limits.unpaired)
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
            nearby=nearby,
            fields=fields,
            record=record,
            dropped=dropped,
        )
        self._table = self._step_table()

    def __getstate__(self) -> dict[str, object]:
        """Leave out what holds addresses, since Dask may put a walk on disk between two chunks."""
        return self.__dict__ | {"_bound": None}

    def advance(self) -> list[Stretch]:
        """Take the next step. If recording, say what it mixed."""
        return self.advance_towards(self.step + 1)

    def advance_towards(self, stop: int, most_pairs: float = np.inf) -> list[Stretch]:
        """Take the next step, and some or all of the others before `stop`.

        If recording, return them, and go no further than the step with which they have `most_pairs` pair updates.
        """
        self._by_label = None
        self._prepare()
        step = self.step
        run_stop = self._enter_run()
        stop = min(stop, run_stop)
        if self._max_sines is not None or self._largest_terms is not None:
            stop = step + 1
        elif self._reach is not None and self._arrival < 0:
            stop = min(stop, self._reach.horizon)
        if self._max_sines is not None and self._adds_sine(step):
            recorded = self._mix_by_sines()
        else:
            recorded, stop = self._mix(min(stop, step + MOST_STEPS), ANY_SINES, most_pairs)
        if stop == run_stop and self._limits != self._outer_limits:
            self._drop_heavy()
        self._drop_surplus(self.frontier.alive)
        self.step = stop
        return recorded

    def live_monomials(self) -> Monomials:
        """Return all that `live` gives, in one pass and in no particular order."""
        return self.frontier.live_monomials()

    def paired_in(self, modes: np.ndarray) -> np.ndarray:
        """Return the positions of the live monomials whose pattern has none of the modes."""
        find = paired_in_qubits if self.frontier.indexing.by_qubit else paired_in
        return members(find(self.frontier.columns, self.frontier.count, modes))

    def _new_frontier(self, rows: np.ndarray, num_modes: int, fields: dict[str, np.ndarray]) -> ShardedFrontier:
        fields.pop("last_steps", None)  # until the reach arrives
        return ShardedFrontier(rows, num_modes, self._indexing, fields, self._budget)

    def _live_positions(self) -> np.ndarray:
        """Return the live positions. A recording lists monomials by label."""
        labels = self.frontier.fields.get("labels")
        if labels is None:
            return super()._live_positions()
        if self._by_label is None:
            positions = super()._live_positions()
            self._by_label = _sorted_by(labels.take(positions), positions, self.num_labels)
        return self._by_label

    def _most_patterns(self, reach: Reach, num_live: int) -> float:
        """Return how many patterns the reach may grow to.

        The reach knows no threshold, so under one it can outgrow the walk within a few steps, and save only those.

        So it can under gates that each flip one qubit. It then gets less room, the less of the circuit it has covered.
        """
        most = super()._most_patterns(reach, num_live)
        if not self._threshold and not self._indexing.by_qubit:
            return most
        cover = 1 - reach.horizon / self.steps.size
        return min(most, max(_CHEAP_PATTERNS, most * (cover / _AMPLE_COVER) ** 2))

    def _step_table(self) -> bursts.StepTable:
        steps = self.steps
        coefficients = self._coefficients
        factors = nearby_factors = np.zeros((steps.size, 2))
        flags = bursts.IS_CLIFFORD * steps.is_clifford
        has_branches = steps.signs != 0
        if coefficients is not None:
            factors, nearby_factors = coefficients.factors, coefficients.nearby_factors
            flags += coefficients.is_zero @ np.array([bursts.HAS_ZERO_COSINE, bursts.HAS_ZERO_SINE])
            has_branches &= (factors[:, 1] != 0) | (nearby_factors[:, 1] != 0)
        flags += bursts.HAS_BRANCHES * has_branches
        generators = np.ascontiguousarray(steps.generators)
        readings = self.frontier.indexing.readings(generators)
        return bursts.StepTable(
            generators=generators,
            readings=readings,
            digests=digests_of(generators),
            cosines=factors[:, 0].copy(),
            sines=factors[:, 1] * steps.signs,
            nearby_cosines=nearby_factors[:, 0].copy(),
            nearby_sines=nearby_factors[:, 1] * steps.signs,
            flags=flags,
        )

    def _prepare(self) -> None:
        """Close the gaps once they are many, and let the reach come closer."""
        if self._num_used > self._budget.slack * self.num_live + _HARMLESS_GAPS:
            self._bound = None
            self.frontier.compact()
        if self._reach is not None and self._arrival < 0 and self._meet(self._reach, self.num_live):
            self._arrival = self.step
            self._bound = None
            self.frontier.add_field("last_steps")

    def _enter_run(self) -> int:
        """Take on the limits for the next step, and return the step before which they end."""
        if self._whole_gates is None:
            return self.steps.size
        stops, are_whole, inner_limits = self._whole_gates
        run = bisect_right(stops, self.step)
        limits = inner_limits if are_whole[run] else self._outer_limits
        if limits != self._limits:
            self._limits = limits
            self._bound = None
        return stops[run]

    def _drop_heavy(self) -> None:
        """Drop what is past the limits at the end of a whole gate."""
        frontier = self.frontier
        positions = frontier.live_positions()
        heavy = positions[~admitted(frontier.rows.take(positions, axis=0), self._outer_limits)]
        discard(frontier.alive, heavy)
        self.num_live -= len(heavy)
        coefficients = self._coefficients
        if coefficients is not None and coefficients.dropped is not None:
            coefficients.dropped = coefficients.dropped.plus(frontier.fields["values"].take(heavy, axis=0))

    def _adds_sine(self, step: int) -> bool:
        return bool(self._table.flags[step] & bursts.HAS_BRANCHES and not self.steps.is_clifford[step])

    def _mix_by_sines(self) -> list[Stretch]:
        """Take one step, in which a monomial is live once for each count of sines, and its partner has one sine more.

        Higher counts go first, so that each is read before it is updated. The last burst only updates count 0.
        """
        parts = []
        for sines in range(int(self.frontier.fields["sines"].max()), -2, -1):
            self._bind().burst.shards.tallies[:, NEXT_STEP] = self.step
            parts += self._mix(self.step + 1, sines, np.inf)[0]
        return parts

    def _mix(self, stop: int, sines: int, most_pairs: float) -> tuple[list[Stretch], int]:
        """Take steps towards `stop` on every shard, making room for those that lack it. Returns where they end too."""
        largest = min(max(self.frontier.num_shards // _AMPLE_TASKS, 2), _LARGEST_CLUSTER)
        recorded, totals = self._take_bursts(self.step, stop, sines, largest, most_pairs)
        while totals.lacking:
            next_steps = self._make_room(totals.lacking)
            first = int(next_steps.min())
            stop = max(first + 1, int(next_steps.max()))  # one burst brings all the shards level
            rest, totals = self._take_bursts(first, stop, sines, max(self.frontier.num_shards, 2), most_pairs)
            recorded += rest
        return recorded, totals.stop

    def _take_bursts(
        self, first: int, stop: int, sines: int, largest_cluster: int, most_pairs: float
    ) -> tuple[list[Stretch], bursts.Totals]:
        """Call `bursts.take_bursts`, and take note of what it did."""
        burst, tasks, labelling = self._bind()
        shards = burst.shards
        self._require_memory(0, _BYTES_PER_BRANCH * min(self.num_live, shards.monomials.room))
        ledger = _NO_LEDGER
        if labelling is not None:
            labelling.begin(self.num_labels, most_pairs, sines != ANY_SINES)
            ledger = labelling.ledger
        arrays = tasks.job, burst.plan, shards.tallies, self._table.digests, ledger
        patience = _PATIENCE if self.operations is None else 0
        totals = bursts.Totals._make(bursts.take_bursts(*arrays, first, stop, sines, largest_cluster, patience))
        self.num_live, self._num_used = totals.live, totals.used
        if self.operations is not None:
            self.operations.append(bursts.cluster_sums(burst.plan, shards.tallies[:, OPERATIONS]))
        recorded: list[Stretch] = []
        if labelling is not None:
            stretch, self.num_labels = labelling.end(first, self.steps.signs)
            recorded.append(stretch)
        coefficients = self._coefficients
        if coefficients is not None and coefficients.dropped is not None:
            coefficients.dropped = Dropped(*(shards.dropped.sum(axis=0) + coefficients.dropped).tolist())
            shards.dropped[:] = 0.0
        return recorded, totals

    def _make_room(self, lacking: int) -> np.ndarray:
        """Make room, and return each old shard's next step.

        The parts of a shard that is split are at the step where it was.
        """
        frontier = self.frontier
        next_steps = self._bind().burst.shards.tallies[:, NEXT_STEP]
        self._require_memory(lacking * frontier.num_shards, 0)
        self._bound = None
        frontier.make_room(lacking)
        self._bind().burst.shards.tallies[:, NEXT_STEP] = np.tile(next_steps, frontier.num_shards // len(next_steps))
        return next_steps

    def _bind(self) -> _Bound:
        if self._bound is not None:
            return self._bound
        shards = self._shards()
        monomials = shards.monomials
        num_threads = threads_for(max(monomials.num_shards // 2, 1))
        scratch = empty_scratch(num_threads, monomials.room, monomials.words, shards.reach.words)
        burst = bursts.Burst(
            shards=shards,
            steps=self._table,
            threshold=0.0 if self._coefficients is None else float(self._threshold),
            max_sines=min(self._max_sines or 0, MAX_MONOMIALS),
            arrival=self._arrival,
            plan=bursts.empty_plan(monomials.num_shards, self.num_live),
            scratch=scratch,
            scratch_size=scratch.shape[1],
        )
        labelling = Labelling(shards, self.frontier.keeps_order) if len(shards.found) else None
        self._bound = _Bound(burst, Tasks(bursts.serve_burst, burst, num_threads), labelling)
        return self._bound

    def _shards(self) -> Shards:
        frontier = self.frontier
        monomials = frontier.monomials
        num_groups = frontier.count // WORD_BITS
        tally_shape = (frontier.num_shards, NUM_TALLIES), np.dtype(np.int64)
        mark_shape = (len(Marks._fields), column_words(frontier.count)), np.dtype(np.uint64)
        tallies, marks = Arena().arrays([tally_shape, mark_shape])
        tallies[:] = 0
        tallies[:, NEXT_STEP] = self.step
        tallies[:, LIVE] = tallies[:, USED] = monomials.counts  # any shard with gaps is about to be tallied again
        return Shards(
            monomials=monomials._replace(words=row_words(monomials.words)),
            fields=CoefficientFields(
                monomials.values,
                monomials.derivative_bounds,
                monomials.nearby_values,
                monomials.observables,
                num_groups,
            ),
            columns=Columns.of(frontier.columns, *frontier.indexing),
            limits=self._limits,
            reach=_NO_REACH if self._reach is None or self._arrival < 0 else self._reach.table,
            marks=Marks._make(marks),
            found=np.empty((frontier.count, 2), np.uint32) if "labels" in frontier.fields else _NO_PAIRS,
            tallies=tallies,
            dropped=_NO_SUMS if self.dropped is None else np.zeros((frontier.num_shards, 2)),
        )


def _sorted_by(labels: np.ndarray, positions: np.ndarray, num_labels: int) -> np.ndarray:
    if len(labels) == num_labels:  # each is its own place
        ordered = np.empty_like(positions)
        ordered[labels] = positions
        return ordered
    keys = labels.astype(np.uint64) << _LABEL_SHIFT | positions  # quicker to sort than to argsort
    keys.sort()
    return keys.astype(np.uint32)
