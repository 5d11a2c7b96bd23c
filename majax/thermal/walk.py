"""Pass 2 in imaginary time: carry the state's monomials from the identity, and find which of them each step mixes."""

import numpy as np

from majax.native.bits import words_for
from majax.native.jit import kernel
from majax.native.loops import as_int
from majax.native.memory import address_of, copy, pointer
from majax.surrogate.monomials.branching import POSITION_SHIFT, branch_at, generator_of, keep_admitted
from majax.surrogate.monomials.join import Candidates, join
from majax.surrogate.monomials.scratch_lists import empty_scratch, scratch_at
from majax.surrogate.monomials.selection import find_busy_words, pivot_of
from majax.surrogate.monomials.shards import digests_of
from majax.surrogate.normal_order.updates import Updates
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.problem.nearby import WEIGHT, Nearby, moved_times
from majax.surrogate.walks.base_walk import BaseWalk
from majax.surrogate.walks.coefficients import SizedFields, scale_and_drop, with_nearby
from majax.surrogate.walks.columns import append_members, discard, first_word, operator_columns
from majax.surrogate.walks.matrices import CONSTANT, INDEX_SHIFT, NEGATIVE, NUM_POWERS, SINE, Matrices, trig_powers
from majax.surrogate.walks.row_index import RowIndex
from majax.thermal.problem import ThermalProblem

_ONE, _SIN = np.eye(NUM_POWERS)[[CONSTANT, SINE]]
_MIX, _RESCALE = range(2)
MATRICES = Matrices.of([np.array([[_ONE, -_SIN], [-_SIN, _ONE]]), np.array([[_SIN]])])
ACTS = np.array([False, True, True, False, True])  # the entries of `MATRICES` that differ from the identity's

_BYTES_PER_BRANCH = 72  # scratch space of a step
_IDENTITY = np.array([0])  # its position


