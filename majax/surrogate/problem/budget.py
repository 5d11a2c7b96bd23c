"""The memory that a build may use."""

from collections.abc import Iterable
from functools import cached_property

from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, format_size, free_memory, parse_size
from majax.support.messages import (
    MAX_MEMORY,
    RAISE_MAX_MEMORY,
    TAPE_ON_CLUSTER,
    TAPE_ON_DISK,
    TRUNCATE_MORE,
    Message,
    Remedy,
)
from majax.surrogate.rules import MAX_LENGTH, MAX_UNPAIRED, MIN_COEFFICIENT, RULES, Rule
from majax.surrogate.truncation import Truncation, cutoffs_of

ROOMY_SLACK = 2.0
_ALWAYS_FREE = 32 * 2**20  # so little is not worth asking the system about
_SHARE_OF_FREE_MEMORY = 0.8
_USUAL_RULES = (MAX_LENGTH, MAX_UNPAIRED, MIN_COEFFICIENT)  # every engine takes them, beside any other


def keep_fewer(truncation: Truncation, rules: Iterable[Rule] = RULES[::-1]) -> list[Remedy]:
    """Say how to keep fewer monomials by these rules: tighten each that is in use, or set one of the usual ones."""
    cutoffs = cutoffs_of(truncation)
    tighten = []
    introduce = []
    for rule in rules:
        if rule in cutoffs and cutoffs[rule] != rule.lowest:
            tighten.append(Remedy("raise " if rule.keeps_more_as_it_falls else "lower ", rule.argument))
        elif rule not in cutoffs and rule in _USUAL_RULES:
            introduce.append(Remedy("set ", rule.argument))
    return tighten + introduce


class Budget:
    """Each pass reports what it is about to need. `held` is what finished work occupies meanwhile.

    `slack` is the room kept for each live monomial: less of it saves memory, and costs copying. A refusal's
    remedies fit the `truncation`, if the work has one. `can_move_tape` says that a disk or a cluster could take over.
    """

    def __init__(
        self,
        max_memory: Size | None = None,
        slack: float = ROOMY_SLACK,
        *,
        truncation: Truncation | None = None,
        can_move_tape: bool = False,
    ) -> None:
        self._chosen = None if max_memory is None else parse_size(max_memory)
        self.held = 0
        self.slack = slack
        self.truncation = truncation
        self._can_move_tape = can_move_tape

    @cached_property
    def limit(self) -> int:
        return self._chosen or int(_SHARE_OF_FREE_MEMORY * free_memory())

    def allows(self, size: int) -> bool:
        needed = self.held + size
        return (self._chosen is None and needed < _ALWAYS_FREE) or needed <= self.limit

    def require(self, size: int, gate: int, monomials: int) -> None:
        if not self.allows(size):
            place = f"at gate {gate} (propagation runs from the last gate to gate 0)"
            raise self.refusal(size, place, monomials)

    def refusal(self, size: int, place: str, monomials: int) -> MemoryLimitError:
        """The error of a propagation that stops at `place`, since `size` more bytes do not fit."""
        need = f"stopped {place} with {monomials:,} monomials: going on needs {format_size(self.held + size)}, and "
        remedies = [TRUNCATE_MORE] if self.truncation is None else keep_fewer(self.truncation)
        remedies.append(RAISE_MAX_MEMORY)
        if self._can_move_tape:
            remedies += [TAPE_ON_DISK, TAPE_ON_CLUSTER]
        return MemoryLimitError(Message(need, MAX_MEMORY, f" is {format_size(self.limit)}", remedies=remedies))
