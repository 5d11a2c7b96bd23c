"""Pass 2: carry monomials through the steps, one at a time, and find which of them each step mixes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from majax.support.threads import get_num_threads
from majax.surrogate.base_walk import BaseWalk
from majax.surrogate.branching import NEGATIVE, POSITION_SHIFT, partner_rows, sine_branches
from majax.surrogate.budget import Budget
from majax.surrogate.coefficients import Dropped
from majax.surrogate.columns import select
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.join import join, pair_up
from majax.surrogate.limits import Limits
from majax.surrogate.mixing import Matching, Mixing
from majax.surrogate.reach import Reach
from majax.surrogate.truncation import Truncation

_SHARED_STEP = 300_000  # monomials; fewer do not repay starting a thread
_BYTES_PER_BRANCH = 72  # scratch space of one step
_EMPTY = np.empty(0, np.uint32)


class Walk(BaseWalk):
    """See `BaseWalk`; `rows` are monomials.

    Args:
        state_patterns: those that the state reads. Monomials that cannot reach one are then left out.
        sines: the sine factors that each row has gathered already.
    """

    patterns_per_row = 4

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
        self._is_clifford = steps.is_clifford.tolist()
        self._max_sines = truncation.max_sines
        reach = None
        if state_patterns is not None:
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
            self._require_memory(num_candidates, _BYTES_PER_BRANCH * num_candidates)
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
        if "sines" in fields:
            fields["sines"][new] = fields["sines"][branches >> POSITION_SHIFT] + extra_sines
        self._count_new(new, len(branches))
        return branches, new.start
