"""The memory that a build may use."""

import math
import numbers
import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from majax.errors import InputError, MemoryLimitError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_ALWAYS_FREE = 32 * 2**20
_CONTAINER_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)

Size = int | float | str


def parse_size(size: Size) -> int:
    """Bytes from a number, or from text such as "500MB" or "4 GiB"."""
    count: float = math.nan
    if isinstance(size, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]i?|)b?\s*", size.lower())
        count = float(match[1]) * _UNITS[match[2]] if match else math.nan
    elif isinstance(size, numbers.Real) and not isinstance(size, bool):
        count = float(size)
    if not 1 <= count < math.inf:
        raise InputError(f"a memory size must be a positive number of bytes or text such as '4GB', not {size!r}")
    return int(count)


def format_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def free_memory() -> int:
    """What this process can still get, from the machine and from its container."""
    import psutil

    free = psutil.virtual_memory().available
    for limit, statistics, used in _CONTAINER_FILES:
        with suppress(OSError, ValueError, KeyError):
            counts = dict(line.split() for line in Path("/sys/fs/cgroup", statistics).read_text().splitlines())
            free = min(free, int(Path("/sys/fs/cgroup", limit).read_text()) - int(counts[used]))
    return int(free)


class Budget:
    """Each pass reports what it is about to need. `held` is what finished work occupies meanwhile.

    `slack` is the room kept for each live monomial: less of it saves memory, and costs copying.
    """

    def __init__(self, max_memory: Size | None = None, slack: float = 2.0) -> None:
        self._chosen = None if max_memory is None else parse_size(max_memory)
        self.held, self.slack = 0, slack

    @cached_property
    def limit(self) -> int:
        return self._chosen or int(0.8 * free_memory())

    def allows(self, size: int) -> bool:
        return (self._chosen is None and self.held + size < _ALWAYS_FREE) or self.held + size <= self.limit

    def require(self, size: int, gate: int, monomials: int) -> None:
        if not self.allows(size):
            raise MemoryLimitError(
                f"stopped at gate {gate} (propagation runs from the last gate to gate 0) with {monomials:,} monomials: "
                f"going on needs {format_size(self.held + size)}, and max_memory is {format_size(self.limit)}. "
                "Try a lower max_length, add max_unpaired or min_coefficient, raise max_memory, or let build keep "
                "its tape on disk (scratch=) or on a cluster (client=)."
            )
