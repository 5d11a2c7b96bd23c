"""The memory that a build may use."""

from functools import cached_property

from majax.support.errors import MemoryLimitError
from majax.support.memory import Size, format_size, free_memory, parse_size

ROOMY_SLACK = 2.0
_ALWAYS_FREE = 32 * 2**20  # so little is not worth asking the system about
_SHARE_OF_FREE_MEMORY = 0.8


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
            raise MemoryLimitError(
                f"stopped at gate {gate} (propagation runs from the last gate to gate 0) with {monomials:,} monomials: "
                f"going on needs {format_size(self.held + size)}, and max_memory is {format_size(self.limit)}. "
                "Try a lower max_length, add max_unpaired or min_coefficient, raise max_memory, or let build keep "
                "its tape on disk (scratch=) or on a cluster (client=)."
            )
