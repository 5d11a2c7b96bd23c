"""The memory that a build may use."""

from functools import cached_property

from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, format_size, free_memory, parse_size
from majax.support.messages import (
    MAX_MEMORY,
    RAISE_MAX_MEMORY,
    TAPE_ON_CLUSTER,
    TAPE_ON_DISK,
    Message,
    Remedy,
)
from majax.surrogate.rules import LOWER_MAX_LENGTH, MAX_UNPAIRED, MIN_COEFFICIENT

ROOMY_SLACK = 2.0
_ALWAYS_FREE = 32 * 2**20  # so little is not worth asking the system about
_SHARE_OF_FREE_MEMORY = 0.8

KEEP_FEWER = (LOWER_MAX_LENGTH, Remedy("add ", MAX_UNPAIRED.argument), Remedy("add ", MIN_COEFFICIENT.argument))


class Budget:
    """Each pass reports what it is about to need. `held` is what finished work occupies meanwhile.

    `slack` is the room kept for each live monomial: less of it saves memory, and costs copying.
    """

    def __init__(self, max_memory: Size | None = None, slack: float = ROOMY_SLACK) -> None:
        self._chosen = None if max_memory is None else parse_size(max_memory)
        self.held = 0
        self.slack = slack

    @cached_property
    def limit(self) -> int:
        return self._chosen or int(_SHARE_OF_FREE_MEMORY * free_memory())

    def allows(self, size: int) -> bool:
        needed = self.held + size
        return (self._chosen is None and needed < _ALWAYS_FREE) or needed <= self.limit

    def require(self, size: int, gate: int, monomials: int) -> None:
        if not self.allows(size):
            place = f"at gate {gate} (propagation runs from the last gate to gate 0)"
            raise self.refusal(size, place, monomials, TAPE_ON_DISK, TAPE_ON_CLUSTER)

    def refusal(self, size: int, place: str, monomials: int, *further_remedies: Remedy) -> MemoryLimitError:
        """The error of a propagation that stops at `place`, since `size` more bytes do not fit."""
        need = f"stopped {place} with {monomials:,} monomials: going on needs {format_size(self.held + size)}, and "
        remedies = [*KEEP_FEWER, RAISE_MAX_MEMORY, *further_remedies]
        return MemoryLimitError(Message(need, MAX_MEMORY, f" is {format_size(self.limit)}", remedies=remedies))
