"""The monomials whose expectations an evolved state follows.

`keep_paired` exempts all 2ⁿ paired monomials from the cutoff, and a state has them from the start. But a long one
matters to the others only if some rotation makes it the partner of a monomial within the cutoff. Those are few, and
with them the state takes exactly the paths that an observable would.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from majax.algebra.channels import ParticleLoss
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import anticommutes, lengths, num_words, patterns, unique_rows
from majax.dynamics.families import Family, pair_rows
from majax.support.errors import MemoryLimitError
from majax.support.memory import format_size
from majax.support.messages import (
    MAX_MEMORY,
    Argument,
    Message,
    Remedy,
)
from majax.surrogate.problem.budget import Budget, keep_fewer
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.rules import MAX_LENGTH
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_index import RowIndex

PROPAGATE_OBSERVABLES = Remedy("use ", Argument("majax.expectation or majax.build"), ", which never expand the state")

_COPIES = 5  # of a monomial and its value: while they are listed, and in a walk with room to grow
_WORD_BYTES = 8
_ONE = np.uint64(1)


class StateBasis:
    """The monomials within `limits`, which exempt none; and `long_paired`, the paired ones past them that matter."""

    def __init__(self, circuit: Circuit, truncation: Truncation, budget: Budget) -> None:
        self.truncation = truncation
        self.num_modes = circuit.num_modes
        self.limits = Limits.of(replace(truncation, keep_paired=False), self.num_modes)
        self.long_paired = np.zeros((0, num_words(self.num_modes)), np.uint64)
        self._budget = budget
        self._max_pairs = Family.within(self.limits, self.num_modes, 0, None).max_pairs
        if not truncation.keep_paired or self._max_pairs == self.num_modes:
            return
        steps = circuit.steps
        for partners in self._paired_partners(steps.generators[np.isnan(steps.damping)]):
            self._include(partners)
        for mode in {gate.mode for gate in circuit.gates if isinstance(gate, ParticleLoss)}:
            self._include(self.long_paired & ~pair_rows(np.array([mode]), self.num_modes))  # loss feeds from these

    def contains(self, rows: np.ndarray) -> np.ndarray:
        """Say for each row whether it is in the basis."""
        is_inside = admitted(np.ascontiguousarray(rows), self.limits)
        if len(self.long_paired) and not is_inside.all():
            flags = np.ones(len(self.long_paired), bool)
            is_inside[~is_inside] = RowIndex(self.long_paired).look_up(flags, rows[~is_inside])
        return is_inside

    def require_room(self, counts: Iterable[int]) -> int:
        """Return the sum of these numbers of monomials. Counting stops as soon as they cannot fit."""
        bytes_each = _COPIES * _WORD_BYTES * (num_words(self.num_modes) + 1)
        total = 0
        for count in counts:
            total += count
            if not self._budget.allows(total * bytes_each):
                message = Message(
                    "the initial state has more monomials within this truncation than the "
                    f"{self._budget.limit // bytes_each:,} that fit in ",
                    MAX_MEMORY,
                    f", which is {format_size(self._budget.limit)}",
                    remedies=[*keep_fewer(self.truncation, [MAX_LENGTH]), PROPAGATE_OBSERVABLES],
                )
                raise MemoryLimitError(message)
        return total

    def _include(self, paired: np.ndarray) -> None:
        long = paired[lengths(paired) > 2 * self._max_pairs]
        self.long_paired, _ = unique_rows(np.concatenate([self.long_paired, long]))
        self.require_room([len(self.long_paired)])

    def _paired_partners(self, generators: np.ndarray) -> Iterator[np.ndarray]:
        """Yield paired monomials, among them every long one whose partner under some generator is within the limits."""
        lone = patterns(generators)
        generators, _ = unique_rows((generators | lone) & ~(lone << _ONE))  # which lone operators makes no difference
        sizes = lengths(patterns(generators))
        all_modes = np.arange(self.num_modes)
        for size in np.unique(sizes[(sizes > 0) & (sizes <= self.limits.unpaired)]).tolist():
            alike = generators[sizes == size]
            family = Family.within(self.limits, self.num_modes, size, patterns(alike))
            shortest = family._replace(max_pairs=0)
            self.require_room(shortest.counts(self.num_modes))
            alike = np.repeat(alike, 2**size, axis=0)
            partners = np.concatenate(list(shortest.batches(all_modes))) ^ alike
            can_be_long = lengths(partners) // 2 + family.max_pairs > self._max_pairs
            partners, _ = unique_rows(partners[can_be_long & anticommutes(partners, alike)])
            if not len(partners):
                continue
            factors = Family(self.num_modes, 0, family.max_pairs, False, None)
            self.require_room(len(partners) * count for count in factors.counts(self.num_modes))
            for batch in factors.batches(all_modes):
                yield (partners[:, None] ^ batch).reshape(-1, batch.shape[1])
