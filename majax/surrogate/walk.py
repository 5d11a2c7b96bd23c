"""Pass 2: carry monomials through the steps, one at a time."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from majax.support.threads import get_num_threads
from majax.surrogate import branching, coefficients
from majax.surrogate.budget import Budget
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.frontier import Frontier
from majax.surrogate.limits import Limits, admitted
from majax.surrogate.reach import Reach
from majax.surrogate.truncation import Truncation

_PATTERNS_PER_MONOMIAL = 4  # about how much cheaper a step of the reach walk is
_STEPS_PER_SWEEP = 4
_SHARED_STEP = 300_000  # monomials; fewer do not repay starting a thread
_BYTES_PER_TURN = 72  # scratch space of one step
_ZERO_SINE = 1e-12
_NONE = np.empty(0, np.uint32)
_NO_SLOPES = np.empty(0)


class Mixing(NamedTuple):
    """Pairs `(a, b)` of one step: `b` gains `sign * sin * a`, and unless `one_way`, `a` loses `sign * sin * b`."""

    pairs: np.ndarray
    sign: int
    one_way: bool


class _Group(NamedTuple):
    """What becomes one `Mixing`: the arguments of `branching.oriented_pairs`, then its sign and kind."""

    matched: np.ndarray
    partners: np.ndarray
    parents: np.ndarray
    first_child: int
    sign: int = 1
    one_way: bool = False

    def mixing(self, step_sign: int, labels: np.ndarray) -> Mixing:
        return Mixing(branching.oriented_pairs(*self[:4], labels), step_sign * self.sign, self.one_way)


class Dropped(NamedTuple):
    """The sums of the magnitudes and of the squares of the coefficients dropped so far."""

    magnitudes: float = 0.0
    squares: float = 0.0

    def plus(self, values: np.ndarray) -> "Dropped":
        return Dropped(self.magnitudes + float(np.abs(values).sum()), self.squares + float(np.square(values).sum()))


class Walk:
    """A propagation in progress. `inputs` lists the given rows that it started with.

    Args:
        rows: the observable's monomials.
        seeds: the patterns that the state reads. With them, monomials that cannot reach one are left out.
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
        seeds: np.ndarray | None = None,
        values: np.ndarray | None = None,
        theta: np.ndarray | None = None,
        sines: np.ndarray | None = None,
        record: bool = False,
        dropped: Dropped | None = None,
    ) -> None:
        self.steps, self.step, self._budget = steps, 0, budget
        self._signs, self._is_quarter_turn = steps.signs.tolist(), steps.is_quarter_turn.tolist()
        self._limits = Limits.of(truncation, num_modes)
        self._max_sines, self._threshold = truncation.max_sines, truncation.min_coefficient or 0.0
        self._factors = None if theta is None else steps.table.cosines_and_sines(theta)[steps.angles].tolist()
        self._reach = None if seeds is None else Reach(seeds, steps.generators, steps.signs != 0, self._limits.unpaired)
        self.dropped = dropped

        kept = admitted(rows, self._limits)
        if values is not None and self._threshold:
            kept &= np.abs(values).max(axis=1, initial=0.0) >= self._threshold
        if values is not None and self.dropped is not None:
            self.dropped = self.dropped.plus(values[~kept])
        self.num_live = int(np.count_nonzero(kept))
        if self._meet_reach(0) and self._reach is not None:
            kept &= self._reach.last_useful_step(rows) >= 0
        self.inputs = np.flatnonzero(kept)
        self.num_live = self.num_labels = len(self.inputs)

        fields = {}
        if values is not None:
            fields["values"] = values.take(self.inputs, axis=0)
        if self._max_sines is not None:
            fields["sines"] = np.zeros(self.num_live, np.int32) if sines is None else sines[self.inputs]
        if record:
            fields["labels"] = np.arange(self.num_live, dtype=np.uint32)
        if record and self._threshold:
            fields["slopes"] = np.zeros(self.num_live)
        if self._reach is not None:
            fields["last_steps"] = np.zeros(self.num_live, np.int32)
        self.frontier = Frontier(rows.take(self.inputs, axis=0), num_modes, self._limits.length, fields, budget.slack)
        self._filtering = False

    def advance(self) -> list[Mixing]:
        """Take the next step and say what it mixed."""
        self._drop_useless()
        frontier, generator = self.frontier, self.steps.generators[self.step]
        anticommuting, one_side, other_side, count = branching.select(frontier.columns, frontier.count, generator)
        old_count, sign, groups = frontier.count, self._signs[self.step], []
        to_evolve = anticommuting
        if count and sign and (self._factors is None or self._cos_sin()[1] or "slopes" in frontier.fields):
            self._require_memory(count)
            if self._is_quarter_turn[self.step] or self._max_sines is not None:
                groups = self._branch_apart(one_side | other_side, generator)
            else:
                arguments = frontier.rows, one_side, other_side, generator, self._limits
                if self._factors is not None and self.dropped is None and old_count > _SHARED_STEP:
                    to_evolve = one_side | other_side
                    matched, partners, lonely = self._pair_up_and_damp(arguments, anticommuting ^ to_evolve)
                else:
                    matched, partners, lonely = branching.pair_up(*arguments)
                groups = [_Group(matched, partners, *self._give_birth(lonely, 0))]

        if self._factors is not None:
            self._evolve_values([group.mixing(sign, _NONE) for group in groups], to_evolve, old_count)
        if self._is_quarter_turn[self.step]:
            replaced = anticommuting & frontier.alive[: len(anticommuting)]
            frontier.alive[: len(replaced)] ^= replaced
            self.num_live -= int(np.bitwise_count(replaced).sum())
        self.step += 1
        labels = frontier.fields.get("labels")
        return [] if labels is None else [group.mixing(sign, labels) for group in groups]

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

    def _cos_sin(self) -> tuple[float, float]:
        assert self._factors is not None
        cos, sin = self._factors[self.step]
        return cos, sin

    def _is_free_at_zero(self) -> bool:
        is_zero = "slopes" in self.frontier.fields and abs(self._cos_sin()[1]) <= _ZERO_SINE
        return is_zero and self.steps.angles[self.step] < len(self.steps.table.parameters)

    def _require_memory(self, turns: int) -> None:
        size = self.frontier.bytes_with(turns) + _BYTES_PER_TURN * turns + (self._reach.nbytes if self._reach else 0)
        self._budget.require(size, self.steps.gates[self.step], self.num_live)

    def _meet_reach(self, step: int) -> bool:
        """Let the reach walk come closer while it is the cheaper side, and say whether it has arrived."""
        reach = self._reach
        if reach is None:
            return False
        while reach.horizon > step and reach.count < _PATTERNS_PER_MONOMIAL * self.num_live:
            if not self._budget.allows(8 * reach.nbytes):
                break
            reach.step_back()
        return reach.horizon <= step

    def _drop_useless(self) -> None:
        frontier = self.frontier
        if self._reach is not None and self._meet_reach(self.step):
            last_steps = frontier.fields["last_steps"][: frontier.count]
            if not self._filtering:
                last_steps[:] = self._reach.last_useful_step(frontier.rows[: frontier.count])
            if not self._filtering or self.step % _STEPS_PER_SWEEP == 0:
                self.num_live = branching.expire(frontier.alive, last_steps, self.step)
            self._filtering = True
        if frontier.count > self._budget.slack * self.num_live + 1024:
            frontier.compact()

    def _pair_up_and_damp(self, arguments: tuple, bystanders: np.ndarray) -> tuple[np.ndarray, ...]:
        """Monomials that cannot turn only take the cosine, which a second thread can give them meanwhile."""
        if get_num_threads() == 1:
            self._damp(bystanders, bystanders)
            return branching.pair_up(*arguments)
        with ThreadPoolExecutor(1) as pool:
            damping = pool.submit(self._damp, bystanders, bystanders)
            paired = branching.pair_up(*arguments)
            damping.result()
        return paired

    def _give_birth(self, turns: np.ndarray, sines: int) -> tuple[np.ndarray, int]:
        """Add the partners that are worth keeping. Returns their parents' turns, and the first one's position."""
        frontier = self.frontier
        if not len(turns):
            return turns, frontier.count
        if self._threshold:
            at_zero = self._is_free_at_zero()
            slopes = _NO_SLOPES if at_zero else frontier.fields.get("slopes", _NO_SLOPES)
            factor = 1.0 if at_zero else abs(self._cos_sin()[1])
            turns = coefficients.large_turns(frontier.fields["values"], slopes, turns, factor, self._threshold)
            if not len(turns):
                return turns, frontier.count
        rows = branching.partner_rows(frontier.rows, turns, self.steps.generators[self.step])
        if self._filtering and self._reach is not None:
            last_steps = self._reach.last_useful_step(rows)
            useful = np.flatnonzero(last_steps > self.step)
            turns, born = turns.take(useful), frontier.append(rows.take(useful, axis=0))
            frontier.fields["last_steps"][born] = last_steps.take(useful)
        else:
            born = frontier.append(rows)
        if "labels" in frontier.fields:
            frontier.fields["labels"][born] = np.arange(self.num_labels, self.num_labels + len(turns), dtype=np.uint32)
        if "sines" in frontier.fields:
            frontier.fields["sines"][born] = frontier.fields["sines"][turns >> 1] + sines
        self.num_labels += len(turns)
        self.num_live += len(turns)
        return turns, born.start

    def _branch_apart(self, candidates: np.ndarray, generator: np.ndarray) -> list[_Group]:
        """The steps where partners do not simply mix. A quarter turn replaces each monomial by a newborn partner.

        With `max_sines`, a monomial is live once for each count of sines, and turns into its partner with one sine
        more. Higher counts go first, so that each is read before it is updated.
        """
        turns, rows = branching.turns_of(self.frontier.rows, candidates, generator, self._limits)
        if self._is_quarter_turn[self.step]:
            return [_Group(_NONE, _NONE, *self._give_birth(turns, 0))]
        assert self._max_sines is not None
        sines, groups = self.frontier.fields["sines"][turns >> 1], []
        for level in np.unique(sines[sines < self._max_sines])[::-1]:
            sources, targets = sines == level, sines == level + 1
            matched, partners, lonely, count = branching.join(
                turns[sources], rows[sources], turns[targets], rows[targets], generator
            )
            for negative in (0, 1):
                chosen, parents = matched & 1 == negative, lonely[:count][lonely[:count] & 1 == negative]
                births = self._give_birth(parents - np.uint32(negative), 1)
                groups.append(
                    _Group(matched[chosen] - np.uint32(negative), partners[chosen], *births, 1 - 2 * negative, True)
                )
        return groups

    def _evolve_values(self, mixings: list[Mixing], anticommuting: np.ndarray, old_count: int) -> None:
        (cos, sin), values = self._cos_sin(), self.frontier.fields["values"]
        slopes = self.frontier.fields.get("slopes", _NO_SLOPES)
        if self.dropped is not None:
            stranded = anticommuting.copy()
            for pairs, _, one_way in mixings:
                turning = pairs[:, 0].copy() if one_way else pairs.ravel()
                branching.discard(stranded, turning[turning < old_count])
            self.dropped = self.dropped.plus(sin * values.take(branching.members(stranded), axis=0))
        unmixed = anticommuting.copy()
        for pairs, sign, one_way in mixings:
            if len(slopes):
                self._evolve_slopes(pairs, one_way)
            coefficients.rotate(values, pairs, cos, sign * sin, one_way, unmixed)
        self._damp(anticommuting, unmixed)

    def _damp(self, anticommuting: np.ndarray, unmixed: np.ndarray) -> None:
        fields, cos = self.frontier.fields, self._cos_sin()[0]
        count, *sums = coefficients.damp(
            fields["values"],
            fields.get("slopes", _NO_SLOPES),
            anticommuting,
            unmixed,
            cos,
            self._threshold,
            self.frontier.alive,
        )
        self.num_live -= count
        if self.dropped is not None:
            self.dropped = Dropped(self.dropped.magnitudes + sums[0], self.dropped.squares + sums[1])

    def _evolve_slopes(self, pairs: np.ndarray, one_way: bool) -> None:
        """A slope bounds a coefficient's derivative by the angle of any one gate that stands at zero."""
        slopes, (cos, sin) = self.frontier.fields["slopes"], self._cos_sin()
        mixed = abs(cos) * slopes[pairs] + abs(sin) * slopes[pairs[:, ::-1]]
        if self._is_free_at_zero():
            mixed = np.maximum(mixed, np.abs(self.frontier.fields["values"][pairs[:, ::-1]]).max(axis=2))
        slopes[pairs[:, int(one_way) :]] = mixed[:, int(one_way) :]