class ThermalWalk(BaseWalk):
    """The `BaseWalk` in imaginary time. `steps` are those of one Trotter step, and are taken over and over.

    The identity stays at position 0. Once `set_times` is called, coefficients are evolved, and each Trotter step ends
    by dividing them by the identity's. They are then the monomials' expectations. A recording also evolves them at
    the nearby point, since a symmetry of the couplings can make an expectation zero, and not its derivatives.
    """

    def __init__(self, problem: ThermalProblem, budget: Budget, *, with_values: bool, record: bool) -> None:
        super().__init__(
            problem.measured_rows[:1],
            problem.num_modes,
            problem.steps(),
            problem.truncation,
            budget,
            reach=None,
            values=np.ones((1, 1)) if with_values else None,
            theta=None,
            nearby=Nearby(np.empty(0), np.array([WEIGHT])) if with_values and record else None,
            fields={"digests": np.zeros(1, np.uint32)},
            record=record,
            dropped=None,
        )
        self._digests = digests_of(np.ascontiguousarray(self.steps.generators)).tolist()
        self.log_trace = 0.0  # of all that the coefficients have been divided by; NaN if that was not positive
        self.has_dropped = False
        self._rescaling_angle = len(problem.acting)
        self._factors: list[list[float]] | None = None
        self._nearby_factors: list[list[float]] = []

    @property
    def cut(self) -> float:
        """Return the expectation below which a monomial may have been dropped."""
        return max(self._threshold, self.highest_cut)

    def set_times(self, times: np.ndarray) -> None:
        """Give each term's `τ` for the steps to come."""
        self._factors = _cosines_and_sines(times)
        self._nearby_factors = _cosines_and_sines(moved_times(times)) if len(self._nearby) else self._factors

    def advance(self) -> Updates:
        """Take the next step. Its updates are by label if recording."""
        self._drop_useless()
        self._require_memory(0, _BYTES_PER_BRANCH * self.num_live)
        index = self.step % self.steps.size
        angle = self.steps.angles[index]
        updates = self._rescale() if angle == self._rescaling_angle else self._mix(index, angle)
        self.step += 1
        labels = self.frontier.fields.get("labels")
        if labels is None:
            return updates
        operands = updates.operands
        return updates._replace(operands=labels[operands >> INDEX_SHIFT] << INDEX_SHIFT | operands & NEGATIVE)

    def find(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's place among the live ones; -1 if it is not live."""
        return RowIndex(self.live()).find(rows)

    @property
    def _values(self) -> np.ndarray:
        return self.frontier.fields["values"]

    @property
    def _nearby(self) -> np.ndarray:
        return SizedFields.of(self.frontier.fields).nearby

    def _mix(self, index: int, angle: int) -> Updates:
        frontier = self.frontier
        generator, digest = self.steps.generators[index], self._digests[index]
        room = empty_scratch(1, frontier.count, len(generator), 0)
        anticommuting, num_commuting, matched, partners, parents = _pair_up(
            frontier.rows,
            frontier.fields["digests"],
            frontier.columns,
            frontier.count,
            generator.copy(),
            digest,
            self._limits,
            room,
        )
        if self._factors is not None and self._threshold:
            positions = parents >> POSITION_SHIFT
            sizes = np.abs(self._factors[angle][1] * self._values[positions, 0])
            if len(self._nearby):
                sizes = with_nearby(sizes, np.abs(self._nearby_factors[angle][1] * self._nearby[positions]))
            parents = parents[sizes >= self._least_value()]
        new_rows = frontier.rows.take(parents >> POSITION_SHIFT, axis=0) ^ generator
        self.has_dropped |= 2 * len(matched) + len(parents) < num_commuting
        first_child = frontier.count
        if len(parents):
            self._require_memory(len(parents), new_rows.nbytes)
            children = frontier.append(new_rows)
            digests = frontier.fields["digests"]
            digests[children] = digests.take(parents >> POSITION_SHIFT) ^ digest
            self._count_new(children, len(parents))

        operands = _operands(matched, partners, parents, first_child)
        updates = Updates(operands, np.array([[_MIX, len(operands)]]), new_rows)
        if self._factors is not None:
            cos, sin = self._factors[angle]
            updates.apply(self._values, MATRICES, trig_powers(cos, sin))
            nearby_cos, nearby_sin = self._nearby_factors[angle]
            if len(self._nearby):
                updates.apply(self._nearby.reshape(-1, 1), MATRICES, trig_powers(nearby_cos, nearby_sin))
            alive = frontier.alive
            if len(anticommuting) < len(alive):  # the new partners commute
                anticommuting = np.append(anticommuting, np.zeros(len(alive) - len(anticommuting), np.uint64))
            fields = SizedFields.of(frontier.fields)
            num_dropped, _, _ = scale_and_drop(
                *fields, alive.copy(), anticommuting, cos, nearby_cos, False, self._least_value(), alive
            )
            self.num_live -= num_dropped
            self.has_dropped |= num_dropped > 0
            may_go = alive.copy()
            discard(may_go, _IDENTITY)
            self.has_dropped |= self._drop_surplus(may_go)
        return updates

    def _least_value(self) -> float:
        """Return the least value that is kept.

        The threshold is a fraction of the trace, so the identity is never dropped.
        """
        return self._threshold * abs(float(self._values[0, 0]))

    def _rescale(self) -> Updates:
        positions = self.frontier.live_positions()
        if self._factors is not None:
            trace = self._values[0, 0]
            if 0 < trace < np.inf:
                self._values[positions] /= trace
                self.log_trace += np.log(trace)
                if len(self._nearby):
                    self._nearby[positions] *= WEIGHT / self._nearby[0]
            else:
                self.log_trace = np.nan
        operands = positions << INDEX_SHIFT
        return Updates(operands, np.array([[_RESCALE, len(operands)]]), self.frontier.rows[:0].copy())

    def _require_memory(self, num_new: int, other_bytes: int) -> None:
        budget = self._budget
        size = self.frontier.bytes_with(num_new) + other_bytes
        if not budget.allows(size):
            raise budget.refusal(size, f"in Trotter step {self.step // self.steps.size + 1:,}", self.num_live)


def _cosines_and_sines(times: np.ndarray) -> list[list[float]]:
    with np.errstate(over="ignore"):
        return np.stack([1 / np.cosh(times), np.tanh(times)], axis=1).tolist()


@kernel
def _pair_up(
    all_rows: np.ndarray,
    digests: np.ndarray,
    all_columns: np.ndarray,
    count: int,
    generator_row: np.ndarray,
    digest: int,
    limits: Limits,
    room: np.ndarray,
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray]:
    """Pair the monomials that commute with `P`. For such a monomial `M`, the sign of its branch is that of `PM`.

    Returns:
        The bit set of those that anticommute; how many commute; the branches to live partners, and those partners'
        positions; and the branches to new partners that the limits admit.
    """
    rows, row, words = first_word(all_rows), first_word(generator_row), len(generator_row)
    columns = operator_columns(all_columns, limits.length)
    scratch = scratch_at(pointer(address_of(room), np.uint32), count, words, 0)
    generator = generator_of(row, row, words, digest, scratch.columns, scratch.swap_mask, False)
    size = words_for(count)
    anticommuting = np.empty(size, np.uint64)
    find_busy_words(columns, 0, size, generator, first_word(anticommuting), scratch.low_words.busy)

    pivot = pivot_of(columns, generator)
    num_sources = num_targets = num_lone = 0
    for w in range(size):
        commuting = columns.alive[w] & ~anticommuting[w]
        num_sources = append_members(commuting & pivot[w], w, scratch.sources, num_sources)
        num_targets = append_members(commuting & ~pivot[w], w, scratch.targets, num_targets)
    sources = Candidates(scratch.sources, scratch.source_keys, num_sources)
    targets = Candidates(scratch.targets, scratch.target_keys, num_targets)
    matched = np.zeros(size, np.uint64)
    first_digest = pointer(address_of(digests), np.uint32)
    num_matched = join(
        rows, first_digest, generator, sources, targets, scratch.table, scratch.pairs, first_word(matched)
    )

    lone = scratch.sources
    for w in range(size):
        num_lone = append_members(columns.alive[w] & ~anticommuting[w] & ~matched[w], w, lone, num_lone)
    parents = np.empty(keep_admitted(rows, lone, num_lone, generator, limits), np.uint32)
    for i in range(len(parents)):
        parents[i] = branch_at(rows, as_int(lone[i]), generator)
    pairs = np.empty((2, num_matched), np.uint32)
    copy(pointer(address_of(pairs[0]), np.uint32), scratch.pairs.branches, num_matched)
    copy(pointer(address_of(pairs[1]), np.uint32), scratch.pairs.partners, num_matched)
    return anticommuting, num_sources + num_targets, pairs[0], pairs[1], parents


@kernel
def _operands(matched: np.ndarray, partners: np.ndarray, parents: np.ndarray, first_child: int) -> np.ndarray:
    """Interleave the operands of the updates.

    A branch is a signed operand as it is, and its partner's operand follows it.
    """
    operands = np.empty(2 * (len(matched) + len(parents)), np.uint32)
    for i in range(len(matched)):
        operands[2 * i] = matched[i]
        operands[2 * i + 1] = partners[i] << INDEX_SHIFT
    for i in range(len(parents)):
        operands[2 * (len(matched) + i)] = parents[i]
        operands[2 * (len(matched) + i) + 1] = (first_child + i) << INDEX_SHIFT
    return operands
